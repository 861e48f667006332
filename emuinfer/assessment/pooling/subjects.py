"""What pooling knows of one subject: its draws, and the priors under which they were made.

A parameter is pooled on the scale on which it is searched, which is either its own or its
logarithm. That is called the *pooling scale* here.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.problems.parameter import DISTRIBUTION, Parameter

# The points over the range of a subject's draws at which its log prior is stored. They are about an
# eighth of a posterior sd apart, so straight lines between them follow any smooth prior closely.
_GRID_POINTS = 65


@dataclass(frozen=True)
class SubjectPrior:
    """A subject's prior of one parameter, as a table on the pooling scale.

    Attributes:
        log: Whether that scale is the parameter's logarithm.
        limits: The least and the greatest value that the prior allows.
        grid: Evenly spaced values, from the least of the subject's draws to the greatest.
        log_density: The prior's log density at those, up to a constant.
    """

    log: bool
    limits: list[float]
    grid: list[float]
    log_density: list[float]

    @classmethod
    def of(cls, parameter: Parameter, draws: Floats) -> "SubjectPrior | None":
        """Tabulate a parameter's prior over its draws, if it is a density of its own."""
        if parameter.parents or parameter.integer or parameter.periodic:
            return None
        to_scale = np.log if parameter.on_log_scale else np.asarray
        grid = np.linspace(to_scale(draws.min()), to_scale(draws.max()), _GRID_POINTS)
        values = np.exp(grid) if parameter.on_log_scale else grid

        # A prior that is stated for x and pooled in log x gains the Jacobian dx / d(log x) = x.
        changes_scale = parameter.on_log_scale and not parameter.kind.on_log
        log_jacobian = grid if changes_scale else 0.0 * grid
        log_density = (
            log_jacobian - 0.5 * parameter.sds_beyond_bounds(values) ** 2
        )  # the tails beyond its box
        if parameter.prior_name == DISTRIBUTION:
            log_density += parameter.prior.logpdf(values.clip(draws.min(), draws.max()))
        elif parameter.kind.normal:
            normal_variable: Any = grid if parameter.kind.on_log else values
            scores = (normal_variable - parameter.prior_mean) / parameter.prior_sd
            log_density -= 0.5 * scores**2
        return cls(
            log=parameter.on_log_scale,
            limits=to_scale(parameter.limits).tolist(),
            grid=grid.tolist(),
            log_density=log_density.tolist(),
        )


class Parabolas(NamedTuple):
    """For each parameter, level + slope·δ + curvature·δ²/2, at δ from the mean of the draws."""

    level: Floats
    slope: Floats
    curvature: Floats


@dataclass(frozen=True, eq=False)
class Subject:
    """One subject's posterior. Each array of its properties has a column for each parameter.

    Attributes:
        draws: The draws of each parameter, in the parameter's own unit, by its name.
        priors: The prior under which each was drawn, by its name.
        ess: The effective sample size of the draws.
    """

    draws: Mapping[str, Floats]
    priors: Mapping[str, SubjectPrior]
    ess: float

    def subset(self, names: list[str], most_draws: int) -> "Subject":
        """Return the subject with only the named parameters, and with its draws thinned evenly."""
        draw_count = self.draws[names[0]].size
        rows = np.linspace(0, draw_count - 1, min(draw_count, most_draws)).astype(int)
        return replace(
            self,
            draws={name: self.draws[name][rows] for name in names},
            priors={name: self.priors[name] for name in names},
            ess=min(self.ess, rows.size),
        )

    @cached_property
    def points(self) -> Floats:
        """The draws on the pooling scale, with a row for each."""
        columns = [
            np.log(self.draws[name]) if prior.log else self.draws[name]
            for name, prior in self.priors.items()
        ]
        return np.column_stack(columns)

    @cached_property
    def limits(self) -> Floats:
        """A row of the priors' lower limits, and a row of their upper limits."""
        return np.array([prior.limits for prior in self.priors.values()]).T

    @cached_property
    def log_priors(self) -> Floats:
        """The log prior of each parameter at each draw, up to constants."""
        columns = [
            np.interp(draws, prior.grid, prior.log_density)
            for draws, prior in zip(self.points.T, self.priors.values(), strict=True)
        ]
        return np.column_stack(columns)

    @cached_property
    def prior_parabolas(self) -> Parabolas:
        """The parabola that best fits each log prior over the draws, by least squares."""
        sds = self.points.std(axis=0)
        scores = (self.points - self.points.mean(axis=0)) / sds
        coefficients = [
            np.polyfit(column, log_prior, 2)
            for column, log_prior in zip(scores.T, self.log_priors.T, strict=True)
        ]
        quadratic, linear, constant = np.array(coefficients).T
        return Parabolas(level=constant, slope=linear / sds, curvature=2 * quadratic / sds**2)

    @property
    def prior_precisions(self) -> Floats:
        """Each prior's precision near the draws, and at least that of its limits alone."""
        uniform_precisions = 12 / np.ptp(self.limits, axis=0) ** 2
        return np.maximum(-self.prior_parabolas.curvature, uniform_precisions)
