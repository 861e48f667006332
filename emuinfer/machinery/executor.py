"""Where tasks run: in this thread, in a pool of threads, or on a Dask cluster.

Tasks are pure functions of their arguments and results come back in order, so the choice never
changes a result. Threads suffice locally, because the kernels release the GIL.
"""

import os
import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from operator import call
from typing import Any, Protocol

from emuinfer.core.errors import InputError, require_count

_CONNECT_SECONDS = 10


class Executor(Protocol):
    """Applies a function to each item."""

    def map(self, function: Callable[[Any], Any], items: Iterable[Any], /) -> Iterator[Any]:
        """Yield the results in the order of the items."""


class SerialExecutor:
    """Runs each task when its result is asked for."""

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        return map(function, items)


class DaskExecutor:
    """Runs tasks on a cluster, which repeats those that a lost worker held."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        import cloudpickle

        # As a task of its own the function travels once, and is rebuilt if its worker dies.
        shared = self._client.submit(pickle.loads, cloudpickle.dumps(function), pure=False)
        futures = [self._client.submit(call, shared, item, pure=False) for item in items]
        futures.reverse()
        while futures:
            yield futures.pop().result()


def core_count() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def open_executor(
    workers: int | None = None, scheduler: Any = None, thread_safe: bool = True
) -> Iterator[Executor]:
    """Open a Dask scheduler, given as an address or a `Client`, or else local workers."""
    if workers is None:
        workers = core_count() if thread_safe else 1
    require_count("The number of workers", workers, 1, 4096)
    if isinstance(scheduler, str):
        with _connect(scheduler) as client:
            yield DaskExecutor(client)
    elif scheduler is not None:
        yield DaskExecutor(scheduler)
    elif workers == 1:
        yield SerialExecutor()
    else:
        pool = ThreadPoolExecutor(workers)
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install emuinfer with its extra 'dask'."
        ) from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at '{address}' ({error}). Start one with "
            "'dask scheduler', and give the address that it prints."
        ) from None
