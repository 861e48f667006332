"""Where local optimisations start: at a design's best and outlying runs, and at mirror optima."""

from collections.abc import Iterable
from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.inference.budget import Budget
from emuinfer.inference.effort import STARTS_AT_ONCE
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.search.narrow import mirror_starts, outlying_runs, start_on_feature
from emuinfer.inference.search.optima import Optima
from emuinfer.machinery.asking import together
from emuinfer.problems.simulator import Runs


class Candidates:
    """The runs of a design to start from: those above their neighbours, and those unlike them.

    Args:
        posterior: The density that ranks the runs.
        runs: The design so far.
        seed: The seed of its Sobol sequence, which `double` continues.
    """

    def __init__(self, posterior: Posterior, runs: Runs, seed: int) -> None:
        self._posterior = posterior
        self._seed = seed
        self._points = np.empty((0, posterior.parameter_count))
        self._log_densities = np.empty(0)
        self._outputs = np.empty((0, runs.outputs.shape[1]))
        self._local_maxima: list[int] = []  # rows, the best first
        self._used_maxima: set[int] = set()
        self._used_outliers: set[int] = set()
        self._add(runs)

    @property
    def size(self) -> int:
        """The number of runs in the design."""
        return len(self._points)

    def optimise_from_best(self, optima: Optima, count: int) -> bool:
        """Optimise from the best unused local maxima of the design. Tell whether any were left."""
        rows = [row for row in self._local_maxima if row not in self._used_maxima][:count]
        self._used_maxima.update(rows)
        optima.optimise_all([self._points[row] for row in rows])
        return len(rows) > 0

    def optimise_from_outliers(self, optima: Optima, count: int) -> bool:
        """Optimise on the narrow features that the most outlying unused runs have met.

        Tell whether that found a new optimum.
        """
        best, optimiser = optima.best, optima.optimiser
        solved_rows = np.flatnonzero(np.isfinite(self._log_densities))
        outputs = self._standardised_outputs(best)
        outliers = solved_rows[outlying_runs(self._points[solved_rows], outputs)]
        rows = [row for row in outliers.tolist() if row not in self._used_outliers][:count]
        self._used_outliers.update(rows)
        fits = optimiser.budget.wait(together(map(optimiser.start_at, self._points[rows])))
        starts = [start_on_feature(fit, best, outputs) for fit in fits if fit is not None]
        return _probe_from(optima, [start for start in starts if start is not None])

    def find_mirror_optima(self, optima: Optima) -> None:
        """Look for the mirror images of those optima that matter, and lie on narrow features."""
        budget, outputs = optima.optimiser.budget, self._standardised_outputs(optima.best)
        searches = (
            mirror_starts(budget, optimum.model, outputs)
            for optimum in optima.relevant()[:STARTS_AT_ONCE]
        )
        runs_before = len(budget.runs)
        starts = chain.from_iterable(budget.wait(together(searches)))
        if not _probe_from(optima, starts):
            budget.forget_runs_after(runs_before)

    def double(self, budget: Budget) -> None:
        """Run as much of the Sobol sequence again."""
        size = 2 * max(self.size, budget.effort.design_size // 2)
        points = budget.design(size, self._seed)[self.size :]
        self._add(budget.wait(budget.ask(points)))

    def _standardised_outputs(self, best: LinearModel) -> Floats:
        return best.standardise(self._outputs[np.isfinite(self._log_densities)])

    def _add(self, runs: Runs) -> None:
        """Add runs to the design, and find its local maxima again."""
        points, log_densities = self._posterior.at_runs(runs)
        self._points = np.vstack([self._points, points])
        self._log_densities = np.append(self._log_densities, log_densities)
        self._outputs = np.vstack([self._outputs, runs.outputs])
        self._local_maxima = local_maxima(self._points, self._log_densities)


def local_maxima(points: Floats, log_densities: Floats) -> list[int]:
    """Return the rows that none of their neighbours beats, the best first.

    In d parameters, a run's neighbours are the d + 1 nearest, which can just surround it.
    """
    if not len(points):  # a cap has left no design
        return []
    count = min(points.shape[1] + 2, len(points))  # the run itself included
    _, neighbours = KDTree(points).query(points, range(1, count + 1))
    is_maximum = log_densities >= log_densities[neighbours].max(axis=1)
    ranking = np.argsort(-log_densities, kind="stable")
    ranking = ranking[np.isfinite(log_densities[ranking])]
    return ranking[is_maximum[ranking]].tolist()


def _probe_from(optima: Optima, starts: Iterable[Floats]) -> bool:
    """Tell whether any of the starts leads to a new optimum. If none does, forget their runs."""
    budget = optima.optimiser.budget
    runs_before = len(budget.runs)
    has_found = any(budget.wait(together(map(optima.probe_from, starts))))
    if not has_found:
        budget.forget_runs_after(runs_before)
    return has_found


def no_start_error(design: Runs, budget: Budget) -> InputError:
    """Explain why no local optimisation could begin."""
    cannot_pay_for_jacobian = budget.remaining <= design.thetas.shape[1]
    is_cut_short = len(design) < budget.effort.design_size
    if cannot_pay_for_jacobian and (design.solved.any() or is_cut_short):
        return InputError(
            f"{design.solved.sum()} of {len(design)} runs succeeded, and no solves are left to "
            "optimise from them. Raise --max-solves; these runs are kept."
        )
    if design.require_complete_output().solved.any():
        return InputError(
            "The simulator fails at the best runs of the design, or all its outputs are absurd or "
            "have no likelihood, as a negative mean has none for counts. If the runs were "
            "imported, check that they come from the same model. If that is not at hand, give the "
            "Problem None for its simulator, and import them again. Else give a --start."
        )
    commonest = next(iter(design.failures()))
    example = next(reason for reason in design.reasons if reason.startswith(commonest))
    return InputError(
        f"All {len(design)} runs of the design failed, most often thus: {example}. If that does "
        "not show the cause, check the bounds and the units of the inputs, or give a --start."
    )
