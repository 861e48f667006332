"""An ellipsoid in the unit cube that says roughly where a posterior lies."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from emuinfer.core.arrays import Floats
from emuinfer.designs.plans import sobol

_CANDIDATES = 32  # for each point that is wanted inside the bounds


@dataclass(frozen=True, eq=False)
class Region:
    """A normal distribution, truncated to a box."""

    centre: Floats
    covariance: Floats
    lower: Floats
    upper: Floats

    def matching(self, points: Floats) -> "Region":
        """Return the region in the same box that has the mean and covariance of some points."""
        covariance = np.atleast_2d(np.cov(points.T))
        covariance += np.diag(1e-12 * covariance.diagonal() + 1e-30)
        centre = points.mean(axis=0).clip(self.lower, self.upper)
        return Region(centre, covariance, self.lower, self.upper)

    def leading(self, count: int) -> "Region":
        """Return the region of the first coordinates."""
        rows = slice(count)
        return Region(
            self.centre[rows], self.covariance[rows, rows], self.lower[rows], self.upper[rows]
        )

    def factor(self) -> Floats:
        """Return L, with L Lᵀ the covariance."""
        return np.asarray(np.linalg.cholesky(self.covariance), dtype=float)

    def radius(self, points: Floats) -> Floats:
        """Return distances from the centre, in standard deviations."""
        return np.linalg.norm(np.linalg.solve(self.factor(), (points - self.centre).T), axis=0)

    def covers(self, points: Floats, inflation: float) -> bool:
        """Tell whether in no direction the points reach further than this region, inflated."""
        count = max(256 + 8 * self.centre.size, 32 * self.centre.size)
        truncated = self.matching(self.spread(count, 1.0, np.random.default_rng(0)))
        standard = np.linalg.solve(truncated.factor(), (points - truncated.centre).T)
        by_chance = 1 + np.sqrt(self.centre.size / len(points))  # the widest of many directions
        return bool(np.linalg.norm(standard, 2) <= inflation * by_chance * np.sqrt(len(points)))

    def spread(self, count: int, inflation: float, rng: np.random.Generator) -> Floats:
        """Return evenly spread draws, with every standard deviation multiplied by `inflation`."""
        uniform = sobol(_CANDIDATES * count, self.centre.size, rng)
        points = self.centre + inflation * ndtri(uniform.clip(1e-9, 1 - 1e-9)) @ self.factor().T
        outside = np.any((points < self.lower) | (points > self.upper), axis=1)
        points = points[np.argsort(outside, kind="stable")[:count]]
        # In a corner of many dimensions too few fall inside; those left are folded in.
        points = np.where(points < self.lower, 2 * self.lower - points, points)
        points = np.where(points > self.upper, 2 * self.upper - points, points)
        return points.clip(self.lower, self.upper)
