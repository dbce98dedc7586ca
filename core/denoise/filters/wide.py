"""Vectors as wide as the filter's state, with the arithmetic of the engine's four-lane ones.

Arrays here are C-contiguous float32, and `(n, WIDTH)` unless they hold batches or their quarters.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function, unpack_tuple
from numba.extending import intrinsic

from ...solvers.engine.simd import BATCH, Lanes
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


def _lanes(builder: ir.IRBuilder, vector: ir.Value, chosen: Sequence[int]) -> ir.Value:
    return _mixed(builder, vector, vector, chosen)


def _mixed(
    builder: ir.IRBuilder, one: ir.Value, other: ir.Value, chosen: Sequence[int]
) -> ir.Value:
    """The `chosen` lanes of two vectors that are laid end to end."""
    mask = ir.Constant(ir.VectorType(_INDEX, len(chosen)), list(chosen))
    return builder.shuffle_vector(one, other, mask)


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
def squashed(_typing: object, vector: types.Type) -> _Typed:
    """`x / (s·(1 + s))` with `s = √(|x| + 0.01)`. The last digit may be off, for speed."""

    def emit(_context: object, builder: ir.IRBuilder, _signature: object, values: list) -> ir.Value:
        kind, fast = values[0].type, ("fast",)

        def call(name: str, value: ir.Value) -> ir.Value:
            name = f"llvm.{name}.v{kind.count}f32"
            function = get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name)
            return builder.call(function, [value], fastmath=fast)

        square = builder.fadd(call("fabs", values[0]), ir.Constant(kind, [0.01] * kind.count))
        one = ir.Constant(kind, [1.0] * kind.count)
        inverse = builder.fdiv(one, call("sqrt", square), flags=fast)
        share = builder.fdiv(inverse, builder.fadd(inverse, one), flags=fast)
        return builder.fmul(builder.fmul(values[0], inverse), share)

    return vector(vector), emit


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
def add_up_both(_typing: object, one: types.Type, other: types.Type) -> _Typed:
    """The sums of two wide vectors, in little more than the time for one."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: list) -> ir.Value:
        def folded(value: ir.Value) -> ir.Value:
            half = value.type.count // 2
            return builder.fadd(*(_lanes(builder, value, range(k, k + half)) for k in (0, half)))

        a, b = map(folded, values)
        count = a.type.count
        turns = [k // 2 + k % 2 * count for k in range(2 * count)]  # Even lanes come from `a`.
        value = _mixed(builder, a, b, turns)
        while value.type.count > 2:
            value = folded(value)
        sums = [builder.extract_element(value, _INDEX(k)) for k in range(2)]
        return context.make_tuple(builder, signature.return_type, sums)

    return types.UniTuple(types.float32, 2)(one, other), emit


@intrinsic
def load_four(_typing: object, array: types.Type, rows: types.Type) -> _Typed:
    """A tuple of four rows of an `(n, 4)` array, as the quarters of a batch."""

    def emit(context: Any, builder: ir.IRBuilder, _signature: object, given: list) -> ir.Value:
        quarter = ir.VectorType(ir.FloatType(), 4).as_pointer()
        addresses = (
            _address(context, builder, (array, rows.dtype), [given[0], row], 4)
            for row in unpack_tuple(builder, given[1])
        )
        a, b, c, d = (builder.load(builder.bitcast(at, quarter), align=4) for at in addresses)
        low, high = _mixed(builder, a, b, range(8)), _mixed(builder, c, d, range(8))
        return _mixed(builder, low, high, range(BATCH))

    return Lanes(types.float32, BATCH)(array, rows), emit


@intrinsic
def add_up_each(_typing: object, batches: types.Type) -> _Typed:
    """For a tuple of four batches: in each quarter, the sums of their four lanes there."""

    def emit(_context: object, builder: ir.IRBuilder, _signature: object, values: list) -> ir.Value:
        def pair_sums(one: ir.Value, other: ir.Value) -> ir.Value:
            even = [at + k for at in range(0, BATCH, 4) for k in (0, 2, BATCH, BATCH + 2)]
            odd = [k + 1 for k in even]
            return builder.fadd(_mixed(builder, one, other, even), _mixed(builder, one, other, odd))

        a, b, c, d = unpack_tuple(builder, values[0])
        return pair_sums(pair_sums(a, b), pair_sums(c, d))

    return batches.dtype(batches), emit


@intrinsic
def regrouped(_typing: object, batches: types.Type) -> _Typed:
    """From a tuple of four batches: one with their first quarters, one with their second, …"""

    def emit(context: Any, builder: ir.IRBuilder, _signature: object, values: list) -> ir.Value:
        parts = unpack_tuple(builder, values[0])
        for _ in range(2):
            parts = [
                _mixed(
                    builder, one, other, [at + k for at in range(first, 32, 8) for k in range(4)]
                )
                for first in (0, 4)
                for one, other in (parts[:2], parts[2:])
            ]
        return context.make_tuple(builder, batches, parts)

    return batches(batches), emit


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


@intrinsic(prefer_literal=True)
def products(
    _typing: object,
    values: types.Type,
    rows: types.Type,
    count: types.Type,
    weights: types.Type,
    first: types.Type,
) -> _Typed:
    """`product` for a tuple of rows, which share each load of the weights."""
    columns = count.literal_value

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, given: list) -> ir.Value:
        starts = [
            _address(context, builder, (values, rows.dtype), [given[0], row], columns)
            for row in unpack_tuple(builder, given[1])
        ]
        matrix = _address(context, builder, signature.args[3:], given[3:], WIDTH)
        sums = [ir.Constant(_VECTOR, [-0.0] * WIDTH)] * len(starts)
        for k in range(columns):
            factors = _load(builder, builder.gep(matrix, [_INDEX(k * WIDTH)]))
            for at, start in enumerate(starts):
                number = _filled(builder, builder.load(builder.gep(start, [_INDEX(k)])))
                term = builder.fmul(number, factors, flags=_FUSE)
                sums[at] = builder.fadd(sums[at], term, flags=_FUSE)
        return context.make_tuple(builder, signature.return_type, sums)

    return types.UniTuple(_WIDE, len(rows))(values, rows, count, weights, first), emit
