"""A limit on the time that one solve may take, and a process of its own to take it in."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass
from functools import partial
from threading import Thread

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError, SolveTimeout, require_choice
from emuinfer.machinery.children import Leash, leashed
from emuinfer.machinery.executor import WAKING_SECONDS, fulfil
from emuinfer.machinery.processes import Died, Processes
from emuinfer.problems.simulator import ENDED, TIMED_OUT, Outcome, Simulator

_TIDYING_SECONDS = 0.2  # that a solve gets to remove its folder, once its program has been killed


@dataclass(frozen=True)
class Supervision:
    """What a job asks of each of its solves."""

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

    def __call__(self, simulator: Simulator) -> Simulator:
        """Return the simulator as the job is to run it."""
        return _Supervised(simulator, self) if self.seconds or self.processes else simulator


class _Supervised(Simulator):
    """When its time is up, a solve's processes are killed. A thread cannot be, and is abandoned."""

    def __init__(self, simulator: Simulator, rules: Supervision) -> None:
        self._simulator, self._rules = simulator, rules
        self.outputs, self.fingerprint = simulator.outputs, simulator.fingerprint
        self.take_traits(simulator)

    def solve(self, theta: Floats) -> Outcome:
        try:
            if (processes := self._rules.processes) is None:
                self._simulator.prepare(theta)
                return self._in_time(self._simulator.solve, theta)
            with processes.lend(self._simulator) as call:
                call("prepare", theta)
                return self._in_time(partial(call, "solve"), theta)
        except Died as death:
            return self.failure(f"{ENDED}: {death}")
        except SolveTimeout:
            if self._rules.on_timeout == "stop":
                raise
            return self.failure(f"{TIMED_OUT}: it took over {self._rules.seconds:g} s")

    def refined(self) -> Simulator | None:
        return self._simulator.refined()

    def former_order(self, theta: Floats) -> Array | None:
        return self._simulator.former_order(theta)

    def _in_time(self, solve: Callable[[Floats], Outcome], theta: Floats) -> Outcome:
        if (seconds := self._rules.seconds) is None:
            return solve(theta)
        future, leash = Future[tuple[Outcome, float]](), Leash()

        def timed(theta: Floats) -> tuple[Outcome, float]:
            """A solve that holds the GIL is over before the wait for it can end."""
            with leash.holding():
                began = time.monotonic()
                return solve(theta), time.monotonic() - began

        try:
            with leashed(leash.pull):
                Thread(target=fulfil, args=(future, timed, theta), daemon=True).start()
                deadline = time.monotonic() + seconds
                while not (is_done := future.done()) and (left := deadline - time.monotonic()) > 0:
                    wait([future], min(left, WAKING_SECONDS))
        finally:
            leash.pull()
            wait([future], _TIDYING_SECONDS)
        if is_done and future.result()[1] <= seconds:
            return future.result()[0]
        raise SolveTimeout(
            f"The solve at {theta.tolist()} took over {seconds:g} s. Raise --solve-timeout, or "
            'count such solves as failed with on_timeout="fail" (--on-timeout fail), and repeat '
            "the job; finished runs are kept."
        )
