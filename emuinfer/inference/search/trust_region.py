"""Climbing to an optimum on the simulator, by Gauss-Newton steps within a trust region.

A step that the linear model misjudged is bent by the error that it revealed, at the price of one
solve. That follows curved valleys as geodesic acceleration does (Transtrum and Sethna 2012). While
steps go well, Broyden's (1965) update of the slopes saves their differences.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.budget import Budget, BudgetSpent
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.machinery.asking import Asking, together

_FIRST_RADIUS = 0.2  # in the unit cube
_BENDS = 4
_NEAR = 0.05  # gain for each observation, below which a step was made near the optimum
_DIFFERENCE_STEPS = (1e-9, 1e-4)  # in the unit cube
_DIFFERENCE_SHARE = 0.02  # of a parameter's sd with the others fixed
_AT_A_WALL = 0.05  # the gain that is not worth feeling along a border of failure
_BISECTIONS = 12
_MOST_TRIES = 40  # of one step, each within a smaller radius
_MOST_ON_TRUST = 20  # steps on updated slopes, on average, for each on measured ones


@dataclass(frozen=True, eq=False)
class Climber:
    """Maximises a posterior. Its solves go through the budget, so each is a training run."""

    budget: Budget
    posterior: Posterior
    is_eager: bool = False  # whether it measures the slopes with every step, which saves rounds

    def residual(self, point: Floats) -> Asking[Floats | None]:
        """Solve one point. Where the data are impossible, that counts as a failure."""
        residual = self.posterior.residual((yield from self.budget.ask(point[None])).outputs[0])
        allowed = residual is not None and self.posterior.noise.allows(residual, point)
        return residual if allowed else None

    def start_at(self, point: Floats) -> Asking[Fit | None]:
        """Return the fit at a point, unless the simulator fails there or it has no likelihood."""
        point = point.clip(*self.posterior.problem.space.support)
        residual = yield from self._try(point, None, True)
        return None if residual is None else (yield from self._linearise(point, residual, None))

    def climb(
        self,
        fit: Fit,
        tolerance: float | None = None,
        steps: int | None = None,
        across: Floats | None = None,
        arrived: Callable[[LinearModel], bool] = lambda model: False,
    ) -> Asking[Fit]:
        """Return the optimum, or where the climb ended, in which case that is not `settled`.

        With `across`, it moves only at right angles to that. `arrived` may end it early.
        """
        radius, hyper, wall = _FIRST_RADIUS, None, None
        tolerance = tolerance or self.budget.effort.least_gain
        steps = min(steps or self.budget.effort.steps, self.budget.effort.steps)
        with suppress(BudgetSpent):
            for _ in range(steps * (_MOST_ON_TRUST + 1)):
                if not steps:
                    break
                held = [normal for normal in (across, wall) if normal is not None]
                model = LinearModel(self.posterior, fit, hyper, held, fit.before)
                hyper, is_level = model.hyper, model.promise() < tolerance
                if arrived(model) or (is_level and fit.measured):
                    return replace(fit, settled=True)
                if not fit.measured:
                    fit, radius = yield from self._step_on_trust(model, radius, is_level)
                    continue
                found, radius, blocked = yield from self._step(model, radius, tolerance)
                steps -= 1
                if found is not None:
                    if self.is_eager or model.gain(*found) < _NEAR * fit.residual.size:
                        measured = yield from self._linearise(*found, model)
                        fit = replace(measured, before=replace(fit, before=None))
                    else:
                        fit = _updated(fit, *found)
                    continue
                normal = None if blocked is None else (yield from self._wall(fit.point, blocked))
                if normal is not None:
                    if wall is not None and abs(normal @ wall) > 0.9999:
                        return replace(fit, settled=True)
                    wall, radius = normal, _FIRST_RADIUS
                else:  # what is promised is lost in the solver's roughness, or lies beyond a wall
                    return replace(fit, settled=blocked is not None or model.promise() < 1)
        return replace(fit, settled=False)

    def polished(self, fit: Fit) -> Asking[Fit]:
        """Take the last step, which gains too little to pay for new slopes."""
        model = LinearModel(self.posterior, fit)
        point = model.best_within(_FIRST_RADIUS)
        residual = yield from self.residual(point)
        if residual is None or not model.gain(point, residual) > 0:
            return fit
        return replace(fit, point=point, residual=residual)

    def _step_on_trust(
        self, model: LinearModel, radius: float, is_level: bool
    ) -> Asking[tuple[Fit, float]]:
        """Try one step on slopes that were only updated. If it disappoints, measure them."""
        fit, point = model.fit, model.best_within(radius)
        residual = None if is_level else (yield from self.residual(point))
        gain = -np.inf if residual is None else model.gain(point, residual)
        if residual is not None and gain > 0:
            length, fit = float(np.linalg.norm(point - fit.point)), _updated(fit, point, residual)
            if gain > 0.3 * max(model.gain(point), 1.0):
                return fit, max(radius, 2 * length * (gain > 0.7 * model.gain(point)))
        return (yield from self._linearise(fit.point, fit.residual, model)), radius

    def _step(
        self, model: LinearModel, radius: float, tolerance: float
    ) -> Asking[tuple[tuple[Floats, Floats] | None, float, Floats | None]]:
        """Return a better point with its residual, the next radius, and the last failed step."""
        here, blocked = model.fit.point, None
        for tries in range(_MOST_TRIES):
            point = model.best_within(radius)
            promised, length = model.gain(point), float(np.linalg.norm(point - here))
            if promised < (tolerance if blocked is None else _AT_A_WALL) / 4 or length < 1e-13:
                return None, radius, blocked
            if model.fit.before and not tries:
                point = _bent_ahead(model, model.fit.before, point, radius)
            is_near = not tries and promised < _NEAR * model.fit.residual.size
            residual = yield from self._try(point, model, self.is_eager or is_near)
            blocked = point - here if residual is None else blocked
            gain = -np.inf if residual is None else model.gain(point, residual)
            for _ in range(_BENDS):
                if residual is None or gain > (0.2 if self.is_eager else 0.7) * promised:
                    break
                bent = model.best_within(radius, point, residual)
                hoped = model.gain(bent, residual + (bent - point) @ model.fit.slopes)
                if hoped < gain + 0.15 * promised or np.linalg.norm(bent - point) > length:
                    break
                other = yield from self._try(bent, model, self.is_eager)
                if other is None or not (better := model.gain(bent, other)) > gain:
                    break
                point, residual, gain = bent, other, better
            growth = 2.5 if gain > 0.7 * promised else 1 if gain > 0.2 * promised else 0.3
            if residual is not None and gain > 0.01 * promised:
                return (point, residual), growth * length, None
            # Held at a bound, a step can be far longer than the radius, which must still shrink.
            radius = min(growth * length, 0.9 * radius)
        return None, radius, blocked

    def _try(
        self, point: Floats, before: LinearModel | None, with_slopes: bool
    ) -> Asking[Floats | None]:
        """Solve a point. The differences that will be wanted if it is taken may go with it."""
        if with_slopes and self.budget.room > point.size:
            moved = point + np.diag(self._differences(point, before))
            inside = moved[self.posterior.problem.space.supports(moved)]
            differences = self.budget.ask(inside, teaches=False)
            yield from together([self.budget.ask(point[None]), differences])
        return (yield from self.residual(point))

    def _differences(self, point: Floats, before: LinearModel | None) -> Floats:
        """Return a step in each parameter, towards the inside of the box."""
        widths = np.ones(point.size) if before is None else before.conditional_sds()
        signs = np.where(point < 0.5 * sum(self.posterior.problem.space.box), 1, -1)
        return signs * np.clip(_DIFFERENCE_SHARE * widths, *_DIFFERENCE_STEPS)

    def _linearise(
        self, point: Floats, residual: Floats, before: LinearModel | None
    ) -> Asking[Fit]:
        """Where a difference fails, take it the other way."""
        problem, steps = self.posterior.problem, self._differences(point, before)
        slopes = np.full((point.size, residual.size), np.nan)
        for signed in (steps, -steps):
            moved = point + np.diag(signed)
            if (wanted := np.isnan(slopes[:, 0]) & problem.space.supports(moved)).any():
                runs = yield from self.budget.ask(moved[wanted], teaches=False)
                changes = problem.observations - runs.outputs.clip(-1e120, 1e120) - residual
                slopes[wanted] = changes / signed[wanted, None]
        return Fit(point, residual, np.nan_to_num(slopes))

    def _wall(self, point: Floats, blocked: Floats) -> Asking[Floats | None]:
        """Return the normal of the border of failure, from its distance along each axis."""
        support, reach = self.posterior.problem.space.support, 64 * np.linalg.norm(blocked)

        def fails(step: Floats) -> Asking[bool]:
            return (yield from self.residual((point + step).clip(*support))) is None

        def nearness(unit: Floats) -> Asking[float]:
            for sign in (1, -1):
                if (yield from fails(sign * reach * unit)):
                    inside, outside = np.log(reach) - 12, np.log(reach)
                    for _ in range(_BISECTIONS):
                        middle = 0.5 * (inside + outside)
                        failed = yield from fails(sign * np.exp(middle) * unit)
                        inside, outside = (inside, middle) if failed else (middle, outside)
                    return sign * np.exp(-outside)
            return 0.0

        normal = np.array((yield from together(map(nearness, np.eye(point.size)))))
        return normal / np.linalg.norm(normal) if normal.any() else None


def _bent_ahead(model: LinearModel, last: Fit, point: Floats, radius: float) -> Floats:
    """Bend a step by the curvature that the last one showed (Schnabel and Frank 1984)."""
    fit, straight = model.fit, point
    way, change = fit.point - last.point, fit.slopes - last.slopes
    for _ in range(_BENDS):
        step = point - fit.point
        share = step @ way / (way @ way)
        residual = fit.residual + step @ fit.slopes + share * (step - 0.5 * share * way) @ change
        point = model.best_within(radius, point, residual)
    is_mild = np.linalg.norm(point - straight) < np.linalg.norm(straight - fit.point)
    return point if is_mild else straight


def _updated(fit: Fit, point: Floats, residual: Floats) -> Fit:
    """Move a fit, with the least change to its slopes that explains the step."""
    step = point - fit.point
    missed = residual - fit.residual - step @ fit.slopes
    return Fit(point, residual, fit.slopes + np.outer(step / (step @ step), missed), measured=False)
