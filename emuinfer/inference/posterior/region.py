"""A truncated normal distribution in the unit cube, which says roughly where a posterior lies."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from emuinfer.core.arrays import Floats
from emuinfer.designs.plans import sobol

UNIFORM_PRECISION = 12.0  # one over the variance of a coordinate that fills the unit cube

# Candidates for each point that is wanted inside the bounds. A judgement: it suffices for a centre
# that lies on five bounds at once, and more would only take longer.
_CANDIDATES_PER_POINT = 32
# These are added to each variance, so that the covariance of repeated points has a Cholesky factor.
_RELATIVE_JITTER = 1e-12
_ABSOLUTE_JITTER = 1e-30
_SMALLEST_QUANTILE = 1e-9  # keeps a normal quantile finite


@dataclass(frozen=True, eq=False)
class Region:
    """A normal distribution, truncated to the box from `lower` to `upper`."""

    centre: Floats
    covariance: Floats
    lower: Floats
    upper: Floats

    def fitted_to(self, points: Floats) -> "Region":
        """Return the region in the same box that has the mean and covariance of some points."""
        covariance = with_jitter(np.atleast_2d(np.cov(points.T)))
        centre = points.mean(axis=0).clip(self.lower, self.upper)
        return Region(centre, covariance, self.lower, self.upper)

    def widened(self, factor: float) -> "Region":
        """Return the region with every standard deviation multiplied by a factor."""
        return Region(self.centre, factor**2 * self.covariance, self.lower, self.upper)

    def leading(self, count: int) -> "Region":
        """Return the marginal region of the first `count` coordinates."""
        rows = slice(count)
        return Region(
            self.centre[rows], self.covariance[rows, rows], self.lower[rows], self.upper[rows]
        )

    def factor(self) -> Floats:
        """Return the Cholesky factor L, with L Lᵀ the covariance."""
        return np.asarray(np.linalg.cholesky(self.covariance), dtype=float)

    def radius(self, points: Floats) -> Floats:
        """Return the Mahalanobis distance of each point from the centre."""
        return np.linalg.norm(np.linalg.solve(self.factor(), (points - self.centre).T), axis=0)

    def is_visited_by(self, points: Floats) -> bool:
        """Tell whether any of the points lies as near to the centre as its own draws would.

        In d coordinates, those lie about √d sds out. One more sd is allowed.
        """
        return bool(self.radius(points).min() < np.sqrt(self.centre.size) + 1)

    def covers(self, points: Floats, inflation: float) -> bool:
        """Tell whether in no direction the points reach further than this region, inflated.

        The points are standardised by the moments that the region has after its truncation. For n
        standard normal points in d coordinates, the largest singular value is about √n + √d.
        """
        dimension = self.centre.size
        sample_size = max(moment_sample_size(dimension), 32 * dimension)
        truncated = self.fitted_to(self.spread(sample_size, 1.0, np.random.default_rng(0)))
        standard = np.linalg.solve(truncated.factor(), (points - truncated.centre).T)
        by_chance = 1 + np.sqrt(dimension / len(points))
        return bool(np.linalg.norm(standard, 2) <= inflation * by_chance * np.sqrt(len(points)))

    def spread(self, count: int, inflation: float, rng: np.random.Generator) -> Floats:
        """Return quasi-random draws, with every standard deviation multiplied by `inflation`."""
        uniform = sobol(_CANDIDATES_PER_POINT * count, self.centre.size, rng)
        standard = ndtri(uniform.clip(_SMALLEST_QUANTILE, 1 - _SMALLEST_QUANTILE))
        points = self.centre + inflation * standard @ self.factor().T
        is_outside = np.any((points < self.lower) | (points > self.upper), axis=1)
        points = points[np.argsort(is_outside, kind="stable")[:count]]
        # In a corner of many dimensions too few fall inside, so the rest are reflected into it.
        points = np.where(points < self.lower, 2 * self.lower - points, points)
        points = np.where(points > self.upper, 2 * self.upper - points, points)
        return points.clip(self.lower, self.upper)


def moment_sample_size(dimension: int) -> int:
    """Return a number of quasi-random draws that is judged enough to show a region's shape."""
    return 256 + 8 * dimension


def with_jitter(covariances: Floats) -> Floats:
    """Raise the variances of a covariance, or of a stack of them, just enough to factorise it."""
    identity = np.eye(covariances.shape[-1])
    return covariances + identity * (_RELATIVE_JITTER * covariances + _ABSOLUTE_JITTER)
