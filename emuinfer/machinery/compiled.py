"""One way to compile kernels, with a cache that is never stale and never required."""

import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).resolve().parents[1]
# Everything in fastmath but the assumption that no NaN or infinity occurs: failures need both.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    folder = _cache_folder(function.__module__)
    if folder is None:
        return numba.njit(_nrt=True, **_OPTIONS)(function)
    users_setting = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        return numba.njit(cache=True, _nrt=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = users_setting


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. It may not allocate, so arrays pass freely."""
    return numba.njit(_nrt=False, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def _cache_folder(module: str) -> Path | None:
    """Name the folder for the source of the module and of all that it imports from emuinfer.

    numba watches only a kernel's own file, and would miss an edit to a function that it calls.
    """
    root = _cache_root()
    if root is None:
        return None
    sources = {__name__}
    _collect_sources(module, sources)
    digest = hashlib.sha256()
    for name in sorted(sources):
        digest.update(Path(str(sys.modules[name].__file__)).read_bytes())
    return root / digest.hexdigest()[:16]


def _collect_sources(module: str, found: set[str]) -> None:
    found.add(module)
    for value in vars(sys.modules[module]).values():
        origin = str(getattr(value, "__module__", ""))
        if origin.startswith("emuinfer.") and origin not in found:
            _collect_sources(origin, found)


@cache
def _cache_root() -> Path | None:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for place in (numba.config.CACHE_DIR, _PACKAGE / "__pycache__", user_cache):
        if not place or str(place).startswith("~"):
            continue
        root = Path(place) / "emuinfer-kernels"
        try:
            root.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(root, os.W_OK):
            return root
    return None
