"""The edges of a surface as a graph, and the paths along them."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from ..arrays import Array
from ..graph import Graph, unique_edges, weighted_graph
from ..solvers.engine import or_kernel


def welded_edges(pairs: Array, index: Array) -> Array:
    """The `unique_edges` in the numbers of `index`, without those at a vertex numbered −1."""
    return distinct_ends(*_ends(pairs), index.astype(np.int32, copy=False)).T


def linked(count: int, edges: Array, weights: Array, areas: Array | None = None) -> Graph:
    """A quicker `weighted_graph` for positive weights. Those of a repeated edge add up."""
    return Graph(sparse.csr_matrix(both_ways(count, *_ends(edges), weights), (count, count)), areas)


def _ends(edges: Array) -> tuple[Array, Array]:
    one, other = np.ascontiguousarray(edges.T, np.int32)
    return one, other


@or_kernel("mesh_kernels")
def distinct_ends(one: Array, other: Array, index: Array) -> Array:
    pairs = index[np.stack([one, other], axis=1)]
    return unique_edges(pairs[(pairs >= 0).all(axis=1)], index.max() + 1).T


@or_kernel("mesh_kernels")
def both_ways(count: int, one: Array, other: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The entries, columns and starts of a symmetric matrix."""
    matrix = weighted_graph(count, np.stack([one, other], axis=1), weights).adjacency
    return matrix.data, matrix.indices, matrix.indptr


@or_kernel("mesh_kernels")
def paths(starts: Array, neighbors: Array, lengths: Array) -> tuple[Array, Array]:
    """Each vertex's connected part, and its distance from that part's first vertex."""
    matrix = sparse.csr_matrix((lengths, neighbors, starts), (len(starts) - 1,) * 2)
    label = connected_components(matrix, connection="strong")[1]
    firsts = np.unique(label, return_index=True)[1]
    part = np.argsort(np.argsort(firsts)).astype(np.int32)[label]
    return part, dijkstra(matrix, indices=firsts, min_only=True).astype(np.float32)
