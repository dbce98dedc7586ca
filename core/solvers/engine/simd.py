"""A four-lane vector type for Numba, so that one instruction serves all channels of a vertex.

Numba leaves loops over three or four channels scalar. Arrays here are C-contiguous `(n, 4)`, in
float32 or float64. Arithmetic takes the precision of its left operand.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Signature
from numba.extending import intrinsic, models, overload, register_model

from .steps import LANES

_Values = Sequence[ir.Value]
_Typed = tuple[Signature, Callable[..., ir.Value]]  # An intrinsic's signature, and its code.

_INDEX = ir.IntType(32)


class Lanes(types.Type):
    """Four floats in one register."""

    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(name=f"{__name__}.Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, LANES))


def _convert(
    context: BaseContext,
    builder: ir.IRBuilder,
    value: ir.Value,
    source: types.Type,
    dtype: types.Float,
) -> ir.Value:
    """Turn a number or a vector into a vector of `dtype`."""
    target = ir.VectorType(context.get_value_type(dtype), LANES)
    if not isinstance(source, Lanes):
        number = context.cast(builder, value, source, dtype)
        vector = ir.Constant(target, ir.Undefined)
        for lane in range(LANES):
            vector = builder.insert_element(vector, number, _INDEX(lane))
        return vector
    if source.dtype == dtype:
        return value
    return (builder.fpext if dtype == types.float64 else builder.fptrunc)(value, target)


def _row(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values
) -> ir.Value:
    """The address of the row that the first two arguments name."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    index = context.cast(builder, arguments[1], index_type, types.intp)
    vector = ir.VectorType(context.get_value_type(array_type.dtype), LANES)
    first = builder.gep(array.data, [builder.mul(index, index.type(LANES))])
    return builder.bitcast(first, vector.as_pointer())


@intrinsic
def load(_typing: object, array: types.Array, index: types.Integer) -> _Typed:
    """Read one row."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values
    ) -> ir.Value:
        return builder.load(_row(context, builder, signature, arguments), align=4)

    return Lanes(array.dtype)(array, index), emit


@intrinsic
def store(_typing: object, array: types.Array, index: types.Integer, value: types.Type) -> _Typed:
    """Write a vector, or one number four times, to a row."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values
    ) -> ir.Value:
        vector = _convert(context, builder, arguments[2], value, array.dtype)
        builder.store(vector, _row(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.none(array, index, value), emit


@intrinsic
def prefetch(_typing: object, array: types.Array, index: types.Integer) -> _Typed:
    """Start to bring a row, or an entry of a flat array, into the cache. Any index is safe."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values
    ) -> ir.Value:
        view = context.make_array(array)(context, builder, arguments[0])
        offset = context.cast(builder, arguments[1], index, types.intp)
        if array.ndim == 2:
            offset = builder.mul(offset, builder.extract_value(view.shape, 1))
        address = builder.bitcast(builder.gep(view.data, [offset]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INDEX(0), _INDEX(3), _INDEX(1)])  # Read, keep, data.
        return context.get_dummy_value()

    return types.none(array, index), emit


@intrinsic
def like(_typing: object, array: types.Array, value: types.Type) -> _Typed:
    """A number or a vector, as a vector in the precision of `array`."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, _signature: Signature, arguments: _Values
    ) -> ir.Value:
        return _convert(context, builder, arguments[1], value, array.dtype)

    return Lanes(array.dtype)(array, value), emit


@intrinsic
def total(_typing: object, vector: Lanes) -> _Typed:
    """The sum of the lanes, in every lane."""

    def emit(
        _context: BaseContext, builder: ir.IRBuilder, _signature: Signature, arguments: _Values
    ) -> ir.Value:
        value = arguments[0]
        for order in ([2, 3, 0, 1], [1, 0, 3, 2]):
            mask = ir.Constant(ir.VectorType(_INDEX, LANES), order)
            value = builder.fadd(value, builder.shuffle_vector(value, value, mask))
        return value

    return vector(vector), emit


@intrinsic
def lane(_typing: object, vector: Lanes, index: types.Integer) -> _Typed:
    """One of the numbers."""

    def emit(
        _context: BaseContext, builder: ir.IRBuilder, _signature: Signature, arguments: _Values
    ) -> ir.Value:
        return builder.extract_element(*arguments)

    return vector.dtype(vector, index), emit


@intrinsic
def across(_typing: object, left: Lanes, right: Lanes) -> _Typed:
    """The cross product of the first three lanes. The last is 0, whatever it was."""

    def emit(
        _context: BaseContext, builder: ir.IRBuilder, _signature: Signature, arguments: _Values
    ) -> ir.Value:
        zero, masks = ir.Constant(arguments[0].type, None), ir.VectorType(_INDEX, LANES)
        a, b, c, d = (
            builder.shuffle_vector(value, zero, ir.Constant(masks, order))
            for value in arguments
            for order in ([1, 2, 0, LANES], [2, 0, 1, LANES])
        )
        return builder.fsub(builder.fmul(a, d), builder.fmul(b, c))

    return left(left, right), emit


@intrinsic
def root(_typing: object, vector: Lanes) -> _Typed:
    """The square root of each lane."""

    def emit(
        _context: BaseContext, builder: ir.IRBuilder, _signature: Signature, arguments: _Values
    ) -> ir.Value:
        kind = arguments[0].type
        name = f"llvm.sqrt.v{LANES}f{vector.dtype.bitwidth}"
        function = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(kind, [kind]), name
        )
        return builder.call(function, arguments)

    return vector(vector), emit


def _binary(instruction: str) -> Callable[..., Any]:
    def typer(_typing: object, left: Lanes, right: types.Type) -> _Typed:
        def emit(
            context: BaseContext, builder: ir.IRBuilder, _signature: Signature, arguments: _Values
        ) -> ir.Value:
            first = arguments[0]
            second = _convert(context, builder, arguments[1], right, left.dtype)
            if sign := {"larger": ">", "smaller": "<"}.get(instruction):
                return builder.select(builder.fcmp_ordered(sign, first, second), first, second)
            return getattr(builder, instruction)(first, second, flags=("contract",))

        return left(left, right), emit

    typer.__name__ = instruction
    return intrinsic(typer)


def _define(symbol: Callable[..., object], instruction: str) -> None:
    operation = _binary(instruction)

    @overload(symbol)
    def _select(left: Any, right: Any) -> Any:
        def apply(left: Any, right: Any) -> Any:
            return operation(left, right)

        return apply if isinstance(left, Lanes) else None


larger, smaller = _binary("larger"), _binary("smaller")
_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
