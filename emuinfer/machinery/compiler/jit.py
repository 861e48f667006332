"""The decorators that compile kernels, with a cache that is never stale and never required.

A *kernel* is a compiled function that Python calls. An *inner* function is one that only kernels
and other inner functions call.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.ccallback import CFunc

from emuinfer.machinery.compiler.cache import KernelCache, cache_roots
from emuinfer.machinery.compiler.inlining import InlineCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything in fastmath but the assumption that no NaN or infinity occurs: failures need both.
_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
}

# When a kernel passes a literal such as 0 or True to a function, numba compiles that function once
# more, for that very value. Writing `as_int(0)` or `as_bool(True)` avoids the second compilation.
as_int: Callable[[Any], int] = np.int64  # type: ignore[assignment]
as_bool: Callable[[Any], bool] = np.bool_  # type: ignore[assignment]

# The results of `compile_to_address`. Their machine code would be freed if they were collected.
_KEPT_ALIVE: list[CFunc] = []


def kernel(function: Function, nogil: bool = True) -> Function:
    """Compile a function that Python calls. It is cached on disk, and releases the GIL."""
    compiled = numba.njit(_nrt=True, no_cfunc_wrapper=True, nogil=nogil, **_OPTIONS)(function)
    compiled._cache = KernelCache(function, cache_roots())
    return compiled


def brief_kernel(function: Function) -> Function:
    """Compile a kernel that holds the GIL while it runs.

    This suits a function whose work takes less time than it would take to reacquire the GIL.
    """
    return kernel(function, nogil=False)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call, and that is inlined into them.

    It cannot allocate arrays. In return it counts no references, so passing arrays costs nothing.
    """
    no_wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(
        _nrt=False, forceinline=True, pipeline_class=InlineCompiler, **no_wrappers, **_OPTIONS
    )(function)


def compile_to_address(function: Callable[..., Any], signature: Any) -> int:
    """Compile a function for one numba signature, and return the address of its machine code.

    A kernel that is given the address can call any such function without being compiled again.
    """
    compiled = CFunc(function, (signature.args, signature.return_type), {}, dict(_OPTIONS))
    compiled._cache = KernelCache(function, cache_roots())
    compiled.compile()
    _KEPT_ALIVE.append(compiled)
    return compiled.address
