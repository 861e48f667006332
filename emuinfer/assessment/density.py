"""A normalised density that is fitted to draws in the unit cube, and can be drawn from."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from emuinfer.core.arrays import Floats

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
_COMPONENTS = (1, 2, 3, 5, 8, 12)


@dataclass(frozen=True, eq=False)
class Normal:
    """A component of a mixture. One that is `in_probits` is normal in Φ⁻¹ of the coordinates."""

    share: float
    mean: Floats
    factor: Floats  # of its covariance, by Cholesky
    in_probits: bool

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        values = self.mean + rng.standard_normal((count, self.mean.size)) @ self.factor.T
        return ndtr(values) if self.in_probits else values

    def log_density(self, points: Floats) -> Floats:
        values = _probits(points) if self.in_probits else points
        standard = (values - self.mean) @ np.linalg.inv(self.factor).T
        logs = -0.5 * np.square(standard).sum(axis=1) - np.log(self.factor.diagonal()).sum()
        if not self.in_probits:
            return logs - self.mean.size * _LOG_ROOT_2PI
        inside = np.all((points >= 0) & (points <= 1), axis=1)
        return np.where(inside, logs + 0.5 * np.square(values).sum(axis=1), -np.inf)


class Density:
    """A Gaussian mixture for each group of draws, and a `uniform` share of the whole cube."""

    def __init__(self, groups: Sequence[Floats], uniform: float = 0.0) -> None:
        count, size = sum(map(len, groups)), groups[0].shape[1]
        self._parts = [Normal(uniform, np.zeros(size), np.eye(size), True)] * bool(uniform)
        for draws in groups:
            self._parts += _mixture(draws, (1 - uniform) * len(draws) / count)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return rows in a random order. Some may lie outside the cube."""
        counts = rng.multinomial(count, [part.share for part in self._parts])
        pairs = zip(self._parts, counts, strict=True)
        return rng.permutation(np.vstack([part.draw(own, rng) for part, own in pairs]))

    def log_density(self, points: Floats) -> Floats:
        """Return it at each row."""
        logs = [np.log(part.share) + part.log_density(points) for part in self._parts]
        return np.logaddexp.reduce(logs, axis=0)


def _mixture(draws: Floats, share: float) -> list[Normal]:
    """BIC chooses the components, and the coordinates: probits suit what presses on a bound."""
    size, best, least = draws.shape[1], list[Normal](), np.inf
    distinct = len(np.unique(draws, axis=0))
    for in_probits in (False, True):
        before = np.inf
        for count in _COMPONENTS:
            parts = _fitted(draws, count, share, in_probits)
            logs = logsumexp([np.log(p.share) + p.log_density(draws) for p in parts], axis=0)
            free = count * (size + 1) * (size + 2) / 2
            bic = free * np.log(distinct) - 2 * distinct * logs.mean()
            best, least = (parts, bic) if bic < least else (best, least)
            if bic > before or 4 * free > distinct:
                break
            before = bic
    return best


def _fitted(draws: Floats, count: int, share: float, in_probits: bool) -> list[Normal]:
    from sklearn.mixture import GaussianMixture

    values = _probits(draws) if in_probits else draws
    centre, spread = values.mean(axis=0), np.atleast_2d(np.cov(values.T))
    factor: Any = np.linalg.cholesky(spread + np.diag(1e-12 * spread.diagonal() + 1e-30))
    if count == 1:
        return [Normal(share, centre, factor, in_probits)]
    with warnings.catch_warnings(action="ignore"):  # any mixture will do, converged or not
        fit = GaussianMixture(count, random_state=0).fit(
            np.linalg.solve(factor, (values - centre).T).T
        )
    return [
        Normal(share * weight, centre + factor @ mean, factor @ np.linalg.cholesky(own), in_probits)
        for weight, mean, own in zip(fit.weights_, fit.means_, fit.covariances_, strict=True)
    ]


def _probits(points: Floats) -> Floats:
    return ndtri(points.clip(1e-15, 1 - 1e-15))
