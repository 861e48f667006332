"""Where a job's solves run: in threads, in processes or on a cluster, all under the same rules."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from emuinfer.core.arrays import Floats
from emuinfer.designs.supervision import Supervision
from emuinfer.machinery.cluster import DaskExecutor
from emuinfer.machinery.executor import Executor, SerialExecutor, local_executor
from emuinfer.machinery.processes import Processes
from emuinfer.problems.simulator import Outcome, Simulator


@dataclass(frozen=True)
class Backend:
    """Makes solves on the workers of an executor. The supervision travels with each of them."""

    executor: Executor = field(default_factory=SerialExecutor)
    supervision: Supervision = field(default_factory=Supervision)

    def as_done(self, solves: Sequence[tuple[Simulator, Floats]]) -> Iterator[tuple[int, Outcome]]:
        """Yield each outcome as soon as it is known, after the number of its solve."""
        simulators = list(dict.fromkeys(simulator for simulator, _ in solves))
        items = [(simulators.index(simulator), theta) for simulator, theta in solves]
        return self.executor.as_done(partial(_solve, self.supervision, simulators), items)

    def solve(self, simulator: Simulator, thetas: Floats) -> list[Outcome]:
        """Return the outcome at each row, for a function that is no part of any posterior."""
        outcomes = dict(self.as_done([(simulator, theta) for theta in thetas]))
        return [outcomes[number] for number in range(len(thetas))]

    def on_worker(self) -> "Backend":
        """Return the backend of a task that is on a worker already."""
        return Backend(supervision=self.supervision)


@contextmanager
def open_backend(placement: Mapping[str, Any], thread_safe: bool) -> Iterator[Backend]:
    """Yield the backend that a job's options choose, and stop its work when the job ends."""
    with closing(Processes()) as pool:
        processes = pool if placement.get("processes") else None
        timeout = placement.get("solve_timeout"), placement.get("on_timeout", "stop")
        supervision = Supervision(*timeout, processes)
        thread_safe = thread_safe or processes is not None
        executor = local_executor(placement.get("workers"), thread_safe)
        if (scheduler := placement.get("scheduler")) is not None:
            executor = DaskExecutor(scheduler, thread_safe, processes)
        with closing(executor):
            yield Backend(executor, supervision)


def _solve(
    supervision: Supervision, simulators: list[Simulator], item: tuple[int, Floats]
) -> Outcome:
    return supervision.solve(simulators[item[0]], item[1])
