"""The unit cube in which all the statistics are done, and its map to the parameters."""

from collections.abc import Iterable, Iterator
from graphlib import CycleError, TopologicalSorter

import numpy as np
from numpy.typing import ArrayLike

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, suggest
from emuinfer.problems.parameter import DISTRIBUTION, Parameter

# Along a bent axis, fractions of the box are rounded to so many steps. A Sobol design lies on them,
# so its values come back through the bend with every bit, and its stored runs are found.
_STEPS = 2.0**40


class ParameterSpace:
    """An ordered set of parameters, mapped onto the unit cube.

    The map is the paper's parameter scaling: proposals are drawn, and their densities compared,
    in coordinates that all have the same size.

    Attributes:
        support: The lower and the upper corner of where the posterior can be. It reaches beyond
            the cube along a parameter whose prior has tails.
        box: The same of the part within the cube, which designs and searches cover.
        bends: For a parameter with a `pole`, the logarithm of the ratio of its bounds' distances
            from that; and else 0. A fraction t of the box has the coordinate u at which
            t = (1 − exp(−bend × u)) / (1 − exp(−bend)).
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
        self.bends = np.array([_bend_of(parameter) for parameter in self])
        self._bent = np.flatnonzero(self.bends)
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

    def identity(self) -> list[Floats]:
        """Return numbers that are equal only where the map to the cube is."""
        return [self.origin, self.span, self.bends]

    def to_box(self, thetas: ArrayLike) -> Floats:
        """Map parameter values, along the last axis, to the fractions in which designs are even."""
        return (self._warp(np.asarray(thetas, dtype=float)) - self.origin) / self.span

    def to_unit(self, thetas: ArrayLike) -> Floats:
        """Map parameter values, along the last axis, to the unit cube."""
        return self._bend(self.to_box(thetas))

    def from_unit(self, points: Floats) -> Floats:
        """Map points of the unit cube to parameter values."""
        values = self.origin + self._unbend(points) * self.span
        np.exp(values, out=values, where=self.is_log)
        return np.minimum(np.maximum(values, self.ends[0]), self.ends[1])

    def log_jacobian(self, theta: Floats) -> float:
        """Return the logarithm of the volume of values that a unit volume of the cube has there."""
        slopes = self.span * np.where(self.is_log, theta, 1.0)
        bends, point = self.bends[self._bent], self.to_unit(theta)[self._bent]
        slopes[self._bent] *= bends * np.exp(-bends * point) / -np.expm1(-bends)
        return float(np.log(slopes).sum())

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
        """Return the points of a plan that fills the box, or follows the priors where they lead."""
        if not self.led_by_prior.any():
            return self._bend(plan)
        led = self.to_unit(self.from_prior(plan)).clip(*self.support)
        return np.where(self.led_by_prior, led, self._bend(plan))

    def solvable_plan(self, plan: Floats) -> Floats:
        """Squeeze a plan into the part of the box that is not already known to fail."""
        lower, upper = (self._unbend(corner) for corner in self.box)
        return np.where(self.led_by_prior, plan, lower + plan * (upper - lower))

    def _parents_of(self, own: Parameter, thetas: Floats) -> Iterator[Floats | None]:
        for name in (own.prior_mean, own.prior_sd):
            yield thetas[:, self.indices[name]] if isinstance(name, str) else None

    def _just_inside(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Return corners a hair inside, so that rounding cannot cross a limit of feasibility."""
        hair = np.where(self.bends, 10 / _STEPS, 1e-14)
        return self.to_unit(lower) + hair, self.to_unit(upper) - hair

    def _bend(self, fractions: Floats) -> Floats:
        if not self._bent.size:
            return fractions
        points, bends = fractions.copy(), self.bends[self._bent]
        points[..., self._bent] = np.log1p(fractions[..., self._bent] * np.expm1(-bends)) / -bends
        return points

    def _unbend(self, points: Floats) -> Floats:
        if not self._bent.size:
            return points
        fractions, bends = points.copy(), self.bends[self._bent]
        exact = np.expm1(-bends * points[..., self._bent]) / np.expm1(-bends)
        fractions[..., self._bent] = np.round(exact * _STEPS) / _STEPS
        return fractions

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


def _bend_of(parameter: Parameter) -> float:
    if parameter.pole is None:
        return 0.0
    return float(np.log((parameter.pole - parameter.lower) / (parameter.pole - parameter.upper)))
