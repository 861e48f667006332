"""Tails that continue a flat prior beyond bounds which the user did not state.

A default bound should not cut a posterior off. So the prior is flat within the bounds, and falls
smoothly beyond them. The parameter θ stands for a positive factor, which is proportional to its
distance d = |θ − zero| from the value at which the factor vanishes. Beyond a bound at distance d₀,

    p(θ) / p(within the bounds) = exp(−z²/2),    z = |log(d/d₀)| / log_sd,

which is the density of a log-normal factor whose mode is the bound.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from emuinfer.core.arrays import Floats

# The z at which a tail ends. Its density has then fallen to exp(−50), or 2e-22, of the flat part's.
TAIL_LENGTH_SDS = 10.0
# The knots of the trapezoid rule that sums the mass of a tail, which are then 0.005 apart in z.
_KNOTS_PER_TAIL = 2001


@dataclass(frozen=True)
class Tails:
    """The log-normal tails of a flat prior. Each method takes the bounds of the flat part.

    Attributes:
        zero: The parameter's value at which the factor vanishes. A bound beyond it has no tail.
        log_sd: The standard deviation of the factor's logarithm in a tail.
    """

    zero: float
    log_sd: float

    def distance_range(self, lower: float, upper: float) -> tuple[float, float]:
        """Return the least and the greatest distance from `zero` within the bounds."""
        nearest = max(lower - self.zero, self.zero - upper, 0.0)
        farthest = max(upper - self.zero, self.zero - lower)
        return nearest, farthest

    def ends(self, lower: float, upper: float) -> tuple[float, float]:
        """Return the values at which the two tails end."""
        knots = self._knots(lower, upper)
        return float(knots[0]), float(knots[-1])

    def sds_beyond_bounds(self, values: Floats, lower: float, upper: float) -> Floats:
        """Return z for each value, which is 0 between the bounds."""
        distances = np.abs(values - self.zero) + 1e-300
        within_bounds = distances.clip(*self.distance_range(lower, upper))
        return np.abs(np.log(distances / within_bounds)) / self.log_sd

    def cumulative_masses(self, lower: float, upper: float, on_log: bool) -> tuple[Floats, Floats]:
        """Return a grid of values, and the mass below each if the flat part has a density of 1.

        With `on_log`, the grid and the density are those of the value's logarithm.
        """
        knots = self._knots(lower, upper)
        density = np.exp(-0.5 * self.sds_beyond_bounds(knots, lower, upper) ** 2)
        grid = np.log(knots) if on_log else knots
        return grid, cumulative_trapezoid(density, grid, initial=0)

    def _knots(self, lower: float, upper: float) -> Floats:
        """Return rising values that are evenly spaced in z along both tails."""
        nearest, farthest = self.distance_range(lower, upper)
        ratios = np.exp(self.log_sd * np.linspace(0, TAIL_LENGTH_SDS, _KNOTS_PER_TAIL))
        distances = np.append(nearest / ratios, farthest * ratios)
        direction = math.copysign(1.0, (lower + upper) / 2 - self.zero)
        return np.unique(self.zero + direction * distances)
