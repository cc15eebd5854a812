"""Eight float64 values as one, so that a kernel's vector instructions don't depend on luck.

LLVM lowers them to whatever the processor has: one AVX-512 register, two of AVX2, four of NEON.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from smplcp.jit.native import call, element

LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)
_INDICES = ir.VectorType(_INDEX, LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes = _LanesType()


def _splat(builder: Any, value: Any) -> Any:
    vector = ir.VectorType(value.type, LANES)(ir.Undefined)
    first = builder.insert_element(vector, value, _INDEX(0))
    return builder.shuffle_vector(first, vector, _INDICES([0] * LANES))


@intrinsic
def broadcast(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _splat(builder, arguments[0])

    return _lanes(types.float64), build


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """array[index : index + LANES]"""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = element(context, builder, signature, arguments)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return _lanes(array, index), build


@intrinsic
def store(_: Any, array: Any, index: Any, values: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = element(context, builder, signature, arguments)
        builder.store(arguments[2], builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return types.void(array, index, _lanes), build


@intrinsic
def store_even(_: Any, array: Any, index: Any, values: Any) -> Any:
    """array[index : index + LANES : 2] = values[::2]"""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        first = element(context, builder, signature, arguments)
        for lane in map(_INDEX, range(0, LANES, 2)):
            builder.store(builder.extract_element(arguments[2], lane), builder.gep(first, [lane]))

    return types.void(array, index, _lanes), build


@intrinsic
def gather(_: Any, columns: Any, index: Any, array: Any) -> Any:
    """array[columns[index : index + LANES]], by single loads: gather instructions are slower."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = element(context, builder, signature, arguments)
        data = context.make_array(signature.args[2])(context, builder, arguments[2]).data
        vector = _VECTOR(ir.Undefined)
        for lane in map(_INDEX, range(LANES)):
            column = builder.zext(builder.load(builder.gep(first, [lane])), ir.IntType(64))
            vector = builder.insert_element(vector, builder.load(builder.gep(data, [column])), lane)
        return vector

    return _lanes(columns, index, array), build


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, of lanes or of numbers, which round alike."""
    kind, suffix = (_lanes, f"v{LANES}f64") if c == _lanes else (types.float64, "f64")

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return call(builder, f"llvm.fmuladd.{suffix}", arguments[0].type, *arguments)

    return kind(kind, kind, kind), build


@intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(*arguments)

    return _lanes(_lanes, _lanes), build


@intrinsic
def subtract(_: Any, a: Any, b: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fsub(*arguments)

    return _lanes(_lanes, _lanes), build


@intrinsic
def clip_lanes(_: Any, values: Any, lower: Any, upper: Any) -> Any:
    """The projection onto the box. NaN stays NaN."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, low, high = arguments
        value = builder.select(builder.fcmp_ordered("<", value, low), low, value)
        return builder.select(builder.fcmp_ordered(">", value, high), high, value)

    return _lanes(_lanes, _lanes, _lanes), build


@intrinsic
def first_lanes(_: Any, count: Any, values: Any, rest: Any) -> Any:
    """`values` in the first `count` lanes, and `rest` in the others."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        live = builder.icmp_signed("<", _INDICES(list(range(LANES))), _splat(builder, arguments[0]))
        return builder.select(live, arguments[1], arguments[2])

    return _lanes(types.int32, _lanes, _lanes), build
