"""Local optimisation on the simulator, by Gauss-Newton steps within a trust region.

A step that the linear model misjudged is corrected by the error that it revealed, at the price of
one solve. That follows curved valleys as geodesic acceleration does (Transtrum and Sethna 2012).
While steps go well, Broyden's (1965) update of the Jacobian saves its finite differences. At a
border where the simulator fails, the border's normal is measured, and the steps go along it.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.budget import Budget, BudgetSpent
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.machinery.asking import Asking, together

# All of these numbers are judgements, which trade solves against rounds and against robustness.
# Lengths are in the unit cube, and gains are in log density.

# A step is judged by its actual gain, as a share of the predicted one. That sets the next radius,
# as a multiple of the step's length.
_GOOD_SHARE, _FAIR_SHARE, _ACCEPTABLE_SHARE = 0.7, 0.2, 0.01
_GROWTH_IF_GOOD, _GROWTH_IF_POOR = 2.5, 0.3
_FIRST_RADIUS = 0.2
_MAX_RADIUS_AFTER_REJECTION = 0.9  # of the last radius
_MAX_TRIES = 40  # of one step, each within a smaller radius
_MIN_STEP_LENGTH = 1e-13
_MIN_TRIED_SHARE = 0.25  # of the tolerance; a step that predicts less is not solved
_ROUGHNESS = 1  # a predicted gain that may be lost in the solver's roughness

_MAX_CORRECTIONS = 4  # of one step
_MIN_CORRECTION_SHARE = 0.15  # of the predicted gain, that a correction must hope to add

# Steps on a Jacobian that was only updated.
_MAX_BROYDEN_STEPS = 20  # on average, for each step on a measured Jacobian
_MIN_BROYDEN_SHARE = 0.3  # of the predicted gain, below which the Jacobian is measured again
_BROYDEN_GROWTH = 2
_SMALL_GAIN_PER_OBSERVATION = 0.05  # below which a step is near the optimum, and is not updated

_DIFFERENCE_SHARE = 0.02  # of a parameter's sd with the others fixed
_DIFFERENCE_LIMITS = (1e-9, 1e-4)
_MAX_OUTPUT = 1e120  # at which outputs are clipped, so that their differences stay finite

# Borders of failure.
_BORDER_TOLERANCE = 0.05  # the gain that is not worth following a border for
_BORDER_REACH = 64  # times the failed step, within which a border is sought along each axis
_BORDER_LOG_RANGE = 12  # below the logarithm of that reach, over which its distance is bisected
_BISECTIONS = 12
_SAME_BORDER_COSINE = 0.9999  # between two normals


class _Trial(NamedTuple):
    """A point that was solved. If that failed, it has no residual and its gain is −∞."""

    point: Floats
    residual: Floats | None
    gain: float


class _StepOutcome(NamedTuple):
    """The end of the tries at one step."""

    accepted: _Trial | None
    radius: float  # for the next step
    failed_step: Floats | None  # the last at which the simulator failed, if none was accepted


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
        """Solve one point. Return None if that fails, or if the data are impossible there."""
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
        steps_left = min(max_steps, effort.max_steps) if max_steps else effort.max_steps
        radius, hyper, border = _FIRST_RADIUS, None, None
        with suppress(BudgetSpent):
            for _ in range(steps_left * (_MAX_BROYDEN_STEPS + 1)):
                if steps_left == 0:
                    break
                fixed = [normal for normal in (fixed_direction, border) if normal is not None]
                model = LinearModel(self.posterior, fit, hyper, fixed, fit.previous)
                hyper = model.hyper
                is_stationary = model.max_predicted_gain() < tolerance
                if should_stop(model) or (is_stationary and fit.has_measured_jacobian):
                    return replace(fit, converged=True)
                if not fit.has_measured_jacobian:
                    fit, radius = yield from self._broyden_step(model, radius, is_stationary)
                    continue
                accepted, radius, failed_step = yield from self._step(model, radius, tolerance)
                steps_left -= 1
                if accepted is not None:
                    fit = yield from self._fit_after_step(model, accepted)
                    continue
                if failed_step is None:
                    return replace(fit, converged=model.max_predicted_gain() < _ROUGHNESS)
                normal = yield from self._border_normal(fit.point, failed_step)
                if normal is None or _is_same_border(normal, border):
                    return replace(fit, converged=True)  # what is predicted lies beyond the border
                border, radius = normal, _FIRST_RADIUS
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
            if gain > _MIN_BROYDEN_SHARE * max(predicted, 1.0):
                if gain > _GOOD_SHARE * predicted:
                    radius = max(radius, _BROYDEN_GROWTH * length)
                return fit, radius
        fit = yield from self._linearise(fit.point, fit.residual, model)
        return fit, radius

    def _step(self, model: LinearModel, radius: float, tolerance: float) -> Asking[_StepOutcome]:
        """Try steps within ever smaller radii, until one gains enough or none is worth a solve."""
        fit, failed_step = model.fit, None
        for attempt in range(_MAX_TRIES):
            point = model.best_within(radius)
            predicted = model.predicted_gain(point)
            length = float(np.linalg.norm(point - fit.point))
            min_gain = tolerance if failed_step is None else _BORDER_TOLERANCE
            if predicted < _MIN_TRIED_SHARE * min_gain or length < _MIN_STEP_LENGTH:
                break
            if attempt == 0 and fit.previous:
                point = _tensor_step(model, fit.previous, point, radius)
            is_final = attempt == 0 and predicted < _SMALL_GAIN_PER_OBSERVATION * fit.residual.size
            residual = yield from self._solve(point, model, self.is_speculative or is_final)
            if residual is None:
                failed_step = point - fit.point
            trial = _Trial(point, residual, model.actual_gain(point, residual))
            trial = yield from self._correct(model, trial, radius, predicted, length)

            next_radius = _radius_growth(trial.gain, predicted) * length
            if trial.gain > _ACCEPTABLE_SHARE * predicted:
                return _StepOutcome(trial, next_radius, None)
            # Held at a bound, a step can be far longer than the radius, which must still shrink.
            radius = min(next_radius, _MAX_RADIUS_AFTER_REJECTION * radius)
        return _StepOutcome(None, radius, failed_step)

    def _correct(
        self, model: LinearModel, trial: _Trial, radius: float, predicted: float, length: float
    ) -> Asking[_Trial]:
        """Correct a disappointing step for the model's error at its end, for as long as that helps.

        `predicted` and `length` are the gain and the length of the step as it was first planned.
        """
        enough = (_FAIR_SHARE if self.is_speculative else _GOOD_SHARE) * predicted
        for _ in range(_MAX_CORRECTIONS):
            if trial.residual is None or trial.gain > enough:
                break
            point = model.best_within(radius, trial.point, trial.residual)
            shift = point - trial.point
            hoped_gain = model.actual_gain(point, trial.residual + shift @ model.fit.jacobian)
            is_slight = hoped_gain < trial.gain + _MIN_CORRECTION_SHARE * predicted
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
        if self.is_speculative or gain < _SMALL_GAIN_PER_OBSERVATION * residual.size:
            fit = yield from self._linearise(point, residual, model)
            return replace(fit, previous=replace(model.fit, previous=None))
        return _broyden_update(model.fit, point, residual)

    def _solve(
        self, point: Floats, last_model: LinearModel | None, with_differences: bool
    ) -> Asking[Floats | None]:
        """Return the residual at a point, and perhaps solve its differences in the same round.

        The evaluator keeps those runs, so they cost nothing when they are asked for again.
        """
        if with_differences and self.budget.remaining > point.size:
            neighbours = point + np.diag(self._difference_steps(point, last_model))
            neighbours = neighbours[self.posterior.problem.space.supports(neighbours)]
            differences = self.budget.ask(neighbours, for_training=False)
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
        for steps in (inward_steps, -inward_steps):
            neighbours = point + np.diag(steps)
            is_wanted = np.isnan(jacobian[:, 0]) & problem.space.supports(neighbours)
            if is_wanted.any():
                runs = yield from self.budget.ask(neighbours[is_wanted], for_training=False)
                outputs = runs.outputs.clip(-_MAX_OUTPUT, _MAX_OUTPUT)
                changes = problem.observations - outputs - residual
                jacobian[is_wanted] = changes / steps[is_wanted, None]
        return Fit(point, residual, np.nan_to_num(jacobian))

    def _border_normal(self, point: Floats, failed_step: Floats) -> Asking[Floats | None]:
        """Return the unit normal of the border of failure, or None if no axis meets it.

        A plane that cuts the axes at the signed distances dᵢ has a normal with the components 1/dᵢ.
        """
        support = self.posterior.problem.space.support
        reach = _BORDER_REACH * np.linalg.norm(failed_step)

        def fails(step: Floats) -> Asking[bool]:
            residual = yield from self.residual((point + step).clip(*support))
            return residual is None

        def inverse_distance(axis: Floats) -> Asking[float]:
            for sign in (1, -1):
                if (yield from fails(sign * reach * axis)):
                    log_inside, log_outside = np.log(reach) - _BORDER_LOG_RANGE, np.log(reach)
                    for _ in range(_BISECTIONS):
                        log_middle = 0.5 * (log_inside + log_outside)
                        if (yield from fails(sign * np.exp(log_middle) * axis)):
                            log_outside = log_middle
                        else:
                            log_inside = log_middle
                    return sign * np.exp(-log_outside)
            return 0.0

        normal = np.array((yield from together(map(inverse_distance, np.eye(point.size)))))
        return normal / np.linalg.norm(normal) if normal.any() else None


def _is_same_border(normal: Floats, known_normal: Floats | None) -> bool:
    return known_normal is not None and bool(abs(normal @ known_normal) > _SAME_BORDER_COSINE)


def _radius_growth(gain: float, predicted: float) -> float:
    """Return the next radius as a multiple of a step's length, from how well the step went."""
    if gain > _GOOD_SHARE * predicted:
        return _GROWTH_IF_GOOD
    if gain > _FAIR_SHARE * predicted:
        return 1.0
    return _GROWTH_IF_POOR


def _tensor_step(model: LinearModel, previous: Fit, planned: Floats, radius: float) -> Floats:
    """Bend a `planned` step by the curvature that the last one showed (Schnabel and Frank 1984).

    That costs no solve. A bend that is as long as the step itself is not believed.
    """
    fit, point = model.fit, planned
    last_step, jacobian_change = fit.point - previous.point, fit.jacobian - previous.jacobian
    for _ in range(_MAX_CORRECTIONS):
        step = point - fit.point
        along = step @ last_step / (last_step @ last_step)
        second_order = along * (step - 0.5 * along * last_step) @ jacobian_change
        point = model.best_within(radius, point, fit.residual + step @ fit.jacobian + second_order)
    is_mild = np.linalg.norm(point - planned) < np.linalg.norm(planned - fit.point)
    return point if is_mild else planned


def _broyden_update(fit: Fit, point: Floats, residual: Floats) -> Fit:
    """Move a fit, with the least change to its Jacobian that explains the step."""
    step = point - fit.point
    unexplained = residual - fit.residual - step @ fit.jacobian
    jacobian = fit.jacobian + np.outer(step / (step @ step), unexplained)
    return Fit(point, residual, jacobian, has_measured_jacobian=False)
