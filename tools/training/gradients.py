"""Back-propagation through the blocks of `network.run`.

The features of the pairs count as constants. Gradients flow through the state and the values.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import float32, njit, uint32

from detail_layers.core.arrays import Array, dots
from detail_layers.core.geometry.denoise import kernels
from detail_layers.core.geometry.denoise import layout as at
from detail_layers.core.geometry.denoise.layout import FEATURES, MOVES, OUTPUTS
from detail_layers.core.geometry.denoise.network import FAR_STEPS, Trace
from detail_layers.core.geometry.denoise.wide import add_up, fill, product, read, write
from detail_layers.core.solvers.engine.simd import larger, load, store


class Step(NamedTuple):
    """A block's trace, with the graph and the values that it started from."""

    trace: Trace
    starts: Array
    neighbors: Array
    shares: Array
    values: Array


@njit(cache=True, error_model="numpy")
def _spread_back(
    starts: Array, neighbors: Array, weights: Array, values: Array, above: Array, d_weights: Array
) -> Array:
    below = np.zeros_like(above)
    for i in range(len(values)):
        slope, own = load(above, i), load(values, i)
        for edge in range(uint32(starts[i]), uint32(starts[i + 1])):
            j = uint32(neighbors[edge])
            d_weights[edge] += add_up(slope * (load(values, j) - own))
            store(below, j, load(below, j) + slope * weights[edge])
    return below


@njit(cache=True, error_model="numpy")
def _move_back(moves: Array, gains: Array, d_result: Array, d_gains: Array) -> Array:
    d_moves = np.empty_like(moves)
    for k in range(MOVES):
        move, d_move = moves[k], d_moves[k]
        for i in range(len(d_result)):
            d_gains[i, k] = add_up(load(move, i) * load(d_result, i))
            store(d_move, i, load(d_result, i) * gains[i, k])
    return d_moves


@njit(cache=True, error_model="numpy")
def _attend_back(
    starts: Array, neighbors: Array, shares: Array, pairs: Array, announced: Array, weights: Array,
    own: Array, attention: Array, d_attention: Array, d_message: Array, d_weights: Array,
) -> tuple[Array, Array]:  # fmt: skip
    d_own, d_announced = np.empty_like(own), np.zeros_like(own)
    d_pairs = np.empty((np.diff(starts).max(), at.WIDTH), np.float32)
    zero, one = fill(0), fill(1)
    for i in range(len(own)):
        near, far, total = float32(0), float32(0), zero
        for edge in range(uint32(starts[i]), uint32(starts[i + 1])):
            near += attention[0, edge] * d_attention[0, edge]
            far += attention[1, edge] * d_attention[1, edge]
        for edge in range(uint32(starts[i]), uint32(starts[i + 1])):
            j = uint32(neighbors[edge])
            pair = product(pairs, edge, FEATURES, weights, at.PAIR)
            pair = larger(pair + read(own, i) + read(announced, j), zero)
            slope = read(d_message, i) * fill(shares[edge])
            for head in range(2):
                row = read(weights, at.ATTENTION + head)
                base = float32(1) + add_up(pair * row) * float32(0.125)
                d_score = attention[head, edge] * (
                    d_attention[head, edge] - (far if head else near)
                )
                d_score = fill(d_score / base if base > 0.2 else float32(0))
                slope = slope + row * d_score
                k = at.ATTENTION + head
                write(d_weights, k, read(d_weights, k) + pair * d_score)
            slope = slope * (one - larger(one - pair * fill(1e20), zero))
            total = total + slope
            write(d_announced, j, read(d_announced, j) + slope)
            write(d_pairs, edge - starts[i], slope)
        write(d_own, i, total)
        for k in range(0, FEATURES, 4):
            a, b = read(d_weights, at.PAIR + k), read(d_weights, at.PAIR + k + 1)
            c, d = read(d_weights, at.PAIR + k + 2), read(d_weights, at.PAIR + k + 3)
            for edge in range(uint32(starts[i]), uint32(starts[i + 1])):
                slope, f = read(d_pairs, edge - starts[i]), uint32(k)
                a, b = a + slope * fill(pairs[edge, f]), b + slope * fill(pairs[edge, f + 1])
                c, d = c + slope * fill(pairs[edge, f + 2]), d + slope * fill(pairs[edge, f + 3])
            for offset, row in enumerate((a, b, c, d)):
                write(d_weights, at.PAIR + k + offset, row)
    return d_own, d_announced


def block_back(
    weights: Array, step: Step, before: Array, sided: bool, d_result: Array, d_state: Array,
    d_verdict: Array | float, d_weights: Array,
) -> tuple[Array, Array]:  # fmt: skip
    """Fill `d_weights`, and return the slopes for the values and the state `before` the block."""
    trace, graph = step.trace, (step.starts, step.neighbors)
    d_outputs = np.zeros_like(trace.outputs)
    d_outputs[:, -1] = d_verdict
    d_moves = _move_back(trace.moves, trace.outputs, d_result, d_outputs)
    if not sided:
        along = dots(d_result, trace.normals)
        d_outputs[:, MOVES:-1] = (dots(trace.moves, trace.normals) * along).T
        d_moves += np.einsum("kn,nd->knd", trace.outputs.T[MOVES:-1] * along, trace.normals)
    d_attention = np.zeros_like(trace.attention)
    d_values = d_result - d_moves[0] - d_moves[1] - d_moves[-1]
    near, far = trace.attention
    for k, (source, sign) in enumerate(((step.values, 1), (trace.moves[-1], -1))):
        chain, slope = [source], d_moves[2 * k + 1]
        for _ in range(FAR_STEPS - 1):
            chain.append(np.empty_like(source))
            kernels.spread(*graph, far, *chain[-2:])
        for link in chain[::-1]:
            slope = _spread_back(*graph, far, link, slope, d_attention[1])
        d_values += sign * (
            slope + _spread_back(*graph, near, source, d_moves[2 * k], d_attention[0])
        )

    d_weights[at.OUTPUT : at.ATTENTION - 1, :OUTPUTS] = trace.state.T @ d_outputs
    ones = np.ones(len(before), np.float32)
    d_weights[at.ATTENTION - 1, :OUTPUTS] = ones @ d_outputs
    d_state = d_state + d_outputs @ weights[at.OUTPUT : at.ATTENTION - 1, :OUTPUTS].T
    hidden = before @ weights[at.STATE : at.MESSAGE] + weights[at.UPDATE - 1]
    hidden += trace.message @ weights[at.MESSAGE : at.UPDATE - 1]
    active = (hidden > 0).astype(np.float32)
    hidden *= active
    d_weights[at.UPDATE : at.OUTPUT] = hidden.T @ d_state
    d_hidden = (d_state @ weights[at.UPDATE : at.OUTPUT].T) * active
    d_weights[at.MESSAGE : at.UPDATE - 1] = trace.message.T @ d_hidden
    d_own, d_announced = _attend_back(
        *graph, step.shares, trace.pairs, trace.announced, weights,
        before @ weights[at.OWN : at.THEIRS] + weights[at.STATE - 1], trace.attention, d_attention,
        d_hidden @ weights[at.MESSAGE : at.UPDATE - 1].T, d_weights,
    )  # fmt: skip
    d_weights[at.STATE - 1], d_weights[at.UPDATE - 1] = ones @ d_own, ones @ d_hidden
    for first, slope in ((at.OWN, d_own), (at.THEIRS, d_announced), (at.STATE, d_hidden)):
        d_weights[first : first + at.WIDTH] = before.T @ slope
        d_state += slope @ weights[first : first + at.WIDTH].T
    return d_values, d_state
