"""The evaluator, through which a job makes all its solves.

Every guard on solves stands here: the count, the cap, the test that stored runs are still valid,
the test that the simulator is repeatable, and the test that failures are the parameters' fault.

There are two ways in. `run`, `ask` and `wait` look for each run in memory and in the store first,
and keep what they solve; designs, the search and training use those. `solve` always solves, and
keeps nothing; the chains use that, since their points are never wanted again.

A `point` is in the coordinates of the unit cube, and a `theta` holds the parameters' own values. A
run's key is the bytes of its theta.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, Outage
from emuinfer.designs.backend import Backend
from emuinfer.designs.repeatability import (
    SOLVES_PER_REPEAT,
    NotDeterministic,
    RepeatabilityTest,
    Run,
    best_run,
    is_unchanged,
    observed_rss,
)
from emuinfer.designs.store import RunStore
from emuinfer.machinery.asking import Asking, Value, answered
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import (
    NOT_FINITE,
    TOO_SHORT,
    UNSTORED_FAILURES,
    Outcome,
    Runs,
    Simulator,
    SolveRequest,
    too_few_outputs,
)

RETEST = "retest"  # the purpose of a solve that tests what an earlier job has stored

# The numbers below are judgements.
# The time between saves. A job that is killed loses less if it is shorter, but writes more files.
SAVE_SECONDS = 1.0
# The stored successes that a job solves again, beside one stored failure. More would notice a
# change that affects only a part of the box, but every job that reuses runs pays for them.
_RETESTED_SUCCESSES = 3
# A round of at least so many solves that all fail in the same words is taken to be no chance.
_MIN_IDENTICAL_FAILURES = 4
# It takes more where a failure is deliberate. A simulator that returns NaN, or the blood-flow
# solver, may rightly fail over most of a box.
_MIN_IDENTICAL_DELIBERATE_FAILURES = 100

Argument = TypeVar("Argument")
OutcomeCallback = Callable[[SolveRequest, Outcome], None]
ProgressCallback = Callable[[], None]


def _no_progress() -> None:
    """Stand in for a progress callback where nothing is shown."""


class Evaluator:
    """Answers all requests for one problem's runs: from memory, from the store, or by solving.

    Args:
        problem: The problem whose simulator makes the solves, unless a request names another.
        backend: Where solves run, and under which timeout. By default in this thread.
        store: Where runs are kept. By default nowhere.
        extended: A simulator that gives the problem's outputs and then more. It then makes all of
            the runs that are kept.

    Attributes:
        solves: The number of solves that were made, by their purpose.
        rounds: The number of batches, in each of which no solve waited for another.
        requested: The keys of all runs that were asked for, whether they were solved or stored.
        cap: The most runs that a job may ask for, whether they are stored or not.
        repeatability: The test that the simulator gives one answer at each point.
        has_start: Whether the user has named a point that solves, so that a design may all fail.
    """

    def __init__(
        self,
        problem: Problem,
        backend: Backend | None = None,
        store: RunStore | None = None,
        extended: Simulator | None = None,
    ) -> None:
        self.problem = problem
        self.backend = Backend() if backend is None else backend
        self.store = RunStore(problem) if store is None else store
        self.repeatability = RepeatabilityTest(problem)
        self.solves: Counter[str] = Counter()
        self.rounds = 0
        self.requested: set[bytes] = set()
        self.cap = math.inf
        self.has_start = False
        self._simulator = problem.simulator if extended is None else extended
        self._in_memory: dict[bytes, Outcome] = {}
        self._unsaved_thetas: list[Floats] = []
        self._saved_at = time.monotonic()
        self._last_success: SolveRequest | None = None
        self._retests_left = _RETESTED_SUCCESSES
        self._has_retested_failure = False

    def drop_coarse_model(self) -> None:
        """Go on without the problem's coarse model, so that every run is the simulator's own."""
        self.problem = self.problem.without_coarse_model()

    # The cap and the counts.

    def set_cap(self, max_solves: int | None) -> float:
        """Set the cap, and return what is left of it after the tests have had their share."""
        if not max_solves:
            self.cap = math.inf
            return math.inf
        self.cap = max_solves
        later_repeats = (
            0 if self.problem.simulator.deterministic else max_solves // SOLVES_PER_REPEAT
        )
        # One more solve goes to the first repeat, or else to the test of the solver's grid.
        return max_solves - later_repeats - 1

    def spent(self) -> Counter[str]:
        """Count the solves so far by their purpose, with the rounds under the key "rounds"."""
        return self.solves + Counter(rounds=self.rounds)

    @property
    def new_solves(self) -> int:
        """The number of solves that did more than test the store."""
        return self.solves.total() - self.solves[RETEST]

    # Runs that are kept.

    def run(self, points: Floats, purpose: str, description: str = "") -> Runs:
        """Return the runs at some points, solving only those that are not stored.

        Args:
            points: Rows of coordinates in the unit cube.
            purpose: The name under which the solves are counted.
            description: If it is given, the batch shows its progress under this title.
        """
        with self.batch_progress(description, points) as on_progress:
            return self.wait(self.ask(points, purpose), on_progress)

    def ask(self, points: Floats, purpose: str) -> Asking[Runs]:
        """Ask for the runs at some points, as a step of an algorithm that `wait` answers.

        Runs that this job has had already are not asked for again.
        """
        thetas = self.problem.space.from_unit(points)
        requests = [
            SolveRequest(theta, purpose) for theta in thetas if bytes(theta) not in self.requested
        ]
        if requests:
            yield requests
        runs = self.full_runs(thetas)
        return replace(runs, outputs=runs.outputs[:, : self.problem.simulator.outputs])

    def wait(self, algorithm: Asking[Value], on_progress: ProgressCallback = _no_progress) -> Value:
        """Answer an algorithm's requests until it ends, keep its runs, and return its value.

        `on_progress` is called after each solve.
        """
        return answered(algorithm, lambda requests: self._answer(requests, on_progress))

    def full_runs(self, thetas: Floats) -> Runs:
        """Return runs that have been asked for, with the outputs of an extended simulator too."""
        outcomes = (self._in_memory[bytes(theta)] for theta in thetas)
        return Runs.collect(thetas, outcomes, self._simulator.outputs)

    @contextmanager
    def batch_progress(self, description: str, points: Floats) -> Iterator[ProgressCallback]:
        """Show the progress of a batch of points as a stage, and save its runs at the end.

        Yield the callback for `wait`. If there is no description, or no run is missing from the
        store, nothing is shown or saved.
        """
        thetas = self.problem.space.from_unit(points)
        missing_count = sum(not self._is_available(theta) for theta in thetas)
        if not (missing_count and description):
            yield _no_progress
            return
        with progress.stage(description) as update:
            solves_before = self.new_solves
            update(0, missing_count)
            yield lambda: update(self.new_solves - solves_before, missing_count)
        self.save()

    def imported(self) -> Runs:
        """Return the runs that the user has imported.

        If there are none, some may lie under the fingerprint that an earlier release gave. Those
        are adopted if one of them comes out the same again. A job with a cap spends no solve on it.
        """
        runs = self.store.imported()
        if len(runs) or self.cap < math.inf or not self._retests_left:
            return runs
        former_runs = self.store.imported(formerly=True)
        successes = former_runs.successes()
        if not len(successes):
            return runs
        self._retests_left -= 1
        fresh = self._solve_alone(SolveRequest(successes.thetas[0], RETEST))
        if not is_unchanged(self.problem, (successes.outputs[0], ""), fresh):
            return runs
        self.store.add_imported(former_runs)
        return former_runs

    def reference_runs(self) -> list[Run]:
        """Return the best run and a failed one, as far as there are such.

        A later job solves them again, to tell whether its simulator is still the same as this one.
        """
        successes, failures = [], []
        for key in sorted(self.requested):
            _, reason = outcome = self._in_memory[key]
            if not reason:
                successes.append((np.frombuffer(key), outcome))
            elif not reason.startswith(UNSTORED_FAILURES):
                failures.append((np.frombuffer(key), outcome))
        best = [best_run(self.problem, successes)] if successes else []
        return best + failures[:1]

    def save(self) -> None:
        """Write the runs that are not yet on disk, or drop them if a repeat has differed."""
        if self.repeatability.fault:
            self._discard_runs()
        elif self._unsaved_thetas and not self._are_all_too_short():
            self.store.add(self.full_runs(np.array(self._unsaved_thetas)))
            self._unsaved_thetas.clear()
        self._saved_at = time.monotonic()

    # Solves that are not kept.

    def solve(
        self, requests: Sequence[SolveRequest], on_outcome: OutcomeCallback | None = None
    ) -> list[Outcome]:
        """Solve a batch in one round, without the store, and return the outcomes in order.

        Args:
            requests: The solves to make. Any repeats that are due join them.
            on_outcome: Called for each success as soon as it is known, and for the failures once
                the round has shown that they are the parameters' fault.
        """
        if not requests:
            return []
        outcomes = self._solve_with_repeats(requests, on_outcome)
        self._stop_if_all_fail_alike(requests, outcomes)
        runs = []
        for request, outcome in zip(requests, outcomes, strict=True):
            _, reason = outcome
            if not reason:
                self._last_success = request
            elif on_outcome:
                on_outcome(request, outcome)
            runs.append((request.theta, outcome))
        self.repeatability.observe(runs)
        return outcomes

    def solve_aside(self, requests: Sequence[SolveRequest]) -> list[Outcome]:
        """Solve and count a batch of another problem's simulator, which no guard here can judge."""
        outcomes = dict(self._solve_round(requests))
        return [outcomes[index] for index in range(len(requests))]

    def solve_with_progress(
        self, description: str, requests: Sequence[SolveRequest]
    ) -> list[Outcome]:
        """Solve a batch without the store, and show its progress as a stage of its own."""
        solves_before = self.solves.total()
        with progress.stage(description) as update:
            update(0, len(requests))
            return self.solve(
                requests, lambda *_: update(self.solves.total() - solves_before, len(requests))
            )

    def on_workers(
        self, task: Callable[["Evaluator", Argument], Value], arguments: Iterable[Argument]
    ) -> list[Value]:
        """Run `task(evaluator, argument)` on a worker for each argument, and return the values.

        Each task gets an evaluator of its own under the same rules, whose counts are then added to
        this one's. That suits work which needs one solve at a time, such as an exact chain, since
        each solve would otherwise cost a message to a worker and back.
        """
        run_task = partial(_run_on_worker, task, self.problem, self.backend.serial())
        reports: list[_WorkerReport] = list(self.backend.executor.map(run_task, arguments))
        for report in reports:
            self.solves.update(report.solves)
            self.repeatability.report(report.fault)
        self._count_rounds(max(report.rounds for report in reports))  # they ran side by side
        return [report.returned for report in reports]

    # One round of solves.

    def _solve_round(self, requests: Sequence[SolveRequest]) -> Iterator[tuple[int, Outcome]]:
        """Hand a batch to the backend and count it. Yield each index and outcome when known."""
        self._count_rounds(1)
        default = self.problem.simulator
        solves = [
            (default if request.simulator is None else request.simulator, request.theta)
            for request in requests
        ]
        for index, outcome in self.backend.as_done(solves):
            self.solves[requests[index].purpose] += 1
            yield index, outcome

    def _solve_alone(self, request: SolveRequest) -> Outcome:
        """Make one solve as a round of its own."""
        ((_, outcome),) = self._solve_round([request])
        return outcome

    def _solve_with_repeats(
        self, requests: Sequence[SolveRequest], on_success: OutcomeCallback | None
    ) -> list[Outcome]:
        """Solve a batch along with the repeats that are due, and return the batch's outcomes."""
        repeats = self.repeatability.take_due_repeats()
        repeat_requests = [requests[0]._replace(theta=theta) for theta, _ in repeats]
        outcomes: dict[int, Outcome] = {}
        for index, outcome in self._solve_round([*requests, *repeat_requests]):
            outcomes[index] = outcome
            _, reason = outcome
            if on_success and index < len(requests) and not reason:
                on_success(requests[index], outcome)
        for index, run in enumerate(repeats, start=len(requests)):
            self.repeatability.compare(run, outcomes[index])
        return [outcomes[index] for index in range(len(requests))]

    def _count_rounds(self, count: int) -> None:
        self.rounds += count
        progress.count_rounds(count)

    # Memory and the store.

    def _answer(self, requests: list[SolveRequest], on_progress: ProgressCallback) -> list[Outcome]:
        """Return the outcomes of an algorithm's requests, from the store where possible.

        A request that names a simulator is one-off: it is always solved, and its run is not kept.
        """
        to_keep = {
            bytes(request.theta): request._replace(simulator=self._simulator)
            for request in requests
            if request.simulator is None
        }
        one_off = [request for request in requests if request.simulator is not None]
        try:
            retests = self._choose_retests(to_keep.values())
            missing = [
                request for request in to_keep.values() if not self._is_available(request.theta)
            ]
            one_off_outcomes = self._solve_and_keep([*missing, *retests], one_off, on_progress)
            # These remain if their series has failed its test, or if no test has reached it.
            untrusted = [request for request in to_keep.values() if not self._recall(request.theta)]
            self._solve_and_keep(untrusted, [], on_progress)
        except NotDeterministic:
            self._discard_runs()
            raise
        self.requested.update(to_keep)
        remaining = iter(one_off_outcomes)
        return [
            self._in_memory[bytes(request.theta)] if request.simulator is None else next(remaining)
            for request in requests
        ]

    def _choose_retests(self, requests: Iterable[SolveRequest]) -> list[SolveRequest]:
        """Choose stored runs to solve again before any is used.

        They are the best of the untested successes, a few more spread evenly over the ranks of
        their RSS, and one failure. All are among the requests, so a cap has counted them already.
        """
        untested_successes: list[SolveRequest] = []
        rss_of_successes: list[float] = []
        failures: list[SolveRequest] = []
        for request in requests:
            if bytes(request.theta) in self._in_memory:
                continue
            trusted = self.store.trusted(request.theta)
            stored = self.store.untested(request.theta) if trusted is None else trusted
            if stored is None:
                continue
            outputs, reason = stored
            if reason:
                failures.append(request)
            elif trusted is None:
                untested_successes.append(request)
                rss_of_successes.append(observed_rss(self.problem, outputs))

        ranking = sorted(range(len(untested_successes)), key=rss_of_successes.__getitem__)
        count = min(self._retests_left, len(ranking))
        chosen = [untested_successes[ranking[k * len(ranking) // count]] for k in range(count)]
        self._retests_left -= count
        if failures and not self._has_retested_failure:
            chosen.append(failures[0])
            self._has_retested_failure = True
        return [request._replace(purpose=RETEST) for request in chosen]

    def _solve_and_keep(
        self,
        requests: list[SolveRequest],
        one_off: list[SolveRequest],
        on_progress: ProgressCallback,
    ) -> list[Outcome]:
        """Solve requests, keep their runs, and test the store against them.

        The `one_off` requests share the round but are not kept. Their outcomes are returned.
        """
        ids_to_keep = {id(request) for request in requests}

        def keep(request: SolveRequest, outcome: Outcome) -> None:
            if id(request) in ids_to_keep:
                self._in_memory[bytes(request.theta)] = outcome
                _, reason = outcome
                if request.purpose != RETEST and not reason.startswith(UNSTORED_FAILURES):
                    self._unsaved_thetas.append(request.theta)
            on_progress()
            if time.monotonic() - self._saved_at > SAVE_SECONDS:
                self.save()

        outcomes = self.solve([*requests, *one_off], keep)
        self._test_store(requests, outcomes[: len(requests)])
        return outcomes[len(requests) :]

    def _test_store(self, requests: list[SolveRequest], outcomes: list[Outcome]) -> None:
        """Compare fresh outcomes with the store, which trusts or sets aside its series by them."""
        fresh_runs = [
            (request.theta, (outputs, reason))
            for request, (outputs, reason) in zip(requests, outcomes, strict=True)
            if not reason.startswith(UNSTORED_FAILURES)
        ]
        if self.store.test(fresh_runs, partial(is_unchanged, self.problem)):
            # A stored run that comes out the same again is a repeat like any other.
            self.repeatability.is_tested = True
        # Where a retested run has been set aside, the fresh one takes its place.
        retested_keys = {bytes(request.theta) for request in requests if request.purpose == RETEST}
        for theta, _ in fresh_runs:
            if bytes(theta) in retested_keys and self.store.trusted(theta) is None:
                self._unsaved_thetas.append(theta)

    def _is_available(self, theta: Floats) -> bool:
        """Tell whether a run is in memory or in the store, tested or not."""
        return (
            bytes(theta) in self._in_memory
            or self.store.trusted(theta) is not None
            or self.store.untested(theta) is not None
        )

    def _recall(self, theta: Floats) -> bool:
        """Bring a run into memory if the store can be trusted for it. Tell whether it is there."""
        key = bytes(theta)
        if key in self._in_memory:
            return True
        stored = self.store.trusted(theta)
        if stored is None:
            return False
        self._in_memory[key] = stored
        return True

    def _are_all_too_short(self) -> bool:
        """Tell whether every run so far has had too few outputs.

        Such runs are not saved, since the fault may lie outside what the fingerprint covers.
        """
        return all(reason.startswith(TOO_SHORT) for _, reason in self._in_memory.values())

    def _discard_runs(self) -> None:
        """Drop this job's runs, since those of a simulator that gives two answers are worthless."""
        self._unsaved_thetas.clear()
        self.store.withdraw()

    # Failures that are not the parameters' fault.

    def _stop_if_all_fail_alike(
        self, requests: Sequence[SolveRequest], outcomes: list[Outcome]
    ) -> None:
        """Stop the job if a whole round has failed for one reason that is not in the parameters."""
        reason, *other_reasons = {reason for _, reason in outcomes}
        if other_reasons or not reason or len(outcomes) < _MIN_IDENTICAL_FAILURES:
            return
        is_first_design = self.rounds == 1 and requests[0].purpose == "training"
        if is_first_design and not self.has_start:
            self._stop_if_simulator_is_broken(reason, len(outcomes))
        else:
            self._stop_if_outage(reason)

    def _stop_if_simulator_is_broken(self, reason: str, failure_count: int) -> None:
        """Raise an InputError if enough solves of the first design have all failed alike."""
        # The blood-flow solver is declared deterministic, and a user's simulator is not.
        is_deliberate = self.problem.simulator.deterministic or reason.startswith(NOT_FINITE)
        enough = _MIN_IDENTICAL_DELIBERATE_FAILURES if is_deliberate else _MIN_IDENTICAL_FAILURES
        if failure_count < enough or self._in_memory:
            return
        if reason.startswith(TOO_SHORT):
            raise too_few_outputs(reason, failure_count)
        raise InputError(
            f"All {failure_count} solves of the first round failed alike: "
            f"{reason.rstrip('.')}. Mend that. If the simulator works only in a small part "
            "of the bounds, narrow them, state that part as a log_prior, or give a start in it."
        )

    def _stop_if_outage(self, reason: str) -> None:
        """Repeat the latest success, and raise an Outage if even that fails for this reason.

        It costs a solve, so it is done only for a user's simulator, in a job without a cap.
        """
        if self._last_success is None or reason.startswith(UNSTORED_FAILURES):
            return
        if self.problem.simulator.deterministic or self.cap < math.inf:
            return
        _, reason_of_repeat = self._solve_alone(self._last_success)
        if reason_of_repeat == reason:
            raise Outage(
                f"Every solve now fails, even one that has succeeded before: "
                f"{reason.rstrip('.')}. Mend that, and repeat the job; finished runs are kept."
            )


class _WorkerReport(NamedTuple):
    """What a task on a worker has returned, with the counts and the fault of its evaluator."""

    returned: Any
    solves: Counter[str]
    rounds: int
    fault: str


def _run_on_worker(
    task: Callable[[Evaluator, Any], Any], problem: Problem, backend: Backend, argument: Any
) -> _WorkerReport:
    """Run one task of `Evaluator.on_workers`, with a new evaluator."""
    evaluator = Evaluator(problem, backend)
    with progress.rounds_uncounted():
        returned = task(evaluator, argument)
    return _WorkerReport(
        returned, evaluator.solves, evaluator.rounds, evaluator.repeatability.fault
    )
