"""The next coarser graph of a multigrid, by smoothed aggregation."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from pyamg.aggregation.aggregate import standard_aggregation
from scipy import sparse

from ...arrays import Array
from ...graph import row_max, with_entries

Matrix: TypeAlias = sparse.csr_matrix

TINY = 1e-30  # Dividing by less could overflow float32.

_STRONG = 0.25  # Of the heaviest edge nearby. Lighter ones neither aggregate nor interpolate.
_HUB_DEGREE = 64  # Smoothing the interpolation at a hub would fill the coarse matrix.
_DAMPING = 2 / 3


def interpolation(adjacency: Matrix) -> Matrix:
    """The matrix that takes values on aggregates to vertices. It keeps constants."""
    heaviest = np.maximum(row_max(adjacency, adjacency.data), 0)
    members = _aggregates(adjacency, heaviest)
    counts = np.diff(adjacency.indptr)
    strong = _at_least(adjacency, np.repeat(_STRONG * heaviest, counts))
    pull = strong @ np.ones_like(heaviest)
    usable = (pull > TINY) & (counts <= _HUB_DEGREE)
    damping = np.where(usable, _DAMPING, 0).astype(adjacency.dtype)
    spread = _scaled(strong @ members, damping / np.where(usable, pull, 1))
    return _scaled(members, 1 - damping) + spread


def coarse_adjacency(adjacency: Matrix, degree: Array, up: Matrix, down: Matrix) -> Matrix:
    """The weights of the Galerkin Laplacian `down · L · up`, exactly symmetric."""
    upper = sparse.triu(down @ (adjacency @ up - _scaled(up, degree)), 1, "csr")
    return (upper + upper.T).tocsr()


def _aggregates(adjacency: Matrix, heaviest: Array) -> Matrix:
    """Which aggregate each vertex is in, as a matrix. One without a positive weight is in none.

    An edge must be strong at both ends. Then vertices that are tied far tighter than those around
    them, like coincident points, get an aggregate of their own: relaxation cannot move them as one.
    """
    root = np.sqrt(_STRONG * heaviest)
    lowest = np.repeat(root, np.diff(adjacency.indptr))
    lowest *= root[adjacency.indices]
    members, roots = standard_aggregation(_at_least(adjacency, lowest))
    # The others follow their heaviest edge. Each step leads to a heavier one, so that ends.
    loose = np.flatnonzero((np.diff(members.indptr) == 0) & (heaviest > 0))
    if len(loose):
        edges = adjacency[loose].tocoo()
        best = edges.data == heaviest[loose[edges.row]]
        leader = np.arange(len(heaviest))
        leader[loose[edges.row[best]]] = edges.col[best]
        while not np.array_equal(further := leader[leader[loose]], leader[loose]):
            leader[loose] = further
        members = members[leader]
    # Number the aggregates in the order of their vertices, so that the next level is banded too.
    rank = np.argsort(np.argsort(roots)).astype(np.int32)
    return sparse.csr_matrix(
        (np.ones(members.nnz, adjacency.dtype), rank[members.indices], members.indptr),
        shape=(len(heaviest), len(roots)),
    )


def _at_least(matrix: Matrix, lowest: Array) -> Matrix:
    kept = matrix.copy()
    kept.data[kept.data < lowest] = 0
    kept.eliminate_zeros()
    return kept


def _scaled(matrix: Matrix, factors: Array) -> Matrix:
    """Each row times its factor."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return with_entries(matrix, data)
