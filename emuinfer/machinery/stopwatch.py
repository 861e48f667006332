"""The time that a solve has taken, less any wait for a server that is busy with another solve."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from threading import Lock

# After this many times its limit, even a solve that is still queueing has timed out. It is a
# judgement: a smaller factor would fail the last of many workers that share one server.
_MAX_WAIT_FACTOR = 100
# Requests that are sent closer together than this may arrive in either order. It is a judgement:
# with less, a server that takes one request at a time could be mistaken for a parallel one.
_SIMULTANEOUS_SECONDS = 0.25
_current_stopwatch: ContextVar["Stopwatch | None"] = ContextVar("stopwatch", default=None)


class Stopwatch:
    """Counts down from a limit in seconds. It starts when it is made.

    Attributes:
        is_running: False while the solve may be waiting in a server's queue.
    """

    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._began = time.monotonic()
        self.is_running = True

    @property
    def seconds_left(self) -> float:
        """The seconds that remain, which are negative when the time is up."""
        elapsed = time.monotonic() - self._began
        if self.is_running:
            return self._limit - elapsed
        return min(self._limit, _MAX_WAIT_FACTOR * self._limit - elapsed)

    def restart(self) -> None:
        """Count down from the whole limit again."""
        self._began = time.monotonic()
        self.is_running = True

    @contextmanager
    def timing(self) -> Iterator[None]:
        """Make this the stopwatch of the present thread, so that a `ServerQueue` can pause it."""
        token = _current_stopwatch.set(self)
        try:
            yield
        finally:
            _current_stopwatch.reset(token)


@dataclass(eq=False)
class _Request:
    """A request that a server has not yet answered."""

    stopwatch: Stopwatch
    sent_at: float = field(default_factory=time.monotonic)


class ServerQueue:
    """Pauses the stopwatch of a request for as long as that may be waiting behind another.

    A server may take one request at a time, and does not say so. It is known to take several once
    a request has overtaken one that was sent well before it, and no stopwatch is paused after that.
    """

    def __init__(self) -> None:
        self._unanswered: list[_Request] = []  # the oldest first
        self._is_parallel = False
        self._lock = Lock()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """Give another process an empty queue of its own."""
        return ServerQueue, ()

    @contextmanager
    def place(self) -> Iterator[None]:
        """Hold a place in the queue while this thread makes its request within the `with` block."""
        stopwatch = _current_stopwatch.get()
        if stopwatch is None:  # the solve has no timeout
            yield
            return
        with self._lock:
            stopwatch.is_running = self._is_parallel or not self._unanswered
            request = _Request(stopwatch)
            self._unanswered.append(request)
        try:
            yield
        finally:
            with self._lock:
                self._remove(request)

    def _remove(self, answered: _Request) -> None:
        """Take a request out of the queue, and start the stopwatch of whichever is served next."""
        self._unanswered.remove(answered)
        if self._is_parallel or not self._unanswered:
            return
        oldest = self._unanswered[0]
        self._is_parallel = answered.sent_at > oldest.sent_at + _SIMULTANEOUS_SECONDS
        if not self._is_parallel:
            oldest.stopwatch.restart()
            return
        for request in self._unanswered:
            if not request.stopwatch.is_running:
                request.stopwatch.restart()
