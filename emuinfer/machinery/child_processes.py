"""Child processes that end with the solve, the job or the Python that started them.

Two mechanisms see to that:

- A `CancelScope` lets one thread kill the children that other threads are waiting for, when a
  solve times out or a job stops.
- The reaper is a small separate process, which cleans up after this one has ended, even by SIGKILL.
  Windows has none.
"""

import os
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from threading import Lock
from typing import IO

# The reaper is sent a line when something begins, and the same line when that ends. Its input
# closes when this process ends, and it then removes whatever has begun and not ended. A line is:
# - a path, for a scratch folder;
# - a positive number, for the session that a child leads;
# - a negative number, for a child that is still starting, so that its session is not yet known.
#   The number is in that child's environment, where on Linux it can be found.
_REAPER_SCRIPT = """
import contextlib, glob, os, shutil, sys

SIGKILL = 9
unfinished = set()
for line in sys.stdin.buffer:
    unfinished ^= {line.rstrip(b"\\n")}

folders = {line for line in unfinished if line.startswith(b"/")}
sessions = {int(line) for line in unfinished - folders if int(line) > 0}
markers = {b"EMUINFER_START=" + line for line in unfinished if line.startswith(b"-")}
running = [int(os.path.basename(path)) for path in glob.glob("/proc/[0-9]*")]

if markers:
    for pid in running:
        with contextlib.suppress(OSError), open(f"/proc/{pid}/environ", "rb") as file:
            if markers.intersection(file.read().split(b"\\0")):
                sessions.add(os.getsid(pid))
for leader in sessions:
    with contextlib.suppress(OSError):
        os.killpg(leader, SIGKILL)
if sessions:
    for pid in running:
        with contextlib.suppress(OSError):
            if os.getsid(pid) in sessions:
                os.kill(pid, SIGKILL)
for folder in folders:
    shutil.rmtree(folder, ignore_errors=True)
"""
_current_scope: ContextVar["CancelScope | None"] = ContextVar("cancel_scope", default=None)
_reaper_lock = Lock()


class CancelScope:
    """Work that another thread can cancel, by killing the children which it is waiting for."""

    def __init__(self) -> None:
        self._callbacks: set[Callable[[], None]] = set()
        self._is_cancelled = False

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Put what this thread does in the scope, for the length of a `with` block."""
        token = _current_scope.set(self)
        try:
            yield
        finally:
            _current_scope.reset(token)

    def cancel(self) -> None:
        """Kill the children that were started in the scope, and any that start there later."""
        self._is_cancelled = True
        for kill in self._callbacks.copy():
            kill()


@contextmanager
def on_cancel(kill: Callable[[], None]) -> Iterator[None]:
    """Call `kill` if this thread's scope has been cancelled, or is during the `with` block."""
    scope = _current_scope.get()
    if scope is None:
        yield
        return
    scope._callbacks.add(kill)
    try:
        if scope._is_cancelled:
            kill()
        yield
    finally:
        scope._callbacks.discard(kill)


def is_cancelled() -> bool:
    """Tell whether this thread's scope has been cancelled, so that its work is no longer wanted."""
    scope = _current_scope.get()
    return scope is not None and scope._is_cancelled


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a new folder, which is removed afterwards even if this process is killed."""
    folder = Path(tempfile.mkdtemp(prefix="emuinfer-")).resolve()
    _notify_reaper(folder)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        _notify_reaper(folder)


@contextmanager
def marked_environment() -> Iterator[dict[str, str]]:
    """Yield the environment for a new child, with a marker by which the reaper can find it.

    Start the child and make its `ProcessGroup` within the `with` block. The child is then never
    unknown to the reaper.
    """
    marker = -1 - secrets.randbits(64)
    _notify_reaper(marker)
    try:
        yield os.environ | {"EMUINFER_START": str(marker)}
    finally:
        _notify_reaper(marker)


class ProcessGroup:
    """A child that leads a session of its own, with all the processes that it has started."""

    def __init__(self, leader: int) -> None:
        # Popping a list is atomic, so only one of several threads that call `kill` gets the id.
        self._living_leader = [leader]
        _notify_reaper(leader)

    def kill(self) -> None:
        """Kill them all. Later calls do nothing, since the id may by then be another process's."""
        try:
            leader = self._living_leader.pop()
        except IndexError:
            return
        with suppress(OSError):
            if os.name == "nt":
                subprocess.run(["taskkill", "/T", "/F", f"/PID:{leader}"], capture_output=True)
            else:
                os.killpg(leader, signal.SIGKILL)
        _kill_session(leader)
        _notify_reaper(leader)


def _kill_session(leader: int) -> None:
    """Kill the children that have left their leader's group, as those of `timeout` do.

    Only Linux lists them.
    """
    if sys.platform != "linux":
        return
    running = [int(name) for name in os.listdir("/proc") if name.isdigit()]  # noqa: PTH208
    for pid in running:
        with suppress(OSError):
            if os.getsid(pid) == leader:
                os.kill(pid, signal.SIGKILL)


def _notify_reaper(resource: int | Path) -> None:
    """Tell the reaper that a session, a marker or a folder has begun or, the second time, ended."""
    if os.name == "nt":
        return
    with _reaper_lock, suppress(OSError):
        _, pipe = _reaper(os.getpid())
        pipe.write(os.fsencode(f"{resource}\n"))


@cache
def _reaper(parent_pid: int) -> tuple[subprocess.Popen, IO[bytes]]:
    """Start the reaper on first use, and return it with the pipe to its input.

    The argument only keys the cache, so that a forked process gets a reaper of its own.
    """
    reaper = subprocess.Popen(
        [sys.executable, "-I", "-S", "-c", _REAPER_SCRIPT],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    assert reaper.stdin
    return reaper, reaper.stdin
