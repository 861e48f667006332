"""The one way to a solve. Every guard on a job's solves stands here."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, Outage
from emuinfer.designs.backend import Backend
from emuinfer.designs.repeat import EVERY, NotDeterministic, Run, Watch, is_unchanged
from emuinfer.designs.store import RunStore
from emuinfer.machinery.asking import Asking, Value, answered
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import (
    NOT_FINITE,
    TOO_SHORT,
    UNSTORED,
    Order,
    Outcome,
    Runs,
    Simulator,
    too_few_outputs,
)

SAVE_SECONDS = 1.0
RETEST = "retest"  # the purpose of a solve that tests what an earlier job has stored
_RETESTED_SUCCESSES = 3  # and one failure
_ALIKE = 4  # solves of one round that fail in the same words, from which that is no chance
# A simulator that returns NaN, or the blood-flow solver, may rightly fail over most of a box.
_ALIKE_BY_DESIGN = 100
Item = TypeVar("Item")
Told = Callable[[Order, Outcome], None]


class Evaluator:
    """Answers all requests for one problem's solves: from memory, from the store, or by solving.

    Args:
        problem: Its simulator makes the solves, unless an order names another.
        backend: Where they run, and under which timeout. By default in this thread.
        store: Where runs are kept. By default nowhere.
        extended: A simulator that gives the problem's outputs and then more. It then makes all of
            the runs that are kept.

    Attributes:
        solves: The count of those that were made, by their purpose.
        rounds: The count of batches, in each of which no solve waited for another.
        requested: The parameters of all runs that were asked for, whether made or recalled.
        cap: The most solves that a job may ask for, whether they are stored or not.
        watch: The test that the simulator gives one answer at each point.
        has_start: Whether the user has named a point that solves, so that a design may all fail.
    """

    def __init__(
        self,
        problem: Problem,
        backend: Backend | None = None,
        store: RunStore | None = None,
        extended: Simulator | None = None,
    ) -> None:
        self.problem, self.backend = problem, backend or Backend()
        self.store, self.watch = store or RunStore(problem), Watch(problem)
        self.solves: Counter[str] = Counter()
        self.rounds, self.cap, self.has_start = 0, math.inf, False
        self.requested: set[bytes] = set()
        self._simulator = extended or problem.simulator
        self._known: dict[bytes, Outcome] = {}
        self._unsaved: list[Floats] = []
        self._saved_at = time.monotonic()
        self._last_success: Order | None = None
        self._retests_left, self._is_failure_tested = _RETESTED_SUCCESSES, False

    def limit(self, max_solves: int | None) -> float:
        """Set the cap. Return what is left of it for a job's own use, after the tests."""
        self.cap = max_solves or math.inf
        if not max_solves:
            return math.inf
        repeats = 0 if self.problem.simulator.deterministic else max_solves // EVERY
        return max_solves - repeats - 1  # for the first repeat, or else for the test of the grid

    def spent(self) -> Counter[str]:
        """Count the solves so far by their purpose, and the "rounds"."""
        return self.solves + Counter(rounds=self.rounds)

    @property
    def new_solves(self) -> int:
        """The number of solves that did more than test the store."""
        return self.solves.total() - self.solves[RETEST]

    def run(self, points: Floats, purpose: str, description: str = "") -> Runs:
        """Return the runs at points of the unit cube. A described batch shows its progress."""
        with self.showing(description, points) as told:
            return self.wait(self.ask(points, purpose), told)

    def ask(self, points: Floats, purpose: str) -> Asking[Runs]:
        """Ask for runs, but for those that this job has had already."""
        thetas = self.problem.space.from_unit(points)
        if new := [Order(theta, purpose) for theta in thetas if bytes(theta) not in self.requested]:
            yield new
        runs = self.in_full(thetas)
        return replace(runs, outputs=runs.outputs[:, : self.problem.simulator.outputs])

    def wait(self, asking: Asking[Value], told: Callable[[], None] = lambda: None) -> Value:
        """Answer an algorithm until it ends, and keep its runs. It is `told` of each solve."""
        return answered(asking, lambda orders: self._answer(orders, told))

    def in_full(self, thetas: Floats) -> Runs:
        """Return runs that have been asked for, with all their outputs."""
        outcomes = (self._known[bytes(theta)] for theta in thetas)
        return Runs.collect(thetas, outcomes, self._simulator.outputs)

    def solve(self, orders: Sequence[Order], told: Told | None = None) -> list[Outcome]:
        """Solve a batch in one round, without the store. Return the outcomes in order.

        Each success is `told` as soon as it is known, and the failures when the round has shown
        that they are the parameters' own.
        """
        if not orders:
            return []
        repeats = self.watch.due()
        batch = [*orders, *(orders[0]._replace(theta=theta) for theta, _ in repeats)]
        outcomes: dict[int, Outcome] = {}
        for number, outcome in self._round(batch):
            outcomes[number] = outcome
            if told and number < len(orders) and not outcome[1]:
                told(orders[number], outcome)
        for number, run in enumerate(repeats, len(orders)):
            self.watch.compare(run, outcomes[number])
        answers = [outcomes[number] for number in range(len(orders))]
        self._require_own_failures(orders, answers)
        for order, outcome in zip(orders, answers, strict=True):
            if not outcome[1]:
                self._last_success = order
            elif told:
                told(order, outcome)
        self.watch.observe([(order.theta, answers[k]) for k, order in enumerate(orders)])
        return answers

    def show(self, description: str, orders: Sequence[Order]) -> list[Outcome]:
        """Solve a batch as a stage of its own, with its progress."""
        before = self.solves.total()
        with progress.stage(description) as update:
            update(0, len(orders))
            return self.solve(orders, lambda *_: update(self.solves.total() - before, len(orders)))

    @contextmanager
    def showing(self, description: str, points: Floats) -> Iterator[Callable[[], None]]:
        """Make a stage of a batch, unless all of it is in the store. Its runs are then saved."""
        thetas = self.problem.space.from_unit(points)
        count = sum(not self._is_held(theta) for theta in thetas)
        if not (count and description):
            yield lambda: None
            return
        with progress.stage(description) as update:
            before = self.new_solves
            update(0, count)
            yield lambda: update(self.new_solves - before, count)
        self.save()

    def on_workers(
        self, task: Callable[["Evaluator", Item], Value], items: Iterable[Item]
    ) -> list[Value]:
        """Run a task for each item on a worker, with an evaluator of its own under the same rules.

        That suits work which needs one solve at a time, since each would cost a journey.
        """
        local = partial(_with_own_evaluator, task, self.problem, self.backend.on_worker())
        done = list(self.backend.executor.map(local, items))
        for _, solves, _, fault in done:
            self.solves.update(solves)
            self.watch.report(fault)
        self._count_rounds(max(rounds for _, _, rounds, _ in done))
        return [value for value, *_ in done]

    def imported(self) -> Runs:
        """Return the runs that were made elsewhere. Those of a former key are tested first."""
        runs = self.store.imported()
        if len(runs) or self.cap < math.inf or not self._retests_left:
            return runs
        if len(successes := (former := self.store.imported(formerly=True)).successes()):
            self._retests_left -= 1
            ((_, fresh),) = self._round([Order(successes.thetas[0], RETEST)])
            if is_unchanged(self.problem, (successes.outputs[0], ""), fresh):
                self.store.add_imported(runs := former)
        return runs

    def witnesses(self) -> list[Run]:
        """Return the best run and a failed one, by which a later job can know this simulator."""
        runs = [(np.frombuffer(key), self._known[key]) for key in sorted(self.requested)]
        solved = [run for run in runs if not run[1][1]]
        failed = [run for run in runs if run[1][1] and not run[1][1].startswith(UNSTORED)]
        return sorted(solved, key=lambda run: self._rss(run[1]))[:1] + failed[:1]

    def save(self) -> None:
        """Write the runs that are not yet on disk."""
        # If no output has been whole, the fault may lie outside the simulator's stored version.
        whole = (not reason.startswith(TOO_SHORT) for _, reason in self._known.values())
        if self.watch.fault:
            self._discard()
        elif self._unsaved and any(whole):
            self.store.add(self.in_full(np.array(self._unsaved)))
            self._unsaved.clear()
        self._saved_at = time.monotonic()

    def _round(self, orders: Sequence[Order]) -> Iterator[tuple[int, Outcome]]:
        """Hand a batch to the backend, and count it."""
        self._count_rounds(1)
        solves = [(order.simulator or self.problem.simulator, order.theta) for order in orders]
        for number, outcome in self.backend.as_done(solves):
            self.solves[orders[number].purpose] += 1
            yield number, outcome

    def _count_rounds(self, count: int) -> None:
        self.rounds += count
        progress.count_rounds(count)

    def _answer(self, orders: list[Order], told: Callable[[], None]) -> list[Outcome]:
        """Return the outcomes of orders. One that names a simulator is solved, and not kept."""
        wanted = {
            bytes(order.theta): order._replace(simulator=self._simulator)
            for order in orders
            if order.simulator is None
        }
        passing = [order for order in orders if order.simulator]
        try:
            retests = self._retests(wanted.values())
            unknown = [order for order in wanted.values() if not self._is_held(order.theta)]
            passed = iter(self._make([*unknown, *retests], passing, told))
            # These are left if the test has failed, or if it could not reach their series.
            self._make([own for own in wanted.values() if not self._recall(own.theta)], [], told)
        except NotDeterministic:
            self._discard()
            raise
        self.requested.update(wanted)
        return [
            next(passed) if order.simulator else self._known[bytes(order.theta)] for order in orders
        ]

    def _retests(self, orders: Iterable[Order]) -> list[Order]:
        """Choose stored runs to solve again before any is used: the best, a few more, a failure.

        They are among those that were asked for, and so a cap has already counted them.
        """
        successes, failures = list[tuple[float, Order]](), list[Order]()
        for order in orders:
            if bytes(order.theta) in self._known:
                continue
            trusted = self.store.trusted(order.theta)
            stored = trusted or self.store.untested(order.theta)
            if stored and stored[1] and not self._is_failure_tested:
                failures.append(order)
            elif stored and not stored[1] and not trusted:
                successes.append((self._rss(stored), order))
        successes.sort(key=lambda pair: pair[0])
        count = min(self._retests_left, len(successes))
        chosen = [successes[k * len(successes) // count][1] for k in range(count)]
        self._retests_left -= count
        self._is_failure_tested |= bool(failures)
        return [order._replace(purpose=RETEST) for order in (*chosen, *failures[:1])]

    def _make(
        self, orders: list[Order], passing: list[Order], told: Callable[[], None]
    ) -> list[Outcome]:
        """Solve and keep some orders, and test the store by them. Return the `passing` outcomes."""
        kept = set(map(id, orders))

        def keep(order: Order, outcome: Outcome) -> None:
            if id(order) in kept:
                self._known[bytes(order.theta)] = outcome
                if order.purpose != RETEST and not outcome[1].startswith(UNSTORED):
                    self._unsaved.append(order.theta)
            told()
            if time.monotonic() - self._saved_at > SAVE_SECONDS:
                self.save()

        outcomes = self.solve([*orders, *passing], keep)
        fresh = [
            (order.theta, outcome)
            for order, outcome in zip(orders, outcomes, strict=False)
            if not outcome[1].startswith(UNSTORED)
        ]
        # A stored run that comes out the same again is a repeat like any other.
        self.watch.is_tested |= self.store.test(fresh, partial(is_unchanged, self.problem))
        # Where the stored one was set aside, the fresh one takes its place.
        retested = {bytes(order.theta) for order in orders if order.purpose == RETEST}
        self._unsaved += [
            theta
            for theta, _ in fresh
            if bytes(theta) in retested and not self.store.trusted(theta)
        ]
        return outcomes[len(orders) :]

    def _is_held(self, theta: Floats) -> bool:
        """Tell whether a run is in memory or in the store, tested or not."""
        is_known = bytes(theta) in self._known
        return is_known or bool(self.store.trusted(theta) or self.store.untested(theta))

    def _recall(self, theta: Floats) -> bool:
        """Tell whether a run is known, after a look among the stored ones that are trusted."""
        if (key := bytes(theta)) not in self._known and (stored := self.store.trusted(theta)):
            if stored[1] and not self._is_failure_tested:
                return False
            self._known[key] = stored
        return key in self._known

    def _rss(self, outcome: Outcome) -> float:
        return float(self.problem.rss(outcome[0][: self.problem.observations.size]))

    def _require_own_failures(self, orders: Sequence[Order], outcomes: list[Outcome]) -> None:
        """Stop the job if a whole round has failed for a reason that is not the parameters'."""
        reason, *others = {reason for _, reason in outcomes}
        if others or not reason or len(outcomes) < _ALIKE:
            return
        is_users = not self.problem.simulator.deterministic
        may_check = is_users and self.cap == math.inf and not reason.startswith(UNSTORED)
        if self.rounds == 1 and orders[0].purpose == "training" and not self.has_start:
            enough = _ALIKE if is_users and not reason.startswith(NOT_FINITE) else _ALIKE_BY_DESIGN
            if len(outcomes) >= enough and not self._known:
                if reason.startswith(TOO_SHORT):
                    raise too_few_outputs(reason, len(outcomes))
                raise InputError(
                    f"All {len(outcomes)} solves of the first round failed alike: "
                    f"{reason.rstrip('.')}. Mend that. If the simulator works only in a small part "
                    "of the bounds, narrow them, or give a start at which it does."
                )
        elif self._last_success and may_check:
            ((_, (_, again)),) = self._round([self._last_success])
            if again == reason:
                raise Outage(
                    f"Every solve now fails, even one that has succeeded before: "
                    f"{reason.rstrip('.')}. Mend that, and repeat the job; finished runs are kept."
                )

    def _discard(self) -> None:
        """Drop this job's runs, since those of a simulator that gives two answers are worthless."""
        self._unsaved.clear()
        self.store.withdraw()


def _with_own_evaluator(
    task: Callable[[Evaluator, Any], Value], problem: Problem, backend: Backend, item: Any
) -> tuple[Value, Counter[str], int, str]:
    evaluator = Evaluator(problem, backend)
    with progress.apart():
        value = task(evaluator, item)
    return value, evaluator.solves, evaluator.rounds, evaluator.watch.fault
