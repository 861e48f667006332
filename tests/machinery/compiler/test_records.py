"""A kernel sees the same fields of a record as numpy does."""

import numba
import numpy as np
import pytest

from emuinfer.core.limits import VECTOR_WIDTH
from emuinfer.machinery.compiler.records import aligned_record, fields_of
from emuinfer.machinery.compiler.simd import block

PAIR = np.dtype([("first", float, (VECTOR_WIDTH,)), ("second", float, (VECTOR_WIDTH,))], align=True)
RECORD = np.dtype(
    [("plain", float, (2 * VECTOR_WIDTH,)), ("left", PAIR), ("right", PAIR)], align=True
)


@numba.njit
def combine(memory):
    record = fields_of(memory)
    record.plain[3] = record.left.second[5] - record.right.first[0]
    record.right.second[block(0)] = record.left.first[block(0)] * record.plain[block(VECTOR_WIDTH)]


def test_a_kernel_reads_and_writes_nested_fields_and_nothing_else():
    memory = aligned_record(RECORD)
    memory.view(float)[:] = np.random.default_rng(0).normal(size=RECORD.itemsize // 8)
    expected = memory.copy()
    record = expected[0]
    record["plain"][3] = record["left"]["second"][5] - record["right"]["first"][0]
    record["right"]["second"] = record["left"]["first"] * record["plain"][VECTOR_WIDTH:]
    assert memory.tobytes() != expected.tobytes()
    combine(memory)
    assert memory.tobytes() == expected.tobytes()


@pytest.mark.parametrize("dtype", [PAIR, RECORD])
def test_a_record_begins_at_a_multiple_of_a_vectors_size(dtype):
    records = [aligned_record(dtype) for _ in range(20)]
    assert {record.ctypes.data % (8 * VECTOR_WIDTH) for record in records} == {0}
    assert {(record.shape, record.dtype) for record in records} == {((1,), dtype)}
