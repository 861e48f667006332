"""Which runs of a design a search starts from."""

import numpy as np
from scipy.spatial import KDTree

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.problems.simulator import Runs


class Candidates:
    """Runs of the design to start from: first those that are better than all their neighbours."""

    def __init__(self, posterior: Posterior, runs: Runs, peaks_only: bool = True) -> None:
        self._posterior, self._peaks_only, self.size = posterior, peaks_only, 0
        self._points, self._heights = np.empty((0, posterior.parameters)), np.empty(0)
        self._taken: set[int] = set()
        self._queue: list[int] = []
        self.extend(runs)

    def extend(self, runs: Runs) -> None:
        """Add runs to the design, and rank all of them again."""
        posterior, space = self._posterior, self._posterior.problem.space
        points = space.to_unit(runs.thetas).clip(*space.support)
        heights = map(posterior.log_density, points, map(posterior.residual, runs.outputs))
        self._points = np.vstack([self._points, points])
        self._heights = np.append(self._heights, np.fromiter(heights, float))
        self.size = len(self._points)
        count = min(len(space) + 2, self.size)
        neighbours = KDTree(self._points).query(self._points, range(1, count + 1))[1]
        is_peak = self._heights >= self._heights[neighbours].max(axis=1)
        order = np.argsort(-self._heights, kind="stable")
        order = order[np.isfinite(self._heights[order])]
        others = [] if self._peaks_only else order[~is_peak[order]].tolist()
        self._queue = order[is_peak[order]].tolist() + others

    def take(self, count: int) -> list[Floats]:
        """Return the best that have not been taken."""
        fresh = [index for index in self._queue if index not in self._taken][:count]
        self._taken.update(fresh)
        return [self._points[index] for index in fresh]


def no_start(runs: Runs) -> InputError:
    """Explain why no search could begin."""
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
