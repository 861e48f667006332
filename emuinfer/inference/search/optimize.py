"""Climbing to an optimum on the simulator, by Gauss-Newton steps within a trust region.

A step that the linear model misjudged is bent by the error that it revealed, at the price of one
solve. That follows curved valleys as geodesic acceleration does (Transtrum and Sethna 2012).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.designs.store import RunStore
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.search.linear import Fit, LinearModel

ROUGH, FINE = 0.05, 2e-4  # gains in log density that are not worth another step
MAX_STEPS = 200
_FIRST_RADIUS = 0.2  # in the unit cube
_BENDS = 4
_NEAR = 0.05  # gain for each observation, below which a step was made near the optimum
_DIFFERENCE_STEPS = (1e-9, 1e-4)  # in the unit cube
_DIFFERENCE_SHARE = 0.02  # of a parameter's sd with the others fixed
_BISECTIONS = 12


@dataclass(frozen=True, eq=False)
class Climber:
    """Maximises a posterior. Its solves go through the store, so none is made twice."""

    store: RunStore
    posterior: Posterior

    def residual(self, point: Floats) -> Floats | None:
        """Solve one point. Where the data are impossible, that counts as a failure."""
        residual = self.posterior.residual(self.store.run(point[None], "optimization").outputs[0])
        allowed = residual is not None and self.posterior.noise.allows(residual, point)
        return residual if allowed else None

    def start_at(self, point: Floats) -> Fit | None:
        """Return the fit at a point, unless the simulator fails there or it has no likelihood."""
        point = point.clip(*self.posterior.problem.space.support)
        residual = self.residual(point)
        return None if residual is None else self._linearise(point, residual, None)

    def climb(
        self,
        fit: Fit,
        tolerance: float = FINE,
        steps: int = MAX_STEPS,
        across: Floats | None = None,
        arrived: Callable[[Fit], bool] = lambda fit: False,
    ) -> Fit:
        """Return the optimum, or where the climb ended, in which case that is not `settled`.

        With `across`, it moves only at right angles to that. `arrived` may end it early.
        """
        radius, hyper, wall, before = _FIRST_RADIUS, None, None, None
        for _ in range(steps):
            held = [normal for normal in (across, wall) if normal is not None]
            model = LinearModel(self.posterior, fit, hyper, held, before)
            hyper = model.hyper
            if model.promise() < tolerance or arrived(fit):
                return replace(fit, settled=True)
            found, radius, blocked = self._step(model, radius, tolerance)
            if found is not None:
                # Far from the optimum, that curvature says nothing of the next step.
                before = fit if model.gain(*found) < _NEAR * fit.residual.size else None
                fit = self._linearise(*found, model)
            elif blocked is not None and (normal := self._wall(fit.point, blocked)) is not None:
                if wall is not None and abs(normal @ wall) > 0.9999:
                    return replace(fit, settled=True)
                wall, radius = normal, _FIRST_RADIUS
            else:  # what is promised is lost in the solver's own roughness, or lies beyond a wall
                return replace(fit, settled=blocked is not None or model.promise() < 1)
        return replace(fit, settled=False)

    def polished(self, fit: Fit) -> Fit:
        """Take the last step, which gains too little to pay for new slopes."""
        model = LinearModel(self.posterior, fit)
        point = model.best_within(_FIRST_RADIUS)
        residual = self.residual(point)
        if residual is None or not model.gain(point, residual) > 0:
            return fit
        return replace(fit, point=point, residual=residual)

    def _step(
        self, model: LinearModel, radius: float, tolerance: float
    ) -> tuple[tuple[Floats, Floats] | None, float, Floats | None]:
        """Return a better point with its residual, the next radius, and the last failed step."""
        here, blocked = model.fit.point, None
        while True:
            point = model.best_within(radius)
            promised, length = model.gain(point), float(np.linalg.norm(point - here))
            if promised < (tolerance if blocked is None else ROUGH) / 4 or length < 1e-13:
                return None, radius, blocked
            residual = self.residual(point)
            blocked = point - here if residual is None else blocked
            gain = -np.inf if residual is None else model.gain(point, residual)
            for _ in range(_BENDS):
                if residual is None or gain > 0.7 * promised:
                    break
                bent = model.best_within(radius, point, residual)
                hoped = model.gain(bent, residual + (bent - point) @ model.fit.slopes)
                if hoped < gain + 0.15 * promised or np.linalg.norm(bent - point) > length:
                    break
                other = self.residual(bent)
                if other is None or not (better := model.gain(bent, other)) > gain:
                    break
                point, residual, gain = bent, other, better
            radius = length * (
                2.5 if gain > 0.7 * promised else 1 if gain > 0.2 * promised else 0.3
            )
            if residual is not None and gain > 0.01 * promised:
                return (point, residual), radius, None

    def _linearise(self, point: Floats, residual: Floats, before: LinearModel | None) -> Fit:
        """Take differences towards the inside of the box, or the other way where that fails."""
        space = self.posterior.problem.space
        widths = np.ones(point.size) if before is None else before.conditional_sds()
        steps = np.clip(_DIFFERENCE_SHARE * widths, *_DIFFERENCE_STEPS)
        steps *= np.where(point < 0.5 * sum(space.support), 1, -1)
        slopes = np.full((point.size, residual.size), np.nan)
        for signed in (steps, -steps):
            moved = point + np.diag(signed)
            if (wanted := np.isnan(slopes[:, 0]) & space.supports(moved)).any():
                outputs = self.store.run(moved[wanted], "optimization").outputs.clip(-1e120, 1e120)
                changes = self.posterior.problem.observations - outputs - residual
                slopes[wanted] = changes / signed[wanted, None]
        return Fit(point, residual, np.nan_to_num(slopes))

    def _wall(self, point: Floats, blocked: Floats) -> Floats | None:
        """Return the normal of the border of failure, from its distance along each axis."""
        support, reach = self.posterior.problem.space.support, 64 * np.linalg.norm(blocked)

        def fails(step: Floats) -> bool:
            return self.residual((point + step).clip(*support)) is None

        normal = np.zeros(point.size)
        for axis, unit in enumerate(np.eye(point.size)):
            if sign := next((sign for sign in (1, -1) if fails(sign * reach * unit)), 0):
                inside, outside = np.log(reach) - 12, np.log(reach)
                for _ in range(_BISECTIONS):
                    middle = 0.5 * (inside + outside)
                    failed = fails(sign * np.exp(middle) * unit)
                    inside, outside = (inside, middle) if failed else (middle, outside)
                normal[axis] = sign * np.exp(-outside)
        return normal / np.linalg.norm(normal) if normal.any() else None
