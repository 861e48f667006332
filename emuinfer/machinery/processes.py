"""Calls in other processes, for Python code that threads cannot share or stop.

Each process is a loky pool of one. So when it dies or is killed, only its own call is lost.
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
from emuinfer.machinery.children import ProcessGroup, leashed
from emuinfer.machinery.travel import pack, unpack

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# loky would replace a process that grows, as one does by loading torch, and lose what it was lent.
_ENVIRONMENT = _ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}
_MOST_PARCELS = 8  # values that stay packed, and that a process keeps
_loaded: dict[str, Any] = {}  # in a process: its copies of the values that it was lent with
_pools: dict[str, "Processes"] = {}  # on a cluster's worker: the pool of each job


class Died(Exception):
    """A process has ended in the middle of a call; by a `signal`, if that is not 0."""

    def __init__(self, message: str, signal: int = 0) -> None:
        super().__init__(message)
        self.signal = signal


class Processes:
    """Starts one whenever all the others are busy, so there are as many as threads that call.

    Sent to a cluster's worker, it stands for a pool of that worker's own.
    """

    def __init__(self) -> None:
        self._name, self._lock = secrets.token_hex(8), Lock()
        self._idle, self._parcels = list[Process](), dict[Any, tuple[str, bytes]]()

    def __reduce__(self) -> tuple[Callable[[str], "Processes"], tuple[str]]:
        return _pool_on_worker, (self._name,)

    @contextmanager
    def lend(self, value: Any) -> Iterator[Callable[..., Any]]:
        """Yield a function that calls a method, by its name, on a process's copy of `value`."""
        with self._lock:
            key, parcel = self._parcels.pop(value) if value in self._parcels else _packed(value)
            _keep_latest(self._parcels, value, (key, parcel))
        try:
            process = self._idle.pop()
        except IndexError:
            process = Process()
        try:
            with leashed(process.close):
                process.load(key, parcel)
                yield partial(process.call, _call, key)
        except BaseException:
            process.close()
            raise
        self._idle.append(process)

    def call(self, function: Callable[[Any], Any], item: Any) -> Any:
        """Return a function's value, from a process."""
        with self.lend(partial(function, item)) as call:
            return call("__call__")

    def close(self) -> None:
        """End the idle ones. The busy ones end by the leash of their thread."""
        while self._idle:
            self._idle.pop().close()
        self._parcels.clear()


class Process:
    """One process, which ends with all its children when it is closed or this one ends."""

    def __init__(self) -> None:
        from loky import ProcessPoolExecutor

        self._pool, self._keys = ProcessPoolExecutor(1, env=_ENVIRONMENT), dict[str, None]()
        self._group = ProcessGroup(self._pool.submit(_lead_session).result())

    def load(self, key: str, parcel: bytes) -> None:
        """Give the process a value, unless it still has that."""
        if key not in self._keys:
            if fault := self.call(_load, key, parcel):
                raise _cannot_travel(fault)
            _keep_latest(self._keys, key, None)

    def call(self, *task: Any) -> Any:
        """Return the value of a function, which is given with its arguments."""
        from loky.process_executor import TerminatedWorkerError

        try:
            return self._pool.submit(*task).result()
        except TerminatedWorkerError as error:
            code = str(error).partition("workers are {")[2].partition("}")[0]
            signal = int(found[1]) if (found := re.search(r"\(-(\d+)\)", code)) else 0
            raise Died(f"its process ended with {code or 'no answer'}", signal) from None

    def close(self) -> None:
        """Kill it, whatever it is doing."""
        self._group.kill()
        with suppress(OSError):
            self._pool.shutdown(wait=False)


def _pool_on_worker(name: str) -> Processes:
    # Dask starts its workers as daemons, and Python lets those start no process.
    multiprocessing.current_process().daemon = False
    return _pools.setdefault(name, Processes())


def _keep_latest(kept: dict[Any, Any], key: Any, value: Any) -> None:
    kept[key] = value
    while len(kept) > _MOST_PARCELS:
        del kept[next(iter(kept))]


def _packed(value: Any) -> tuple[str, bytes]:
    """Return a name for a value, and its bytes."""
    try:
        parcel = pack(value)
        return hashlib.sha256(parcel).hexdigest(), parcel
    except Exception as error:  # pickling runs the value's own code
        raise _cannot_travel(f"{type(error).__name__}: {error}") from None


def _cannot_travel(fault: str) -> InputError:
    return InputError(
        f"The function cannot be sent to another process ({fault}). Have it open its files, locks "
        "and connections itself, or run it without processes."
    )


def _lead_session() -> int:
    with suppress(AttributeError):  # Windows has none
        os.setsid()
    return os.getpid()


def _load(key: str, parcel: bytes) -> str:
    try:
        _keep_latest(_loaded, key, unpack(parcel))
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return ""


def _call(key: str, method: str, *arguments: Any) -> Any:
    return getattr(_loaded[key], method)(*arguments)
