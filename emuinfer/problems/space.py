"""The unit cube in which all the statistics are done, and its map to the parameters.

A parameter's value θ is mapped in two steps.

1. The *fraction* t says how far θ lies between the bounds: t = (w(θ) − w(lower)) / (w(upper) −
   w(lower)), where w is the logarithm for a parameter on a log scale, and else does nothing.
   Designs are spread evenly in t.
2. The *coordinate* u is t, unless the parameter has a `pole`. Then u is linear in log(pole − θ):

       t = (1 − exp(−b u)) / (1 − exp(−b)),    b = log((pole − lower) / (pole − upper)).

   Such an axis is called *bent*, and b is its bend. Searches, emulators and samplers work in u.

A whole number has the stretch of t from ½ below it to ½ above, and is rounded to. An angle's t
begins at its `cut`, and goes once round the circle.

Throughout the package, a `theta` is a vector of values, and a `point` is a vector of coordinates.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np
from numpy.typing import ArrayLike

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, did_you_mean
from emuinfer.problems.joint_prior import JointPrior, UserLogPrior
from emuinfer.problems.parameter import DISTRIBUTION, Parameter

# Along a bent axis, fractions are rounded to multiples of 1/_FRACTION_STEPS. A Sobol design lies on
# those, so its values come back from the cube with every bit, and its stored runs are found.
_FRACTION_STEPS = 2.0**40
# Limits are moved inwards by these amounts, so that rounding cannot cross a limit of feasibility.
# They are some tens of rounding errors along a straight axis, and ten steps along a bent one.
_STRAIGHT_MARGIN = 1e-14
_BENT_MARGIN = 10 / _FRACTION_STEPS
# Probabilities are kept this far from 0 and 1, where a quantile would lie on the very limit.
_PROBABILITY_MARGIN = 1e-9
_JOINT_DRAWS = 2000  # of a joint prior, which place a value in it to about 1%


class ParameterSpace:
    """An ordered set of parameters, mapped onto the unit cube.

    The map is the paper's parameter scaling: proposals are drawn, and their densities compared,
    in coordinates that all have the same size.

    Args:
        parameters: The parameters, in the order of a vector.
        log_prior: The user's joint prior, if there is one.

    Attributes:
        joint: That prior, or None.
        is_integer: Which parameters are whole numbers.
        is_periodic: Which are angles.
        parameters: The parameters, in the order of a vector.
        names: Their names.
        indices: The index of each, by its name.
        is_log: Which of them are on a log scale.
        origin: w(lower) of each.
        span: w(upper) − w(lower) of each.
        bends: The bend b of each, which is 0 without a pole.
        ends: The lowest and the highest values, at which the priors are cut.
        limits: The same, less the values that cannot be solved or have no prior density.
        support: The limits as two corners in the cube's coordinates. They reach beyond the cube
            along a parameter whose prior has tails.
        box: The corners of the part of the support within the cube, which designs and searches
            cover.
        design_follows_prior: Which parameters a design draws from their priors. Their bounds are a
            formality, and say little of where to look.
    """

    def __init__(
        self, parameters: Iterable[Parameter], log_prior: UserLogPrior | None = None
    ) -> None:
        self.parameters = tuple(parameters)
        if not all(isinstance(parameter, Parameter) for parameter in self.parameters):
            raise InputError("Give each parameter as an emuinfer.Parameter.")
        self.names = tuple(parameter.name for parameter in self.parameters)
        self.indices = {name: index for index, name in enumerate(self.names)}
        if len(self.indices) < len(self.names):
            repeated = next(name for name in self.names if self.names.count(name) > 1)
            raise InputError(f"Two parameters are named '{repeated}'; they need different names.")
        self._validate_parents()
        self._parents_first = self._sort_parents_first()

        self.is_log = np.array([parameter.on_log_scale for parameter in self], dtype=bool)
        lower, upper = _unzip([(parameter.lower, parameter.upper) for parameter in self])
        self.is_integer = np.array([parameter.integer for parameter in self], dtype=bool)
        self.is_periodic = np.array([parameter.periodic for parameter in self], dtype=bool)
        self._has_integers, self._has_angles = self.is_integer.any(), self.is_periodic.any()
        self.origin = self._take_logs(lower - self.is_integer / 2)
        self.span = self._take_logs(upper + self.is_integer / 2) - self.origin
        for index, parameter in enumerate(self):
            if parameter.cut is not None:
                self.origin[index] = parameter.cut
        self.bends = np.array([_bend_of(parameter) for parameter in self])
        self._bent_axes = np.flatnonzero(self.bends)

        self.ends = _unzip([parameter.ends for parameter in self])
        self.limits = _unzip([parameter.limits for parameter in self])
        self.support = self._corners_just_inside(*self.limits)
        self.box = self._corners_just_inside(*np.clip(self.limits, lower, upper))
        self.design_follows_prior = np.array(
            [_prior_guides_design(parameter) for parameter in self], bool
        )
        self.joint = None
        if log_prior is not None:
            self.joint = JointPrior(log_prior, ParameterSpace(self.parameters))

    def __len__(self) -> int:
        return len(self.parameters)

    def __iter__(self) -> Iterator[Parameter]:
        return iter(self.parameters)

    def identity(self) -> list[Floats]:
        """Return numbers that are equal only for spaces with the same map to the cube."""
        return [self.origin, self.span, self.bends]

    def to_fractions(self, thetas: ArrayLike) -> Floats:
        """Map parameter values, along the last axis, to their fractions t."""
        fractions = (self._take_logs(np.asarray(thetas, dtype=float)) - self.origin) / self.span
        return (
            np.where(self.is_periodic, fractions % 1, fractions) if self._has_angles else fractions
        )

    def to_unit(self, thetas: ArrayLike) -> Floats:
        """Map parameter values, along the last axis, to points of the unit cube."""
        return self._points_from_fractions(self.to_fractions(thetas))

    def from_unit(self, points: Floats) -> Floats:
        """Map points of the unit cube to parameter values, which never lie beyond the `ends`."""
        thetas = self.unrolled(points)
        if self._has_integers:
            thetas = np.where(self.is_integer, np.rint(thetas) + 0.0, thetas)  # with no −0
        if self._has_angles:
            wrapped = self.ends[0] + (thetas - self.ends[0]) % self.span
            thetas = np.where(self.is_periodic, wrapped, thetas)
        return np.minimum(np.maximum(thetas, self.ends[0]), self.ends[1])

    def unrolled(self, points: Floats) -> Floats:
        """Map points to values that change smoothly: neither rounded nor wrapped."""
        thetas = self.origin + self._fractions_from_points(points) * self.span
        return np.exp(thetas, out=thetas, where=self.is_log)

    def as_solved(self, points: Floats) -> Floats:
        """Move points to the whole numbers at which they would be solved."""
        if not self._has_integers:
            return points
        return np.where(self.is_integer, self.to_unit(self.from_unit(points)), points)

    def cut_away_from(self, thetas: Floats) -> "ParameterSpace":
        """Return the space in which each angle's circle is cut in the widest gap among some rows.

        The turn that the cube spans then holds the first row's own value.
        """
        parameters = list(self)
        for index in np.flatnonzero(self.is_periodic):
            angles, period = np.sort(thetas[:, index]), self.span[index]
            gaps = np.diff(angles, append=angles[0] + period)
            cut = angles[gaps.argmax()] + gaps.max() / 2
            cut = thetas[0, index] - (thetas[0, index] - cut) % period
            parameters[index] = replace(parameters[index], cut=float(cut))
        return ParameterSpace(parameters, self.joint.function if self.joint else None)

    def log_jacobian(self, theta: Floats) -> float:
        """Return the logarithm of the determinant of dθ/du, at one vector of values."""
        derivatives = self.span * np.where(self.is_log, theta, 1.0)  # dθ/dt
        bends = self.bends[self._bent_axes]
        coordinates = self.to_unit(theta)[self._bent_axes]
        derivatives[self._bent_axes] *= bends * np.exp(-bends * coordinates) / -np.expm1(-bends)
        return float(np.log(derivatives).sum())

    def supports(self, points: Floats) -> np.ndarray:
        """Tell which points are worth a solve: within the `support`, and with a joint prior."""
        is_inside = np.all((points >= self.support[0]) & (points <= self.support[1]), axis=-1)
        if self.joint is None:
            return is_inside
        has_prior = np.array(is_inside)
        has_prior[is_inside] = self.joint(self.from_unit(points[is_inside])) > -np.inf
        return has_prior

    def from_prior(self, shares: Floats) -> Floats:
        """Turn rows of uniform numbers between 0 and 1 into draws from the prior."""
        if self.joint:
            shares = self.joint.draw_shares(shares)
        thetas = np.empty_like(shares)
        for index in self._parents_first:
            thetas[:, index] = self.conditional_quantiles(
                self.parameters[index], shares[:, index], thetas
            )
        return thetas

    def conditional_quantiles(
        self, parameter: Parameter, probabilities: Floats, thetas: Floats
    ) -> Floats:
        """Return quantiles of a parameter's prior, given its parents' values in each row."""
        probabilities = probabilities.clip(_PROBABILITY_MARGIN, 1 - _PROBABILITY_MARGIN)
        return parameter.quantiles(probabilities, *self._parent_values(parameter, thetas))

    def log_priors(self, thetas: Floats) -> Floats:
        """Return each parameter's normalised log prior density, for rows of values."""
        columns = [
            parameter.log_density(column, *self._parent_values(parameter, thetas))
            for parameter, column in zip(self, thetas.T, strict=True)
        ]
        return np.transpose(columns)

    def prior_scores(self, thetas: Floats) -> Floats:
        """Map rows of values to variables that are independent standard normals a priori.

        Under a joint prior that holds only roughly: the ranks among its draws are decorrelated.
        """
        if self.joint:
            return self._scores_among(self._joint_draws, thetas)
        columns = [
            parameter.normal_scores(column, *self._parent_values(parameter, thetas))
            for parameter, column in zip(self, thetas.T, strict=True)
        ]
        return np.transpose(columns)

    @cached_property
    def _joint_draws(self) -> Floats:
        return self.from_prior(np.random.default_rng(0).random((_JOINT_DRAWS, len(self))))

    def _scores_among(self, draws: Floats, thetas: Floats) -> Floats:
        """Return the normal scores of rows of values among some draws, less their correlation."""
        from scipy.special import ndtri

        points = self.to_unit(np.vstack([draws, thetas]))
        ranks = [np.searchsorted(np.sort(column[: len(draws)]), column) for column in points.T]
        scores = ndtri((np.transpose(ranks) + 0.5) / (len(draws) + 1))
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(scores[: len(draws)].T)))
        return scores[len(draws) :] @ (axes / np.sqrt(variances + 1e-12)) @ axes.T

    def design_points(self, plan: Floats) -> Floats:
        """Turn a plan, which is rows of uniform numbers, into points of the cube.

        The points fill the bounds evenly, but follow the prior along the axes where that guides
        the design. A point that a joint prior rules out gives way to a draw of that prior.
        """
        points = self._points_from_fractions(plan)
        if not (self.design_follows_prior.any() or self.joint):
            return points
        prior_points = self.to_unit(self.from_prior(plan)).clip(*self.support)
        points = np.where(self.design_follows_prior, prior_points, points)
        if self.joint:
            points = np.where(self.supports(points)[:, None], points, prior_points)
        return points

    def solvable_plan(self, plan: Floats) -> Floats:
        """Rescale a plan to the part of the bounds where a solve is not known to fail."""
        lower, upper = (self._fractions_from_points(corner) for corner in self.box)
        return np.where(self.design_follows_prior, plan, lower + plan * (upper - lower))

    def _parent_values(self, parameter: Parameter, thetas: Floats) -> list[Floats | None]:
        """Return the columns that hold a prior's mean and sd, or None for one that is a number."""
        return [
            thetas[:, self.indices[moment]] if isinstance(moment, str) else None
            for moment in (parameter.prior_mean, parameter.prior_sd)
        ]

    def _corners_just_inside(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Map the lowest and the highest values to two points, each moved inwards by a margin."""
        margins = np.where(self.bends, _BENT_MARGIN, _STRAIGHT_MARGIN)
        lowest = np.where(self.is_periodic, 0.0, self.to_unit(lower - self.is_integer / 2))
        highest = np.where(self.is_periodic, 1.0, self.to_unit(upper + self.is_integer / 2))
        return lowest + margins, highest - margins

    def _points_from_fractions(self, fractions: Floats) -> Floats:
        """Map t to u."""
        axes = self._bent_axes
        if not axes.size:
            return fractions
        points, bends = fractions.copy(), self.bends[axes]
        points[..., axes] = np.log1p(fractions[..., axes] * np.expm1(-bends)) / -bends
        return points

    def _fractions_from_points(self, points: Floats) -> Floats:
        """Map u to t."""
        axes = self._bent_axes
        if not axes.size:
            return points
        fractions, bends = points.copy(), self.bends[axes]
        unrounded = np.expm1(-bends * points[..., axes]) / np.expm1(-bends)
        fractions[..., axes] = np.round(unrounded * _FRACTION_STEPS) / _FRACTION_STEPS
        return fractions

    def _take_logs(self, thetas: Floats) -> Floats:
        """Return w(θ): the logarithms of the values on a log scale, and the others as they are."""
        return np.log(thetas, out=thetas.copy(), where=self.is_log)

    def _validate_parents(self) -> None:
        """Check that the parameters which priors name exist, and that no sd can be negative."""
        for parameter in self:
            for parent in parameter.parents:
                if parent not in self.indices:
                    raise InputError(
                        f"The prior of '{parameter.name}' names '{parent}', which is not one of "
                        f"the parameters. {did_you_mean(parent, self.names)}"
                    )
                if (
                    self.parameters[self.indices[parent]].integer
                    or self.parameters[self.indices[parent]].periodic
                ):
                    raise InputError(
                        f"The prior of '{parameter.name}' names '{parent}', which is integer or "
                        "periodic. State such a prior as the Problem's log_prior."
                    )
            sd = parameter.prior_sd
            if isinstance(sd, str) and self.parameters[self.indices[sd]].limits[0] < 0:
                raise InputError(
                    f"Parameter '{sd}' is the prior_sd of '{parameter.name}'; give it a positive "
                    "lower bound."
                )

    def _sort_parents_first(self) -> list[int]:
        """Return the indices in an order in which each parameter follows its prior's parents."""
        parents = {parameter.name: parameter.parents for parameter in self}
        try:
            return [self.indices[name] for name in TopologicalSorter(parents).static_order()]
        except CycleError as error:
            cycle = error.args[1]
            raise InputError(
                f"The prior of '{cycle[0]}' depends on itself. Give a number instead."
            ) from None


def _unzip(ranges: list[tuple[float, float]]) -> tuple[Floats, Floats]:
    """Turn pairs of (lower, upper) into an array of lower ends and an array of upper ends."""
    return (
        np.array([lower for lower, _ in ranges], dtype=float),
        np.array([upper for _, upper in ranges], dtype=float),
    )


def _bend_of(parameter: Parameter) -> float:
    """Return the bend b of a parameter's axis."""
    if parameter.pole is None:
        return 0.0
    return float(np.log((parameter.pole - parameter.lower) / (parameter.pole - parameter.upper)))


def _prior_guides_design(parameter: Parameter) -> bool:
    """Tell whether a parameter's prior says more than its bounds of where to look."""
    is_unbounded = parameter.open_ends is not None
    return (
        parameter.prior_name in ("log-normal", DISTRIBUTION)
        or bool(parameter.parents)
        or is_unbounded
    )
