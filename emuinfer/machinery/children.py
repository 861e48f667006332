"""Child processes that end with the solve, the job or the Python that started them."""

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

# It is told of each session and each scratch folder as that begins and ends. Its input closes when
# this process ends, even by SIGKILL, and it then removes what is left. A negative number is the
# mark of a child that is still starting, which on Linux can be found in its environment.
_REAPER = """
import contextlib, glob, os, shutil, sys
left = set()
for line in sys.stdin.buffer:
    left ^= {line.rstrip(b"\\n")}
folders = {name for name in left if name.startswith(b"/")}
sessions = {int(number) for number in left - folders if int(number) > 0}
marks = {b"EMUINFER_START=" + number for number in left if number.startswith(b"-")}
running = [int(path[6:]) for path in glob.glob("/proc/[0-9]*")]
for pid in running if marks else ():
    with contextlib.suppress(OSError), open(f"/proc/{pid}/environ", "rb") as file:
        if marks & {*file.read().split(bytes(1))}:
            sessions.add(os.getsid(pid))
for leader in sessions:
    with contextlib.suppress(OSError):
        os.killpg(leader, 9)
for pid in running if sessions else ():
    with contextlib.suppress(OSError):
        if os.getsid(pid) in sessions:
            os.kill(pid, 9)
for folder in folders:
    shutil.rmtree(folder, ignore_errors=True)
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


def is_pulled() -> bool:
    """Tell whether this thread's leash has been pulled, so that its work is no longer wanted."""
    return (_held.get() or Leash())._is_pulled


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a new folder, which is removed afterwards even if this process is killed."""
    folder = Path(tempfile.mkdtemp(prefix="emuinfer-")).resolve()
    _tell_reaper(folder)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        _tell_reaper(folder)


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
            _kill_session(leader)
            _tell_reaper(leader)


def _kill_session(leader: int) -> None:
    """Kill the children that have left their leader's group, as those of `timeout` do."""
    running = os.listdir("/proc") if sys.platform == "linux" else []  # noqa: PTH208
    for pid in map(int, filter(str.isdigit, running)):
        with suppress(OSError):
            if os.getsid(pid) == leader:
                os.kill(pid, signal.SIGKILL)


def _tell_reaper(item: int | Path) -> None:
    if os.name != "nt":
        with _one_reaper, suppress(OSError):
            _reaper(os.getpid())[1].write(os.fsencode(f"{item}\n"))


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
