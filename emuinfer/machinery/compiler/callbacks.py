"""Calls from a compiled kernel back into Python, for the functions that users supply.

A kernel calls `call_python` with an object's token, the addresses of up to four arrays, and whether
it wants a gradient. That reaches the object's `from_kernel`. No exception can pass through compiled
code. So one that occurs there, such as Ctrl-C, is kept, and is raised at the object's next call
from Python.
"""

import ctypes
import secrets
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from emuinfer.core.arrays import Floats

SYMBOL = "emuinfer_call_python"
_BY_TOKEN: WeakValueDictionary[float, "CalledFromKernel"] = WeakValueDictionary()


class CalledFromKernel(ABC):
    """An object that compiled code can call. A process has one object for each token.

    Attributes:
        token: A random number that names it. A float holds its 52 bits exactly.
    """

    _pending_error: BaseException | None = None

    def __init__(self) -> None:
        self.token = float(secrets.randbits(52) + 1)
        _BY_TOKEN[self.token] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (type(self), vars(self))

    @abstractmethod
    def from_kernel(self, addresses: Sequence[int], with_gradient: bool) -> float:
        """Answer a kernel's call."""

    def raise_pending_error(self) -> None:
        """Raise the exception of an earlier call by a kernel, if there was one."""
        if self._pending_error is not None:
            error, self._pending_error = self._pending_error, None
            raise error


def array_at(address: int, size: int) -> Floats:
    """Return a view of so many floats at an address."""
    return np.frombuffer(memoryview((ctypes.c_double * size).from_address(address)))


@ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, *[ctypes.c_size_t] * 5)
def dispatch(token: float, *words: int) -> float:
    """Pass a kernel's call on to the object of a token. After an error, answer −∞."""
    callee = _BY_TOKEN[token]
    try:
        if callee._pending_error is None:
            return callee.from_kernel(words[:-1], bool(words[-1]))
    except BaseException as error:
        callee._pending_error = error
    return -np.inf


def _unpickle(kind: type[CalledFromKernel], attributes: dict[str, Any]) -> CalledFromKernel:
    """Return this process's object of a token, and make it if there is none."""
    callee = _BY_TOKEN.get(attributes["token"])
    if callee is None:
        callee = _BY_TOKEN[attributes["token"]] = object.__new__(kind)
        vars(callee).update(attributes)
    return callee
