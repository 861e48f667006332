"""The workers of one job, as its options choose them."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

from emuinfer.machinery.cluster import DaskExecutor
from emuinfer.machinery.executor import Executor, local_executor
from emuinfer.machinery.processes import Processes


@contextmanager
def open_workers(
    placement: Mapping[str, Any], thread_safe: bool
) -> Iterator[tuple[Executor, Processes | None]]:
    """Yield the executor, and the processes that its threads are to call in if there are any.

    A cluster's workers are processes already, and may start no others.
    """
    scheduler = placement.get("scheduler")
    are_apart = bool(placement.get("processes")) and scheduler is None
    executor = local_executor(placement.get("workers"), thread_safe or are_apart)
    if scheduler is not None:
        executor = DaskExecutor(scheduler, thread_safe)
    with closing(Processes()) as processes, closing(executor):
        yield executor, processes if are_apart else None
