"""Compilation of kernels with numba.

    jit        The decorators `kernel` and `inner`. Most code needs nothing else from here.
    cache      Compiled kernels on disk.
    inlining   How `inner` functions are compiled without machine code of their own.
    records    Many named arrays behind one pointer.
    simd       Vectors of eight numbers.
    normal     The normal distribution's mass in an interval, for use inside kernels.

These modules use private parts of numba, so its version is capped at the one that is tested. This
file imports none of them, because numba is slow to load.
"""
