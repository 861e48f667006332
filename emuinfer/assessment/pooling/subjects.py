"""What pooling knows of one subject: its draws, and the priors under which they were made."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.problems.parameter import DISTRIBUTION, Parameter

_GRID = 65  # points over a subject's draws, at which its prior is stored


@dataclass(frozen=True)
class OwnPrior:
    """A subject's prior of one parameter, on the scale on which that is pooled."""

    log: bool
    limits: list[float]
    grid: list[float]  # over the draws
    log_density: list[float]

    @classmethod
    def of(cls, parameter: Parameter, draws: Floats) -> "OwnPrior | None":
        """There is none if the prior depends on other parameters."""
        if parameter.parents:
            return None
        scale = np.log if parameter.on_log_scale else np.asarray
        grid = np.linspace(scale(draws.min()), scale(draws.max()), _GRID)
        values = np.exp(grid) if parameter.on_log_scale else grid
        density = grid * (parameter.on_log_scale and not parameter.kind.on_log)  # the Jacobian
        density = density - 0.5 * parameter.excess(values) ** 2
        if parameter.prior_name == DISTRIBUTION:
            density = density + parameter.prior.logpdf(values.clip(draws.min(), draws.max()))
        elif parameter.kind.normal:
            own: Any = grid if parameter.kind.on_log else values
            density = density - 0.5 * ((own - parameter.prior_mean) / parameter.prior_sd) ** 2
        return cls(
            parameter.on_log_scale,
            scale(parameter.limits).tolist(),
            grid.tolist(),
            density.tolist(),
        )


@dataclass(frozen=True, eq=False)
class Subject:
    """The draws of some parameters, in their own units. Its arrays have a column for each."""

    draws: Mapping[str, Floats]
    priors: Mapping[str, OwnPrior]
    ess: float

    def of(self, names: list[str], most: int) -> "Subject":
        """Return it with these parameters alone, and at most so many draws."""
        size = self.draws[names[0]].size
        rows = np.linspace(0, size - 1, min(size, most)).astype(int)
        return replace(
            self,
            draws={name: self.draws[name][rows] for name in names},
            priors={name: self.priors[name] for name in names},
            ess=min(self.ess, rows.size),
        )

    @cached_property
    def points(self) -> Floats:
        """The draws, on the scales on which they are pooled."""
        scales = {name: np.log if own.log else np.asarray for name, own in self.priors.items()}
        return np.column_stack([scale(self.draws[name]) for name, scale in scales.items()])

    @cached_property
    def limits(self) -> Floats:
        """A row of the lower ones, and one of the upper."""
        return np.array([own.limits for own in self.priors.values()]).T

    @cached_property
    def log_priors(self) -> Floats:
        """Of each parameter at each draw, up to constants."""
        pairs = zip(self.points.T, self.priors.values(), strict=True)
        return np.column_stack([np.interp(x, own.grid, own.log_density) for x, own in pairs])

    @cached_property
    def parabolas(self) -> Floats:
        """The level, slope and bend of each log prior, round the mean of the draws."""
        sds = self.points.std(axis=0)
        pairs = zip(
            ((self.points - self.points.mean(axis=0)) / sds).T, self.log_priors.T, strict=True
        )
        level, slope, square = np.array([np.polyfit(x, y, 2)[::-1] for x, y in pairs]).T
        return np.array([level, slope / sds, 2 * square / sds**2])

    @property
    def prior_precisions(self) -> Floats:
        """What each prior and its bounds give, near the draws."""
        return np.maximum(-self.parabolas[2], 12 / np.ptp(self.limits, axis=0) ** 2)
