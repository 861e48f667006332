"""A record of named arrays, whose fields kernels see as bare pointers.

numba would describe a whole array at each use of a field, and test each index for its sign. That is
most of the time that it takes to compile a kernel with many fields.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from emuinfer.core.limits import WIDTH

_DOUBLES = types.CPointer(types.float64)


class Fields(types.Type):
    """A record whose fields are arrays of doubles, or records of those."""

    def __init__(self, record: types.Record) -> None:
        self.record = record
        super().__init__(f"fields({record.size}, {', '.join(record.fields)})")


register_model(Fields)(
    lambda models_, kind: models.PrimitiveModel(models_, kind, ir.DoubleType().as_pointer())
)


@intrinsic
def fields_of(context: Any, memory: Any) -> Any:
    """Return the first record of an array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(memory)(context, builder, values[0]).data
        return builder.bitcast(data, ir.DoubleType().as_pointer())

    return Fields(memory.dtype)(memory), generate


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = Fields

    def generic_resolve(self, fields: Fields, name: str) -> types.Type:
        field = fields.record.typeof(name)
        return Fields(field) if isinstance(field, types.Record) else _DOUBLES


@lower_getattr_generic(Fields)
def _field(context: Any, builder: Any, fields: Fields, value: Any, name: str) -> Any:
    return builder.gep(value, [ir.IntType(64)(fields.record.offset(name) // 8)], inbounds=True)


def aligned_record(dtype: np.dtype) -> np.ndarray:
    """Return an array of one record, not yet filled, that begins where a vector may."""
    memory = np.empty(dtype.itemsize + 8 * WIDTH, np.uint8)
    return np.ndarray(1, dtype, memory, -memory.ctypes.data % (8 * WIDTH))
