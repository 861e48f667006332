"""A numpy record of named arrays, whose fields kernels see as bare pointers.

numba would describe a whole array at each use of a field, and test each index for its sign. That is
most of the time that it takes to compile a kernel with many fields. So Python allocates the record
with `aligned_record`, and the kernel opens it with `fields_of`:

    mesh = fields_of(memory)
    mesh.nodes.volume[i] = 0.0

A field can only be indexed. It has no size and no slices, and a negative index does not wrap.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from emuinfer.core.limits import VECTOR_WIDTH

_DOUBLE_BYTES = 8
_VECTOR_BYTES = _DOUBLE_BYTES * VECTOR_WIDTH
_POINTER_TO_DOUBLES = types.CPointer(types.float64)


def aligned_record(dtype: np.dtype) -> np.ndarray:
    """Allocate an array of one record, not yet filled, at a multiple of a vector's size."""
    memory = np.empty(dtype.itemsize + _VECTOR_BYTES, np.uint8)
    offset = -memory.ctypes.data % _VECTOR_BYTES
    return np.ndarray(1, dtype, memory, offset)


class Fields(types.Type):
    """The numba type of a record whose fields are arrays of doubles, or records of those."""

    def __init__(self, record: types.Record) -> None:
        self.record = record
        super().__init__(f"fields({record.size}, {', '.join(record.fields)})")


@register_model(Fields)
def _fields_model(manager: Any, numba_type: Fields) -> Any:
    """Represent a record by the address of its first double."""
    return models.PrimitiveModel(manager, numba_type, ir.DoubleType().as_pointer())


@intrinsic
def fields_of(typing_context: Any, memory: Any) -> Any:
    """Return the first record of an array, as `Fields`. Only compiled code can call this."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = context.make_array(memory)(context, builder, arguments[0]).data
        return builder.bitcast(address, ir.DoubleType().as_pointer())

    return Fields(memory.dtype)(memory), generate


@infer_getattr
class _FieldTypes(AttributeTemplate):
    """The rule by which numba finds the type of `record.name`."""

    key = Fields

    def generic_resolve(self, fields: Fields, name: str) -> types.Type:
        field = fields.record.typeof(name)
        return Fields(field) if isinstance(field, types.Record) else _POINTER_TO_DOUBLES


@lower_getattr_generic(Fields)
def _field_address(context: Any, builder: Any, fields: Fields, address: Any, name: str) -> Any:
    """Generate the code for `record.name`, which adds a constant to the record's address."""
    offset = fields.record.offset(name) // _DOUBLE_BYTES
    return builder.gep(address, [ir.IntType(64)(offset)], inbounds=True)
