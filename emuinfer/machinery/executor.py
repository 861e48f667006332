"""Executors, which apply a function to many arguments: in this thread, or in a pool of threads.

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
from emuinfer.machinery.child_processes import CancelScope

Task = Callable[[Any], Any]
# No wait lasts longer, because a Ctrl-C that reached another thread is seen only when a wait ends.
POLL_SECONDS = 0.5
# The time that running tasks get to end when a job has stopped. A task that hangs costs all of it.
_GRACE_SECONDS = 2.0
_MAX_WORKERS = 4096  # more is taken for a mistake


class Executor(ABC):
    """Applies a function to each of many arguments."""

    @abstractmethod
    def as_done(self, function: Task, arguments: Iterable[Any]) -> Iterator[tuple[int, Any]]:
        """Yield the index of each argument with its result, as soon as that is known."""

    def map(self, function: Task, arguments: Iterable[Any]) -> Iterator[Any]:
        """Yield the results in the order of the arguments."""
        held_back = {}
        next_index = 0
        for index, result in self.as_done(function, arguments):
            held_back[index] = result
            while next_index in held_back:
                yield held_back.pop(next_index)
                next_index += 1

    def in_this_process(self) -> "Executor":
        """Return an executor whose workers share this process's memory."""
        return self

    def close(self) -> None:  # noqa: B027
        """Give up the tasks that have not been done."""


class SerialExecutor(Executor):
    """Runs each task in the calling thread, when its result is asked for."""

    def as_done(self, function: Task, arguments: Iterable[Any]) -> Iterator[tuple[int, Any]]:
        return enumerate(map(function, arguments))


class ThreadExecutor(Executor):
    """A pool of threads. Unlike the standard library's, it lets a job end while a task hangs."""

    def __init__(self, workers: int) -> None:
        self._max_threads = workers
        self._threads: list[Thread] = []
        # A task is a future, a function and its argument. None tells one thread to end.
        self._tasks: SimpleQueue[tuple[Future, Task, Any] | None] = SimpleQueue()
        self._scope = CancelScope()
        self._is_closed = False

    def as_done(self, function: Task, arguments: Iterable[Any]) -> Iterator[tuple[int, Any]]:
        unfinished = {
            self._submit(function, argument): index for index, argument in enumerate(arguments)
        }
        finished = SimpleQueue[Future]()
        for future in unfinished:
            future.add_done_callback(finished.put)
        while unfinished:
            try:
                future = finished.get(timeout=POLL_SECONDS)
            except Empty:
                continue
            yield unfinished.pop(future), future.result()

    def close(self) -> None:
        """Drop the waiting tasks, kill the children of the running ones, and wait briefly."""
        self._is_closed = True
        deadline = time.monotonic() + _GRACE_SECONDS
        self._scope.cancel()
        for _ in self._threads:
            self._tasks.put(None)
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def _submit(self, function: Task, argument: Any) -> Future:
        """Queue a task, and start another thread if the pool is not yet full."""
        future = Future[Any]()
        self._tasks.put((future, function, argument))
        if len(self._threads) < self._max_threads:
            thread = Thread(target=self._work, daemon=True)
            self._threads.append(thread)
            thread.start()
        return future

    def _work(self) -> None:
        """Run tasks from the queue until the executor is closed."""
        with self._scope.entered():
            while (task := self._tasks.get()) and not self._is_closed:
                fulfil(*task)


def fulfil(future: Future, function: Task, argument: Any) -> None:
    """Call a function, and give the future its result or whatever it raises."""
    try:
        future.set_result(function(argument))
    except BaseException as error:
        future.set_exception(error)


def core_count() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def local_executor(workers: int | None = None, thread_safe: bool = True) -> Executor:
    """Return an executor on this machine, with so many workers.

    By default it has one for each core if the tasks are `thread_safe`, and otherwise one in all.
    """
    if workers is None:
        workers = core_count() if thread_safe else 1
    require_count("The number of workers", workers, 1, _MAX_WORKERS)
    return SerialExecutor() if workers == 1 else ThreadExecutor(workers)
