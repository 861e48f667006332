"""The rules of one solve, on whichever worker it runs: its time, its process, and its retries."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass
from functools import partial
from threading import Thread

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, Outage, SolveTimeout, require_choice
from emuinfer.machinery.children import Leash, is_pulled, leashed
from emuinfer.machinery.executor import WAKING_SECONDS, fulfil
from emuinfer.machinery.processes import Died, Processes
from emuinfer.machinery.stopwatch import Stopwatch
from emuinfer.problems.faults import MachineFault, ending_by_signal
from emuinfer.problems.simulator import ENDED, TIMED_OUT, Outcome, Simulator

PAUSES = (0.2, 2.0)  # seconds before each further try of a solve that the machine has failed
_TIDYING_SECONDS = 0.2  # that a solve gets to remove its folder, once its program has been killed


@dataclass(frozen=True)
class Supervision:
    """What a job asks of each of its solves.

    Attributes:
        seconds: The most that one may take.
        on_timeout: "stop" ends the job after that time, and "fail" counts the solve as failed.
        processes: The pool in which they run, unless they run in the worker's own thread.
    """

    seconds: float | None = None
    on_timeout: str = "stop"
    processes: Processes | None = None

    def __post_init__(self) -> None:
        require_choice("on_timeout", self.on_timeout, ("stop", "fail"))
        seconds = self.seconds
        if not (seconds is None or (isinstance(seconds, int | float) and 0 < seconds < math.inf)):
            raise InputError(f"The solve timeout is {seconds!r}; give seconds above zero.")
        if seconds is None and self.on_timeout == "fail":
            raise InputError('on_timeout="fail" needs a solve_timeout. Give one, in seconds.')

    def solve(self, simulator: Simulator, theta: Floats) -> Outcome:
        """Make one solve. A fault of the machine is tried again, and then stops the job."""
        pauses = list(PAUSES)
        while True:
            try:
                return self._attempt(simulator, theta)
            except MachineFault as fault:
                if not pauses or is_pulled():  # by a job that has ended, and killed this solve
                    raise Outage(
                        f"The solve at {theta.tolist()} met a fault of the machine, and did so "
                        f"when it was tried again: {str(fault).rstrip('.')}. Mend that, and repeat "
                        "the job; finished runs are kept. If the parameters themselves are to "
                        "blame, have the simulator return NaN there."
                    ) from None
            time.sleep(pauses.pop(0))

    def _attempt(self, simulator: Simulator, theta: Floats) -> Outcome:
        seconds = self.seconds and self.seconds * simulator.slowness
        try:
            if self.processes is not None:
                with self.processes.lend(simulator) as call:
                    call("prepare", theta)
                    return _in_time(partial(call, "solve"), theta, seconds)
            if seconds:
                simulator.prepare(theta)
            return _in_time(simulator.solve, theta, seconds)
        except Died as death:
            if death.signal:
                return simulator.failure(f"{ENDED}: its process {ending_by_signal(death.signal)}")
            return simulator.failure(f"{ENDED}: {death}")
        except SolveTimeout:
            if self.on_timeout == "stop":
                raise
            return simulator.failure(f"{TIMED_OUT}: it took over {seconds:g} s")


def _in_time(solve: Callable[[Floats], Outcome], theta: Floats, seconds: float | None) -> Outcome:
    """Solve within a limit. When it is up, child processes are killed, and a thread abandoned."""
    if seconds is None:
        return solve(theta)
    future, leash, stopwatch = Future[tuple[Outcome, float]](), Leash(), Stopwatch(seconds)

    def timed(theta: Floats) -> tuple[Outcome, float]:
        # A solve that holds the GIL is over before the wait for it can end, so it times itself.
        with leash.holding(), stopwatch.timing():
            return solve(theta), stopwatch.left

    try:
        with leashed(leash.pull):
            Thread(target=fulfil, args=(future, timed, theta), daemon=True).start()
            while not (is_done := future.done()) and (left := stopwatch.left) > 0:
                wait([future], min(left, WAKING_SECONDS))
    finally:
        leash.pull()
        wait([future], _TIDYING_SECONDS)
    if is_done and future.result()[1] >= 0:
        return future.result()[0]
    raise SolveTimeout(
        f"The solve at {theta.tolist()} took over {seconds:g} s. Raise --solve-timeout, or "
        'count such solves as failed with on_timeout="fail" (--on-timeout fail), and repeat '
        "the job; finished runs are kept."
    )
