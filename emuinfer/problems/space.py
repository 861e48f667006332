"""Parameters, their priors, and the unit cube in which all the statistics are done."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError

RESERVED_NAMES = ("rss", "sigma2", "corner", "rolloff", "chain", "draw", "reason")


@dataclass(frozen=True)
class Parameter:
    """An unknown between two bounds. Its prior is flat, or a normal truncated to them.

    `log` spreads designs evenly over orders of magnitude; it does not change the prior.
    `feasible` is a range outside which the simulator is known to fail.
    """

    name: str
    lower: float
    upper: float
    log: bool = False
    prior_mean: float | None = None
    prior_sd: float | None = None
    unit: str = ""
    feasible: tuple[float, float] = (-math.inf, math.inf)

    def __post_init__(self) -> None:
        if problem := self._problem():
            raise InputError(f"Parameter '{self.name}' {problem}")

    def _problem(self) -> str:
        bounds = f"has the bounds [{self.lower:g}, {self.upper:g}]"
        if not self.name.isidentifier() or self.name in RESERVED_NAMES:
            return f"needs a name of letters and digits other than {', '.join(RESERVED_NAMES)}."
        if not -math.inf < self.lower < self.upper < math.inf:
            return f"{bounds}; give two finite numbers, the lower first."
        if self.log and self.lower <= 0:
            return f"{bounds}; give a positive lower bound."
        if self.lower >= self.feasible[1] or self.upper <= self.feasible[0]:
            low, high = self.feasible
            return f"{bounds}, but only values from {low:g} to {high:g} can be solved. Move them."
        if (self.prior_mean is None) != (self.prior_sd is None):
            return "has half a prior; give both prior_mean and prior_sd, or neither."
        if self.prior_sd is not None and not 0 < self.prior_sd < math.inf:
            return f"has prior_sd {self.prior_sd:g}; give a positive number."
        if self.prior_mean is not None and not math.isfinite(self.prior_mean):
            return f"has prior_mean {self.prior_mean:g}; give a finite number."
        return ""


class ParameterSpace:
    """An ordered set of parameters, mapped onto the unit cube.

    The map is the paper's parameter scaling: proposals are drawn, and their densities compared,
    in coordinates that all have the same size.
    """

    def __init__(self, parameters: Iterable[Parameter]) -> None:
        self.parameters = tuple(parameters)
        self.names = tuple(parameter.name for parameter in self.parameters)
        if len(set(self.names)) < len(self.names):
            raise InputError(f"The parameters {', '.join(self.names)} need different names.")
        self.is_log = np.array([parameter.log for parameter in self], dtype=bool)
        self._lower = np.array([parameter.lower for parameter in self], dtype=float)
        self._upper = np.array([parameter.upper for parameter in self], dtype=float)
        self.origin = self._warp(self._lower)
        self.span = self._warp(self._upper) - self.origin
        self.limits = (
            np.maximum(self._lower, [parameter.feasible[0] for parameter in self]),
            np.minimum(self._upper, [parameter.feasible[1] for parameter in self]),
        )
        # A hair inside, so that rounding on the way back cannot cross a limit of feasibility.
        self.support = (self.to_unit(self.limits[0]) + 1e-14, self.to_unit(self.limits[1]) - 1e-14)

    def __len__(self) -> int:
        return len(self.parameters)

    def __iter__(self) -> Iterator[Parameter]:
        return iter(self.parameters)

    def to_unit(self, thetas: ArrayLike) -> Floats:
        """Map parameter values, along the last axis, to the unit cube."""
        return (self._warp(np.asarray(thetas, dtype=float)) - self.origin) / self.span

    def from_unit(self, points: Floats) -> Floats:
        """Map points of the unit cube to parameter values."""
        values = self.origin + points * self.span
        np.exp(values, out=values, where=self.is_log)
        return np.minimum(np.maximum(values, self._lower), self._upper)

    def supports(self, points: Floats) -> np.ndarray:
        """Tell which points of the cube the simulator is not already known to fail at."""
        return np.all((points >= self.support[0]) & (points <= self.support[1]), axis=-1)

    def _warp(self, values: Floats) -> Floats:
        return np.log(values, out=values.copy(), where=self.is_log)
