"""Calls in other processes, for Python code that threads cannot share or stop.

Each process is a loky pool of one. So when it dies or is killed, only its own call is lost.
"""

import os
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from emuinfer.core.errors import InputError
from emuinfer.machinery.children import ProcessGroup, leashed
from emuinfer.machinery.helper import ONE_THREAD

# loky would replace a process that grows, as one does by loading torch, and lose what it was lent.
_ENVIRONMENT = ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}
_loaded: dict[int, Any] = {}  # in a process: its copies of the values that it was lent with


class Died(Exception):
    """A process has ended in the middle of a call."""


class Processes:
    """Starts one whenever all the others are busy, so there are as many as threads that call."""

    def __init__(self) -> None:
        self._idle, self._parcels = list[_Process](), dict[Any, bytes]()

    @contextmanager
    def lend(self, value: Any) -> Iterator[Callable[..., Any]]:
        """Yield a function that calls a method, by its name, on a process's copy of `value`."""
        parcel = self._parcels.get(value) or self._parcels.setdefault(value, _pickled(value))
        try:
            process = self._idle.pop()
        except IndexError:
            process = _Process()
        try:
            with leashed(process.close):
                process.load(parcel)
                yield partial(process.call, _call, id(parcel))
        except BaseException:
            process.close()
            raise
        self._idle.append(process)

    def call(self, function: Callable[[Any], Any], item: Any) -> Any:
        """Return a function's value, from a process."""
        with self.lend(function) as call:
            return call("__call__", item)

    def close(self) -> None:
        """End the idle ones. The busy ones end by the leash of their thread."""
        while self._idle:
            self._idle.pop().close()


class _Process:
    def __init__(self) -> None:
        from loky import ProcessPoolExecutor

        self._pool, self._keys = ProcessPoolExecutor(1, env=_ENVIRONMENT), set[int]()
        self._group = ProcessGroup(self._pool.submit(_lead_session).result())

    def load(self, parcel: bytes) -> None:
        if id(parcel) not in self._keys:
            if fault := self.call(_load, id(parcel), parcel):
                raise _cannot_travel(fault)
            self._keys.add(id(parcel))

    def call(self, *task: Any) -> Any:
        from loky.process_executor import TerminatedWorkerError

        try:
            return self._pool.submit(*task).result()
        except TerminatedWorkerError as error:
            code = str(error).partition("workers are {")[2].partition("}")[0]
            raise Died(f"its process ended with {code or 'no answer'}") from None

    def close(self) -> None:
        self._group.kill()
        with suppress(OSError):
            self._pool.shutdown(wait=False)


def _pickled(value: Any) -> bytes:
    from cloudpickle import dumps

    try:
        return dumps(value)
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


def _load(key: int, parcel: bytes) -> str:
    try:
        _loaded[key] = pickle.loads(parcel)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return ""


def _call(key: int, method: str, *arguments: Any) -> Any:
    return getattr(_loaded[key], method)(*arguments)
