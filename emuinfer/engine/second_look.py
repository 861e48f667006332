"""More starts for a search that a cap kept short, paid for by the solves that training has left."""

from contextlib import suppress

from emuinfer.inference.budget import Budget, BudgetSpent
from emuinfer.inference.search.multistart import Search

_STARTS = 9  # as many as a search makes without a cap
_AT_ONCE = 3
_MOST_GROWTH = 4  # of the design


def finds_more(search: Search, budget: Budget, reserved: float) -> bool:
    """Tell whether further starts find an optimum that matters. The `reserved` solves are spared.

    A smooth simulator that its global emulator predicts well has nowhere to hide one.
    """
    optima, candidates, known = search.optima, search.candidates, search.optima.relevant()
    is_mapped = search.emulator_starts and budget.evaluator.problem.simulator.is_smooth
    if is_mapped or not (budget.is_capped and search.thorough) or budget.evaluator.watch.fault:
        return False

    def wanted() -> int:
        if optima.relevant() != known:  # it is confirmed as any other would be
            return optima.lacking()
        count = min(_STARTS - optima.starts, _AT_ONCE)
        return count * (0 < count * budget.effort.patience <= budget.room - reserved)

    with budget.stage("Looking for other optima"), suppress(BudgetSpent):
        while count := wanted():
            if candidates.climb(optima, count):
                continue
            if candidates.size >= _MOST_GROWTH * budget.effort.design:
                break
            candidates.double(budget)
    budget.evaluator.save()
    return optima.relevant() != known
