"""A box with no walls: how a flat prior goes on beyond bounds that the user did not state."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from emuinfer.core.arrays import Floats

REACH = 10.0  # sds, at which a tail ends; its density has then fallen to 2e-22 of the box's
_KNOTS = 2001  # in each tail, between which its mass is summed by the trapezoid rule


@dataclass(frozen=True)
class Tails:
    """Beyond each bound the density falls as that of a log-normal factor whose mode is the bound.

    The parameter stands for a positive factor, which is proportional to its distance from `zero`.

    Attributes:
        zero: The parameter's value at which the factor vanishes. A bound beyond it has no tail.
        log_sd: The standard deviation of the factor's logarithm in a tail.
    """

    zero: float
    log_sd: float

    def sizes(self, lower: float, upper: float) -> tuple[float, float]:
        """Return the least and the greatest distance from `zero` within the bounds."""
        least = max(lower - self.zero, self.zero - upper, 0.0)
        return least, max(upper - self.zero, self.zero - lower)

    def ends(self, lower: float, upper: float) -> tuple[float, float]:
        """Return the values at which the tails end."""
        knots = self._knots(lower, upper)
        return float(knots[0]), float(knots[-1])

    def excess(self, values: Floats, lower: float, upper: float) -> Floats:
        """Return how many sds each value lies beyond the bounds, which is 0 between them."""
        sizes = np.abs(values - self.zero) + 1e-300
        return np.abs(np.log(sizes / sizes.clip(*self.sizes(lower, upper)))) / self.log_sd

    def masses(self, lower: float, upper: float, on_log: bool) -> tuple[Floats, Floats]:
        """Return some places, and the mass below each if the density is 1 within the bounds.

        With `on_log` the places and the density are those of the value's logarithm.
        """
        knots = self._knots(lower, upper)
        density = np.exp(-0.5 * self.excess(knots, lower, upper) ** 2)
        places = np.log(knots) if on_log else knots
        return places, cumulative_trapezoid(density, places, initial=0)

    def _knots(self, lower: float, upper: float) -> Floats:
        least, greatest = self.sizes(lower, upper)
        ratios = np.exp(self.log_sd * np.linspace(0, REACH, _KNOTS))
        direction = math.copysign(1.0, (lower + upper) / 2 - self.zero)
        return np.unique(self.zero + direction * np.append(least / ratios, greatest * ratios))
