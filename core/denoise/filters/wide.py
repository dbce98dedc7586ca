"""Vectors as wide as the filter's state, with the arithmetic of the engine's four-lane ones.

Arrays here are C-contiguous float32 `(n, WIDTH)`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ...solvers.engine.simd import Lanes
from .layout import WIDTH

_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_WIDE = Lanes(types.float32, WIDTH)
_FUSE = ("contract",)
_Typed = tuple[object, Callable[..., object]]


def _address(
    context: Any, builder: ir.IRBuilder, kinds: tuple, given: list, width: int
) -> ir.Value:
    """Where the row starts that an array and an index name."""
    array = context.make_array(kinds[0])(context, builder, given[0])
    index = context.cast(builder, given[1], kinds[1], types.intp)
    return builder.gep(array.data, [builder.mul(index, index.type(width))])


def _load(builder: ir.IRBuilder, address: ir.Value) -> ir.Value:
    return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=4)


def _filled(builder: ir.IRBuilder, number: ir.Value) -> ir.Value:
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), number, _INDEX(0))
    return _lanes(builder, first, [0] * WIDTH)


def _lanes(builder: ir.IRBuilder, vector: ir.Value, chosen: list[int]) -> ir.Value:
    mask = ir.Constant(ir.VectorType(_INDEX, len(chosen)), chosen)
    return builder.shuffle_vector(vector, vector, mask)


@intrinsic
def read(_typing: object, array: types.Type, index: types.Type) -> _Typed:
    """One row."""

    def emit(context: object, builder: ir.IRBuilder, signature: Any, given: list) -> ir.Value:
        return _load(builder, _address(context, builder, signature.args, given, WIDTH))

    return _WIDE(array, index), emit


@intrinsic
def write(_typing: object, array: types.Type, index: types.Type, row: types.Type) -> _Typed:
    """Replace one row."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, given: list) -> ir.Value:
        address = _address(context, builder, signature.args, given, WIDTH)
        builder.store(given[2], builder.bitcast(address, _VECTOR.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.none(array, index, row), emit


@intrinsic
def fill(_typing: object, _number: types.Type) -> _Typed:
    """One number in every lane."""

    def emit(_context: object, builder: ir.IRBuilder, _signature: object, values: list) -> ir.Value:
        return _filled(builder, values[0])

    return _WIDE(types.float32), emit


@intrinsic
def add_up(_typing: object, vector: types.Type) -> _Typed:
    """The sum of the lanes of a float32 vector, wide or not, as a number."""

    def emit(_context: object, builder: ir.IRBuilder, _signature: object, values: list) -> ir.Value:
        value = values[0]
        while (half := value.type.count // 2) > 0:
            halves = (_lanes(builder, value, list(range(k, k + half))) for k in (0, half))
            value = builder.fadd(*halves)
        return builder.extract_element(value, _INDEX(0))

    return types.float32(vector), emit


@intrinsic
def add_up_each(_typing: object, vectors: types.Type) -> _Typed:
    """The sums of a tuple of four four-lane vectors, as the lanes of one."""

    def emit(_context: object, builder: ir.IRBuilder, _signature: object, values: list) -> ir.Value:
        def pair_sums(one: ir.Value, other: ir.Value) -> ir.Value:
            masks = (ir.Constant(ir.VectorType(_INDEX, 4), list(range(k, 8, 2))) for k in (0, 1))
            return builder.fadd(*(builder.shuffle_vector(one, other, mask) for mask in masks))

        a, b, c, d = (builder.extract_value(values[0], k) for k in range(4))
        return pair_sums(pair_sums(a, b), pair_sums(c, d))

    return Lanes(types.float32)(vectors), emit


@intrinsic(prefer_literal=True)
def product(
    _typing: object,
    values: types.Type,
    row: types.Type,
    count: types.Type,
    weights: types.Type,
    first: types.Type,
) -> _Typed:
    """`values[row] @ weights[first : first + count]`, where `count`, a constant, fills a row."""
    columns = count.literal_value

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, given: list) -> ir.Value:
        numbers = _address(context, builder, signature.args[:2], given[:2], columns)
        rows = _address(context, builder, signature.args[3:], given[3:], WIDTH)
        sums: list[ir.Value] = []
        for k in range(columns):
            number = _filled(builder, builder.load(builder.gep(numbers, [_INDEX(k)])))
            term = _load(builder, builder.gep(rows, [_INDEX(k * WIDTH)]))
            term = builder.fmul(number, term, flags=_FUSE)
            sums.append(term if k < 2 else builder.fadd(sums[-2], term, flags=_FUSE))  # Two chains.
        return builder.fadd(*sums[-2:])

    return _WIDE(values, row, count, weights, first), emit
