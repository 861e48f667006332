"""The kernels' end of the calls that callbacks.py describes. Unlike that, this loads numba."""

import ctypes

from llvmlite.binding import add_symbol
from numba import types

from emuinfer.machinery.compiler.callbacks import SYMBOL, dispatch

# Compiled code finds the callback by name, since its address could not be cached on disk.
add_symbol(SYMBOL, ctypes.cast(dispatch, ctypes.c_void_p).value)
call_python = types.ExternalFunction(SYMBOL, types.float64(types.float64, *[types.uintp] * 5))
