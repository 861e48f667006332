"""Where tasks run on this machine: in this thread, or in several.

Tasks are pure functions of their arguments, so where they run never changes a result. Threads
suffice, because the kernels release the GIL, and so does a wait for another process.
"""

import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any

from emuinfer.core.errors import require_count
from emuinfer.machinery.children import Leash

Task = Callable[[Any], Any]
WAKING_SECONDS = 0.5  # a Ctrl-C that reached another thread is seen only when a wait ends
_GRACE_SECONDS = 2.0  # that running tasks get to end, when a job has stopped


class Executor(ABC):
    """Applies a function to each item."""

    @abstractmethod
    def as_done(self, function: Task, items: Iterable[Any]) -> Iterator[tuple[int, Any]]:
        """Yield each result as soon as it is known, after the number of its item."""

    def map(self, function: Task, items: Iterable[Any]) -> Iterator[Any]:
        """Yield the results in the order of the items."""
        early, due = {}, 0
        for number, result in self.as_done(function, items):
            early[number] = result
            while due in early:
                yield early.pop(due)
                due += 1

    def here(self) -> "Executor":
        """Return the workers that share this process's memory."""
        return self

    def close(self) -> None:  # noqa: B027
        """Give up whatever has not been done."""


class SerialExecutor(Executor):
    """Runs each task when its result is asked for."""

    def as_done(self, function: Task, items: Iterable[Any]) -> Iterator[tuple[int, Any]]:
        return enumerate(map(function, items))


class ThreadExecutor(Executor):
    """Unlike the standard library's pool, this one lets a job end while a task hangs."""

    def __init__(self, workers: int) -> None:
        self._workers, self._closed, self._leash = workers, False, Leash()
        self._threads: list[Thread] = []
        self._queue: SimpleQueue[tuple[Future, Task, Any] | None] = SimpleQueue()

    def as_done(self, function: Task, items: Iterable[Any]) -> Iterator[tuple[int, Any]]:
        numbers = {self._submit(function, item): number for number, item in enumerate(items)}
        finished = SimpleQueue[Future]()
        for future in numbers:
            future.add_done_callback(finished.put)
        while numbers:
            try:
                future = finished.get(timeout=WAKING_SECONDS)
            except Empty:
                continue
            yield numbers.pop(future), future.result()

    def close(self) -> None:
        self._closed, deadline = True, time.monotonic() + _GRACE_SECONDS
        self._leash.pull()
        for _ in self._threads:
            self._queue.put(None)
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def _submit(self, function: Task, item: Any) -> Future:
        self._queue.put((future := Future[Any](), function, item))
        if len(self._threads) < self._workers:
            self._threads.append(Thread(target=self._work, daemon=True))
            self._threads[-1].start()
        return future

    def _work(self) -> None:
        with self._leash.holding():
            while (task := self._queue.get()) and not self._closed:
                fulfil(*task)


def fulfil(future: Future, function: Task, item: Any) -> None:
    """Give a future the outcome of a call, whatever that is."""
    try:
        future.set_result(function(item))
    except BaseException as error:
        future.set_exception(error)


def core_count() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def local_executor(workers: int | None = None, thread_safe: bool = True) -> Executor:
    """Return that many workers, or else one for each core if the tasks allow it."""
    if workers is None:
        workers = core_count() if thread_safe else 1
    require_count("The number of workers", workers, 1, 4096)
    return SerialExecutor() if workers == 1 else ThreadExecutor(workers)
