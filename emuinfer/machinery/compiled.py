"""One way to compile kernels, with a cache that is never stale and never required."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

from emuinfer.machinery.kernel_cache import KernelCache, cache_root

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything in fastmath but the assumption that no NaN or infinity occurs: failures need both.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    compiled = numba.njit(_nrt=True, **_OPTIONS)(function)
    if root := cache_root():
        compiled._cache = KernelCache(function, root)
    return compiled


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. It may not allocate, so arrays pass freely."""
    return numba.njit(_nrt=False, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
