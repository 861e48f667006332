"""Where a search starts: at the peaks of a design, and at its surprises."""

from collections.abc import Iterable
from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.inference.budget import Budget
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.search.narrow import far_flanks, on_feature, surprises
from emuinfer.inference.search.optima import Optima
from emuinfer.machinery.asking import together
from emuinfer.problems.simulator import Runs

_MOST_TWINNED = 4


class Candidates:
    """The runs of a design to climb from: those above their neighbours, and those unlike them."""

    def __init__(self, posterior: Posterior, runs: Runs, seed: int) -> None:
        self._posterior, self._seed, self.size = posterior, seed, 0
        self._points, self._heights = np.empty((0, posterior.parameters)), np.empty(0)
        self._outputs = np.empty((0, runs.outputs.shape[1]))
        self._taken, self._hinted = set[int](), set[int]()
        self._queue: list[int] = []
        self._extend(runs)

    def climb(self, optima: Optima, count: int) -> bool:
        """Climb from the best peaks that have not been taken. Tell whether any were left."""
        fresh = [index for index in self._queue if index not in self._taken][:count]
        self._taken.update(fresh)
        return bool(optima.climb_all([self._points[index] for index in fresh]))

    def climb_surprises(self, optima: Optima, count: int) -> bool:
        """Climb on the features met by the runs that their neighbours foretell worst.

        Tell whether that found a new optimum.
        """
        solved, outputs = np.flatnonzero(np.isfinite(self._heights)), self._standardised(optima)
        best, rows = optima.best, solved[surprises(self._points[solved], outputs)]
        fresh = [row for row in rows.tolist() if row not in self._hinted][:count]
        self._hinted.update(fresh)
        starts = together(map(optima.climber.start_at, self._points[fresh]))
        fits = filter(None, optima.climber.budget.wait(starts))
        return _follow(optima, (start for fit in fits for start in on_feature(fit, best, outputs)))

    def climb_flanks(self, optima: Optima) -> None:
        """Look for the twins of those optima that matter, and that lie on narrow features."""
        budget, outputs = optima.climber.budget, self._standardised(optima)
        models = [own.model for own in optima.relevant()[:_MOST_TWINNED]]
        probes = (far_flanks(budget, model, outputs) for model in models)
        before = len(budget.runs)
        if not _follow(optima, chain(*budget.wait(together(probes)))):
            budget.keep_first(before)

    def _standardised(self, optima: Optima) -> Floats:
        return optima.best.standardise(self._outputs[np.isfinite(self._heights)])

    def double(self, budget: Budget) -> None:
        """Run as much of the Sobol sequence again."""
        size = 2 * max(self.size, budget.effort.design // 2)
        self._extend(budget.wait(budget.ask(budget.design(size, self._seed)[self.size :])))

    def _extend(self, runs: Runs) -> None:
        """Add runs to the design, and rank all of them again."""
        points, heights = self._posterior.at_runs(runs)
        self._points = np.vstack([self._points, points])
        self._heights = np.append(self._heights, heights)
        self._outputs = np.vstack([self._outputs, runs.outputs])
        self.size = len(self._points)
        count = min(points.shape[1] + 2, self.size)
        neighbours = KDTree(self._points).query(self._points, range(1, count + 1))[1]
        is_peak = self._heights >= self._heights[neighbours].max(axis=1)
        order = np.argsort(-self._heights, kind="stable")
        order = order[np.isfinite(self._heights[order])]
        self._queue = order[is_peak[order]].tolist()


def _follow(optima: Optima, hints: Iterable[Floats]) -> bool:
    """Tell whether any hint led to a new optimum. If none did, its runs are to train nothing."""
    budget = optima.climber.budget
    before = len(budget.runs)
    if not (has_found := any(budget.wait(together(map(optima.try_hint, hints))))):
        budget.keep_first(before)
    return has_found


def no_start(runs: Runs, budget: Budget) -> InputError:
    """Explain why no search could begin."""
    if budget.room <= runs.thetas.shape[1] and (
        runs.solved.any() or len(runs) < budget.effort.design
    ):
        return InputError(
            f"{runs.solved.sum()} of {len(runs)} runs succeeded, and no solves are left to climb "
            "from them. Raise --max-solves; these runs are kept."
        )
    if runs.require_whole_output().solved.any():
        return InputError(
            "The simulator fails at the best runs of the design, or all its outputs are absurd or "
            "have no likelihood, as a negative mean has none for counts. If the runs were "
            "imported, check that they come from the same model; else give a --start."
        )
    commonest = next(iter(runs.failures()))
    example = next(reason for reason in runs.reasons if reason.startswith(commonest))
    return InputError(
        f"All {len(runs)} runs of the design failed, most often thus: {example}. If that does not "
        "show the cause, check the bounds and the units of the inputs, or give a --start."
    )
