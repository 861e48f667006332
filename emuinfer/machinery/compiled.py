"""One way to compile kernels, with a cache that is never stale and never required."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.ccallback import CFunc

from emuinfer.machinery.inlining import InlineCompiler
from emuinfer.machinery.kernel_cache import KernelCache, cache_roots

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything in fastmath but the assumption that no NaN or infinity occurs: failures need both.
_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
}

# Given a plain number or truth value, a function is compiled once more, for that very value.
as_int: Callable[[Any], int] = np.int64  # type: ignore[assignment]
as_bool: Callable[[Any], bool] = np.bool_  # type: ignore[assignment]

_ADDRESSED: list[CFunc] = []  # kept, since their code would go with them


def kernel(function: Function, nogil: bool = True) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    compiled = numba.njit(_nrt=True, no_cfunc_wrapper=True, nogil=nogil, **_OPTIONS)(function)
    compiled._cache = KernelCache(function, cache_roots())
    return compiled


def brief_kernel(function: Function) -> Function:
    """Compile one that keeps the GIL, since to get that back would take longer than its work."""
    return kernel(function, nogil=False)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. It may not allocate, so arrays pass freely."""
    no_wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(
        _nrt=False, forceinline=True, pipeline_class=InlineCompiler, **no_wrappers, **_OPTIONS
    )(function)


def compile_to_address(function: Callable[..., Any], signature: Any) -> int:
    """Compile a function that kernels call by its address, so that they need not know it."""
    compiled = CFunc(function, (signature.args, signature.return_type), {}, dict(_OPTIONS))
    compiled._cache = KernelCache(function, cache_roots())
    compiled.compile()
    _ADDRESSED.append(compiled)
    return compiled.address
