"""Vectors give what numpy gives, lane by lane."""

import numba
import numpy as np

from emuinfer.core.limits import VECTOR_WIDTH
from emuinfer.machinery.compiler.simd import approximate_inverse_root, block, broadcast, maximum

FIRST, SECOND = np.random.default_rng(0).normal(size=(2, 3 * VECTOR_WIDTH))


def formula(first, second):
    total = (first + second) * (2 - first) / (second - 0.5)
    total += first
    total -= 3
    total *= second
    total /= first
    return total


def test_arithmetic_with_vectors_and_numbers_is_that_of_numpy():
    compiled_formula = numba.njit(formula)

    @numba.njit
    def apply(first, second, output):
        for start in range(0, first.size, VECTOR_WIDTH):
            output[block(start)] = compiled_formula(first[block(start)], second[block(start)])

    output = np.empty_like(FIRST)
    apply(FIRST, SECOND, output)
    np.testing.assert_array_equal(output, formula(FIRST, SECOND))


def test_a_block_may_begin_anywhere_and_touches_only_its_lanes():
    @numba.njit
    def copy(source, output):
        output[block(1)] = source[block(3) + 2]
        output[block(VECTOR_WIDTH + 2)] = broadcast(7)

    output, expected = np.zeros((2, FIRST.size))
    copy(FIRST, output)
    expected[1 : VECTOR_WIDTH + 1] = FIRST[5 : VECTOR_WIDTH + 5]
    expected[VECTOR_WIDTH + 2 : 2 * VECTOR_WIDTH + 2] = 7
    np.testing.assert_array_equal(output, expected)


def test_a_block_of_indices_gathers_those_elements():
    @numba.njit
    def gather(source, indices, output):
        output[block(0)] = source[indices[block(2)]]

    indices = np.random.default_rng(1).integers(FIRST.size, size=VECTOR_WIDTH + 2, dtype=np.uint32)
    output = np.empty(VECTOR_WIDTH)
    gather(FIRST, indices, output)
    np.testing.assert_array_equal(output, FIRST[indices[2:]])


def test_the_maximum_is_the_second_operand_where_either_is_nan():
    @numba.njit
    def apply(first, second, output):
        output[block(0)] = maximum(first[block(0)], second[block(0)])

    first, second, output = (
        FIRST[:VECTOR_WIDTH].copy(),
        SECOND[:VECTOR_WIDTH].copy(),
        np.empty(VECTOR_WIDTH),
    )
    first[0] = second[1] = np.nan
    apply(first, second, output)
    np.testing.assert_array_equal(output[:2], second[:2])
    np.testing.assert_array_equal(output[2:], np.maximum(first, second)[2:])


def test_the_approximate_inverse_root_has_fourteen_bits():
    @numba.njit
    def apply(numbers, output):
        for start in range(0, numbers.size, VECTOR_WIDTH):
            output[block(start)] = approximate_inverse_root(numbers[block(start)])

    numbers = np.geomspace(1e-6, 1e6, 100 * VECTOR_WIDTH)
    output = np.empty_like(numbers)
    apply(numbers, output)
    np.testing.assert_allclose(output, 1 / np.sqrt(numbers), rtol=2.0**-14)
