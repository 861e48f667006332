"""The time that a solve has taken, less any wait for a server that is busy with another."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from threading import Lock

_LONGEST_WAIT = 100  # times the limit, after which even a solve that is still waiting has timed out
_TOGETHER = 0.25  # seconds; requests that are sent within these may arrive in either order
_current: ContextVar["Stopwatch | None"] = ContextVar("stopwatch", default=None)


class Stopwatch:
    """Counts down from a limit in seconds. It starts when it is made."""

    def __init__(self, limit: float) -> None:
        self._limit, self._began, self.is_running = limit, time.monotonic(), True

    @property
    def left(self) -> float:
        """The seconds that remain, which are negative when the time is up."""
        elapsed = time.monotonic() - self._began
        if self.is_running:
            return self._limit - elapsed
        return min(self._limit, _LONGEST_WAIT * self._limit - elapsed)

    def restart(self) -> None:
        """Count from now."""
        self._began, self.is_running = time.monotonic(), True

    @contextmanager
    def timing(self) -> Iterator[None]:
        """Make this the stopwatch of whatever the present thread does."""
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)


@dataclass(eq=False)
class _Request:
    stopwatch: Stopwatch
    sent: float = field(default_factory=time.monotonic)


class ServerQueue:
    """Holds the stopwatch of a request for as long as it may be waiting behind another.

    A server may take one request at a time, and does not say so. It is known to take several once
    a request has overtaken one that was sent well before it.
    """

    def __init__(self) -> None:
        self._waiting, self._is_parallel, self._lock = list[_Request](), False, Lock()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return ServerQueue, ()

    @contextmanager
    def place(self) -> Iterator[None]:
        """Stand in the queue for as long as this thread's request is unanswered."""
        if (stopwatch := _current.get()) is None:
            yield
            return
        with self._lock:
            stopwatch.is_running = self._is_parallel or not self._waiting
            self._waiting.append(request := _Request(stopwatch))
        try:
            yield
        finally:
            with self._lock:
                self._leave(request)

    def _leave(self, request: _Request) -> None:
        self._waiting.remove(request)
        if self._is_parallel or not self._waiting:
            return
        self._is_parallel = request.sent > self._waiting[0].sent + _TOGETHER
        for other in self._waiting if self._is_parallel else self._waiting[:1]:
            if not (self._is_parallel and other.stopwatch.is_running):
                other.stopwatch.restart()
