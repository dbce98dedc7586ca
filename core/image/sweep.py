"""Primal–dual steps on a grid of pixels. The result does not depend on the number of threads.

Each pixel has a flow `q` to each of its four neighbours, which total variation at the scale λ
confines to `Σ ‖q‖²/w ≤ λ²`. With the weights `w` in the constraint and not in the gradient, a weak
link settles as fast as a strong one. The nearest allowed flows are `q·w/(w + μ)`. Each step takes
the pixel's multiplier μ as it is, scales these flows to the limit, and improves μ by a Newton step.
With a fixed μ and no scaling, the same steps solve linear diffusion.

All steps go down a tile together, each three rows behind the last, on a ring of rows. So the image
crosses the memory bus once, and the flows are never stored whole. A row of the ring holds one plane
after the other at fixed distances, from which the compiler sees that it may vectorise.
"""

from __future__ import annotations

from typing import cast

import numpy as np
from numba import njit, prange

from ..arrays import Array
from ..solvers.engine.compiling import kernel
from ..solvers.engine.simd import HELPER_OPTIONS

FULL = 255  # A link is stored as a byte: this times the root of its weight.
SPAN = 640  # Pixels. No tile is wider, with its margins.
# The columns of a schedule, which has a row per step. GROWTH and LEAST are those of μ, and MOST
# bounds the scaling. SHARE is τ/(1 + τ) for the primal step τ, which LEAD extrapolates.
DUAL_STEP, GROWTH, LEAST, MOST, DUAL_RELAXATION, SHARE, BLUR, LEAD, RELAXATION = range(9)

_FULL = np.float32(FULL)
_TINY = np.float32(1e-30)  # Keeps divisors above zero, and sums out of the slow subnormal range.
_LINE = 16  # Floats in a cache line. That many zeros lie before each plane.
_PLANE = SPAN + _LINE
# Where each plane starts. The first eight have three channels.
_SIGNAL, _CHANGE, _MOVE, _AHEAD = range(_LINE, 12 * _PLANE, 3 * _PLANE)
_EAST, _WEST, _SOUTH, _NORTH = range(_LINE + 12 * _PLANE, 24 * _PLANE, 3 * _PLANE)
_ALONG, _DOWN, _MULTIPLIER, _END = range(_LINE + 24 * _PLANE, 28 * _PLANE, _PLANE)
_BATCH = 48  # Rows that one step takes before the next follows, while they are in the cache.
# Plain floats would make the arithmetic float64.
_ZERO, _HALF, _ONE = (cast(float, np.float32(value)) for value in (0, 0.5, 1))

_FAST = {"contract", "nnan", "nsz"}
_rowwise = njit(fastmath=_FAST, **HELPER_OPTIONS)
_summing = njit(fastmath=_FAST | {"reassoc"}, **HELPER_OPTIONS)
_Sides = tuple[float, float, float, float]


@_rowwise
def _weights(above: Array, row: Array, x: int) -> _Sides:
    return row[_ALONG + x], row[_ALONG + x - 1], row[_DOWN + x], above[_DOWN + x]


@_rowwise
def _flows(row: Array, at: int) -> _Sides:
    return row[_EAST + at], row[_WEST + at], row[_SOUTH + at], row[_NORTH + at]


@_rowwise
def _slopes(above: Array, row: Array, below: Array, at: int) -> _Sides:
    return row[at + 1] - row[at], row[at - 1] - row[at], below[at] - row[at], above[at] - row[at]


@_rowwise
def _inflow(above: Array, row: Array, below: Array, at: int) -> float:
    along = (row[_EAST + at] - row[_WEST + at + 1]) + (row[_WEST + at] - row[_EAST + at - 1])
    down = (row[_SOUTH + at] - below[_NORTH + at]) + (row[_NORTH + at] - above[_SOUTH + at])
    return along + down


@_rowwise
def _wanted(above: Array, row: Array, below: Array, at: int, stride: float) -> _Sides:
    flow, slope = _flows(row, at), _slopes(above, row, below, _AHEAD + at)
    east, west = flow[0] + stride * slope[0], flow[1] + stride * slope[1]
    return east, west, flow[2] + stride * slope[2], flow[3] + stride * slope[3]


@_rowwise
def _step(
    higher: Array, above: Array, row: Array, below: Array, width: int, step: Array, scale: float
) -> None:
    """The dual step on `row`, and the move of `above` that follows from it."""
    stride, growth, least, most = step[DUAL_STEP], step[GROWTH], step[LEAST], step[MOST]
    relaxation, unit = step[DUAL_RELAXATION], _ONE / scale
    share = step[SHARE]
    for x in range(width):
        a = _wanted(above, row, below, x, stride)
        b = _wanted(above, row, below, x + _PLANE, stride)
        c = _wanted(above, row, below, x + 2 * _PLANE, stride)
        weight = _weights(above, row, x)
        multiplier = max(row[_MULTIPLIER + x] * growth, least)
        inverse = _inverses(weight, multiplier)
        e, w = weight[0] * inverse[0], weight[1] * inverse[1]
        s, n = weight[2] * inverse[2], weight[3] * inverse[3]
        east = (_TINY + a[0] * a[0] + b[0] * b[0] + c[0] * c[0]) * (e * inverse[0])
        west = (_TINY + a[1] * a[1] + b[1] * b[1] + c[1] * c[1]) * (w * inverse[1])
        south = (_TINY + a[2] * a[2] + b[2] * b[2] + c[2] * c[2]) * (s * inverse[2])
        north = (_TINY + a[3] * a[3] + b[3] * b[3] + c[3] * c[3]) * (n * inverse[3])
        size = _TINY + east + west + south + north
        fall = _TINY + east * inverse[0] + west * inverse[1]
        fall = fall + south * inverse[2] + north * inverse[3]
        root = np.sqrt(size)
        row[_MULTIPLIER + x] = multiplier + (root * unit - _ONE) * (size / fall)
        ratio, keep = relaxation * min(scale / root, most), _ONE - relaxation
        _relax(row, _EAST + x, keep, min(e * ratio, relaxation), a[0], b[0], c[0])
        _relax(row, _WEST + x, keep, min(w * ratio, relaxation), a[1], b[1], c[1])
        _relax(row, _SOUTH + x, keep, min(s * ratio, relaxation), a[2], b[2], c[2])
        _relax(row, _NORTH + x, keep, min(n * ratio, relaxation), a[3], b[3], c[3])
        for channel in range(3):
            at = x + channel * _PLANE
            above[_MOVE + at] = share * (_inflow(higher, above, row, at) - above[_CHANGE + at])


@_rowwise
def _advance(above: Array, row: Array, below: Array, width: int, step: Array) -> None:
    """The primal step: the move, blurred along the links that are not cut."""
    blur, lead, relaxation = step[BLUR], step[LEAD], step[RELAXATION]
    for x in range(width):
        east, west, south, north = _weights(above, row, x)
        east, west = blur if east > 0 else _ZERO, blur if west > 0 else _ZERO
        south, north = blur if south > 0 else _ZERO, blur if north > 0 else _ZERO
        for channel in range(3):
            at = x + channel * _PLANE
            e, w, s, n = _slopes(above, row, below, _MOVE + at)
            move = row[_MOVE + at] + east * e + west * w + south * s + north * n
            change = row[_CHANGE + at]
            row[_CHANGE + at] = change + relaxation * move
            row[_AHEAD + at] = row[_SIGNAL + at] + (change + lead * move)


@_rowwise
def _relax(row: Array, at: int, keep: float, share: float, a: float, b: float, c: float) -> None:
    row[at] = keep * row[at] + share * a
    row[at + _PLANE] = keep * row[at + _PLANE] + share * b
    row[at + 2 * _PLANE] = keep * row[at + 2 * _PLANE] + share * c


@_rowwise
def _inverses(weight: _Sides, multiplier: float) -> _Sides:
    """`1 / (weight + multiplier)`, by two divisions in place of four."""
    e, w = weight[0] + multiplier, weight[1] + multiplier
    s, n = weight[2] + multiplier, weight[3] + multiplier
    along, down = _ONE / (e * w), _ONE / (s * n)
    return along * w, along * e, down * n, down * s


@_rowwise
def _load(
    above: Array,
    row: Array,
    signal: Array,
    links: Array,
    coarse: Array,
    y: int,
    left: int,
    width: int,
    is_last: bool,
) -> None:
    values, along, down = signal[y, left:], links[0, y, left:], links[1, y, left:]
    beside, upper, lower = coarse[0, y // 2 + 1], coarse[1, (y + 1) // 2], coarse[1, y // 2 + 1]
    goes_on = _ZERO if is_last else _ONE
    for x in range(width):
        row[_ALONG + x] = (np.float32(along[x]) / _FULL) ** 2
        row[_DOWN + x] = goes_on * (np.float32(down[x]) / _FULL) ** 2
        cell, before = np.uint64((left + x) // 2 + 1), np.uint64((left + x + 1) // 2)
        for channel in range(3):
            at = x + channel * _PLANE
            row[_SIGNAL + at] = values[x, channel]
            east = _HALF * (beside[cell, channel] + beside[before, channel])
            row[_EAST + at], row[_WEST + at + 1] = east, -east
            row[_SOUTH + at] = goes_on * _HALF * (upper[cell, channel] + lower[cell, channel])
            row[_NORTH + at] = -above[_SOUTH + at]
    row[_ALONG + width - 1] = 0
    for channel in range(3):
        row[_EAST + width - 1 + channel * _PLANE] = row[_WEST + width + channel * _PLANE] = 0


@_rowwise
def _store_flow(row: Array, below: Array, width: int, along: Array, down: Array) -> None:
    for x in range(width):
        for channel in range(3):
            at = x + channel * _PLANE
            along[x, channel] = row[_EAST + at] - row[_WEST + at + 1]
            down[x, channel] = row[_SOUTH + at] - below[_NORTH + at]


@_rowwise
def _store_residual(row: Array, out: Array) -> None:
    for x in range(len(out)):
        for channel in range(3):
            out[x, channel] = -row[_CHANGE + x + channel * _PLANE]


@_summing
def _audit(above: Array, row: Array, below: Array, width: int, scale: float, gaps: Array) -> None:
    slack = mismatch = _ZERO
    for x in range(width):
        weight, variation = _weights(above, row, x), _ZERO
        for channel in range(3):
            at = x + channel * _PLANE
            (e, w, s, n), flow = _slopes(above, row, below, _AHEAD + at), _flows(row, at)
            variation += weight[0] * e * e + weight[1] * w * w
            variation += weight[2] * s * s + weight[3] * n * n
            slack -= flow[0] * e + flow[1] * w + flow[2] * s + flow[3] * n
            mismatch += (_inflow(above, row, below, at) - row[_CHANGE + at]) ** 2
        slack += scale * np.sqrt(variation)
    gaps[0] += slack
    gaps[1] += mismatch


@_rowwise
def _tile(
    signal: Array,
    links: Array,
    coarse: Array,
    schedule: Array,
    scale: float,
    tile: Array,
    residual: Array,
    flow: Array,
    gaps: Array,
    ring: Array,
) -> None:
    top, bottom, left, right, first, last, start, end = tile
    width, count, skip, size = right - left, len(schedule), start - left, len(ring)
    padded = -(-width // _LINE) * _LINE  # Whole vectors. What lies beyond has no links.
    for front in range(top, bottom + 3 * count + 2, _BATCH):
        for y in range(front, front + _BATCH):
            above, row = ring[(y - 1) % size], ring[y % size]
            for at in range(_END):
                row[at] = 0
            if y < bottom:
                _load(above, row, signal, links, coarse, y, left, width, y == bottom - 1)
        for rank in range(count):
            lead = front - 1 - 3 * rank
            for y in range(max(lead, top), min(lead + _BATCH, bottom + 2)):
                higher, above = ring[(y - 2) % size], ring[(y - 1) % size]
                row, below = ring[y % size], ring[(y + 1) % size]
                _step(higher, above, row, below, padded, schedule[rank], scale)
                _advance(ring[(y - 3) % size], higher, above, padded, schedule[rank])
        lead = front - 1 - 3 * count
        for y in range(max(lead, first), min(lead + _BATCH, last)):
            row, below = ring[y % size][skip:], ring[(y + 1) % size][skip:]
            if flow.size:
                along, down = flow[0, y + 1, start + 1 :], flow[1, y + 1, start + 1 :]
                _store_flow(row, below, end - start, along, down)
            else:
                _store_residual(row, residual[y, start:end])
                _audit(ring[(y - 1) % size][skip:], row, below, end - start, scale, gaps)


@kernel
def sweep(
    signal: Array,
    links: Array,
    coarse: Array,
    schedule: Array,
    scale: float,
    tiles: Array,
    residual: Array,
    flow: Array,
    gaps: Array,
) -> None:
    """Run the `schedule` on each tile, starting from the `coarse` flow of half the size.

    `signal` is `(height, width, 3)`, and `links` `(2, height, width)`: to the east and the south.
    Net flows are `(2, height + 1, width + 1, 3)`, after a first row and column of zeros. A tile has
    its top, bottom, left and right, first with margins and then without.

    Unless `flow` is empty, it is the only result. Otherwise `residual` gets `f − u`, and `gaps` a
    row per tile: the two parts of the duality gap, `λJ(u) − ⟨∇u, q⟩` and `‖u − f − div q‖²`.
    """
    size = 3 * len(schedule) + _BATCH + 4
    for k in prange(len(tiles)):
        memory = np.zeros(size * _END + _LINE, np.float32)
        aligned = -np.int64(memory.ctypes.data // 4) % _LINE
        ring = memory[aligned : aligned + size * _END].reshape(size, _END)
        _tile(signal, links, coarse, schedule, scale, tiles[k], residual, flow, gaps[k], ring)
