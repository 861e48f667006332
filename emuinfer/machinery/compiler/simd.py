"""Vectors of numbers for kernels, so that one formula serves one point or eight at a time.

    i = block(start)
    x[i]             # the vector of x[start], ..., x[start + 7]; it can be assigned to as well
    x[indices[i]]    # the vector of x[indices[start]], ..., for an array of uint32 indices
    x[i + 8]         # the next block

Each of a vector's eight places is a *lane*. The operators + − × / act on every lane, and a plain
number stands for eight of itself. There is no unary minus, so kernels write `0.0 - x`. No index is
checked against the size of its array.

The arithmetic compiles to the widest instructions that the processor has. Left to itself LLVM keeps
to half of AVX-512's width, and vectorises no loop that follows indices.

To numba, each operation is declared in two parts: a rule for its types, and a function that
generates its LLVM code, which numba calls lowering.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model

from emuinfer.core.limits import VECTOR_WIDTH

_DOUBLES = ir.VectorType(ir.DoubleType(), VECTOR_WIDTH)
_SINGLES = ir.VectorType(ir.FloatType(), VECTOR_WIDTH)
_LANE_NUMBER = ir.IntType(32)


# The types.


class Vector(types.Type):
    """The numba type of eight doubles."""

    llvm_type: Any = _DOUBLES

    def unify(self, context: Any, other: types.Type) -> types.Type | None:
        """Make a variable a vector if it is given a vector in one place and a number in another."""
        return self if isinstance(other, types.Number) else None


class Indices(types.Type):
    """The numba type of eight neighbours in an array of 32-bit indices."""

    llvm_type: Any = ir.IntType(32).as_pointer()


class Block(types.Type):
    """The numba type of an index that stands for itself and the next seven."""

    llvm_type: Any = ir.IntType(64)


_VECTOR, _INDICES, _BLOCK = Vector("vector"), Indices("indices"), Block("block")


@register_model(Vector)
@register_model(Indices)
@register_model(Block)
def _primitive_model(manager: Any, numba_type: Any) -> Any:
    return models.PrimitiveModel(manager, numba_type, numba_type.llvm_type)


@lower_cast(types.Number, Vector)
def _number_to_vector(context: Any, builder: Any, number_type: Any, _: Any, number: Any) -> Any:
    """Generate the code that copies a number into every lane."""
    double = context.cast(builder, number, number_type, types.float64)
    empty = ir.Constant(_DOUBLES, ir.Undefined)
    in_first_lane = builder.insert_element(empty, double, _LANE_NUMBER(0))
    all_from_first = ir.Constant(ir.VectorType(_LANE_NUMBER, VECTOR_WIDTH), None)
    return builder.shuffle_vector(in_first_lane, empty, all_from_first)


# The functions that kernels call.


def _pass_through(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Generate no code: numba has already cast the argument as the signature asks."""
    return arguments[0]


@intrinsic
def block(typing_context: Any, start: Any) -> Any:
    """Return the block that begins at an index."""
    return _BLOCK(types.int64), _pass_through


@intrinsic
def broadcast(typing_context: Any, number: Any) -> Any:
    """Return a vector with the same number in every lane."""
    return _VECTOR(_VECTOR), _pass_through


@intrinsic
def approximate_inverse_root(typing_context: Any, vector: Any) -> Any:
    """Return 1/√vector to 14 bits or better: AVX-512's estimate, or else single precision."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        features = context.codegen().magic_tuple()[2].split(",")
        if "+avx512f" in features:
            function_type = ir.FunctionType(_DOUBLES, [_DOUBLES, _DOUBLES, ir.IntType(8)])
            name = "llvm.x86.avx512.rsqrt14.pd.512"
            estimate = cgutils.get_or_insert_function(builder.module, function_type, name)
            all_lanes = ir.IntType(8)(-1)
            return builder.call(estimate, [arguments[0], arguments[0], all_lanes])
        function_type = ir.FunctionType(_SINGLES, [_SINGLES])
        name = f"llvm.sqrt.v{VECTOR_WIDTH}f32"
        sqrt = cgutils.get_or_insert_function(builder.module, function_type, name)
        root = builder.call(sqrt, [builder.fptrunc(arguments[0], _SINGLES)])
        return builder.fpext(
            builder.fdiv(ir.Constant(_SINGLES, [1.0] * VECTOR_WIDTH), root), _DOUBLES
        )

    return _VECTOR(_VECTOR), generate


@intrinsic
def maximum(typing_context: Any, first: Any, second: Any) -> Any:
    """Return the larger number in each lane, or the second where either is NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return _VECTOR(_VECTOR, _VECTOR), generate


# Arithmetic.


def _declare_types(function: Callable[..., Any], typer: Callable[..., Any]) -> None:
    """Give an operator a typing rule, which maps the operands' types to a signature or to None."""
    members = {"key": function, "generic": lambda self, operands, _: typer(*operands)}
    infer_global(function)(type(f"Vector_{function.__name__}", (AbstractTemplate,), members))


def _type_arithmetic(*operands: Any) -> Any:
    """Accept two vectors, or a vector and a number."""
    are_numeric = all(isinstance(operand, Vector | types.Number) for operand in operands)
    return _VECTOR(_VECTOR, _VECTOR) if are_numeric and _VECTOR in operands else None


def _declare_arithmetic(instruction: str, *operators: Callable[..., Any]) -> None:
    """Make some of Python's operators compile to an LLVM instruction on vectors."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments)

    for function in operators:
        _declare_types(function, _type_arithmetic)
        lower_builtin(function, Vector, Vector)(generate)


_declare_arithmetic("fadd", operator.add, operator.iadd)
_declare_arithmetic("fsub", operator.sub, operator.isub)
_declare_arithmetic("fmul", operator.mul, operator.imul)
_declare_arithmetic("fdiv", operator.truediv, operator.itruediv)


# Indexing.


def _type_shift(start: Any, offset: Any) -> Any:
    """Accept `block + offset`."""
    return _BLOCK(_BLOCK, types.int64) if start == _BLOCK else None


def _type_read(array: Any, index: Any) -> Any:
    """Accept `doubles[block]`, `doubles[indices]` and `integers[block]`."""
    if isinstance(index, Block | Indices) and array.dtype == types.float64:
        return _VECTOR(array, index)
    if index == _BLOCK and array.dtype == types.uint32:
        return _INDICES(array, index)
    return None


def _type_write(array: Any, index: Any, _: Any) -> Any:
    """Accept `doubles[block] = vector`."""
    return types.none(array, index, _VECTOR) if index == _BLOCK else None


_declare_types(operator.add, _type_shift)
_declare_types(operator.getitem, _type_read)
_declare_types(operator.setitem, _type_write)


@lower_builtin(operator.add, Block, types.int64)
def _shift(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.add(*arguments)


def _address(context: Any, builder: Any, signature: Any, array: Any, index: Any) -> Any:
    """Generate the address of an element of a contiguous array, or of a record's field."""
    array_type = signature.args[0]
    if isinstance(array_type, types.Array):
        array = context.make_array(array_type)(context, builder, array).data
    return builder.gep(array, [index], inbounds=True)


@lower_builtin(operator.getitem, types.Array, Block)
@lower_builtin(operator.getitem, types.CPointer, Block)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Generate `array[block]`. Indices stay in memory until `_gather` uses them."""
    address = _address(context, builder, signature, *arguments)
    if signature.return_type == _INDICES:
        return address
    return builder.load(builder.bitcast(address, _DOUBLES.as_pointer()), align=8)


@lower_builtin(operator.setitem, types.Array, Block, Vector)
@lower_builtin(operator.setitem, types.CPointer, Block, Vector)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Generate `array[block] = vector`."""
    array, start, vector = arguments
    address = _address(context, builder, signature, array, start)
    builder.store(vector, builder.bitcast(address, _DOUBLES.as_pointer()), align=8)


@lower_builtin(operator.getitem, types.Array, Indices)
def _gather(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Generate `array[indices]` as eight single loads.

    Those are fast on every processor, which the gather instruction is not.
    """
    array, indices = arguments
    gathered = ir.Constant(_DOUBLES, ir.Undefined)
    for lane in map(_LANE_NUMBER, range(VECTOR_WIDTH)):
        index = builder.zext(builder.load(builder.gep(indices, [lane])), Block.llvm_type)
        address = _address(context, builder, signature, array, index)
        gathered = builder.insert_element(gathered, builder.load(address), lane)
    return gathered
