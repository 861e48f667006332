"""Calls in other processes, for Python code that threads cannot share or stop.

Each process is a loky pool of one. So when it dies or is killed, only its own call is lost. An
object such as a simulator is sent to a process once, and its methods are then called there.
"""

import hashlib
import multiprocessing
import os
import re
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from threading import Lock
from typing import Any

from emuinfer.core.errors import InputError
from emuinfer.machinery.child_processes import ProcessGroup, on_cancel
from emuinfer.machinery.pickling import pack, unpack

_ENVIRONMENT = {
    # On one thread, the digits of linear algebra do not depend on the number of cores.
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    # loky would replace a process that grows, as one does by loading torch, and lose its objects.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18",
}
# The number of objects that stay packed here, and unpacked in each process. It is a judgement:
# more cost memory, and with fewer a job of several simulators would send them again and again.
_MAX_CACHED_OBJECTS = 8

_loaded_objects: dict[str, Any] = {}  # in a child process: its copies of the objects, by their keys
_pools_by_id: dict[str, "ProcessPool"] = {}  # on a cluster's worker: the pool of each job


class ProcessDied(Exception):
    """A process has ended in the middle of a call.

    Attributes:
        signal: The number of the signal that killed it, or 0 if none did.
    """

    def __init__(self, message: str, signal: int = 0) -> None:
        super().__init__(message)
        self.signal = signal


class ProcessPool:
    """A pool that starts a process whenever all are busy, and so has one for each calling thread.

    When it is sent to a cluster's worker, it stands for a pool of that worker's own.
    """

    def __init__(self) -> None:
        self._id = secrets.token_hex(8)
        self._idle: list[Process] = []
        self._packed: dict[Any, tuple[str, bytes]] = {}  # each recent object's key and bytes
        self._packing_lock = Lock()

    def __reduce__(self) -> tuple[Callable[[str], "ProcessPool"], tuple[str]]:
        return _pool_on_worker, (self._id,)

    @contextmanager
    def remote_copy(self, target: Any) -> Iterator[Callable[..., Any]]:
        """Reserve a process that holds a copy of an object, for the length of a `with` block.

        Yield a function that takes the name of a method and its arguments, and calls that on the
        copy. After any error the process is killed, since it may still be at work.
        """
        key, packed = self._pack_once(target)
        try:
            process = self._idle.pop()
        except IndexError:
            process = Process()
        try:
            with on_cancel(process.close):
                process.load(key, packed)
                yield partial(process.call, _call_method, key)
        except BaseException:
            process.close()
            raise
        self._idle.append(process)

    def call(self, function: Callable[[Any], Any], argument: Any) -> Any:
        """Call a function in one of the processes, and return its result."""
        with self.remote_copy(partial(function, argument)) as call_method:
            return call_method("__call__")

    def close(self) -> None:
        """End the idle processes. A busy one ends when the scope of its thread is cancelled."""
        while self._idle:
            self._idle.pop().close()
        self._packed.clear()

    def _pack_once(self, target: Any) -> tuple[str, bytes]:
        """Return an object's key and bytes, packing it only if it is not among the recent ones."""
        with self._packing_lock:
            if target in self._packed:
                key_and_bytes = self._packed.pop(target)  # to put it back as the newest
            else:
                key_and_bytes = _pack_with_key(target)
            _add_to_cache(self._packed, target, key_and_bytes)
        return key_and_bytes


class Process:
    """One process, which ends with all its children when it is closed or its parent ends."""

    def __init__(self) -> None:
        from loky import ProcessPoolExecutor

        self._pool = ProcessPoolExecutor(1, env=_ENVIRONMENT)
        self._loaded_keys: dict[str, None] = {}  # it mirrors the child's `_loaded_objects`
        self._group = ProcessGroup(self._pool.submit(_start_session).result())

    def load(self, key: str, packed: bytes) -> None:
        """Send the process a packed object, unless it still has that."""
        if key in self._loaded_keys:
            return
        error_message = self.call(_load_object, key, packed)
        if error_message:
            raise _cannot_send(error_message)
        _add_to_cache(self._loaded_keys, key, None)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function in the process, and return its result. Raise Died if the process ends."""
        from loky.process_executor import TerminatedWorkerError

        try:
            return self._pool.submit(function, *arguments).result()
        except TerminatedWorkerError as error:
            raise _cause_of_death(str(error)) from None

    def close(self) -> None:
        """Kill the process, whatever it is doing."""
        self._group.kill()
        with suppress(OSError):
            self._pool.shutdown(wait=False)


def _cause_of_death(loky_message: str) -> ProcessDied:
    """Read the exit code from loky's message, which holds such as "workers are {SIGKILL(-9)}"."""
    exit_code = loky_message.partition("workers are {")[2].partition("}")[0]
    signal_match = re.search(r"\(-(\d+)\)", exit_code)
    signal = int(signal_match[1]) if signal_match else 0
    return ProcessDied(f"its process ended with {exit_code or 'no answer'}", signal)


def _pool_on_worker(pool_id: str) -> ProcessPool:
    """Return the pool that stands for a job's pool on this worker of a cluster."""
    # Dask starts its workers as daemons, and Python lets those start no process.
    multiprocessing.current_process().daemon = False
    return _pools_by_id.setdefault(pool_id, ProcessPool())


def _add_to_cache(cache: dict[Any, Any], key: Any, cached: Any) -> None:
    """Add to a cache, and drop its oldest members if it is then too large."""
    cache[key] = cached
    while len(cache) > _MAX_CACHED_OBJECTS:
        del cache[next(iter(cache))]


def _pack_with_key(target: Any) -> tuple[str, bytes]:
    """Pack an object, and return the hash of its bytes with those bytes."""
    try:
        packed = pack(target)
    except Exception as error:  # pickling runs the object's own code
        raise _cannot_send(f"{type(error).__name__}: {error}") from None
    return hashlib.sha256(packed).hexdigest(), packed


def _cannot_send(cause: str) -> InputError:
    """Return the error for a function that cannot be pickled here, or unpickled there."""
    return InputError(
        f"The function cannot be sent to another process ({cause}). Have it open its files, locks "
        "and connections itself, or run it without processes."
    )


# The functions below run in the child process.


def _start_session() -> int:
    """Lead a new session, so that all descendants can be killed at once. Return the process id."""
    with suppress(AttributeError):  # Windows has no sessions
        os.setsid()
    return os.getpid()


def _load_object(key: str, packed: bytes) -> str:
    """Unpack an object and keep it. Return "", or the error that prevented that."""
    try:
        _add_to_cache(_loaded_objects, key, unpack(packed))
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return ""


def _call_method(key: str, method: str, *arguments: Any) -> Any:
    return getattr(_loaded_objects[key], method)(*arguments)
