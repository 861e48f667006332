"""Vectors of numbers for kernels, so that one formula serves a point or eight at a time.

An array indexed by a `Block` gives eight neighbours, and one indexed by eight indices gives those.
Arithmetic on the result compiles to the widest instructions that the processor has. Left to itself
LLVM keeps to half of AVX-512's width, and vectorises no loop that follows indices.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model

from emuinfer.core.limits import WIDTH

_DOUBLES, _SINGLES = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.FloatType(), WIDTH)
_LANE = ir.IntType(32)


class Lanes(types.Type):
    """Eight doubles. A plain number that meets them stands for eight of itself."""

    stored: Any = _DOUBLES

    def unify(self, context: Any, other: types.Type) -> types.Type | None:
        return self if isinstance(other, types.Number) else None


class Indices(types.Type):
    """Eight neighbours in an array of 32-bit indices."""

    stored: Any = ir.IntType(32).as_pointer()


class Block(types.Type):
    """The first of eight neighbouring places."""

    stored: Any = ir.IntType(64)


_LANES, _INDICES, _BLOCK = Lanes("lanes"), Indices("indices"), Block("block")
for _kind in (Lanes, Indices, Block):
    register_model(_kind)(lambda models_, kind: models.PrimitiveModel(models_, kind, kind.stored))


@intrinsic
def block(context: Any, start: Any) -> Any:
    """Return the block that begins at an index."""
    return _BLOCK(types.int64), lambda context, builder, signature, values: values[0]


@intrinsic
def lanes(context: Any, value: Any) -> Any:
    """Return eight of a number."""
    return _LANES(_LANES), lambda context, builder, signature, values: values[0]


@intrinsic
def rough_inverse_root(context: Any, values: Any) -> Any:
    """Return 1/√values to 14 bits or better: AVX-512's estimate, or else single precision."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if "+avx512f" in context.codegen().magic_tuple()[2].split(","):
            kind = ir.FunctionType(_DOUBLES, [_DOUBLES, _DOUBLES, ir.IntType(8)])
            name = "llvm.x86.avx512.rsqrt14.pd.512"
            estimate = cgutils.get_or_insert_function(builder.module, kind, name)
            return builder.call(estimate, [values[0], values[0], ir.IntType(8)(-1)])
        kind = ir.FunctionType(_SINGLES, [_SINGLES])
        sqrt = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f32")
        root = builder.call(sqrt, [builder.fptrunc(values[0], _SINGLES)])
        return builder.fpext(builder.fdiv(ir.Constant(_SINGLES, [1.0] * WIDTH), root), _DOUBLES)

    return _LANES(_LANES), generate


@intrinsic
def larger(context: Any, first: Any, second: Any) -> Any:
    """Return the larger in each lane, or the second where either is NaN."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values), *values)

    return _LANES(_LANES, _LANES), generate


@lower_cast(types.Number, Lanes)
def _from_number(context: Any, builder: Any, kind: Any, _: Any, value: Any) -> Any:
    return _repeated(builder, context.cast(builder, value, kind, types.float64))


def _repeated(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), ir.Undefined)
    first = builder.insert_element(empty, value, _LANE(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_LANE, WIDTH), None))


def _declare(function: Callable[..., Any], typer: Callable[..., Any]) -> None:
    """`typer` returns the signature for the types that are given, or nothing."""
    members = {"key": function, "generic": lambda self, given, _: typer(*given)}
    infer_global(function)(type(f"Lanes_{function.__name__}", (AbstractTemplate,), members))


def _declare_arithmetic(function: Callable[..., Any], instruction: str) -> None:
    def typer(*given: Any) -> Any:
        numbers = all(isinstance(kind, Lanes | types.Number) for kind in given)
        return _LANES(_LANES, _LANES) if numbers and _LANES in given else None

    _declare(function, typer)
    lower_builtin(function, Lanes, Lanes)(
        lambda context, builder, signature, values: getattr(builder, instruction)(*values)
    )


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _declare_arithmetic(getattr(operator, _name), _instruction)
    _declare_arithmetic(getattr(operator, f"i{_name}"), _instruction)

_declare(operator.add, lambda start, step: _BLOCK(_BLOCK, types.int64) if start == _BLOCK else None)
lower_builtin(operator.add, Block, types.int64)(lambda _, builder, __, values: builder.add(*values))


def _type_read(array: Any, where: Any) -> Any:
    if isinstance(where, Block | Indices) and array.dtype == types.float64:
        return _LANES(array, where)
    return _INDICES(array, where) if where == _BLOCK and array.dtype == types.uint32 else None


def _type_write(array: Any, where: Any, _: Any) -> Any:
    return types.none(array, where, _LANES) if where == _BLOCK else None


_declare(operator.getitem, _type_read)
_declare(operator.setitem, _type_write)


def _address(context: Any, builder: Any, signature: Any, array: Any, index: Any) -> Any:
    if isinstance(kind := signature.args[0], types.Array):
        array = context.make_array(kind)(context, builder, array).data
    return builder.gep(array, [index], inbounds=True)


@lower_builtin(operator.getitem, types.Array, Block)
@lower_builtin(operator.getitem, types.CPointer, Block)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    first = _address(context, builder, signature, *values)
    if signature.return_type == _INDICES:
        return first
    return builder.load(builder.bitcast(first, _DOUBLES.as_pointer()), align=8)


@lower_builtin(operator.setitem, types.Array, Block, Lanes)
@lower_builtin(operator.setitem, types.CPointer, Block, Lanes)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> None:
    first = _address(context, builder, signature, *values[:2])
    builder.store(values[2], builder.bitcast(first, _DOUBLES.as_pointer()), align=8)


@lower_builtin(operator.getitem, types.Array, Indices)
def _gather(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Single loads are fast on every processor, which its own instruction for this is not."""
    gathered = ir.Constant(_DOUBLES, ir.Undefined)
    for lane in map(_LANE, range(WIDTH)):
        index = builder.zext(builder.load(builder.gep(values[1], [lane])), Block.stored)
        address = _address(context, builder, signature, values[0], index)
        gathered = builder.insert_element(gathered, builder.load(address), lane)
    return gathered
