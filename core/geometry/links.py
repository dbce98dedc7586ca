"""The edges of a surface as a graph, and the paths along them."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..graph import Graph
from ..solvers.engine.compiling import kernel
from .edges import distinct_ends

_SAMPLE = 16  # One of this many edges counts for the mean length.


def welded_edges(pairs: Array, index: Array) -> Array:
    """The `unique_edges` in the numbers of `index`, without those at a vertex numbered −1."""
    return distinct_ends(*_ends(pairs), index.astype(np.int32, copy=False), int(index.max()) + 1).T


def linked(count: int, edges: Array, weights: Array, areas: Array | None = None) -> Graph:
    """A quicker `weighted_graph` for positive weights. Those of a repeated edge add up."""
    return Graph(sparse.csr_matrix(both_ways(count, *_ends(edges), weights), (count, count)), areas)


def _ends(edges: Array) -> tuple[Array, Array]:
    one, other = np.ascontiguousarray(edges.T, np.int32)
    return one, other


@kernel
def both_ways(count: int, one: Array, other: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The entries, columns and starts of a symmetric matrix."""
    starts = np.zeros(count + 2, np.int32)
    for k in range(len(one)):
        starts[np.uint32(one[k] + 2)] += 1
        starts[np.uint32(other[k] + 2)] += 1
    for i in range(count):
        starts[i + 2] += starts[i + 1]
    entries, columns = np.empty(2 * len(one)), np.empty(2 * len(one), np.int32)
    for k in range(len(one)):
        for row, column in ((one[k], other[k]), (other[k], one[k])):
            place = np.uint32(starts[np.uint32(row + 1)])
            entries[place], columns[place] = weights[k], column
            starts[np.uint32(row + 1)] += 1
    return entries, columns, starts[:-1]


@kernel
def paths(starts: Array, neighbors: Array, lengths: Array) -> tuple[Array, Array]:
    """Each vertex's connected part, and its distance from that part's first vertex.

    In each round, the vertices within a step of the nearest one go on. It needs no heap.
    """
    count, step = len(starts) - 1, 0.0
    for k in range(0, len(lengths), _SAMPLE):
        step += lengths[k] / (len(lengths) // _SAMPLE + 1)
    part, distance = np.empty(count, np.int32), np.empty(count, np.float32)
    for k in range(count):
        distance[k] = np.inf
    front, later = np.empty(count + 1, np.uint32), np.empty(count + 1, np.uint32)
    waiting, parts = np.zeros(count, np.bool_), 0
    for root in range(count):
        if distance[root] < np.inf:
            continue
        front[0], distance[root], size, least = root, 0, 1, 0.0
        while size > 0:
            limit, least, found = least + step, np.inf, 0
            for i in front[:size]:
                if distance[i] > limit:
                    later[found], least = i, min(least, distance[i])
                    found += 1
                    continue
                part[i], waiting[i] = parts, False
                for edge in range(np.uint32(starts[i]), np.uint32(starts[i + 1])):
                    j, further = np.uint32(neighbors[edge]), np.float32(distance[i] + lengths[edge])
                    if further < distance[j]:
                        distance[j], least, later[found] = further, min(least, float(further)), j
                        found += not waiting[j]
                        waiting[j] = True
            front, later, size = later, front, found
        parts += 1
    return part, distance
