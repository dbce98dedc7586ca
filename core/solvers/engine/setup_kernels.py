"""Compiled passes that lay out a graph for the engine, and coarsen it. They take CSR arrays.

Their results have room for the worst case, but only the part that is used gets memory.
"""

from __future__ import annotations

import numpy as np
from numba import prange

from ...arrays import Array
from .compiling import kernel
from .simd import helper

Matrix = tuple[Array, Array, Array]

_WINDOW = 64  # Vertices.
SHARES = 8  # Of the rows of a product, for the threads. Each has work arrays as long as the graph.


@kernel
def banded_order(starts: Array, neighbors: Array) -> Array:
    """Breadth first, for the cache. Short runs are sorted by degree, so loop ends are foreseen."""
    count = len(starts) - 1
    order, seen = np.empty(count + 1, np.uint32), np.zeros(count, np.bool_)
    end, root = 0, 0
    for head in range(count):
        if head == end:
            while seen[root]:
                root += 1
            order[end], seen[root] = root, True
            end += 1
        for edge in range(starts[order[head]], starts[order[head] + 1]):
            order[end] = neighbors[edge]
            end += not seen[neighbors[edge]]
            seen[neighbors[edge]] = True
    keys = np.empty(_WINDOW, np.int64)
    for first in range(0, count - _WINDOW + 1, _WINDOW):
        for k in range(_WINDOW):
            i, place = order[first + k], k
            key = np.int64(starts[i + 1] - starts[i]) << 32 | i
            while place > 0 and keys[place - 1] >> 32 > key >> 32:
                keys[place] = keys[place - 1]
                place -= 1
            keys[place] = key
        for k in range(_WINDOW):
            order[first + k] = keys[k] & 0xFFFFFFFF
    return order[:count]


@kernel
def strong_links(
    starts: Array, neighbors: Array, weights: Array, roots: Array
) -> tuple[Array, Array]:
    """The columns and starts of the entries that reach the product of their ends' `roots`."""
    ends, columns, found = np.zeros(len(starts), np.int32), np.empty(len(weights) + 1, np.int32), 0
    for i in range(len(roots)):
        for edge in range(starts[i], starts[i + 1]):
            columns[found] = neighbors[edge]
            found += (weights[edge] >= roots[i] * roots[neighbors[edge]]) & (weights[edge] != 0)
        ends[i + 1] = found
    return columns[:found], ends


@kernel
def smoothed_members(
    starts: Array, neighbors: Array, weights: Array, lowest: Array, member: Array, damping: Array
) -> tuple[Array, Array, Array]:
    """Each row has its own `member`, and its `damping` spread over those of its neighbours.

    Only weights that reach the row's `lowest` count. A member of −1 is none.
    """
    ends, found = np.zeros(len(starts), np.int32), 0
    columns = np.empty(len(weights) + len(member), np.int32)
    shares = np.empty(len(columns), weights.dtype)
    for i in range(len(member)):
        first, pull = found, 0.0
        for edge in range(starts[i], starts[i + 1] if damping[i] > 0 else starts[i]):
            pull += weights[edge] if weights[edge] >= lowest[i] else 0.0
        if member[i] >= 0:
            columns[found], shares[found] = member[i], 1 - damping[i]
            found += 1
        for edge in range(starts[i], starts[i + 1] if damping[i] > 0 else starts[i]):
            column, place = member[neighbors[edge]], first
            if weights[edge] >= lowest[i] and column >= 0:
                while place < found and columns[place] != column:
                    place += 1
                if place == found:
                    columns[found], shares[found] = column, 0
                    found += 1
                shares[place] += damping[i] / pull * weights[edge]
        ends[i + 1] = found
    return shares[:found].copy(), columns[:found].copy(), ends


@helper
def _gathered(sums: Array, seen: Array, found: Array, count: int, place: int, more: float) -> int:
    """Add to a sparse row, whose first `count` places are in `found`. Returns the new count."""
    found[count], fresh, seen[place] = place, not seen[place], True
    sums[place] += more
    return count + fresh


@kernel
def upper_galerkin(
    down: Matrix, graph: Matrix, degree: Array, up: Matrix, room: int
) -> tuple[Array, Array, Array]:
    """`−down · L · up` above the diagonal, as rows, columns and values, in shares of this `room`.

    Unused places have the row −1. A share that fills its room may be cut short.
    """
    fine, coarse = len(degree), len(down[0]) - 1
    rows, columns = np.full((SHARES, room), -1, np.int32), np.empty((SHARES, room), np.int32)
    values = np.empty((SHARES, room), degree.dtype)
    for share in prange(SHARES):
        pulls, near = np.zeros(fine, degree.dtype), np.zeros(fine, np.bool_)
        sums, seen = np.zeros(coarse, degree.dtype), np.zeros(coarse, np.bool_)
        vertices, others, used = np.empty(fine + 1, np.uint32), np.empty(coarse + 1, np.uint32), 0
        for row in range(share * coarse // SHARES, (share + 1) * coarse // SHARES):
            count, found = 0, 0
            for entry in range(down[0][row], down[0][row + 1]):
                i, part = down[1][entry], down[2][entry]
                count = _gathered(pulls, near, vertices, count, i, -part * degree[i])
                for edge in range(graph[0][i], graph[0][i + 1]):
                    j = graph[1][edge]
                    count = _gathered(pulls, near, vertices, count, j, part * graph[2][edge])
            for k in range(count):
                j = vertices[k]
                pull, pulls[j], near[j] = pulls[j], 0, False
                for entry in range(up[0][j], up[0][j + 1]):
                    found = _gathered(sums, seen, others, found, up[1][entry], pull * up[2][entry])
            for k in range(found):
                j = others[k]
                if j > row and used < room:
                    rows[share, used], columns[share, used], values[share, used] = row, j, sums[j]
                    used += 1
                sums[j], seen[j] = 0, False
    return rows, columns, values
