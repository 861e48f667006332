"""Child processes that end with the solve, the job or the Python that started them."""

import os
import secrets
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from threading import Lock
from typing import IO

# It is told of each process group as that begins and ends. Its input closes when this process
# ends, even by SIGKILL, and it then kills the groups that are left. A negative number is the mark
# of a child that is still starting, which on Linux can be found in its environment.
_REAPER = """
import contextlib, glob, os, sys
groups = set()
for line in sys.stdin:
    groups ^= {int(line)}
marks = {b"EMUINFER_START=%d" % own for own in groups if own < 0}
for path in glob.glob("/proc/[0-9]*/environ") if marks else ():
    with contextlib.suppress(OSError), open(path, "rb") as file:
        if marks & {*file.read().split(bytes(1))}:
            groups.add(os.getpgid(int(path.split("/")[2])))
for group in (own for own in groups if own > 0):
    with contextlib.suppress(OSError):
        os.killpg(group, 9)
"""
_held: ContextVar["Leash | None"] = ContextVar("leash", default=None)
_one_reaper = Lock()


class Leash:
    """Lets one thread kill the children that others are waiting for."""

    def __init__(self) -> None:
        self._kills, self._is_pulled = set[Callable[[], None]](), False

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Put the children that this thread starts on the leash."""
        token = _held.set(self)
        try:
            yield
        finally:
            _held.reset(token)

    def pull(self) -> None:
        """Kill them, and any that start later."""
        self._is_pulled = True
        for kill in self._kills.copy():
            kill()


@contextmanager
def leashed(kill: Callable[[], None]) -> Iterator[None]:
    """Have `kill` called if this thread's leash is pulled meanwhile."""
    leash = _held.get() or Leash()
    leash._kills.add(kill)
    try:
        if leash._is_pulled:
            kill()
        yield
    finally:
        leash._kills.discard(kill)


@contextmanager
def starting() -> Iterator[dict[str, str]]:
    """Yield the environment for a child, which is watched until it has its `ProcessGroup`."""
    _tell_reaper(mark := -1 - secrets.randbits(64))
    try:
        yield os.environ | {"EMUINFER_START": str(mark)}
    finally:
        _tell_reaper(mark)


class ProcessGroup:
    """A child that leads a session of its own, with all that it has started."""

    def __init__(self, leader: int) -> None:
        self._leaders = [leader]
        _tell_reaper(leader)

    def kill(self) -> None:
        """Only the first call does anything, since the number may then be given to another."""
        with suppress(IndexError):
            leader = self._leaders.pop()
            with suppress(OSError):
                if os.name == "nt":
                    subprocess.run(["taskkill", "/T", "/F", f"/PID:{leader}"], capture_output=True)
                else:
                    os.killpg(leader, signal.SIGKILL)
            _tell_reaper(leader)


def _tell_reaper(group: int) -> None:
    if os.name != "nt":
        with _one_reaper, suppress(OSError):
            _reaper(os.getpid())[1].write(b"%d\n" % group)


@cache
def _reaper(parent: int) -> tuple[subprocess.Popen, IO[bytes]]:
    reaper = subprocess.Popen(
        [sys.executable, "-I", "-S", "-c", _REAPER],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    assert reaper.stdin
    return reaper, reaper.stdin
