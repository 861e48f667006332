"""Inner functions have no machine code of their own, and run inside their callers."""

import numba
import numpy as np
import pytest
from numba.core.errors import NumbaError

from emuinfer.machinery.compiler.jit import inner


@inner
def square(number):
    return number * number


@inner
def cube(number):
    return number * square(number)


@numba.njit
def square_and_cube(number):
    return square(number), cube(number)


def test_nested_inner_functions_are_compiled_for_the_types_of_their_callers():
    assert repr(square_and_cube(1.5)) == "(2.25, 3.375)"
    assert repr(square_and_cube(3)) == "(9, 27)"


def test_no_machine_code_is_emitted_for_an_inner_function():
    square_and_cube(1.5)

    def address(function):
        compiled = function.overloads[(numba.float64,)]
        return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)

    assert address(square_and_cube) != 0
    assert address(cube) == 0


def test_an_inner_function_cannot_allocate():
    @inner
    def allocate(size):
        return np.empty(size).size

    with pytest.raises((NumbaError, RuntimeError), match="NRT"):
        numba.njit(lambda size: allocate(size))(3)
