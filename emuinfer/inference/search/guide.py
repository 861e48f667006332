"""The global emulator as a guide: it says where the simulator should climb from."""

from contextlib import suppress

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.emulation.emulator import Emulator, fit_emulator
from emuinfer.inference.search.emulated import emulated_rivals, predicts_the_data
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.inference.search.optima import Optima
from emuinfer.machinery.asking import Asking, together
from emuinfer.problems.simulator import Runs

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
        if (best := self._best_run()) and not (
            optima.found and optima.best.height > best.height - 1
        ):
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
        if not (self._optima.found and self.emulator and self.tested.solved.sum() >= _LEAST_TESTS):
            return False
        best = self._optima.best
        return predicts_the_data(self.emulator, best, self.tested, self._budget.is_capped)

    def _rivals(self) -> list[Floats]:
        """Return its optima that have not been climbed from."""
        if not ((emulator := self._refit()) and (best := self._best_run())):
            return []
        known = [*self._tried, *(own.model.fit.point for own in self._optima.found)]
        return emulated_rivals(emulator, best, known)

    def _refit(self) -> Emulator | None:
        runs, problem, folder = (
            self._budget.runs,
            self._posterior.problem,
            self._budget.store.folder,
        )
        rows = np.arange(len(runs) if self._budget.is_capped else min(self._size, len(runs)))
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
