"""The search of the whole box: a Sobol design, its emulator, and climbs from many starts.

Where the emulator predicts the data well, the starts are made on it, and the simulator climbs only
from what they find. Elsewhere the simulator climbs from the peaks of ever larger designs, until
new starts have stopped finding anything new.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.emulation.accuracy import Accuracy, measure_accuracy
from emuinfer.emulation.emulator import Emulator
from emuinfer.emulation.process import MANY
from emuinfer.inference.budget import Budget, BudgetSpent
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.search.guide import SQP_STARTS, Guide
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.search.optima import Optima
from emuinfer.inference.search.starts import Candidates, no_start
from emuinfer.inference.search.trust_region import Climber
from emuinfer.problems.simulator import Runs

GLOBAL_KERNEL = "matern52"
_MAX_GROWTH = 16  # of the design, when too few of its runs succeed
_HARDER = {"none": 0, "slight": 2, "gross": 8}  # times the design, by the doubt about the best fit
_FURTHER_STARTS = 4  # at each such doubling
_HINTS = (2, 4)  # surprises that are followed in a design, without a doubt and with one
_MOST_SOLVES = 20_000  # after which a landscape is called too rugged to be sure of


@dataclass(frozen=True, eq=False)
class Search:
    """The emulator is missing if it was not wanted, or could not be fitted."""

    design: Runs
    emulator: Emulator | None
    accuracy: Accuracy | None
    optima: Optima
    candidates: Candidates
    emulator_starts: int  # 0 unless the emulator was trusted
    thorough: bool  # whether the search ended because it was finding nothing new

    @property
    def best(self) -> LinearModel:
        return self.optima.best


def search_box(
    budget: Budget,
    posterior: Posterior,
    kernel: str | None,
    given: Sequence[Floats],
    least_starts: int,
    seed: int,
    doubt_of: Callable[[LinearModel], str],
) -> Search:
    """Find the optima, starting from the `given` points too. With no kernel, use no emulator.

    `doubt_of` grades how far a fit's residuals are from what the noise should leave. Beyond MANY
    parameters no design covers the box, so the search ends with its first few starts.
    """
    space, design = posterior.problem.space, _first_design(budget, seed)
    optima, candidates = Optima(Climber(budget, posterior)), Candidates(posterior, design, seed)
    guide = Guide(optima, design, kernel) if kernel and len(space) <= MANY else None
    trusted = thorough = has_hinted = False
    with budget.stage("Searching for the optima"), suppress(BudgetSpent):
        if not all(optima.climb_all(given)):
            raise InputError("The simulator fails at the given start. Give another --start.")
        if space.led_by_prior.any():
            optima.climb_all([space.design_points(np.full((1, len(space)), 0.5))[0]])
        trusted = guide is not None and guide.lead()
        is_covered = len(space) <= MANY
        may_hide = is_covered and not (posterior.problem.simulator.is_smooth or budget.is_capped)
        least_starts = max(least_starts, 1 if is_covered else 2)
        while optima.starts < least_starts or (is_covered and budget.spent < _MOST_SOLVES):
            agreed = not is_covered or (trusted and optima.best.fit.settled)
            lacking = max(least_starts - optima.starts, 0 if agreed else optima.lacking())
            if budget.evaluator.watch.fault and optima.found:
                break
            if not lacking:
                best, doubt = optima.best, doubt_of(optima.best)
                doubt = "none" if doubt == "slight" and not may_hide else doubt
                if is_small := candidates.size < _HARDER[doubt] * budget.effort.design:
                    candidates.double(budget)
                    candidates.climb(optima, _FURTHER_STARTS * (doubt == "gross" or not trusted))
                hints = _HINTS[doubt != "none"] * may_hide * (is_small or not has_hinted)
                is_new, has_hinted = hints and candidates.climb_surprises(optima, hints), True
                if thorough := not (is_small or is_new):
                    break
                trusted = trusted and optima.best is best and not is_new
            elif not candidates.climb(optima, lacking if optima.found else 1):
                if not optima.found or candidates.size > max(_MOST_SOLVES, 64 * least_starts):
                    break
                candidates.double(budget)
        if may_hide and optima.found:
            candidates.climb_flanks(optima)
    budget.evaluator.save()
    if not optima.found:
        raise no_start(design, budget)
    emulator, problem = guide.emulator if guide else None, posterior.problem
    accuracy = measure_accuracy(emulator, problem, guide.tested) if guide and emulator else None
    return Search(design, emulator, accuracy, optima, candidates, SQP_STARTS * trusted, thorough)


def _first_design(budget: Budget, seed: int) -> Runs:
    """Take at most half of the training runs. Imported runs take the place of the first ones."""
    runs, size = budget.imported, budget.effort.design
    parameters = len(budget.evaluator.problem.space)
    wanted = 2 * min(parameters, MANY) + 3  # successes, to fit an emulator to
    largest = int(min(_MAX_GROWTH * size, budget.training_room / 2))
    while True:
        points = budget.design(min(size, largest), seed)[len(runs) :]
        runs += budget.train(points, "Running the global design")
        if runs.solved.sum() >= wanted or size >= largest or not budget.room:
            return runs
        size *= 2
