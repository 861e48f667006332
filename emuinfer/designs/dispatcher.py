"""Where the solves of one model are handed to the workers, counted and watched."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.designs.repeat import Watch
from emuinfer.machinery.executor import Executor
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import Order, Outcome, Simulator


class Dispatcher:
    """Makes each batch in one round, since none of its solves waits for another."""

    def __init__(self, problem: Problem, executor: Executor) -> None:
        self.problem, self.executor, self.watch = problem, executor, Watch(problem)
        self.solves: Counter[str] = Counter()  # by purpose
        self.rounds = 0

    def solve(
        self, orders: Sequence[Order], told: Callable[[Order, Outcome], None] | None = None
    ) -> list[Outcome]:
        """Return the outcomes in order. Each is `told` as soon as it is known."""
        if not orders:
            return []
        repeats, own = self.watch.due(), self.problem.simulator
        batch = [*orders, *(orders[0]._replace(theta=theta) for theta, _ in repeats)]
        simulators = list(dict.fromkeys(order.simulator or own for order in batch))
        items = [(simulators.index(order.simulator or own), order.theta) for order in batch]
        self.count_rounds(1)
        known: dict[int, Outcome] = {}
        for number, outcome in self.executor.as_done(partial(_solve, simulators), items):
            known[number] = outcome
            self.solves[batch[number].purpose] += 1
            if told and number < len(orders):
                told(batch[number], outcome)
        for number, run in enumerate(repeats, len(orders)):
            self.watch.compare(run, known[number])
        self.watch.observe([(order.theta, known[number]) for number, order in enumerate(orders)])
        return [known[number] for number in range(len(orders))]

    def show(self, description: str, orders: Sequence[Order]) -> list[Outcome]:
        """Solve a batch as a stage of its own, with its progress."""
        before = self.solves.total()
        with progress.stage(description) as update:
            update(0, len(orders))
            return self.solve(orders, lambda *_: update(self.solves.total() - before, len(orders)))

    def count_rounds(self, count: int) -> None:
        self.rounds += count
        progress.count_rounds(count)


def _solve(simulators: list[Simulator], item: tuple[int, Floats]) -> Outcome:
    return simulators[item[0]].solve(item[1])
