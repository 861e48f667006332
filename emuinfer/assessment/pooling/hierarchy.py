"""One normal population over several parameters, and draws of its posterior.

Subjects vary about a line in their covariates, and are cut to their bounds. Their own values are
integrated out, which leaves few unknowns and no funnel.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax
from scipy.stats import truncnorm

from emuinfer.assessment.diagnostics import bulk_ess
from emuinfer.assessment.pooling.integrals import integrate
from emuinfer.assessment.pooling.likelihoods import Bumps
from emuinfer.assessment.pooling.subjects import Subject
from emuinfer.core.arrays import Floats

_WALKERS, _STEPS, _MOST_ROUNDS = 32, 400, 24
_THINNING = 5
_ESS, _LEAST_ESS = 1500, 400  # at which the chains stop, and with which they have converged
_GIBBS_SWEEPS = 6


class Populations(NamedTuple):
    """Each has a row in these."""

    lines: Floats  # by term and parameter: the means, and then the slopes on each covariate
    sds: Floats
    correlations: Floats

    @property
    def covariances(self) -> Floats:
        return self.correlations * self.sds[:, :, None] * self.sds[:, None]

    def at(self, rows: Any) -> "Populations":
        return Populations(*(own[rows] for own in self))


class Hierarchy:
    """The means, slopes and sds are flat over what the bounds span, unless `priors` say otherwise.

    No line leaves the bounds at any subject's covariates. All matrices of correlations are equally
    likely. The sampler's coordinates are the lines, the roots of the sds, and the inverse tanh of
    the partial correlations.
    """

    def __init__(
        self,
        subjects: Sequence[Subject],
        covariates: Mapping[str, Floats],
        priors: Mapping[str, Mapping[str, Any]],
    ) -> None:
        self.subjects, self.size = subjects, len(subjects[0].priors)
        self.limits = np.array([own.limits for own in subjects])
        centred = (values - values.mean() for values in covariates.values())
        self.design = np.column_stack([np.ones(len(subjects)), *centred])
        self.lower, self.upper = self.limits[:, 0].min(axis=0), self.limits[:, 1].max(axis=0)
        span = self.upper - self.lower
        steepest = span / self.design[:, 1:].std(axis=0)[:, None]
        self._box = np.array([[self.lower, *-steepest, 0 * span], [self.upper, *steepest, span]])
        self._pairs = np.tril_indices(self.size, -1)
        self._priors = [
            (term, column, prior)
            for column, name in enumerate(subjects[0].priors)
            for term, key in enumerate(("mean", *covariates, "sd"))
            if (prior := priors.get(name, {}).get(key))
        ]

    def log_likelihoods(self, bumps: Sequence[Bumps], populations: Populations) -> Floats:
        """Return them by population and subject."""
        return _Joined(bumps, self.limits).log_likelihoods(self.design, populations)

    def log_masses(self, populations: Populations) -> Floats:
        """Return what each subject's bounds leave of each population."""
        flat = Bumps(*(np.zeros((1, *[self.size] * axes)) for axes in (1, 0, 1, 2)))
        joined = _Joined([flat] * len(self.subjects), self.limits, is_cut=False)
        return -joined.log_likelihoods(self.design, populations)

    def own_draws(
        self, number: int, bumps: Bumps, populations: Populations, rng: np.random.Generator
    ) -> Floats:
        """Return a draw of one subject's parameters under each population."""
        joined = _Joined([bumps], self.limits[number, None])
        logs, centres, spreads = joined.integrals(self.design[number, None], populations, True)
        shares = softmax(logs, axis=1).cumsum(axis=1)
        picks = np.arange(len(logs)), (shares[:, :-1] < rng.random((len(logs), 1))).sum(axis=1)
        return normal_within(centres[picks], spreads[picks], self.limits[number], rng)

    def sample(self, bumps: Sequence[Bumps], rng: np.random.Generator) -> tuple[Populations, bool]:
        """Run an ensemble until its draws are enough. Tell whether it converged."""
        import emcee

        joined = _Joined(bumps, self.limits)
        starts = self._starts(joined, rng)
        moves = [(emcee.moves.DEMove(), 0.9), (emcee.moves.StretchMove(), 0.1)]
        sampler = emcee.EnsembleSampler(
            *starts.shape, self._log_density, args=[joined], moves=moves, vectorize=True
        )
        random = np.random.RandomState(rng.integers(2**32))
        state, ess = emcee.State(starts, random_state=random.get_state()), 0.0
        for _ in range(_MOST_ROUNDS):
            state = sampler.run_mcmc(
                state, _STEPS // _THINNING, thin_by=_THINNING, skip_initial_state_check=True
            )
            chains = sampler.get_chain(discard=sampler.iteration // 3).T
            if (ess := min(map(bulk_ess, chains))) >= _ESS:
                break
        return self._populations(chains.reshape(len(chains), -1).T)[0], ess >= _LEAST_ESS

    def _starts(self, joined: "_Joined", rng: np.random.Generator) -> Floats:
        """Scatter the walkers round the least-squares lines, and keep the better of them."""
        means = np.array([own.points.mean(axis=0) for own in self.subjects])
        lines = np.linalg.lstsq(self.design, means, rcond=None)[0]
        blur = np.median([own.points.std(axis=0) for own in self.subjects], axis=0)
        sds = np.hypot(np.std(means - self.design @ lines, axis=0), blur)
        errors = np.sqrt(np.linalg.inv(self.design.T @ self.design).diagonal())
        middle = np.concatenate([*lines, np.sqrt(sds), np.zeros(self._pairs[0].size)])
        widths = np.full(middle.size, errors[0])
        widths[: lines.size + self.size] = np.append(
            np.outer(errors, sds), errors[0] * np.sqrt(sds)
        )
        walkers = max(_WALKERS, 3 * middle.size)
        noise = rng.standard_normal((30 * walkers, middle.size))
        tries = middle + widths * noise * rng.lognormal(size=(len(noise), 1))
        return tries[np.argsort(-self._log_density(tries, joined))[:walkers]]

    def _populations(self, rows: Floats) -> tuple[Populations, Floats]:
        """Return those at some coordinates, and the log density of their prior there."""
        count = self._box[0].size
        terms = rows[:, :count].reshape(len(rows), -1, self.size).copy()
        roots, partial = terms[:, -1].copy(), np.tile(np.eye(self.size), (len(rows), 1, 1))
        terms[:, -1] *= np.abs(roots)
        partial[:, *self._pairs] = np.tanh(rows[:, count:].clip(-9, 9))
        left = 1 - np.square(np.tril(partial, -1))  # Lewandowski, Kurowicka and Joe's vine
        factor = partial * np.sqrt(np.cumprod(left, axis=2) / left)
        log_prior = np.log(left[:, *self._pairs]) @ ((self.size - self._pairs[1]) / 2)
        log_prior += np.log(np.abs(roots) + 1e-300).sum(axis=1)
        for term, column, prior in self._priors:
            log_prior += prior.logpdf(terms[:, term, column])
        inside = np.all((terms > self._box[0]) & (terms < self._box[1]), axis=(1, 2))
        expected = self.design @ terms[:, :-1]
        inside &= np.all((expected > self.lower) & (expected < self.upper), axis=(1, 2))
        inside &= np.all(np.abs(rows[:, count:]) < 9, axis=1)
        populations = Populations(terms[:, :-1], terms[:, -1], factor @ factor.mT)
        return populations, np.where(inside, log_prior, -np.inf)

    def _log_density(self, rows: Floats, joined: "_Joined") -> Floats:
        populations, density = self._populations(rows)
        if (inside := density > -np.inf).any():
            density[inside] += joined.log_likelihoods(self.design, populations.at(inside)).sum(
                axis=1
            )
        return np.where(np.isfinite(density), density, -np.inf)


class _Joined:
    """The bumps of some subjects, one after another."""

    def __init__(self, bumps: Sequence[Bumps], limits: Floats, is_cut: bool = True) -> None:
        self._bumps = Bumps(*map(np.concatenate, zip(*bumps, strict=True)))
        self._limits, self._is_cut = limits, is_cut
        self._counts = np.array([own.heights.size for own in bumps])
        self._firsts = np.append(0, self._counts.cumsum())

    def integrals(
        self, design: Floats, populations: Populations, keep: bool = False
    ) -> tuple[Floats, Floats, Floats]:
        """Return their logarithms; and if it must `keep` them, each product's two moments."""
        (count, size), rows = self._bumps.centres.shape, len(populations.sds)
        centres = np.empty((rows if keep else 1, count, size))
        found = np.empty((rows, count)), centres, np.empty((*centres.shape, size))
        given = (self._limits, design @ populations.lines, populations.covariances)
        arrays = (*map(np.ascontiguousarray, given), *found, np.empty((2 * size + 2, size)))
        integrate(self._bumps, self._firsts, self._is_cut, *arrays)
        return found

    def log_likelihoods(self, design: Floats, populations: Populations) -> Floats:
        logs = self.integrals(design, populations)[0]
        if logs.shape[1] == len(design):
            return logs
        with np.errstate(invalid="ignore"):
            tops = np.maximum.reduceat(logs, self._firsts[:-1], axis=1)
            terms = np.exp(logs - tops.repeat(self._counts, axis=1))
        return tops + np.log(np.add.reduceat(terms, self._firsts[:-1], axis=1))


def normal_within(
    means: Floats, covariances: Floats, box: Floats, rng: np.random.Generator
) -> Floats:
    """Draw from each of some normal curves that are cut to a box.

    A draw that falls outside is tried again, and at last is moved by Gibbs's sampler.
    """
    draws, rows = means.copy(), np.arange(len(means))
    sizes, axes = np.linalg.eigh(covariances)
    roots = axes * np.sqrt(sizes.clip(min=0))[:, None]
    for _ in range(20):
        noise = rng.standard_normal((rows.size, means.shape[1], 1))
        draws[rows] = means[rows] + (roots[rows] @ noise)[..., 0]
        rows = rows[np.any((draws[rows] < box[0]) | (draws[rows] > box[1]), axis=1)]
    if rows.size:
        own, precisions = draws[rows].clip(*box), np.linalg.inv(covariances[rows])
        for k in [*range(means.shape[1])] * _GIBBS_SWEEPS:
            sd = precisions[:, k, k] ** -0.5
            centre = own[:, k] - sd**2 * (precisions[:, k] * (own - means[rows])).sum(axis=1)
            ends = (box[:, k, None] - centre) / sd
            own[:, k] = truncnorm.ppf(rng.random(rows.size), *ends, centre, sd)
        draws[rows] = own
    return draws
