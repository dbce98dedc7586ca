"""The next coarser graph of a multigrid, by smoothed aggregation."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from pyamg.aggregation.aggregate import standard_aggregation
from scipy import sparse

from ...arrays import Array
from ...graph import row_max
from .setup_kernels import SHARES, smoothed_members, strong_links, upper_galerkin

Matrix: TypeAlias = sparse.csr_matrix

TINY = 1e-30  # Dividing by less could overflow float32.

_STRONG = 0.25  # Of the heaviest edge nearby. Lighter ones neither aggregate nor interpolate.
_HUB_DEGREE = 64  # Smoothing the interpolation at a hub would fill the coarse matrix.
_DAMPING = 2 / 3
_USUAL_LINKS = 32  # From a coarse vertex to later ones. With more, the product is taken again.


def kernel_arrays(matrix: Matrix) -> tuple[Array, Array, Array]:
    """CSR arrays with unsigned indices, which spare the kernels Numba's check for negative ones."""
    starts, columns = (
        index.astype(np.int32, copy=False).view(np.uint32)
        for index in (matrix.indptr, matrix.indices)
    )
    return starts, columns, matrix.data


def interpolation(adjacency: Matrix) -> Matrix:
    """The matrix that takes values on aggregates to vertices. It keeps constants."""
    heaviest = row_max(adjacency, adjacency.data).clip(0)
    member = _aggregates(adjacency, heaviest)
    damping = _DAMPING * ((heaviest > TINY) & (np.diff(adjacency.indptr) <= _HUB_DEGREE))
    entries = smoothed_members(*kernel_arrays(adjacency), _STRONG * heaviest, member, damping)
    return sparse.csr_matrix(entries, shape=(len(member), member.max() + 1))


def coarse_adjacency(adjacency: Matrix, degree: Array, up: Matrix, down: Matrix) -> Matrix:
    """The weights of the Galerkin Laplacian `down · L · up`, exactly symmetric."""
    arguments = kernel_arrays(down), kernel_arrays(adjacency), degree, kernel_arrays(up)
    room = _USUAL_LINKS * (up.shape[1] // SHARES + 1)
    while (entries := upper_galerkin(*arguments, room))[0][:, -1].max() >= 0:
        room *= 4
    rows, columns, values = (part[entries[0] >= 0] for part in entries)
    upper = sparse.csr_matrix((values, (rows, columns)), (up.shape[1],) * 2)
    return (upper + upper.T).tocsr()


def _aggregates(adjacency: Matrix, heaviest: Array) -> Array:
    """Which aggregate each vertex is in. One without a positive weight is in none, or −1.

    An edge must be strong at both ends. Then vertices that are tied far tighter than those around
    them, like coincident points, get an aggregate of their own: relaxation cannot move them as one.
    """
    columns, starts = strong_links(*kernel_arrays(adjacency), np.sqrt(_STRONG * heaviest))
    strong = sparse.csr_matrix((np.ones(len(columns), np.int8), columns, starts), adjacency.shape)
    members, roots = standard_aggregation(strong)
    # Number the aggregates in the order of their vertices, so that the next level is banded too.
    member = np.full(len(heaviest), -1, np.int32)
    member[np.diff(members.indptr) > 0] = np.argsort(np.argsort(roots))[members.indices]
    # The others follow their heaviest edge. Each step leads to a heavier one, so that ends.
    loose = np.flatnonzero((member < 0) & (heaviest > 0))
    if len(loose):
        edges = adjacency[loose].tocoo()
        best = edges.data == heaviest[loose[edges.row]]
        leader = np.arange(len(heaviest))
        leader[loose[edges.row[best]]] = edges.col[best]
        while not np.array_equal(further := leader[leader[loose]], leader[loose]):
            leader[loose] = further
        member = member[leader]
    return member
