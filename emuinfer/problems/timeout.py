"""A limit on the time that one solve may take."""

import math
import time
from concurrent.futures import Future, wait
from threading import TIMEOUT_MAX, Thread

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError, SolveTimeout
from emuinfer.machinery.executor import fulfil
from emuinfer.problems.simulator import Outcome, Simulator


class Timed(Simulator):
    """A solve cannot be killed, so it runs in a thread that is abandoned when its time is up."""

    def __init__(self, simulator: Simulator, seconds: float) -> None:
        if not (isinstance(seconds, int | float) and 0 < seconds < math.inf):
            raise InputError(f"The solve timeout is {seconds!r}; give seconds above zero.")
        self._simulator, self._seconds = simulator, float(seconds)
        self.outputs, self.fingerprint = simulator.outputs, simulator.fingerprint
        self.take_traits(simulator)

    def solve(self, theta: Floats) -> Outcome:
        self._simulator.prepare(theta)
        future: Future[Outcome] = Future()
        Thread(target=fulfil, args=(future, self._timed, theta), daemon=True).start()
        if not wait([future], min(self._seconds, TIMEOUT_MAX)).done:
            raise self._overdue(theta)
        return future.result()

    def refined(self) -> Simulator | None:
        return self._simulator.refined()

    def former_order(self, theta: Floats) -> Array | None:
        return self._simulator.former_order(theta)

    def _timed(self, theta: Floats) -> Outcome:
        """A solve that holds the GIL is over before the wait for it can end."""
        began, outcome = time.monotonic(), self._simulator.solve(theta)
        if time.monotonic() - began > self._seconds:
            raise self._overdue(theta)
        return outcome

    def _overdue(self, theta: Floats) -> SolveTimeout:
        return SolveTimeout(
            f"The solve at {theta.tolist()} took over {self._seconds:g} s. Raise --solve-timeout, "
            "or mend the simulator, and repeat the job; finished runs are kept."
        )
