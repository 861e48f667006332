"""Where a search starts: at the user's points, and at the peaks of a design."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, require_choice
from emuinfer.inference.budget import Budget
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.search.optima import Optima
from emuinfer.problems.simulator import Runs
from emuinfer.problems.space import ParameterSpace

_SURPRISING = 6.0  # times the error that is usual round a run


class Candidates:
    """The runs of a design to climb from: those better than their neighbours, and those unlike them."""

    def __init__(self, posterior: Posterior, runs: Runs, seed: int) -> None:
        self._posterior, self._seed, self.size = posterior, seed, 0
        self._points, self._heights = np.empty((0, posterior.parameters)), np.empty(0)
        self._outputs = np.empty((0, runs.outputs.shape[1]))
        self._taken: set[int] = set()
        self._queue: list[int] = []
        self._extend(runs)

    def climb(self, optima: Optima, count: int) -> bool:
        """Climb from the best peaks that have not been taken. Tell whether any were left."""
        return self._climb(optima, self._queue, count)

    def climb_surprises(self, optima: Optima, count: int) -> bool:
        """Do the same from the runs that their neighbours foretell worst.

        Such a run has met a narrow feature. Its other parameters are arbitrary, so it need not fit
        well to be the only sign of a narrow optimum.
        """
        solved = np.flatnonzero(np.isfinite(self._heights))
        sizes = surprises(self._points[solved], optima.best.standardise(self._outputs[solved]))
        order = np.argsort(-sizes)[: np.sum(sizes > _SURPRISING)]
        return self._climb(optima, solved[order].tolist(), count)

    def _climb(self, optima: Optima, queue: list[int], count: int) -> bool:
        fresh = [index for index in queue if index not in self._taken][:count]
        self._taken.update(fresh)
        for index in fresh:
            optima.climb_from(self._points[index])
        return bool(fresh)

    def double(self, budget: Budget) -> None:
        """Run as much of the Sobol sequence again."""
        size = 2 * max(self.size, budget.effort.design // 2)
        self._extend(budget.solve(budget.design(size, self._seed)[self.size :]))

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


def surprises(points: Floats, outputs: Floats) -> Floats:
    """Return how far each run lies off the plane through its neighbours, beside how far they do."""
    count = 3 * (points.shape[1] + 1)
    if len(points) < 2 * count:
        return np.zeros(len(points))
    neighbours = KDTree(points).query(points, range(2, count + 2))[1]
    offsets = points[neighbours] - points[:, None]
    weights = np.linalg.pinv(np.insert(offsets, 0, 1.0, axis=2))[:, 0]
    errors = np.array(
        [
            np.linalg.norm(own - w @ outputs[rows])
            for own, w, rows in zip(outputs, weights, neighbours, strict=True)
        ]
    )
    # An error below the noise is no feature, however exactly the rest are foretold.
    return errors / (np.median(errors[neighbours], axis=1) + 1)


def given_points(
    space: ParameterSpace, given: Mapping[str, float] | Sequence[Mapping[str, float]] | None
) -> list[Floats]:
    """Return the user's starts in the unit cube. What one leaves out is its prior's median."""
    starts: Any = [given] if isinstance(given, Mapping) else given or []
    if not (isinstance(starts, Sequence) and all(isinstance(start, Mapping) for start in starts)):
        raise InputError("Give start as a mapping from names to values, or as a list of those.")
    points = []
    for start in starts:
        middle = space.design_points(np.full((1, len(space)), 0.5))[0]
        theta = space.from_unit(middle.clip(*space.support))
        for name, value in start.items():
            require_choice("parameter", name, space.names)
            lower, upper = space.parameters[space.indices[name]].limits
            if not lower <= value <= upper:
                raise InputError(f"The start has {name} = {value:g}; give {lower:g} to {upper:g}.")
            theta[space.indices[name]] = value
        points.append(space.to_unit(theta))
    return points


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
