"""A Gaussian mixture that is fitted to draws in the unit cube, for importance and bridge sampling.

Those methods need a density that resembles the posterior, is normalised, and can be drawn from. A
posterior that presses on a bound is far from normal in the cube's own coordinates u, but is often
close to normal in their probits, z = Φ⁻¹(u). So the mixture is fitted in both, and the Bayesian
information criterion (BIC) chooses the coordinates and the number of components.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from emuinfer.core.arrays import Floats

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
# The sizes of mixture that are tried, in turn. Each takes a fit, so they grow geometrically. A poor
# mixture only widens the error of the evidence, and does not bias it.
_COMPONENT_COUNTS = (1, 2, 3, 5, 8, 12)
_DRAWS_PER_PARAMETER = 4  # no larger mixture is tried once there are fewer distinct draws than this


@dataclass(frozen=True, eq=False)
class _Component:
    """One normal distribution of a mixture.

    Attributes:
        weight: Its share of the whole mixture.
        mean: Its mean.
        cholesky: The lower Cholesky factor of its covariance.
        in_probits: Whether it is normal in the probits, and not in the cube's own coordinates.
    """

    weight: float
    mean: Floats
    cholesky: Floats
    in_probits: bool

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return rows of draws, in the cube's own coordinates."""
        draws = self.mean + rng.standard_normal((count, self.mean.size)) @ self.cholesky.T
        return ndtr(draws) if self.in_probits else draws

    def log_density(self, points: Floats) -> Floats:
        """Return the log density at rows of the cube's own coordinates, without the weight."""
        coordinates = _probits(points) if self.in_probits else points
        whitened = (coordinates - self.mean) @ np.linalg.inv(self.cholesky).T
        log_scale = np.log(self.cholesky.diagonal()).sum()
        log_kernel = -0.5 * np.square(whitened).sum(axis=1) - log_scale
        if not self.in_probits:
            return log_kernel - self.mean.size * _LOG_ROOT_2PI
        # The Jacobian is dz/du = 1/φ(z), whose √(2π) cancels that of the normal density.
        log_jacobian = 0.5 * np.square(coordinates).sum(axis=1)
        is_inside = np.all((points >= 0) & (points <= 1), axis=1)
        return np.where(is_inside, log_kernel + log_jacobian, -np.inf)


class ImportanceDensity:
    """A Gaussian mixture for each of some groups of draws, each weighted by its number of draws.

    Args:
        groups: Rows of draws in the unit cube. There is usually a group for each mode.
        uniform_share: The share of the mass that is spread evenly over the whole cube, which bounds
            the importance weights.
    """

    def __init__(self, groups: Sequence[Floats], uniform_share: float = 0.0) -> None:
        draw_count = sum(len(draws) for draws in groups)
        dimension = groups[0].shape[1]
        self._components = []
        if uniform_share:
            # A standard normal distribution of the probits is uniform on the cube.
            uniform = _Component(uniform_share, np.zeros(dimension), np.eye(dimension), True)
            self._components.append(uniform)
        for draws in groups:
            self._components += _best_mixture(draws, (1 - uniform_share) * len(draws) / draw_count)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return rows of draws, in a random order. Some may lie outside the cube."""
        counts = rng.multinomial(count, [component.weight for component in self._components])
        draws = [
            component.draw(component_count, rng)
            for component, component_count in zip(self._components, counts, strict=True)
        ]
        return rng.permutation(np.vstack(draws))

    def log_density(self, points: Floats) -> Floats:
        """Return the log density at each row."""
        return np.logaddexp.reduce(_weighted_log_densities(self._components, points), axis=0)


def _best_mixture(draws: Floats, weight: float) -> list[_Component]:
    """Return the mixture with the least BIC, whose components together have the given weight."""
    dimension = draws.shape[1]
    distinct_draws = len(np.unique(draws, axis=0))  # a chain repeats a draw at each rejection
    best_mixture: list[_Component] = []
    least_bic = np.inf
    for in_probits in (False, True):
        previous_bic = np.inf
        for count in _COMPONENT_COUNTS:
            mixture = _fit_mixture(draws, count, weight, in_probits)
            log_densities = logsumexp(_weighted_log_densities(mixture, draws), axis=0)
            # Each component has a weight, a mean and a covariance.
            free_parameters = count * (dimension + 1) * (dimension + 2) / 2
            penalty = free_parameters * np.log(distinct_draws)
            bic = penalty - 2 * distinct_draws * log_densities.mean()
            if bic < least_bic:
                best_mixture, least_bic = mixture, bic
            if bic > previous_bic or _DRAWS_PER_PARAMETER * free_parameters > distinct_draws:
                break
            previous_bic = bic
    return best_mixture


def _fit_mixture(draws: Floats, count: int, weight: float, in_probits: bool) -> list[_Component]:
    """Fit a number of components by expectation-maximisation, to the draws once whitened."""
    from sklearn.mixture import GaussianMixture

    coordinates = _probits(draws) if in_probits else draws
    centre = coordinates.mean(axis=0)
    covariance = np.atleast_2d(np.cov(coordinates.T))
    jitter = np.diag(1e-12 * covariance.diagonal() + 1e-30)
    cholesky: Any = np.linalg.cholesky(covariance + jitter)
    if count == 1:
        return [_Component(weight, centre, cholesky, in_probits)]

    whitened = np.linalg.solve(cholesky, (coordinates - centre).T).T
    with warnings.catch_warnings(action="ignore"):  # any mixture will do, converged or not
        fit = GaussianMixture(count, random_state=0).fit(whitened)
    return [
        _Component(
            weight=weight * share,
            mean=centre + cholesky @ white_mean,
            cholesky=cholesky @ np.linalg.cholesky(white_covariance),
            in_probits=in_probits,
        )
        for share, white_mean, white_covariance in zip(
            fit.weights_, fit.means_, fit.covariances_, strict=True
        )
    ]


def _weighted_log_densities(mixture: list[_Component], points: Floats) -> list[Floats]:
    """Return the log of each component's weight times its density, at rows of points."""
    return [np.log(component.weight) + component.log_density(points) for component in mixture]


def _probits(points: Floats) -> Floats:
    """Return Φ⁻¹ of each coordinate, kept finite at the faces of the cube."""
    return ndtri(points.clip(1e-15, 1 - 1e-15))
