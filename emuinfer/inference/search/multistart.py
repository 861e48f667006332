"""The search of the whole box: a Sobol design, its emulator, and optimisations from many starts.

Where the emulator predicts the data well, the starts are made on it, and the simulator is optimised
only from what they find. Elsewhere the simulator is optimised from the best runs of ever larger
designs, until new starts have stopped finding anything new. Among many parameters no design
covers the box, so the search ends with its first few starts.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.emulation.accuracy import Accuracy, measure_accuracy
from emuinfer.emulation.emulator import MIN_RUNS, Emulator
from emuinfer.emulation.gaussian_process import MANY_PARAMETERS
from emuinfer.inference.budget import Budget, BudgetSpent
from emuinfer.inference.effort import STARTS_AT_ONCE
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.proposals.population import Population
from emuinfer.inference.search.guide import SQP_STARTS, Guide
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.search.optima import Optima
from emuinfer.inference.search.starts import Candidates, no_start_error
from emuinfer.inference.search.trust_region import LocalOptimiser
from emuinfer.problems.simulator import Runs

GLOBAL_KERNEL = "matern52"

# These are judgements. Larger numbers miss fewer optima, and cost more solves.
_MAX_GROWTH = 16  # of the design, when too few of its runs succeed
_GROWTH_FOR_MISFIT = {"none": 0, "slight": 2, "gross": _MAX_GROWTH // 2}
_GROWTH_IF_SMOOTH = {"none": 0, "slight": 0, "gross": 2}
_MAX_SOLVES = 20_000  # after which a landscape is called too rugged to be sure of


@dataclass(frozen=True, eq=False)
class Search:
    """The outcome of the search of the whole box."""

    design: Runs
    emulator: Emulator | None  # the global one, if it was wanted and could be fitted
    accuracy: Accuracy | None
    optima: Optima
    candidates: Candidates
    emulator_starts: int  # 0 unless the emulator was trusted
    is_thorough: bool  # whether the search ended because it was finding nothing new
    population: Population | None = None  # if the general method has searched too

    @property
    def best(self) -> LinearModel:
        """The model at the highest optimum."""
        return self.optima.best


def search_box(
    budget: Budget,
    posterior: Posterior,
    kernel: str | None,
    user_starts: Sequence[Floats],
    min_starts: int,
    seed: int,
    grade_misfit: Callable[[LinearModel], str],
) -> Search:
    """Find the optima of a posterior over the whole box.

    Args:
        budget: Pays for the solves. The search ends early if it is spent.
        posterior: The density, whose noise has no hyperparameters.
        kernel: The kernel of the global emulator, or None to use no emulator.
        user_starts: Points from which to optimise too.
        min_starts: The least number of local optimisations.
        seed: The seed of the design.
        grade_misfit: Says how far a fit's residuals are from what the noise should leave: "none",
            "slight" or "gross".
    """
    design = first_design(budget, seed)
    optima = Optima(LocalOptimiser(budget, posterior))
    candidates = Candidates(posterior, design, seed)
    multistart = _Multistart(optima, candidates, min_starts, grade_misfit)
    guide = Guide(optima, design, kernel) if kernel and budget.effort.covers_box else None
    with budget.stage("Searching for the optima"), suppress(BudgetSpent):
        multistart.run(user_starts, guide)
    budget.evaluator.save()
    if not optima.ranked:
        raise no_start_error(design, budget)

    emulator = accuracy = None
    if guide and guide.emulator:
        emulator = guide.emulator
        accuracy = measure_accuracy(emulator, posterior.problem, guide.test_runs)
    emulator_starts = SQP_STARTS if multistart.trusts_emulator else 0
    return Search(
        design, emulator, accuracy, optima, candidates, emulator_starts, multistart.is_thorough
    )


class _Multistart:
    """The loop of starts. What it has concluded so far survives if the budget runs out."""

    def __init__(
        self,
        optima: Optima,
        candidates: Candidates,
        min_starts: int,
        grade_misfit: Callable[[LinearModel], str],
    ) -> None:
        self._optima = optima
        self._candidates = candidates
        self._grade_misfit = grade_misfit
        self._budget = optima.optimiser.budget
        self._problem = optima.optimiser.posterior.problem
        self._effort = self._budget.effort
        self._min_starts = max(min_starts, self._effort.min_starts)
        self.trusts_emulator = False
        self.is_thorough = False
        self._has_tried_outliers = False

    def run(self, user_starts: Sequence[Floats], guide: Guide | None) -> None:
        """Start from the user's points, the priors, the emulator's optima, and then the design."""
        optima, space = self._optima, self._problem.space
        if not all(optima.optimise_all(user_starts)):
            raise InputError("The simulator fails at the given start. Give another --start.")
        if space.design_follows_prior.any():
            prior_medians = space.design_points(np.full((1, len(space)), 0.5))[0]
            optima.optimise_all([prior_medians])
        if guide:
            self.trusts_emulator = guide.optimise_from_rivals()
        self._start_from_design()
        if self._effort.seeks_narrow_optima and optima.ranked:
            self._candidates.find_mirror_optima(optima)

    def _start_from_design(self) -> None:
        """Make starts until no more are needed, and the design shows no sign of a better fit."""
        optima, candidates, budget = self._optima, self._candidates, self._budget
        while optima.starts < self._min_starts or (
            self._effort.covers_box and budget.spent < _MAX_SOLVES
        ):
            if budget.evaluator.repeatability.fault and optima.ranked:
                return
            starts_needed = self._starts_needed()
            if starts_needed == 0:
                if not self._look_further():
                    self.is_thorough = True
                    return
            elif not candidates.optimise_from_best(optima, starts_needed if optima.ranked else 1):
                # The design has no unused start left.
                if not optima.ranked or candidates.size > _MAX_SOLVES:
                    return
                candidates.double(budget)

    def _starts_needed(self) -> int:
        """Return how many more starts the user's minimum and the stopping rule ask for."""
        optima = self._optima
        to_reach_minimum = max(self._min_starts - optima.starts, 0)
        if not self._effort.covers_box or (self.trusts_emulator and optima.best.fit.converged):
            return to_reach_minimum
        return max(to_reach_minimum, optima.starts_needed())

    def _look_further(self) -> bool:
        """Double the design if the best fit is poor, and optimise from outlying runs.

        Tell whether the search must go on, because the design grew or a new optimum was found.
        """
        optima, candidates, budget = self._optima, self._candidates, self._budget
        best_before = optima.best
        misfit = self._grade_misfit(best_before)
        growths = _GROWTH_FOR_MISFIT if self._effort.seeks_narrow_optima else _GROWTH_IF_SMOOTH
        is_too_small = candidates.size < growths[misfit] * budget.effort.design_size
        if is_too_small:
            candidates.double(budget)
            if misfit == "gross" or not self.trusts_emulator:
                candidates.optimise_from_best(optima, STARTS_AT_ONCE)

        has_new_optimum = False
        if self._effort.seeks_narrow_optima and (is_too_small or not self._has_tried_outliers):
            count = STARTS_AT_ONCE // 2 if misfit == "none" else STARTS_AT_ONCE
            has_new_optimum = candidates.optimise_from_outliers(optima, count)
            self._has_tried_outliers = True

        if has_new_optimum or optima.best is not best_before:
            self.trusts_emulator = False
        return is_too_small or has_new_optimum


def first_design(budget: Budget, seed: int) -> Runs:
    """Run the design, and double it until enough runs succeed to fit an emulator.

    It takes at most half of the training runs. Imported runs take the place of the first ones.
    """
    runs, size = budget.imported, budget.effort.design_size
    min_solved = 2 * min(len(budget.evaluator.problem.space), MANY_PARAMETERS) + MIN_RUNS
    max_size = int(min(_MAX_GROWTH * size, budget.training_remaining / 2))
    while True:
        points = budget.design(min(size, max_size), seed)[len(runs) :]
        runs += budget.train(points, "Running the global design")
        if runs.solved.sum() >= min_solved or size >= max_size or budget.remaining == 0:
            return runs
        size *= 2
