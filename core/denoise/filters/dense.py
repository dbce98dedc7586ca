"""The compiled layers of the perceptrons. Blender's NumPy has no BLAS, so they use none.

Arrays are C-contiguous float32, and a layer's width is a multiple of `BATCH`. Results go to the
last arguments, and graphs are given as in `kernels`.
"""

from __future__ import annotations

import numpy as np
from numba import float32, int64, njit, prange, uint32

from ...arrays import Array
from ...solvers.engine.compiling import kernel
from ...solvers.engine.simd import BATCH, HELPER_OPTIONS, helper, larger, load_batch, store_batch
from . import layout as at
from .layout import FEATURES, LEAST_ATTENTION, OUTPUTS, WIDTH
from .wide import add_up_both, fill, products, read, write

_TILE = 12  # Elements. What is known of them and their pairs stays in the first cache.
_SHARES = 32  # Of the tiles, for the threads.


@helper
def _add_product(values: Array, weights: Array, out: Array) -> None:
    """`out += values @ weights`. Six rows share each load of the weights."""
    last, parts = len(values) - 1, out.shape[1] // BATCH
    for row in range(0, len(values), 6):
        p, q, r = uint32(row), uint32(min(row + 1, last)), uint32(min(row + 2, last))
        s, t, u = uint32(min(row + 3, last)), uint32(min(row + 4, last)), uint32(min(row + 5, last))
        for part in range(parts):
            a, b = load_batch(out, p * parts + part), load_batch(out, q * parts + part)
            c, d = load_batch(out, r * parts + part), load_batch(out, s * parts + part)
            e, f = load_batch(out, t * parts + part), load_batch(out, u * parts + part)
            for k in range(uint32(values.shape[1])):
                w = load_batch(weights, k * parts + part)
                a, b, c = a + w * values[p, k], b + w * values[q, k], c + w * values[r, k]
                d, e, f = d + w * values[s, k], e + w * values[t, k], f + w * values[u, k]
            store_batch(out, p * parts + part, a)
            store_batch(out, q * parts + part, b)
            store_batch(out, r * parts + part, c)
            store_batch(out, s * parts + part, d)
            store_batch(out, t * parts + part, e)
            store_batch(out, u * parts + part, f)


@helper
def _set_rows(out: Array, biases: Array, row: int) -> None:
    parts = out.shape[1] // BATCH
    for i in range(len(out)):
        for part in range(parts):
            store_batch(out, i * parts + part, load_batch(biases, row * parts + part))


@helper
def _raise_to(out: Array, floor: float) -> None:
    for k in range(out.size // BATCH):
        store_batch(out, k, larger(load_batch(out, k), floor))


@kernel
def layer(values: Array, weights: Array, bias: Array, floor: float, out: Array) -> None:
    """`out = max(values @ weights + bias, floor)`, where `bias` is one row."""
    for tile in prange((len(values) + _TILE - 1) // _TILE):
        first = int64(tile) * _TILE
        sums = out[first : first + _TILE]
        _set_rows(sums, bias, int64(0))
        _add_product(values[first : first + _TILE], weights, sums)
        _raise_to(sums, floor)


@helper
def _three(first: int, count: int) -> tuple[int, int, int]:
    """Three of `count` rows, from the `first` on. The last stands in for later ones."""
    return first, min(first + 1, count - 1), min(first + 2, count - 1)


@njit(**HELPER_OPTIONS)
def _add_square(values: Array, weights: Array, first: int, out: Array) -> None:
    """`out += values @ weights[first : first + WIDTH]`. Its fixed size makes it the faster one."""
    for row in range(0, len(values), 3):
        i, j, k = _three(row, len(values))
        a, b, c = products(values, (i, j, k), WIDTH, weights, first)
        a, b, c = a + read(out, i), b + read(out, j), c + read(out, k)
        write(out, i, a)
        write(out, j, b)
        write(out, k, c)


@njit(**HELPER_OPTIONS)
def _from_pairs(features: Array, weights: Array, hidden: Array) -> None:
    for row in range(0, len(features), 3):
        i, j, k = _three(row, len(features))
        a, b, c = products(features, (i, j, k), FEATURES, weights, at.PAIR)
        write(hidden, i, a)
        write(hidden, j, b)
        write(hidden, k, c)


@helper
def _weigh(shares: Array, scores: Array) -> None:
    """Turn the scores into weights that grow about as their exponentials do."""
    for edge in range(len(scores)):
        value = max(float32(1) + scores[edge] * float32(0.125), float32(0))
        value *= value
        value *= value
        scores[edge] = shares[edge] * (value * value + float32(LEAST_ATTENTION))


@helper
def _hear(
    starts: Array,
    neighbors: Array,
    shares: Array,
    announced: Array,
    weights: Array,
    own: Array,
    hidden: Array,
    message: Array,
    attention: Array,
) -> None:
    """Add both ends to each pair's `hidden` layer. Fill in the `message` and the `attention`."""
    one, other, low, high = attention[0], attention[1], starts[0], starts[len(own)]
    for i in range(len(own)):
        heard, mine = fill(0), read(own, i)
        for edge in range(uint32(starts[i]), uint32(starts[i + 1])):
            pair = larger(read(hidden, edge - low) + mine + read(announced, neighbors[edge]), 0)
            heard = heard + pair * shares[edge]
            one[edge], other[edge] = add_up_both(
                pair * read(weights, at.ATTENTION), pair * read(weights, at.ATTENTION + 1)
            )
        write(message, i, heard)
    _weigh(shares[low:high], one[low:high])
    _weigh(shares[low:high], other[low:high])
    for i in range(len(own)):
        edges, near, far = range(uint32(starts[i]), uint32(starts[i + 1])), float32(0), float32(0)
        for edge in edges:
            near, far = near + one[edge], far + other[edge]
        near, far = float32(1) / near, float32(1) / far
        for edge in edges:
            one[edge], other[edge] = one[edge] * near, other[edge] * far


@kernel
def attend(
    starts: Array,
    neighbors: Array,
    shares: Array,
    pairs: Array,
    announced: Array,
    weights: Array,
    state: Array,
    message: Array,
    attention: Array,
    outputs: Array,
) -> None:
    """Let some rows hear their neighbours, weigh them in two ways, and update their `state`.

    `outputs` takes as many gains as it has room for, and then the verdict.
    """
    count, last, most = len(state), outputs.shape[1] - 1, 0
    for first in range(0, count, _TILE):
        most = max(most, starts[min(first + _TILE, count)] - starts[first])
    tiles = (count + _TILE - 1) // _TILE
    for share in prange(_SHARES):
        memory = np.empty((_TILE + most + 1) * WIDTH, np.float32)
        skip = -int64(memory.ctypes.data // 4) % BATCH  # Rows must not straddle cache lines.
        room = memory[skip : skip + (_TILE + most) * WIDTH].reshape(_TILE + most, WIDTH)
        for tile in range(share * tiles // _SHARES, (share + 1) * tiles // _SHARES):
            first, end = tile * _TILE, min((tile + 1) * _TILE, count)
            own, heard, work = state[first:end], message[first:end], room[: end - first]
            features = pairs[starts[first] - starts[0] : starts[end] - starts[0]]
            hidden = room[_TILE : _TILE + len(features)]
            _set_rows(work, weights, int64(at.STATE - 1))
            _add_square(own, weights, int64(at.OWN), work)
            _from_pairs(features, weights, hidden)
            _hear(
                starts[first:],
                neighbors,
                shares,
                announced,
                weights,
                work,
                hidden,
                heard,
                attention,
            )
            _set_rows(work, weights, int64(at.UPDATE - 1))
            _add_square(own, weights, int64(at.STATE), work)
            _add_square(heard, weights, int64(at.MESSAGE), work)
            _raise_to(work, 0.0)
            _add_square(work, weights, int64(at.UPDATE), own)
            _set_rows(work, weights, int64(at.ATTENTION - 1))
            _add_square(own, weights, int64(at.OUTPUT), work)
            for i in range(first, end):
                for k in range(last):
                    outputs[i, k] = work[i - first, k]
                outputs[i, last] = work[i - first, OUTPUTS - 1]
