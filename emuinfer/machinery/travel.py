"""A user's function on its way to another process, where it must be the very same function."""

import os
import pickle
import site
import sys
import sysconfig
from functools import cache
from pathlib import Path
from threading import Lock
from types import ModuleType
from typing import Any

import numpy as np

_PACKING = Lock()  # since cloudpickle keeps one list of the modules that travel whole


def pack(value: Any) -> bytes:
    """Pickle a value, with the code and the globals that it uses from the user's own modules.

    By name alone it would meet whatever the other process has imported, which may be out of date.
    Globals such as a lock cannot travel. The other process then imports those modules afresh.
    """
    import cloudpickle

    if _is_plain(value):
        return pickle.dumps((os.getpid(), [], pickle.dumps(value)))
    modules = _users_modules()
    with _PACKING:
        already = cloudpickle.list_registry_pickle_by_value()
        added = [module for module in modules if module.__name__ not in already]
        try:
            for module in added:
                cloudpickle.register_pickle_by_value(module)
            return pickle.dumps((os.getpid(), [], cloudpickle.dumps(value)))
        except Exception:  # pickling runs the value's own code
            pass
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)
        names = [module.__name__ for module in modules]
        return pickle.dumps((os.getpid(), names, cloudpickle.dumps(value)))


def unpack(parcel: bytes) -> Any:
    """Return the value that was packed."""
    sender, to_import, pickled = pickle.loads(parcel)
    if sender != os.getpid():
        for name in to_import:
            sys.modules.pop(name, None)
    return pickle.loads(pickled)


def _is_plain(value: Any) -> bool:
    """Tell of numbers and arrays, which are many, and need no look at the modules."""
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    return isinstance(value, int | float | np.ndarray)


def _users_modules() -> list[ModuleType]:
    """Return the modules that were imported from source files outside any installation."""
    return [
        module
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType
        and name == module.__name__ != "__main__"
        and _is_users(vars(module).get("__file__"))
    ]


@cache
def _is_users(file: str | None) -> bool:
    return bool(file and file.endswith(".py")) and not str(file).startswith(_installations())


@cache
def _installations() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages(), str(Path(__file__).parents[1])]
    return tuple(f"{folder}{os.sep}" for folder in folders)
