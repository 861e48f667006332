"""The prior of a whole number or of an angle, as masses in the cells of a grid.

A whole number n has the cell from n − ½ to n + ½. Its mass is that of a discrete prior, or else in
proportion to a continuous prior's density at n. An angle's prior is wrapped round the circle, so
that a normal prior at 0 covers both ends of the range from 0 to 2π.
"""

from collections.abc import Callable

import numpy as np

from emuinfer.core.arrays import Floats

MAX_WHOLE_NUMBERS = 1_000_000  # between the bounds, if their prior is not flat
_CELLS_OF_CIRCLE = 2**14  # which resolve a prior whose sd is a tenth of a degree


class GridPrior:
    """A normalised prior between two bounds.

    Args:
        lower: The least whole number, or the start of the circle.
        upper: The greatest whole number, or the end of the circle.
        is_periodic: Whether it is an angle's.
        log_shape: The stated prior's log density or log mass, or None if that is flat.

    Attributes:
        has_mass: Whether the stated prior has any between the bounds.
    """

    def __init__(
        self,
        lower: float,
        upper: float,
        is_periodic: bool,
        log_shape: Callable[[Floats], Floats] | None,
    ) -> None:
        self._period = upper - lower if is_periodic else 0.0
        self._log_shape = log_shape
        self._bounds = lower, upper
        if not is_periodic:
            lower, upper = lower - 0.5, upper + 0.5
        cell_count = _CELLS_OF_CIRCLE if is_periodic else round(upper - lower)
        self._edges = np.linspace(lower, upper, 2 if log_shape is None else cell_count + 1)
        centres = (self._edges[1:] + self._edges[:-1]) / 2
        log_masses = self._unnormalised(centres) + np.log(np.diff(self._edges))
        self._log_total = np.logaddexp.reduce(log_masses)
        self.has_mass = bool(np.isfinite(self._log_total))
        if self.has_mass:
            self._masses_below = np.append(0.0, np.exp(log_masses - self._log_total).cumsum())

    def quantiles(self, probabilities: Floats) -> Floats:
        """Return the values below which these shares of the mass lie."""
        values = np.interp(probabilities, self._masses_below, self._edges)
        return values if self._period else values.round().clip(*self._bounds)

    def mass_below(self, values: Floats) -> Floats:
        """Return the mass below each value, with half of a whole number's own."""
        return np.interp(values, self._edges, self._masses_below)

    def log_density(self, values: Floats) -> Floats:
        """Return the log density of angles, or the log mass of whole numbers."""
        return self._unnormalised(values) - self._log_total

    def _unnormalised(self, values: Floats) -> Floats:
        if self._log_shape is None:
            return np.zeros_like(values)
        if not self._period:
            return self._log_shape(values)
        turns = np.add.outer(self._period * np.array([-1, 0, 1]), values)
        return np.logaddexp.reduce(self._log_shape(turns), axis=0)
