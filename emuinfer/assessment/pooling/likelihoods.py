"""A subject's likelihood, as a sum of normal bumps that is fitted to its draws.

Draws with their prior divided out stand for a likelihood (Lunn et al. 2013), but in several
dimensions few of them lie where a population does. A fitted density never runs out, and its
integral against a normal population has a closed form.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from emuinfer.assessment.pooling.subjects import Subject
from emuinfer.core.arrays import Floats

_TRIAL_BUMPS, _MOST_BUMPS = 3, 24
_DRAWS_PER_NUMBER = 10  # effective draws, for each number that is fitted
_SORTINGS, _SWEEPS = 5, 12  # of k-means, and then of expectation-maximisation


class Bumps(NamedTuple):
    """Each is exp(height + slope·δ − δ·precision·δ/2) at δ from its centre, within the bounds."""

    centres: Floats
    heights: Floats
    slopes: Floats
    precisions: Floats


class _Mixture(NamedTuple):
    log_shares: Floats
    centres: Floats
    covariances: Floats

    def log_terms(self, points: Floats) -> Floats:
        """Return a row for each component, of its share times its density."""
        whiten = np.linalg.inv(np.linalg.cholesky(self.covariances))
        scores = whiten @ (points.T - self.centres[:, :, None])
        scales = np.log(whiten.diagonal(axis1=1, axis2=2)).sum(axis=1) + self.log_shares
        scales -= 0.5 * points.shape[1] * np.log(2 * np.pi)
        return scales[:, None] - 0.5 * np.square(scores).sum(axis=1)


class Likelihood:
    """One normal curve if the draws allow it, and else as many as they can support.

    A parabola stands for each log prior, and is divided out exactly. What it leaves of that prior
    weighs the draws.
    """

    def __init__(self, subject: Subject, rng: np.random.Generator) -> None:
        self.subject, points = subject, subject.points
        left = self._parabolas(points)[0] - subject.log_priors.sum(axis=1)
        self._weights, self._scale = softmax(left), logsumexp(left) - np.log(left.size)
        self._ess = subject.ess / (left.size * self._weights @ self._weights)
        numbers = (points.shape[1] + 1) * (points.shape[1] + 2) / 2  # in a bump
        most = int(min(self._ess / (_DRAWS_PER_NUMBER * numbers), _MOST_BUMPS))
        fits = [self._fit(count, rng) for count in (1, min(max(most, 2), _TRIAL_BUMPS))]
        scores = [self._ess * score - numbers * len(shares) for shares, score in fits]  # Akaike's
        if scores[1] > scores[0]:
            fits.insert(0, self._fit(most, rng) if most > _TRIAL_BUMPS else fits[1])
        self._shares = fits[0][0]

    def bumps(self, rows: slice = slice(None)) -> Bumps:
        """Return it as some rows of the draws have it."""
        mixture = self._mixture(self._shares, rows)
        level, slopes = self._parabolas(mixture.centres)
        root = np.linalg.cholesky(mixture.covariances)
        whiten, size = np.linalg.inv(root), root.shape[1]
        # By chance the draws may be wider than their prior. The likelihood is flat there.
        shares, axes = np.linalg.eigh(np.eye(size) + root.mT * self.subject.parabolas[2] @ root)
        axes = whiten.mT @ axes
        heights = mixture.log_terms(mixture.centres).diagonal() + self._scale - level
        return Bumps(
            mixture.centres, heights, -slopes, axes * shares.clip(min=0)[:, None] @ axes.mT
        )

    def draws_beyond(self, point: Floats) -> float:
        """Return how many effective draws lie where the fitted density is lower than at a point."""
        places = np.vstack([point, self.subject.points])
        densities = logsumexp(self._mixture(self._shares).log_terms(places), axis=0)
        return float(self._ess * self._weights @ (densities[1:] < densities[0]))

    def _parabolas(self, points: Floats) -> tuple[Floats, Floats]:
        level, slope, bend = self.subject.parabolas
        offsets = points - self.subject.points.mean(axis=0)
        return (level + (slope + bend * offsets / 2) * offsets).sum(axis=1), slope + bend * offsets

    def _fit(self, count: int, rng: np.random.Generator) -> tuple[Floats, float]:
        """Return each component's share in each draw, and the draws' mean log density."""
        points, shares = self.subject.points, np.ones((1, self._weights.size))
        whole = self._mixture(shares)
        white = np.linalg.solve(
            np.linalg.cholesky(whole.covariances[0]), (points - whole.centres).T
        ).T
        centres = rng.choice(white, count, replace=False)
        for _ in range(_SORTINGS * (count > 1)):
            nearest = (centres @ white.T - np.square(centres).sum(axis=1)[:, None] / 2).argmax(
                axis=0
            )
            shares = (np.unique(nearest)[:, None] == nearest).astype(float)
            centres = shares @ white / shares.sum(axis=1)[:, None]
        for _ in range(_SWEEPS if count > 1 else 1):
            terms = self._mixture(shares).log_terms(points)
            shares = np.exp(terms - (top := terms.max(axis=0)))
            shares /= (total := shares.sum(axis=0))
        return shares, float(self._weights @ (top + np.log(total)))

    def _mixture(self, shares: Floats, rows: slice = slice(None)) -> _Mixture:
        """A component with few draws leans on the usual covariance of them all."""
        points, weights = self.subject.points[rows], (shares * self._weights)[:, rows] + 1e-200
        weights /= weights.sum()
        masses = weights.sum(axis=1)
        centres = weights @ points / masses[:, None]
        offsets = points.T - centres[:, :, None]
        scatters, borrowed = (
            offsets * weights[:, None] @ offsets.mT,
            (points.shape[1] + 1) / self._ess,
        )
        usual = scatters.sum(axis=0) + np.diag(1e-10 * points.var(axis=0))
        covariances = (scatters + borrowed * usual) / (masses + borrowed)[:, None, None]
        return _Mixture(np.log(masses), centres, covariances)
