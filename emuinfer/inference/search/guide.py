"""The global emulator as a guide: it says where the simulator should climb from."""

from contextlib import suppress

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.emulation.emulator import Emulator, fit_emulator
from emuinfer.inference.search.emulated import emulated_rivals, predicts_the_data
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.inference.search.optima import RELEVANT, Optima
from emuinfer.problems.simulator import Runs

_MOST_CLIMBS = 4  # more optima than this make an emulator's word doubtful
_LEAST_TESTS = 3  # runs that solve; a median of fewer is at the mercy of one
_RETREAT = (0.0, 0.1, 0.4, 1.0)  # shares of the way from an optimum that fails to a run that solves


class Guide:
    """It is fitted to the design, less the last runs, which test it.

    Where the budget allows refits, it is fitted to the search's own runs too.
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
            self._tried.append(rivals.pop(0))
            solves = any(map(optima.climb_from, self._approaches(self._tried[-1])))
            if budget.effort.refits:  # then solves are few, and one false rival is enough
                is_new = optima.relevant() != before
                goes_on = not solves or (is_new and self._predicts())
                rivals = self._rivals() if goes_on else []
        if (best := self._best_run()) and not (
            optima.found and optima.best.height > best.height - 1
        ):
            optima.climb_from(best.fit.point)
        return not rivals and self._predicts()

    def _approaches(self, point: Floats) -> Floats:
        """A point may lie beyond the border. Return it, and others on the way to a solved run."""
        solved = self._posterior.problem.space.to_unit(self._budget.runs.successes().thetas)
        if not len(solved):
            return point[None]
        nearest = solved[np.square(solved - point).sum(axis=1).argmin()]
        return point + np.outer(_RETREAT, nearest - point)

    def _predicts(self) -> bool:
        if not (self._optima.found and self.emulator and self.tested.solved.sum() >= _LEAST_TESTS):
            return False
        best = self._optima.best
        return predicts_the_data(self.emulator, best, self.tested, self._budget.is_capped)

    def _rivals(self) -> list[Floats]:
        """Return its optima that have not been climbed from. A false one goes once it is solved."""
        rivals: list[Floats] = []
        for refits_left in range(self._budget.effort.refits, -1, -1):
            if (emulator := self._refit()) and (best := self._best_run()):
                known = [*self._tried, *(own.model.fit.point for own in self._optima.found)]
                rivals = emulated_rivals(emulator, best, known)
            can_spare = self._budget.room > 2 * self._budget.effort.least_batch
            if not (rivals and refits_left and can_spare):
                break
            _, heights = self._posterior.at_runs(self._budget.solve(np.array(rivals[:2])))
            if self._optima.found and heights[0] > self._optima.best.height - RELEVANT:
                break
        return rivals

    def _refit(self) -> Emulator | None:
        runs, problem, folder = (
            self._budget.runs,
            self._posterior.problem,
            self._budget.store.folder,
        )
        rows = np.arange(len(runs) if self._budget.effort.refits else min(self._size, len(runs)))
        runs = runs[rows[(rows < self._size - len(self.tested)) | (rows >= self._size)]]
        if runs.solved.sum() >= len(problem.space) + 3:
            with suppress(np.linalg.LinAlgError, InputError):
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
