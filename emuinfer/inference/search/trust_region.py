"""Local optimisation on the simulator, by Gauss-Newton steps within a trust region.

The radius follows the usual rule (Nocedal and Wright 2006, algorithm 4.1). Three things are added:

- A step that the linear model misjudged is corrected by the error that it revealed, at the price of
  one solve. That follows curved valleys as geodesic acceleration does (Transtrum and Sethna 2012).
- Far from the optimum, Broyden's (1965) update of the Jacobian saves its finite differences.
- At a border where the simulator fails, the border's normal is measured, and steps go along it.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.budget import Budget, BudgetSpent
from emuinfer.inference.posterior.exact import HUGE, Posterior
from emuinfer.inference.search.curvature import with_curvature
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.machinery.asking import Asking, together

# Lengths are in the unit cube, and gains are in log density. A step is judged by its actual gain,
# as a share of the predicted one. The radius doubles after a good step, and is cut after a poor
# one.
_POOR_SHARE = 0.25
_GOOD_SHARE = 1 - _POOR_SHARE
_MIN_LENGTH = 1e-13  # of a step, which rounding would swallow

# These are judgements, which trade solves against rounds and against robustness.
_FIRST_RADIUS = 0.2
_MAX_CORRECTIONS = 4  # of one step
_SMALL_GAIN_PER_OBSERVATION = 0.05  # below which a step is near the optimum
_DIFFERENCE_SHARE = 0.02  # of a parameter's sd with the others fixed
_DIFFERENCE_LIMITS = (1e-9, 1e-4)
_BORDER_REACH = 64  # times a step that failed, within which a border is sought along each axis
_BISECTIONS = 12  # of the logarithm of a border's distance, which give that to 1%


class _Trial(NamedTuple):
    """A point that was solved. If that failed, it has no residual and its gain is −∞."""

    point: Floats
    residual: Floats | None
    gain: float


class _StepOutcome(NamedTuple):
    """The end of the tries at one step."""

    accepted: _Trial | None
    radius: float  # for the next step
    failed_length: float  # of the last at which the simulator failed, or 0


@dataclass(frozen=True, eq=False)
class LocalOptimiser:
    """Maximises a posterior. Its solves go through the budget, so they train emulators too.

    If it `is_speculative`, the finite differences at a point are solved together with the point
    itself, before it is known to be accepted. That costs solves, and saves rounds.
    """

    budget: Budget
    posterior: Posterior
    is_speculative: bool = False

    def residual(self, point: Floats) -> Asking[Floats | None]:
        """Solve one point. Return None if that fails, or if the posterior has no density there."""
        if not self.posterior.problem.space.supports(point):
            return None
        runs = yield from self.budget.ask(point[None])
        residual = self.posterior.residual(runs.outputs[0])
        if residual is None or not self.posterior.noise.has_likelihood(residual, point):
            return None
        return residual

    def start_at(self, point: Floats) -> Asking[Fit | None]:
        """Return the fit at a point, unless the simulator fails there or it has no likelihood."""
        point = point.clip(*self.posterior.problem.space.support)
        residual = yield from self._solve(point, None, with_differences=True)
        if residual is None:
            return None
        return (yield from self._linearise(point, residual, None))

    def maximise(
        self,
        fit: Fit,
        tolerance: float | None = None,
        max_steps: int | None = None,
        fixed_direction: Floats | None = None,
        should_stop: Callable[[LinearModel], bool] = lambda model: False,
    ) -> Asking[Fit]:
        """Return the optimum or, marked as not converged, the fit at which steps or solves ran out.

        Args:
            fit: The start.
            tolerance: The predicted gain below which it has converged. By default, the budget's.
            max_steps: The most steps on measured Jacobians, if fewer than the budget allows.
            fixed_direction: If given, all steps are at right angles to it.
            should_stop: Ends the optimisation early, as converged.
        """
        effort = self.budget.effort
        tolerance = tolerance if tolerance else effort.min_gain
        steps_left: float = min(max_steps, effort.max_steps) if max_steps else effort.max_steps
        radius, hyper, border, border_point = _FIRST_RADIUS, None, None, None
        with suppress(BudgetSpent):
            while steps_left > 0:
                fixed = [normal for normal in (fixed_direction, border) if normal is not None]
                model = LinearModel(self.posterior, fit, hyper, fixed, fit.previous)
                hyper = model.hyper
                is_stationary = model.max_predicted_gain() < tolerance
                if should_stop(model) or (is_stationary and fit.has_measured_jacobian):
                    return replace(fit, converged=True)
                if not fit.has_measured_jacobian:
                    fit, radius = yield from self._broyden_step(model, radius, is_stationary)
                    steps_left -= 1 / (fit.point.size + 1)  # as it costs one solve
                    continue
                accepted, radius, failed_length = yield from self._step(model, radius, tolerance)
                steps_left -= 1
                if accepted is not None:
                    fit = yield from self._fit_after_step(model, accepted)
                elif not failed_length:  # a gain below 1 may be lost in the solver's roughness
                    return replace(fit, converged=model.max_predicted_gain() < 1)
                elif border_point is fit.point:  # what is predicted lies beyond the border
                    return replace(fit, converged=True)
                else:
                    border = yield from self._border_normal(fit.point, failed_length)
                    border_point, radius = fit.point, _FIRST_RADIUS
        return replace(fit, converged=False)

    def polish(self, fit: Fit) -> Asking[Fit]:
        """Take the last step, which gains too little to pay for a new Jacobian."""
        model = LinearModel(self.posterior, fit)
        point = model.best_within(_FIRST_RADIUS)
        residual = yield from self.residual(point)
        if residual is not None and model.actual_gain(point, residual) > 0:
            return replace(fit, point=point, residual=residual)
        return fit

    def _broyden_step(
        self, model: LinearModel, radius: float, is_stationary: bool
    ) -> Asking[tuple[Fit, float]]:
        """Try one step on an updated Jacobian, and measure the Jacobian if that disappoints.

        Return the next fit and the next radius.
        """
        fit, point = model.fit, model.best_within(radius)
        residual = None if is_stationary else (yield from self.residual(point))
        gain = model.actual_gain(point, residual)
        if residual is not None and gain > 0:
            length = float(np.linalg.norm(point - fit.point))
            fit = _broyden_update(fit, point, residual)
            predicted = model.predicted_gain(point)
            if gain > _POOR_SHARE * max(predicted, 1.0):
                return fit, max(radius, _next_radius(length, gain, predicted))
        fit = yield from self._linearise(fit.point, fit.residual, model)
        return fit, radius

    def _step(self, model: LinearModel, radius: float, tolerance: float) -> Asking[_StepOutcome]:
        """Try steps within ever smaller radii, until one gains or none is worth a solve."""
        fit, failed_length, is_first_try = model.fit, 0.0, True
        while True:
            point = model.best_within(radius)
            predicted = model.predicted_gain(point)
            # Held at a bound, a step can be far longer than the radius, which must still shrink.
            length = min(float(np.linalg.norm(point - fit.point)), radius)
            if predicted < _POOR_SHARE * tolerance or length < _MIN_LENGTH:
                return _StepOutcome(None, radius, failed_length)
            is_final = is_first_try and _is_small(predicted, fit)
            residual = yield from self._solve(point, model, self.is_speculative or is_final)
            is_first_try = False
            if residual is None:
                failed_length = length
            trial = _Trial(point, residual, model.actual_gain(point, residual))
            trial = yield from self._correct(model, trial, radius, predicted)
            radius = _next_radius(length, trial.gain, predicted)
            if trial.gain > 0:
                return _StepOutcome(trial, radius, failed_length)

    def _correct(
        self, model: LinearModel, trial: _Trial, radius: float, predicted: float
    ) -> Asking[_Trial]:
        """Correct a disappointing step for the model's error at its end, for as long as that helps.

        `predicted` is the gain of the step as it was first planned.
        """
        enough = (_POOR_SHARE if self.is_speculative else _GOOD_SHARE) * predicted
        length = np.linalg.norm(trial.point - model.fit.point)
        for _ in range(_MAX_CORRECTIONS):
            if trial.residual is None or trial.gain > enough:
                break
            point = model.best_within(radius, trial.point, trial.residual)
            shift = point - trial.point
            hoped_gain = model.actual_gain(point, trial.residual + shift @ model.fit.jacobian)
            is_slight = hoped_gain < trial.gain + _POOR_SHARE * predicted
            if is_slight or np.linalg.norm(shift) > length:
                break
            residual = yield from self._solve(point, model, self.is_speculative)
            gain = model.actual_gain(point, residual)
            if not gain > trial.gain:
                break
            trial = _Trial(point, residual, gain)
        return trial

    def _fit_after_step(self, model: LinearModel, accepted: _Trial) -> Asking[Fit]:
        """Return the fit at a step's end. Far from the optimum, its Jacobian is only updated."""
        point, residual, gain = accepted
        assert residual is not None
        is_far = not (self.is_speculative or _is_small(gain, model.fit))
        if is_far and not (self.posterior.problem.is_bare or self.budget.source_of_slopes):
            return _broyden_update(model.fit, point, residual)
        fit = yield from self._linearise(point, residual, model)
        # Along a valley far from the optimum, a secant would only shorten the steps.
        return (
            replace(fit, previous=replace(model.fit, previous=None)) if self.is_speculative else fit
        )

    def _solve(
        self, point: Floats, last_model: LinearModel | None, with_differences: bool
    ) -> Asking[Floats | None]:
        """Return the residual at a point, and perhaps solve its differences in the same round.

        The evaluator keeps those runs, so they cost nothing when they are asked for again.
        """
        space = self.posterior.problem.space
        with_differences = with_differences and not self.budget.source_of_slopes
        if with_differences and self.budget.remaining > point.size and space.supports(point):
            neighbours = point + np.diag(self._difference_steps(point, last_model))
            differences = self.budget.ask(neighbours[space.supports(neighbours)], False)
            yield from together([self.budget.ask(point[None]), differences])
        return (yield from self.residual(point))

    def _difference_steps(self, point: Floats, last_model: LinearModel | None) -> Floats:
        """Return a small step in each parameter, towards the middle of the box."""
        sds = np.ones(point.size) if last_model is None else last_model.conditional_sds()
        signs = np.where(point < 0.5 * sum(self.posterior.problem.space.box), 1, -1)
        return signs * np.clip(_DIFFERENCE_SHARE * sds, *_DIFFERENCE_LIMITS)

    def _linearise(
        self, point: Floats, residual: Floats, last_model: LinearModel | None
    ) -> Asking[Fit]:
        """Measure the Jacobian by one-sided differences. Where one fails, take it the other way."""
        problem = self.posterior.problem
        inward_steps = self._difference_steps(point, last_model)
        jacobian = np.full((point.size, residual.size), np.nan)
        if coarse := self.budget.source_of_slopes:
            steps = np.sign(inward_steps) * _DIFFERENCE_LIMITS[1]
            points = np.vstack([point, point + np.diag(steps)])
            outputs = coarse.outputs_at(problem.space.from_unit(points))
            jacobian = (outputs[0] - outputs[1:]) / steps[:, None]
        for steps in (inward_steps, -inward_steps):
            neighbours = point + np.diag(steps)
            is_wanted = np.isnan(jacobian[:, 0]) & problem.space.supports(neighbours)
            if is_wanted.any():
                runs = yield from self.budget.ask(neighbours[is_wanted], for_training=False)
                changes = problem.observations - runs.outputs.clip(-HUGE, HUGE) - residual
                changes[np.abs(changes).max(axis=1) >= HUGE / 2] = np.nan  # as good as a failure
                jacobian[is_wanted] = changes / steps[is_wanted, None]
        covariance = last_model.fit.covariance if last_model else None
        fit = Fit(point, residual, np.nan_to_num(jacobian), covariance=covariance)
        if problem.is_bare:
            return (yield from with_curvature(self.budget, fit, inward_steps))
        return fit

    def _border_normal(self, point: Floats, failed_length: float) -> Asking[Floats | None]:
        """Return the unit normal of the border of failure, or None if no axis meets it.

        A plane that cuts the axes at the signed distances dᵢ has a normal with the components 1/dᵢ.
        """
        support = self.posterior.problem.space.support

        def fails(step: Floats) -> Asking[bool]:
            residual = yield from self.residual((point + step).clip(*support))
            return residual is None

        def inverse_distance(direction: Floats) -> Asking[float]:
            inside, outside = _MIN_LENGTH, _BORDER_REACH * failed_length
            if not (yield from fails(outside * direction)):
                return 0.0
            for _ in range(_BISECTIONS):
                middle = np.sqrt(inside * outside)
                if (yield from fails(middle * direction)):
                    outside = middle
                else:
                    inside = middle
            return 1 / outside

        axes = np.eye(point.size)
        inverses = yield from together(map(inverse_distance, np.vstack([axes, -axes])))
        normal = np.subtract(*np.reshape(inverses, (2, -1)))
        return normal / np.linalg.norm(normal) if normal.any() else None


def _is_small(gain: float, fit: Fit) -> bool:
    return gain < _SMALL_GAIN_PER_OBSERVATION * fit.residual.size


def _next_radius(length: float, gain: float, predicted: float) -> float:
    """Return the radius that follows a step of some length, from how well it went."""
    if gain > _GOOD_SHARE * predicted:
        return 2 * length
    if gain > _POOR_SHARE * predicted:
        return length
    return _POOR_SHARE * length


def _broyden_update(fit: Fit, point: Floats, residual: Floats) -> Fit:
    """Move a fit, with the least change to its Jacobian that explains the step."""
    step = point - fit.point
    unexplained = residual - fit.residual - step @ fit.jacobian
    jacobian = fit.jacobian + np.outer(step / (step @ step), unexplained)
    return Fit(point, residual, jacobian, has_measured_jacobian=False, covariance=fit.covariance)
