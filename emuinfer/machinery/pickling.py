"""Pickling of a user's function, so that another process runs the very same code.

A plain pickle holds only a function's name. The other process would then use whatever it has
imported under that name, which may be out of date. So the code and the globals that come from the
user's own modules are pickled by value, with cloudpickle.
"""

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

# cloudpickle keeps one list for the whole process of the modules that it pickles by value.
_registry_lock = Lock()


def pack(payload: Any) -> bytes:
    """Pickle an object, with the code and the globals that it uses from the user's own modules.

    Some globals, such as a lock, cannot be pickled. The object then refers to those modules by
    name, and the other process imports them afresh.
    """
    import cloudpickle

    if _is_numeric(payload):
        return _envelope(pickle.dumps(payload), modules_to_reimport=[])
    modules = _users_modules()
    with _registry_lock:
        try:
            return _envelope(_pickle_by_value(payload, modules), modules_to_reimport=[])
        except Exception:  # pickling runs the object's own code
            names = [module.__name__ for module in modules]
            return _envelope(cloudpickle.dumps(payload), modules_to_reimport=names)


def unpack(packed: bytes) -> Any:
    """Return the object that `pack` was given."""
    sender_pid, modules_to_reimport, pickled = pickle.loads(packed)
    if sender_pid != os.getpid():
        for name in modules_to_reimport:
            sys.modules.pop(name, None)
    return pickle.loads(pickled)


def _envelope(pickled: bytes, modules_to_reimport: list[str]) -> bytes:
    """Wrap a pickle with what the receiver must know before it loads that."""
    return pickle.dumps((os.getpid(), modules_to_reimport, pickled))


def _pickle_by_value(payload: Any, modules: list[ModuleType]) -> bytes:
    """Pickle an object with its code from some modules. Leave cloudpickle's list as it was."""
    import cloudpickle

    registered = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in modules if module.__name__ not in registered]
    try:
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        return cloudpickle.dumps(payload)
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


def _is_numeric(payload: Any) -> bool:
    """Tell whether an object is only numbers and arrays, which need no search of the modules.

    The argument of every solve is such an object.
    """
    if isinstance(payload, tuple):
        return all(map(_is_numeric, payload))
    return isinstance(payload, int | float | np.ndarray)


def _users_modules() -> list[ModuleType]:
    """Return the modules that were imported from source files outside any installation.

    The main module is left out, since cloudpickle always pickles that by value.
    """
    return [
        module
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType
        and name == module.__name__
        and name != "__main__"
        and _is_users_source(vars(module).get("__file__"))
    ]


@cache
def _is_users_source(file: str | None) -> bool:
    """Tell whether a module's file is Python source that lies outside any installation."""
    if not file:
        return False
    return file.endswith(".py") and not file.startswith(_installation_folders())


@cache
def _installation_folders() -> tuple[str, ...]:
    """Return the folders of the standard library, of installed packages, and of emuinfer."""
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages(), str(Path(__file__).parents[1])]
    return tuple(f"{folder}{os.sep}" for folder in folders)
