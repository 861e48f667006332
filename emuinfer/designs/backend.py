"""Where a job's solves run: in threads, in processes or on a cluster, all under the same rules."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.designs.supervision import Supervision
from emuinfer.machinery.cluster import DaskExecutor
from emuinfer.machinery.executor import Executor, SerialExecutor, local_executor
from emuinfer.machinery.processes import ProcessPool
from emuinfer.problems.simulator import NOT_FINITE, Outcome, Simulator


@dataclass(frozen=True)
class Backend:
    """Makes solves on the workers of an executor.

    Attributes:
        executor: The workers. By default there is only the calling thread.
        supervision: The timeout and the retries, which are sent to the worker with each solve.
        is_the_user: Whether the user makes the solves, a batch at a time, and keeps them in a
            ledger. Nothing can then be sent to a worker, and nothing else need be stored.
    """

    is_the_user: ClassVar[bool] = False
    executor: Executor = field(default_factory=SerialExecutor)
    supervision: Supervision = field(default_factory=Supervision)

    def as_done(self, solves: Sequence[tuple[Simulator, Floats]]) -> Iterator[tuple[int, Outcome]]:
        """Make solves, each of a simulator at some parameters.

        Yield the index of each with its outcome, as soon as that is known.
        """
        # The simulators go to the workers once, and each task holds only an index into them.
        simulators = list(dict.fromkeys(simulator for simulator, _ in solves))
        tasks = [(simulators.index(simulator), theta) for simulator, theta in solves]
        return self.executor.as_done(partial(_solve_task, self.supervision, simulators), tasks)

    def solve(self, simulator: Simulator, thetas: Floats) -> list[Outcome]:
        """Solve at each row of parameters, and return the outcomes in order.

        This bypasses the evaluator, so it is only for a function that is no part of a posterior.
        """
        outcomes = dict(self.as_done([(simulator, theta) for theta in thetas]))
        return [outcomes[row] for row in range(len(thetas))]

    def serial(self) -> "Backend":
        """Return a backend of one thread with the same supervision, for a task on a worker."""
        return Backend(supervision=self.supervision)


@dataclass(frozen=True)
class AllAtOnce(Backend):
    """Makes each round in one call, in this thread. That suits one cheap model."""

    def as_done(self, solves: Sequence[tuple[Simulator, Floats]]) -> Iterator[tuple[int, Outcome]]:
        simulators, thetas = zip(*solves, strict=True)
        for index, output in enumerate(simulators[0].outputs_at(np.array(thetas))):
            yield index, (output, NOT_FINITE if np.isnan(output[0]) else "")


@contextmanager
def open_backend(placement: Mapping[str, Any], thread_safe: bool) -> Iterator[Backend]:
    """Yield the backend that a job's options choose, and stop its work when the job ends.

    Args:
        placement: Any of the options `workers`, `processes`, `scheduler`, `solve_timeout` and
            `on_timeout`.
        thread_safe: Whether the simulator may be called from several threads at once.
    """
    with closing(ProcessPool()) as pool:
        processes = pool if placement.get("processes") else None
        supervision = Supervision(
            timeout=placement.get("solve_timeout"),
            on_timeout=placement.get("on_timeout", "stop"),
            processes=processes,
        )
        # With processes, each thread only waits for a copy of the simulator that it has to itself.
        thread_safe = thread_safe or processes is not None
        executor = local_executor(placement.get("workers"), thread_safe)
        scheduler = placement.get("scheduler")
        if scheduler is not None:
            executor = DaskExecutor(scheduler, thread_safe, processes)
        with closing(executor):
            yield Backend(executor, supervision)


def _solve_task(
    supervision: Supervision, simulators: list[Simulator], task: tuple[int, Floats]
) -> Outcome:
    """Make one solve on a worker."""
    simulator_index, theta = task
    return supervision.solve(simulators[simulator_index], theta)
