"""Primal–dual steps on a grid of pixels. The result does not depend on the number of threads.

Each pixel has a flow `q` to each of its four neighbours, which total variation at the scale λ
confines to `Σ ‖q‖²/w ≤ λ²`. With the weights `w` in the constraint and not in the gradient, a weak
link settles as fast as a strong one. The nearest allowed flows are `q·w/(w + μ)`. Each step takes
the pixel's multiplier μ as it is, scales these flows to the limit, and improves μ by a Newton step.
With a fixed μ and no scaling, the same steps solve linear diffusion.

All steps go down a tile together, each three rows behind the last, on a ring of rows. So the image
crosses the memory bus once, and the flows are never stored whole. A row of the ring holds one plane
after the other at fixed distances, and is taken a batch of pixels at a time.
"""

from __future__ import annotations

from typing import cast

import numpy as np
from numba import njit, prange

from ..arrays import Array
from ..solvers.engine.compiling import kernel
from ..solvers.engine.simd import (
    BATCH,
    HELPER_OPTIONS,
    Lanes,
    fill_batch,
    helper,
    lane,
    larger,
    load_span,
    root,
    smaller,
    store_span,
)

FULL = 255  # A link is stored as a byte: this times the root of its weight.
SPAN = 640  # Pixels. No tile is wider, with its margins.
REACH = 1.25  # Pixels per step, beyond which the border of a tile has no effect.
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
_INSIDE = np.repeat(np.array([1, 0], np.float32), BATCH)  # A span of it masks the end of a row.
_ROWS = 8  # Rows that one step takes before the next follows, while they are in the cache.
# Plain floats would make the arithmetic float64.
_ZERO, _HALF, _ONE = (cast(float, np.float32(value)) for value in (0, 0.5, 1))

_rowwise = njit(**HELPER_OPTIONS)
_Span = tuple[int, int]  # Columns. A batch may go beyond the tile, where there are no links.
_Sides = tuple[Lanes, Lanes, Lanes, Lanes]  # East, west, south and north, of a batch of pixels.


@helper
def _weights(above: Array, row: Array, x: int) -> _Sides:
    east, west = load_span(row, _ALONG + x), load_span(row, _ALONG + x - 1)
    return east, west, load_span(row, _DOWN + x), load_span(above, _DOWN + x)


@helper
def _flows(row: Array, at: int) -> _Sides:
    east, west = load_span(row, _EAST + at), load_span(row, _WEST + at)
    return east, west, load_span(row, _SOUTH + at), load_span(row, _NORTH + at)


@helper
def _slopes(above: Array, row: Array, below: Array, at: int) -> _Sides:
    here = load_span(row, at)
    east, west = load_span(row, at + 1) - here, load_span(row, at - 1) - here
    return east, west, load_span(below, at) - here, load_span(above, at) - here


@helper
def _inflow(above: Array, row: Array, below: Array, at: int) -> Lanes:
    e, w, s, n = _flows(row, at)
    along = (e - load_span(row, _WEST + at + 1)) + (w - load_span(row, _EAST + at - 1))
    return along + ((s - load_span(below, _NORTH + at)) + (n - load_span(above, _SOUTH + at)))


@helper
def _wanted(above: Array, row: Array, below: Array, at: int, stride: float) -> _Sides:
    flow, slope = _flows(row, at), _slopes(above, row, below, _AHEAD + at)
    east, west = flow[0] + slope[0] * stride, flow[1] + slope[1] * stride
    return east, west, flow[2] + slope[2] * stride, flow[3] + slope[3] * stride


@_rowwise
def _step(
    higher: Array, above: Array, row: Array, below: Array, span: _Span, step: Array, scale: float
) -> None:
    """The dual step on `row`, and the move of `above` that follows from it."""
    stride, growth, least, most = step[DUAL_STEP], step[GROWTH], step[LEAST], step[MOST]
    relaxation, unit = step[DUAL_RELAXATION], _ONE / scale
    share, keep = step[SHARE], _ONE - relaxation
    for x in range(span[0], span[1], BATCH):
        a = _wanted(above, row, below, x, stride)
        b = _wanted(above, row, below, x + _PLANE, stride)
        c = _wanted(above, row, below, x + 2 * _PLANE, stride)
        weight = _weights(above, row, x)
        multiplier = larger(load_span(row, _MULTIPLIER + x) * growth, least)
        inverse = _inverses(weight, multiplier)
        e, w = weight[0] * inverse[0], weight[1] * inverse[1]
        s, n = weight[2] * inverse[2], weight[3] * inverse[3]
        east = (a[0] * a[0] + _TINY + b[0] * b[0] + c[0] * c[0]) * (e * inverse[0])
        west = (a[1] * a[1] + _TINY + b[1] * b[1] + c[1] * c[1]) * (w * inverse[1])
        south = (a[2] * a[2] + _TINY + b[2] * b[2] + c[2] * c[2]) * (s * inverse[2])
        north = (a[3] * a[3] + _TINY + b[3] * b[3] + c[3] * c[3]) * (n * inverse[3])
        size = east + _TINY + west + south + north
        fall = east * inverse[0] + _TINY + west * inverse[1]
        fall = fall + south * inverse[2] + north * inverse[3]
        norm = root(size)
        store_span(row, _MULTIPLIER + x, multiplier + (norm * unit - _ONE) * (size / fall))
        ratio = smaller(fill_batch(scale) / norm, most) * relaxation
        _relax(row, _EAST + x, keep, smaller(e * ratio, relaxation), a[0], b[0], c[0])
        _relax(row, _WEST + x, keep, smaller(w * ratio, relaxation), a[1], b[1], c[1])
        _relax(row, _SOUTH + x, keep, smaller(s * ratio, relaxation), a[2], b[2], c[2])
        _relax(row, _NORTH + x, keep, smaller(n * ratio, relaxation), a[3], b[3], c[3])
        for channel in range(3):
            at = x + channel * _PLANE
            lack = _inflow(higher, above, row, at) - load_span(above, _CHANGE + at)
            store_span(above, _MOVE + at, lack * share)


@_rowwise
def _advance(above: Array, row: Array, below: Array, span: _Span, step: Array) -> None:
    """The primal step: the move, blurred along the links that are not cut."""
    blur, lead, relaxation = step[BLUR], step[LEAD], step[RELAXATION]
    for x in range(span[0], span[1], BATCH):
        east, west, south, north = _weights(above, row, x)
        east, west = smaller(east * FULL**2, blur), smaller(west * FULL**2, blur)
        south, north = smaller(south * FULL**2, blur), smaller(north * FULL**2, blur)
        for channel in range(3):
            at = x + channel * _PLANE
            e, w, s, n = _slopes(above, row, below, _MOVE + at)
            move = load_span(row, _MOVE + at) + east * e + west * w + south * s + north * n
            change = load_span(row, _CHANGE + at)
            store_span(row, _CHANGE + at, change + move * relaxation)
            store_span(row, _AHEAD + at, load_span(row, _SIGNAL + at) + (change + move * lead))


@helper
def _relax(row: Array, at: int, keep: float, share: Lanes, a: Lanes, b: Lanes, c: Lanes) -> None:
    store_span(row, at, load_span(row, at) * keep + share * a)
    store_span(row, at + _PLANE, load_span(row, at + _PLANE) * keep + share * b)
    store_span(row, at + 2 * _PLANE, load_span(row, at + 2 * _PLANE) * keep + share * c)


@helper
def _inverses(weight: _Sides, multiplier: Lanes) -> _Sides:
    """`1 / (weight + multiplier)`, by two divisions in place of four."""
    e, w = weight[0] + multiplier, weight[1] + multiplier
    s, n = weight[2] + multiplier, weight[3] + multiplier
    along, down = fill_batch(1) / (e * w), fill_batch(1) / (s * n)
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


@_rowwise
def _audit(above: Array, row: Array, below: Array, width: int, scale: float, gaps: Array) -> None:
    slacks = mismatches = fill_batch(0)
    for x in range(0, width, BATCH):
        weight, variation = _weights(above, row, x), fill_batch(0)
        slack = mismatch = fill_batch(0)
        for channel in range(3):
            at = x + channel * _PLANE
            (e, w, s, n), flow = _slopes(above, row, below, _AHEAD + at), _flows(row, at)
            variation = variation + weight[0] * e * e + weight[1] * w * w
            variation = variation + weight[2] * s * s + weight[3] * n * n
            slack = slack - (flow[0] * e + flow[1] * w + flow[2] * s + flow[3] * n)
            lack = _inflow(above, row, below, at) - load_span(row, _CHANGE + at)
            mismatch = mismatch + lack * lack
        inside = load_span(_INSIDE, max(BATCH - (width - x), 0))
        slacks = slacks + (slack + root(variation) * scale) * inside
        mismatches = mismatches + mismatch * inside
    for k in range(BATCH):
        gaps[0] += lane(slacks, k)
        gaps[1] += lane(mismatches, k)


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
    for front in range(top, bottom + 3 * count + 2, _ROWS):
        for y in range(front, front + _ROWS):
            above, row = ring[(y - 1) % size], ring[y % size]
            for at in range(_END):
                row[at] = 0
            if y < bottom:
                _load(above, row, signal, links, coarse, y, left, width, y == bottom - 1)
        for rank in range(count):
            # The later the step, the less of the margins still bears on the result.
            lead, reach = front - 1 - 3 * rank, int(REACH * (count - rank)) + 3
            span = max(skip - reach, 0) // BATCH * BATCH, min(end - left + reach, width)
            low, high = max(first - reach, top), min(last + reach, bottom) + 2
            for y in range(max(lead, low), min(lead + _ROWS, high)):
                higher, above = ring[(y - 2) % size], ring[(y - 1) % size]
                row, below = ring[y % size], ring[(y + 1) % size]
                _step(higher, above, row, below, span, schedule[rank], scale)
                _advance(ring[(y - 3) % size], higher, above, span, schedule[rank])
        lead = front - 1 - 3 * count
        for y in range(max(lead, first), min(lead + _ROWS, last)):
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
    size = 3 * len(schedule) + _ROWS + 4
    for k in prange(len(tiles)):
        memory = np.zeros(size * _END + _LINE, np.float32)
        aligned = -np.int64(memory.ctypes.data // 4) % _LINE
        ring = memory[aligned : aligned + size * _END].reshape(size, _END)
        _tile(signal, links, coarse, schedule, scale, tiles[k], residual, flow, gaps[k], ring)
