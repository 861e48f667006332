"""More starts for a search that a cap kept short, paid for by the solves that training has left."""

from contextlib import suppress

from emuinfer.inference.budget import Budget, BudgetSpent
from emuinfer.inference.search.multistart import Search

_TOTAL_STARTS = 9  # as many as a search makes without a cap
# These two are judgements. More starts at once need fewer rounds, and may overdraw the budget. A
# larger design has more runs to start from, and leaves fewer solves for the starts themselves.
_STARTS_AT_ONCE = 3
_MAX_DESIGN_GROWTH = 4


def finds_another_optimum(search: Search, budget: Budget, reserved_solves: float) -> bool:
    """Make further starts, and tell whether they find an optimum that matters.

    The `reserved_solves` are left unspent, unless a new optimum must be confirmed.
    """
    if not (budget.is_capped and search.is_thorough) or budget.evaluator.repeatability.fault:
        return False
    if search.population:  # which has looked everywhere
        return False
    # A smooth simulator that its global emulator predicts well has nowhere to hide an optimum.
    if search.emulator_starts and budget.evaluator.problem.simulator.is_smooth:
        return False
    optima, candidates = search.optima, search.candidates
    known_optima = optima.relevant()

    def starts_wanted() -> int:
        if optima.relevant() != known_optima:  # a new one is confirmed as any other would be
            return optima.starts_needed()
        count = min(_TOTAL_STARTS - optima.starts, _STARTS_AT_ONCE)
        cost = count * budget.effort.solves_per_start
        return count if 0 < cost <= budget.remaining - reserved_solves else 0

    with budget.stage("Looking for other optima"), suppress(BudgetSpent):
        while count := starts_wanted():
            if candidates.optimise_from_best(optima, count):
                continue
            if candidates.size >= _MAX_DESIGN_GROWTH * budget.effort.design_size:
                break
            candidates.double(budget)
    budget.evaluator.save()
    return optima.relevant() != known_optima
