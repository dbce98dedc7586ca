"""A vector type for Numba, so that one instruction serves all channels of a vertex.

Numba leaves loops over three or four channels scalar. Arrays here are C-contiguous `(n, 4)`, in
float32 or float64, unless batches are taken from them. Arithmetic takes its left operand's type.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .steps import LANES

_Values = Sequence[ir.Value]
_Typed = tuple[Signature, Callable[..., ir.Value]]  # An intrinsic's signature, and its code.

BATCH = 16  # The lanes of a vector that holds one number of each of many elements.
_INDEX = ir.IntType(32)

# For a function that only kernels call, and that allocates nothing. An entry for Python would
# lengthen its compile, and counting the references to its arrays its run.
HELPER_OPTIONS: dict[str, Any] = {
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
    "error_model": "numpy",
}
helper = njit(forceinline=True, **HELPER_OPTIONS)


class Lanes(types.Type):
    """Some floats in one register, or in a few."""

    def __init__(self, dtype: types.Float, count: int = LANES) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"{__name__}.Lanes({dtype}, {count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _convert(
    context: BaseContext, builder: ir.IRBuilder, value: ir.Value, source: types.Type, lanes: Lanes
) -> ir.Value:
    """Turn a number or a vector into a vector of the type `lanes`."""
    target = context.get_value_type(lanes)
    if not isinstance(source, Lanes):
        number = context.cast(builder, value, source, lanes.dtype)
        first = builder.insert_element(ir.Constant(target, ir.Undefined), number, _INDEX(0))
        zeros = ir.Constant(ir.VectorType(_INDEX, lanes.count), None)
        return builder.shuffle_vector(first, first, zeros)
    if source.dtype == lanes.dtype:
        return value
    return (builder.fpext if lanes.dtype == types.float64 else builder.fptrunc)(value, target)


def _address(
    context: BaseContext,
    builder: ir.IRBuilder,
    signature: Signature,
    arguments: _Values,
    lanes: Lanes,
    stride: int,
) -> ir.Value:
    """Of the vector in the first argument that starts at `stride` times the second."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    index = context.cast(builder, arguments[1], index_type, types.intp)
    first = builder.gep(array.data, [builder.mul(index, index.type(stride))])
    return builder.bitcast(first, context.get_value_type(lanes).as_pointer())


def _access(count: int, stride: int) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """To read `count` numbers of an array, and to write a vector or one number to them."""

    def read(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values
    ) -> ir.Value:
        address = _address(context, builder, signature, arguments, signature.return_type, stride)
        return builder.load(address, align=4)

    def write(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values
    ) -> ir.Value:
        lanes = Lanes(signature.args[0].dtype, count)
        address = _address(context, builder, signature, arguments, lanes, stride)
        vector = _convert(context, builder, arguments[2], signature.args[2], lanes)
        builder.store(vector, address, align=4)
        return context.get_dummy_value()

    return (
        intrinsic(lambda _typing, array, index: (Lanes(array.dtype, count)(array, index), read)),
        intrinsic(lambda _typing, array, index, value: (types.none(array, index, value), write)),
    )


load, store = _access(LANES, LANES)  # A row.
load_batch, store_batch = _access(BATCH, BATCH)  # A row of a batch's length.
load_span, store_span = _access(BATCH, 1)  # As many numbers, from any place in a flat array.


@intrinsic
def fill_batch(_typing: object, _number: types.Float) -> _Typed:
    """One float32 in each of `BATCH` lanes."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values
    ) -> ir.Value:
        return _convert(context, builder, arguments[0], types.float32, signature.return_type)

    return Lanes(types.float32, BATCH)(types.float32), emit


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
        return _convert(context, builder, arguments[1], value, Lanes(array.dtype))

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
        name = f"llvm.sqrt.v{vector.count}f{vector.dtype.bitwidth}"
        function = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(kind, [kind]), name
        )
        return builder.call(function, arguments)

    return vector(vector), emit


def _operands(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values
) -> _Values:
    left, right = signature.args
    return arguments[0], _convert(context, builder, arguments[1], right, left)


def _choice(sign: str) -> Callable[..., Any]:
    """In each lane, the left number if it compares so with the right one, or else that one."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values
    ) -> ir.Value:
        pair = _operands(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered(sign, *pair), *pair)

    return intrinsic(lambda _typing, left, right: (left(left, right), emit))


def _mask(sign: str) -> Callable[..., Any]:
    """An integer whose bit `k` says whether the numbers in lane `k` compare so."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values
    ) -> ir.Value:
        truths = builder.fcmp_ordered(sign, *_operands(context, builder, signature, arguments))
        return builder.zext(builder.bitcast(truths, ir.IntType(truths.type.count)), ir.IntType(64))

    return intrinsic(lambda _typing, left, right: (types.int64(left, right), emit))


def _define(symbol: Callable[..., object], instruction: str) -> None:
    @type_callable(symbol)
    def _typer(_typing: object) -> Callable[..., Lanes | None]:
        return lambda left, _right: left if isinstance(left, Lanes) else None

    @lower_builtin(symbol, Lanes, types.Any)
    def _emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values
    ) -> ir.Value:
        pair = _operands(context, builder, signature, arguments)
        return getattr(builder, instruction)(*pair, flags=("contract",))


larger, smaller = _choice(">"), _choice("<")
above, below, equal = _mask(">"), _mask("<"), _mask("==")
_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
