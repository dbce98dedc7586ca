"""Compiled passes that lay out a graph for the engine, and coarsen it. They take CSR arrays.

Their results have room for the worst case, but only the part that is used gets memory.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from .compiling import kernel

_WINDOW = 64  # Vertices.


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
