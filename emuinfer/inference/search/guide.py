"""The global emulator as a guide: it says where the simulator should climb from."""

from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.designs.plans import plan
from emuinfer.emulation.emulator import Emulator, fit_emulator
from emuinfer.inference.proposals.surrogate import build_surrogate, evaluate, new_scratch
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.inference.search.optima import Optima
from emuinfer.machinery.asking import Asking, together
from emuinfer.problems.simulator import Runs

SQP_STARTS = 20
_MAX_ITERATIONS = 100
_WELL = 0.5  # the median error, over the data's variation and over half that of the runs
_RIVAL = 3.0  # times the best emulated misfit, within which an optimum may be the true best
_SDS = 2.0
_PASS = 0.5  # dip in log density between two ends, up to which they are one optimum
_MOST_CLIMBS = 4  # more optima than this make an emulator's word doubtful
_LEAST_TESTS = 3  # runs that solve; a median of fewer is at the mercy of one
_RETREAT = (0.1, 0.4, 1.0)  # shares of the way from an optimum that fails to a run that solves


class Guide:
    """It is fitted to the design, less the last runs, which test it.

    Under a cap the design is small, so it is fitted to the search's own runs too.
    """

    emulator: Emulator | None = None

    def __init__(self, optima: Optima, design: Runs, kernel: str) -> None:
        self._optima, self._budget, self._kernel = optima, optima.climber.budget, kernel
        self._posterior, self._size = optima.climber.posterior, len(design)
        wanted = max(len(design) // 8, _LEAST_TESTS + 1)
        last_solved = np.flatnonzero(design.solved)[-_LEAST_TESTS:]
        self.tested = design[last_solved.min(initial=max(len(design) - wanted, 0)) :]
        self._tried: list[Floats] = []

    def lead(self) -> bool:
        """Climb from its optima. Tell whether it can be believed that there are no others."""
        optima, budget = self._optima, self._budget
        rivals = self._rivals()
        while rivals and len(self._tried) < _MOST_CLIMBS:
            before = optima.relevant()
            count = 1 if budget.is_capped else _MOST_CLIMBS
            chosen, rivals = rivals[:count], rivals[count:]
            self._tried += chosen
            solves = any(budget.wait(together(map(self._approach, chosen))))
            if budget.is_capped:  # then solves are few, and one false rival is enough
                is_new = optima.relevant() != before
                goes_on = not solves or (is_new and self._predicts())
                rivals = self._rivals() if goes_on else []
        best = self._best_run()
        if best and not (optima.found and optima.best.height > best.height - 1):
            optima.climb_all([best.fit.point], is_eager=True)
        return not rivals and self._predicts()

    def _approach(self, point: Floats) -> Asking[bool]:
        """Climb from a point or, if that is beyond the border, from the way to a solved run."""
        if (yield from self._optima.climb_from(point, is_eager=True)):
            return True
        solved = self._posterior.problem.space.to_unit(self._budget.runs.successes().thetas)
        nearest = solved[np.argsort(np.square(solved - point).sum(axis=1))[:1]]
        way = point + np.kron(np.c_[list(_RETREAT)], nearest - point)
        way = way[(yield from self._budget.ask(way)).solved]
        return len(way) > 0 and (yield from self._optima.climb_from(way[0]))

    def _predicts(self) -> bool:
        """Tell whether its error on fresh runs is small beside their variation, and the data's.

        The few runs of a design under a cap can only be asked for the first.
        """
        emulator, fresh = self.emulator, self.tested.successes()
        signals = self._posterior.problem.signals
        if not (self._optima.found and emulator and len(fresh) >= _LEAST_TESTS):
            return False

        def usual_size(rows: Floats) -> float:
            standard = self._optima.best.standardise(rows.clip(-1e100, 1e100))
            return float(np.median(np.linalg.norm(standard, axis=1)))

        features = np.concatenate([signal.values - signal.values.mean() for signal in signals])
        scale = usual_size(fresh.outputs - emulator.mean)
        scale = scale if self._budget.is_capped else min(0.5 * scale, usual_size(features[None]))
        return usual_size(emulator.predict(fresh.thetas) - fresh.outputs) < _WELL * scale

    def _rivals(self) -> list[Floats]:
        """Return its optima that have not been climbed from."""
        if not ((emulator := self._refit()) and (best := self._best_run())):
            return []
        known = [*self._tried, *(own.model.fit.point for own in self._optima.found)]
        return _emulated_rivals(emulator, best, known)

    def _refit(self) -> Emulator | None:
        runs, problem = self._budget.runs, self._posterior.problem
        rows = np.arange(len(runs) if self._budget.is_capped else min(self._size, len(runs)))
        runs = runs[rows[(rows < self._size - len(self.tested)) | (rows >= self._size)]]
        if runs.solved.sum() >= len(problem.space) + 3:
            with suppress(np.linalg.LinAlgError, InputError):
                folder = self._budget.evaluator.store.folder
                self.emulator = fit_emulator(problem, runs, "waveform", self._kernel, folder)
        return self.emulator

    def _best_run(self) -> LinearModel | None:
        """It has no slopes, and serves only to give a height and the size of the noise."""
        runs, posterior = self._budget.runs, self._posterior
        points, heights = posterior.at_runs(runs)
        if heights[best := heights.argmax()] == -np.inf:
            return None
        residual = posterior.problem.observations - runs.outputs[best]
        slopes = np.zeros((points.shape[1], residual.size))
        return LinearModel(posterior, Fit(points[best], residual, slopes))


def _emulated_rivals(emulator: Emulator, best: LinearModel, known: list[Floats]) -> list[Floats]:
    """Return, by the paper's SQP, the optima that could rival the best and are not `known`."""
    posterior, space = best.posterior, best.posterior.problem.space
    (lower, upper), size = space.box, best.jacobian.shape[0]
    surrogate = build_surrogate(posterior, emulator)
    no_border = emulator.feasibility._replace(coefficients=np.empty(0))
    surrogate = surrogate._replace(border=no_border, power=1 / size)
    scratch = new_scratch(surrogate)

    def cost(point: Floats) -> tuple[float, Floats]:
        return -evaluate(surrogate, point.clip(lower, upper), scratch, True), -scratch.slopes.copy()

    def misfit(point: Floats) -> float:
        residual = posterior.problem.observations - emulator.predict_unit(point[None])[0]
        return float(np.linalg.norm(best.standardise(residual)))

    def doubt(point: Floats) -> float:
        """How much of that may be the emulator's own error, which is largest at a border."""
        sds = np.sqrt(emulator.variance(space.from_unit(point))[0])
        return _SDS * float(np.linalg.norm(best.standardise(sds)))

    def joined(first: Floats, second: Floats) -> bool:
        """The emulator's error blurs the dips, so a small one does not part two optima."""
        costs = [cost(point)[0] for point in np.linspace(first, second, 9)]
        return max(costs) - max(costs[0], costs[-1]) < max(_PASS / size, 0.02)

    def short_of_failure(point: Floats) -> Floats:
        """The true border may lie anywhere up to the runs that failed, whose margin is −1."""
        return emulator.feasibility.margin(point[None]) + 1

    ends = [
        minimize(
            cost,
            start.clip(lower, upper),
            jac=True,
            method="SLSQP",
            bounds=np.column_stack([lower, upper]),
            constraints={
                "type": "ineq",
                "fun": short_of_failure,
                "jac": emulator.feasibility.slopes,
            },
            options={"ftol": 1e-6, "maxiter": _MAX_ITERATIONS},
        )
        for start in space.design_points(space.solvable_plan(plan("sobol", SQP_STARTS, len(space))))
    ]
    ends = sorted((end for end in ends if np.isfinite(end.fun)), key=lambda end: end.fun)
    points = [end.x.clip(lower, upper) for end in ends]
    distinct = list(known)
    for point in points:
        rivals = misfit(point) - doubt(point) < _RIVAL * misfit(points[0]) + np.sqrt(size)
        if rivals and not any(joined(point, other) for other in distinct):
            distinct.append(point)
    return distinct[len(known) :]
