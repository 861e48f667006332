"""The unit cube in which all the statistics are done, and its map to the parameters."""

from collections.abc import Iterable, Iterator
from graphlib import CycleError, TopologicalSorter

import numpy as np
from numpy.typing import ArrayLike

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, suggest
from emuinfer.problems.parameter import DISTRIBUTION, Parameter


class ParameterSpace:
    """An ordered set of parameters, mapped onto the unit cube.

    The map is the paper's parameter scaling: proposals are drawn, and their densities compared,
    in coordinates that all have the same size.

    Attributes:
        support: The lower and the upper corner of where the posterior can be. It reaches beyond
            the cube along a parameter whose prior has tails.
        box: The same of the part within the cube, which designs and searches cover.
    """

    def __init__(self, parameters: Iterable[Parameter]) -> None:
        self.parameters = tuple(parameters)
        if not all(isinstance(parameter, Parameter) for parameter in self.parameters):
            raise InputError("Give each parameter as an emuinfer.Parameter.")
        self.names = tuple(parameter.name for parameter in self.parameters)
        self.indices = {name: index for index, name in enumerate(self.names)}
        if len(self.indices) < len(self.names):
            twice = next(name for name in self.names if self.names.count(name) > 1)
            raise InputError(f"Two parameters are named '{twice}'; they need different names.")
        self._parents_first = self._check_hierarchy()
        self.is_log = np.array([parameter.on_log_scale for parameter in self], dtype=bool)
        bounds = np.array([(p.lower, p.upper) for p in self], dtype=float).reshape(-1, 2).T
        self.origin = self._warp(bounds[0])
        self.span = self._warp(bounds[1]) - self.origin
        self.ends, self.limits = (
            tuple(np.array([getattr(p, name)[side] for p in self], dtype=float) for side in (0, 1))
            for name in ("ends", "limits")
        )
        self.support = self._just_inside(*self.limits)
        self.box = self._just_inside(*np.clip(self.limits, *bounds))
        # Where such a prior is given, the bounds are a formality and say little of where to look.
        self.led_by_prior = np.array(
            [p.prior_name in ("log-normal", DISTRIBUTION) or bool(p.parents) for p in self], bool
        )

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
        return np.minimum(np.maximum(values, self.ends[0]), self.ends[1])

    def supports(self, points: Floats) -> np.ndarray:
        """Tell which points of the cube the simulator is not already known to fail at."""
        return np.all((points >= self.support[0]) & (points <= self.support[1]), axis=-1)

    def from_prior(self, shares: Floats) -> Floats:
        """Turn rows of uniform numbers into draws from the prior."""
        thetas = np.empty_like(shares)
        for index in self._parents_first:
            thetas[:, index] = self.given_parents(self.parameters[index], shares[:, index], thetas)
        return thetas

    def given_parents(self, own: Parameter, shares: Floats, thetas: Floats) -> Floats:
        """Return quantiles of one prior, each with that prior's own parameters from a row."""
        return own.quantiles(shares.clip(1e-9, 1 - 1e-9), *self._parents_of(own, thetas))

    def log_priors(self, thetas: Floats) -> Floats:
        """Return each parameter's normalised log density, for rows of their values."""
        pairs = zip(self, thetas.T, strict=True)
        return np.transpose(
            [own.log_density(x, *self._parents_of(own, thetas)) for own, x in pairs]
        )

    def prior_scores(self, thetas: Floats) -> Floats:
        """Map rows of values to coordinates that are independent standard normals a priori."""
        pairs = zip(self, thetas.T, strict=True)
        return np.transpose([p.scores(x, *self._parents_of(p, thetas)) for p, x in pairs])

    def design_points(self, plan: Floats) -> Floats:
        """Move a plan that fills the cube to where the priors lead, along the axes that they do."""
        if not self.led_by_prior.any():
            return plan
        led = self.to_unit(self.from_prior(plan)).clip(*self.support)
        return np.where(self.led_by_prior, led, plan)

    def _parents_of(self, own: Parameter, thetas: Floats) -> Iterator[Floats | None]:
        for name in (own.prior_mean, own.prior_sd):
            yield thetas[:, self.indices[name]] if isinstance(name, str) else None

    def _just_inside(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Return corners a hair inside, so that rounding cannot cross a limit of feasibility."""
        return self.to_unit(lower) + 1e-14, self.to_unit(upper) - 1e-14

    def _warp(self, values: Floats) -> Floats:
        return np.log(values, out=values.copy(), where=self.is_log)

    def _check_hierarchy(self) -> list[int]:
        for own in self:
            for name in own.parents:
                if name not in self.indices:
                    raise InputError(
                        f"The prior of '{own.name}' names '{name}', which is not one of the "
                        f"parameters. {suggest(name, self.names)}"
                    )
            sd = own.prior_sd
            if isinstance(sd, str) and self.parameters[self.indices[sd]].limits[0] < 0:
                raise InputError(
                    f"Parameter '{sd}' is the prior_sd of '{own.name}'; give it a positive lower "
                    "bound."
                )
        try:
            order = TopologicalSorter({own.name: own.parents for own in self}).static_order()
            return [self.indices[name] for name in order]
        except CycleError as error:
            raise InputError(
                f"The prior of '{error.args[1][0]}' depends on itself. Give a number instead."
            ) from None
