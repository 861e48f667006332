"""The rules of one solve, on whichever worker it runs: its timeout, its process and its retries."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass
from functools import partial
from threading import Thread

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, Outage, SolveTimeout, require_choice
from emuinfer.machinery.child_processes import CancelScope, is_cancelled, on_cancel
from emuinfer.machinery.executor import POLL_SECONDS, fulfil
from emuinfer.machinery.processes import ProcessDied, ProcessPool
from emuinfer.machinery.stopwatch import Stopwatch
from emuinfer.problems.faults import MachineFault, describe_signal
from emuinfer.problems.simulator import ENDED, TIMED_OUT, Outcome, Simulator

# The seconds before each further try of a solve that met a fault of the machine. They are a
# judgement: longer pauses would outlast more outages, but delay the news of one that lasts.
PAUSES = (0.2, 2.0)
_CLEANUP_SECONDS = 0.2  # that a solve gets to remove its folder, once its program has been killed


@dataclass(frozen=True)
class Supervision:
    """The rules that a job applies to each of its solves.

    Attributes:
        timeout: The most seconds that a solve may take, if there is a limit.
        on_timeout: "stop" ends the job after that time, and "fail" counts the solve as failed.
        processes: The pool in which solves run. Without one they run in the worker's own thread.
    """

    timeout: float | None = None
    on_timeout: str = "stop"
    processes: ProcessPool | None = None

    def __post_init__(self) -> None:
        require_choice("on_timeout", self.on_timeout, ("stop", "fail"))
        if self.timeout is None:
            if self.on_timeout == "fail":
                raise InputError('on_timeout="fail" needs a solve_timeout. Give one, in seconds.')
        elif not (isinstance(self.timeout, int | float) and 0 < self.timeout < math.inf):
            raise InputError(f"The solve timeout is {self.timeout!r}; give seconds above zero.")

    def solve(self, simulator: Simulator, theta: Floats) -> Outcome:
        """Make one solve. After a fault of the machine, try again, and in the end stop the job."""
        pauses = list(PAUSES)
        while True:
            try:
                return self._attempt(simulator, theta)
            except MachineFault as fault:
                # A job that has ended kills its solves, which looks like such a fault too.
                if not pauses or is_cancelled():
                    raise Outage(
                        f"The solve at {theta.tolist()} met a fault of the machine, and did so "
                        f"when it was tried again: {str(fault).rstrip('.')}. Mend that, and repeat "
                        "the job; finished runs are kept. If the parameters themselves are to "
                        "blame, have the simulator return NaN there."
                    ) from None
            time.sleep(pauses.pop(0))

    def _attempt(self, simulator: Simulator, theta: Floats) -> Outcome:
        """Try a solve once. A crash of its process, or a timeout that is allowed, is a failure.

        The simulator is prepared first, so that the time of its preparation is not counted.
        """
        seconds = None if self.timeout is None else self.timeout * simulator.slowness
        try:
            if self.processes is not None:
                with self.processes.remote_copy(simulator) as call_method:
                    call_method("prepare", theta)
                    return _solve_within(seconds, partial(call_method, "solve"), theta)
            if seconds is not None:
                simulator.prepare(theta)
            return _solve_within(seconds, simulator.solve, theta)
        except ProcessDied as death:
            if death.signal:
                return simulator.failure(f"{ENDED}: its process {describe_signal(death.signal)}")
            return simulator.failure(f"{ENDED}: {death}")
        except SolveTimeout:
            if self.on_timeout == "stop":
                raise
            return simulator.failure(f"{TIMED_OUT}: it took over {seconds:g} s")


def _solve_within(
    seconds: float | None, solve: Callable[[Floats], Outcome], theta: Floats
) -> Outcome:
    """Solve within a time limit, if there is one, or raise SolveTimeout.

    The solve runs in a thread of its own. When the time is up its child processes are killed, and
    the thread is abandoned, since Python cannot stop one.
    """
    if seconds is None:
        return solve(theta)
    future = Future[tuple[Outcome, float]]()
    scope = CancelScope()
    stopwatch = Stopwatch(seconds)

    def timed_solve(theta: Floats) -> tuple[Outcome, float]:
        # A solve that holds the GIL is over before the wait for it can end, so it times itself.
        with scope.entered(), stopwatch.timing():
            return solve(theta), stopwatch.seconds_left

    try:
        with on_cancel(scope.cancel):
            Thread(target=fulfil, args=(future, timed_solve, theta), daemon=True).start()
            has_finished = _wait_until_time_is_up(future, stopwatch)
    finally:
        scope.cancel()
        wait([future], _CLEANUP_SECONDS)
    if has_finished:
        outcome, seconds_left = future.result()
        if seconds_left >= 0:
            return outcome
    raise SolveTimeout(
        f"The solve at {theta.tolist()} took over {seconds:g} s. Raise --solve-timeout, or "
        'count such solves as failed with on_timeout="fail" (--on-timeout fail), and repeat '
        "the job; finished runs are kept."
    )


def _wait_until_time_is_up(future: Future, stopwatch: Stopwatch) -> bool:
    """Wait for a future while the stopwatch has time left, and tell whether it has finished."""
    while not future.done():
        seconds_left = stopwatch.seconds_left
        if seconds_left <= 0:
            return False
        wait([future], min(seconds_left, POLL_SECONDS))
    return True
