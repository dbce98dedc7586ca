"""Back-propagation through the blocks of `network.run`.

The features of the pairs count as constants. Gradients flow through the state and the values.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import float32, njit, uint32

from detail_layers.core.arrays import Array
from detail_layers.core.denoise.filters import kernels
from detail_layers.core.denoise.filters import layout as at
from detail_layers.core.denoise.filters.layout import FEATURES, MOVES, OUTPUTS, WIDTH
from detail_layers.core.denoise.filters.network import FAR_STEPS, Trace, aligned
from detail_layers.core.denoise.filters.wide import add_up, fill, product, read, write
from detail_layers.core.solvers.engine.simd import Lanes, larger, load, smaller, store

_RUN = 128  # Rows that stay in the nearest cache.
_compiled = njit(cache=True, error_model="numpy")


class Step(NamedTuple):
    """A block's trace, with the graph and the values that it started from."""

    trace: Trace
    starts: Array
    neighbors: Array
    shares: Array
    values: Array


@njit(inline="always")
def _where_active(slope: Lanes, rectified: Lanes) -> Lanes:
    return slope * smaller(rectified * fill(1e20), fill(1))


@_compiled
def _add_outer(left: Array, right: Array, total: Array) -> None:
    """Add `left.T @ right` to the first rows of `total`. On so few columns BLAS is half as fast."""
    for first in range(0, len(left), _RUN):
        for k in range(0, left.shape[1], 2):  # Two sums fill half of the registers of AVX2.
            one, other, column = read(total, k), read(total, k + 1), uint32(k)
            for i in range(uint32(first), uint32(min(first + _RUN, len(left)))):
                row = read(right, i)
                one = one + row * fill(left[i, column])
                other = other + row * fill(left[i, uint32(column + 1)])
            write(total, k, one)
            write(total, k + 1, other)


@_compiled
def _layer_back(
    weights: Array, first: int, inputs: Array, slopes: Array, d_inputs: Array, d_weights: Array
) -> None:
    """Through the square matrix that begins at row `first`. The slopes are added."""
    turned = np.ascontiguousarray(weights[first : first + WIDTH].T)
    for i in range(len(slopes)):
        write(d_inputs, i, read(d_inputs, i) + product(slopes, i, WIDTH, turned, 0))
    _add_outer(inputs, slopes, d_weights[first:])


@_compiled
def _move_back(trace: Trace, sided: bool, d_result: Array) -> tuple[Array, Array]:
    gains, normals = trace.outputs, trace.normals
    d_moves, d_gains = np.empty_like(trace.moves), np.zeros_like(gains)
    for k in range(MOVES):
        moves, slopes = trace.moves[k], d_moves[k]
        for i in range(len(d_result)):
            move, slope, normal = load(moves, i), load(d_result, i), load(normals, i)
            d_gains[i, k], d_move = add_up(move * slope), slope * gains[i, k]
            if not sided:
                along = add_up(slope * normal)
                d_gains[i, MOVES + k] = add_up(move * normal) * along
                d_move = d_move + normal * (gains[i, MOVES + k] * along)
            store(slopes, i, d_move)
    return d_moves, d_gains


@_compiled
def _spread_back(
    starts: Array,
    neighbors: Array,
    weights: Array,
    one: Array,
    other: Array,
    d_one: Array,
    d_other: Array,
    d_weights: Array,
) -> tuple[Array, Array]:
    below, second_below = np.zeros_like(one), np.zeros_like(one)
    for i in range(len(one)):
        own, second = load(one, i), load(other, i)
        slope, second_slope = load(d_one, i), load(d_other, i)
        for edge in range(uint32(starts[i]), uint32(starts[i + 1])):
            j, weight = uint32(neighbors[edge]), weights[edge]
            gain = slope * (load(one, j) - own) + second_slope * (load(other, j) - second)
            d_weights[edge] += add_up(gain)
            store(below, j, load(below, j) + slope * weight)
            store(second_below, j, load(second_below, j) + second_slope * weight)
    return below, second_below


@_compiled
def _update_back(
    weights: Array, before: Array, message: Array, d_state: Array, d_weights: Array
) -> Array:
    """Bring `d_state` back to `before` the update, and return the message's slope."""
    hidden, d_hidden = np.empty_like(before), np.zeros_like(before)
    for i in range(len(before)):
        sums = product(before, i, WIDTH, weights, at.STATE) + read(weights, at.UPDATE - 1)
        write(hidden, i, larger(sums + product(message, i, WIDTH, weights, at.MESSAGE), fill(0)))
    _layer_back(weights, at.UPDATE, hidden, d_state, d_hidden, d_weights)
    d_bias, d_message = fill(0), hidden
    for i in range(len(before)):
        slope = _where_active(read(d_hidden, i), read(hidden, i))
        d_bias = d_bias + slope
        write(d_hidden, i, slope)
        write(d_message, i, fill(0))
    write(d_weights, at.UPDATE - 1, d_bias)
    _layer_back(weights, at.STATE, before, d_hidden, d_state, d_weights)
    _layer_back(weights, at.MESSAGE, message, d_hidden, d_message, d_weights)
    return d_message


@njit(inline="always", error_model="numpy")
def _scores_back(
    weights: Array, step: Step, before: Array, d_attention: Array, run: range, room: Array
) -> Array:
    """Put the pairs of a `run` of elements into the `room`, and return their scores' slopes."""
    starts, neighbors, low = step.starts, step.neighbors, step.starts[run.start]
    pairs, announced, attention = step.trace.pairs, step.trace.announced, step.trace.attention
    d_scores = np.empty((starts[run.stop] - low, 2), np.float32)
    for i in run:
        own = product(before, i, WIDTH, weights, at.OWN) + read(weights, at.STATE - 1)
        near, far = float32(0), float32(0)
        for edge in range(uint32(starts[i]), uint32(starts[i + 1])):
            pair = product(pairs, edge, FEATURES, weights, at.PAIR) + own
            write(room, edge - low, larger(pair + read(announced, neighbors[edge]), fill(0)))
            near += attention[0, edge] * d_attention[0, edge]
            far += attention[1, edge] * d_attention[1, edge]
        for edge in range(uint32(starts[i]), uint32(starts[i + 1])):
            k = uint32(edge - low)
            for head in range(2):
                score = add_up(read(room, k) * read(weights, at.ATTENTION + head))
                base = float32(1) + score * float32(0.125)
                slope = attention[head, edge] * (d_attention[head, edge] - (far if head else near))
                d_scores[k, head] = slope / base if base > float32(0.2) else float32(0)
    return d_scores


@_compiled
def _attend_back(
    weights: Array,
    step: Step,
    before: Array,
    d_attention: Array,
    d_message: Array,
    d_state: Array,
    d_weights: Array,
    room: Array,
) -> None:
    """The `room` has rows for the pairs of a run of elements."""
    starts, neighbors, shares = step.starts, step.neighbors, step.shares
    d_own, d_announced, last = np.empty_like(before), np.zeros_like(before), 0
    while last < len(before):
        first, last, low = last, last + 1, starts[last]
        while last < len(before) and starts[last + 1] - low <= _RUN:
            last += 1
        d_scores = _scores_back(weights, step, before, d_attention, range(first, last), room)
        _add_outer(d_scores, room, d_weights[at.ATTENTION :])
        for i in range(first, last):
            total = fill(0)
            for edge in range(uint32(starts[i]), uint32(starts[i + 1])):
                j, k = uint32(neighbors[edge]), uint32(edge - low)
                slope = read(d_message, i) * fill(shares[edge])
                for head in range(2):
                    slope = slope + read(weights, at.ATTENTION + head) * fill(d_scores[k, head])
                slope = _where_active(slope, read(room, k))
                total = total + slope
                write(d_announced, j, read(d_announced, j) + slope)
                write(room, k, slope)
            write(d_own, i, total)
            write(d_weights, at.STATE - 1, read(d_weights, at.STATE - 1) + total)
        _add_outer(step.trace.pairs[low : starts[last]], room, d_weights[at.PAIR :])
    _layer_back(weights, at.OWN, before, d_own, d_state, d_weights)
    _layer_back(weights, at.THEIRS, before, d_announced, d_state, d_weights)


def _means_back(step: Step, d_moves: Array) -> tuple[Array, Array]:
    """The slopes that the moves give the values and the attention."""
    graph, (near, far) = (step.starts, step.neighbors), step.trace.attention
    d_attention = np.zeros_like(step.trace.attention)
    chain, slopes = [(step.values, step.trace.moves[-1])], d_moves[1::2]
    for _ in range(FAR_STEPS - 1):
        chain.append((np.empty_like(step.values), np.empty_like(step.values)))
        kernels.spread_both(*graph, far, *chain[-2], *chain[-1])
    for link in chain[::-1]:
        slopes = _spread_back(*graph, far, *link, *slopes, d_attention[1])
    direct = _spread_back(*graph, near, *chain[0], d_moves[0], d_moves[2], d_attention[0])
    d_removed = slopes[1] + direct[1] + d_moves[-1]
    return slopes[0] + direct[0] - d_moves[0] - d_moves[1] - d_removed, d_attention


def block_back(
    weights: Array,
    step: Step,
    before: Array,
    sided: bool,
    d_result: Array,
    d_state: Array,
    d_verdict: Array | float,
    d_weights: Array,
) -> Array:
    """Fill `d_weights`, and take `d_state` to `before` the block. Returns the values' slope."""
    d_moves, d_outputs = _move_back(step.trace, sided, d_result)
    d_outputs[:, -1] = d_verdict
    d_values, d_attention = _means_back(step, d_moves)
    d_weights[at.OUTPUT : at.ATTENTION - 1, :OUTPUTS] = step.trace.state.T @ d_outputs
    d_weights[at.ATTENTION - 1, :OUTPUTS] = np.ones(len(before), np.float32) @ d_outputs
    d_state += d_outputs @ weights[at.OUTPUT : at.ATTENTION - 1, :OUTPUTS].T
    d_message = _update_back(weights, before, step.trace.message, d_state, d_weights)
    room = aligned(np.zeros((max(_RUN, np.diff(step.starts).max()), WIDTH), np.float32))
    _attend_back(weights, step, before, d_attention, d_message, d_state, d_weights, room)
    return d_result + d_values
