"""Smoothed-aggregation multigrid for `(mass·I + L) x = b`, with `L` a graph Laplacian.

The levels are built once per graph. Each keeps its Galerkin stiffness and its lumped mass apart,
so a new `mass` costs one sum per level.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numba import get_num_threads
from pyamg.aggregation.aggregate import standard_aggregation
from scipy import sparse

from ..arrays import Array
from ..graph import row_max
from . import kernels
from .simd import LANES

_SMALLEST_BLOCK = 512
_STRONG = 0.25  # Of the heaviest edge nearby. Lighter ones neither aggregate nor interpolate.
_HUB_DEGREE = 64  # Smoothing the interpolation at a hub would fill the coarse matrix.
_DAMPING = 2 / 3
_TINY = 1e-30  # Dividing by less could overflow float32.
_EASY = 3.0  # Where degree is below this many masses, relaxation alone converges fast.


def _independent_blocks(matrix: sparse.csr_matrix) -> Array:
    """Bounds of equal runs of vertices, of which none shares a neighbour with the next but one."""
    count = matrix.shape[0]
    index = np.arange(count, dtype=np.int32)
    reach = np.maximum.accumulate(np.maximum(row_max(matrix, matrix.indices), index))
    blocks = max(count // max(int((reach[reach] - index).max()) + 1, _SMALLEST_BLOCK), 1)
    blocks -= blocks % 4 if blocks > 4 else 0  # Then two threads get equal shares of each parity.
    return (np.arange(blocks + 1) * count // blocks).astype(np.uint32)


def _product(left: sparse.csr_matrix, right: sparse.csr_matrix) -> sparse.csr_matrix:
    """`left @ right`, on as many threads as the kernels use. SciPy releases the interpreter."""
    threads = min(get_num_threads(), left.nnz // 200_000)
    if threads < 2:
        return left @ right

    def part(start: int, end: int) -> sparse.csr_matrix:
        starts = left.indptr[start : end + 1]
        entries = slice(starts[0], starts[-1])
        arrays = left.data[entries], left.indices[entries], starts - starts[0]
        return sparse.csr_matrix(arrays, (end - start, left.shape[1])) @ right

    cuts = np.linspace(0, left.shape[0], threads + 1).astype(int)
    with ThreadPoolExecutor(threads) as pool:
        return sparse.vstack(list(pool.map(part, cuts[:-1], cuts[1:])), format="csr")


def _kernel_arrays(matrix: sparse.csr_matrix, dtype: type) -> tuple[Array, Array, Array]:
    """CSR arrays with unsigned indices, which spare the kernels Numba's check for negative ones."""
    starts, columns = (
        index.astype(np.int32, copy=False).view(np.uint32)
        for index in (matrix.indptr, matrix.indices)
    )
    return starts, columns, matrix.data.astype(dtype, copy=False)


def _at_least(matrix: sparse.csr_matrix, lowest: Array) -> sparse.csr_matrix:
    kept = matrix.copy()
    kept.data[kept.data < lowest] = 0
    kept.eliminate_zeros()
    return kept


def _aggregates(adjacency: sparse.csr_matrix, heaviest: Array) -> sparse.csr_matrix:
    """Which aggregate each vertex is in, as a matrix. One without a positive weight is in none.

    An edge must be strong at both ends. Then vertices that are tied far tighter than those around
    them, like coincident points, get an aggregate of their own: relaxation cannot move them as one.
    """
    root = np.sqrt(_STRONG * heaviest)
    lowest = np.repeat(root, np.diff(adjacency.indptr)) * root.take(adjacency.indices)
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


def _interpolation(adjacency: sparse.csr_matrix) -> sparse.csr_matrix:
    """The matrix that takes values on aggregates to vertices. It keeps constants."""
    counts = np.diff(adjacency.indptr)
    heaviest = np.maximum(row_max(adjacency, adjacency.data), 0)
    members = _aggregates(adjacency, heaviest)
    strong = _at_least(adjacency, np.repeat(_STRONG * heaviest, counts))
    spread = _product(strong, members)
    pull = strong @ np.ones(len(counts), adjacency.dtype)
    smoothed = (pull > _TINY) & (counts <= _HUB_DEGREE)
    damping = np.where(smoothed, _DAMPING, 0).astype(adjacency.dtype)
    spread.data *= np.repeat(damping / np.where(smoothed, pull, 1), np.diff(spread.indptr))
    members.data *= np.repeat(1 - damping, np.diff(members.indptr))
    return members + spread


class Level:
    """One level, with its work arrays. The next coarser level is built when first needed."""

    def __init__(self, adjacency: sparse.csr_matrix, volume: Array) -> None:
        dtype = adjacency.dtype.type
        self._adjacency = adjacency
        self._volume = volume
        self._degree = adjacency @ np.ones_like(volume)
        self._stiffness = float(np.mean(self._degree / volume))
        self._coarser: Level | None = None
        self._mass_factor = -1.0
        self.blocks = _independent_blocks(adjacency)
        self.graph = (self.blocks, *_kernel_arrays(adjacency, dtype))
        self.right = np.zeros((len(volume), LANES), dtype)
        self.step = np.zeros_like(self.right)
        self._defect = np.zeros_like(self.right)

    def _coarsen(self) -> Level:
        dtype = self._volume.dtype.type
        up = _interpolation(self._adjacency)
        down = up.T.tocsr()
        scaled = up.copy()
        scaled.data *= np.repeat(self._degree, np.diff(up.indptr))
        coarse = _product(down, _product(self._adjacency, up) - scaled)
        coarse = sparse.triu(coarse, 1, format="csr")
        level = Level((coarse + coarse.T).tocsr(), down @ self._volume)
        self._up = (self.blocks, *_kernel_arrays(up, dtype))
        self._down = (level.blocks, *_kernel_arrays(down, dtype))
        return level

    def mass(self, factor: float) -> Array:
        """Set the mass per finest vertex, and return the mass of each vertex of this level."""
        if factor != self._mass_factor:
            self._mass_factor = factor
            self._mass = self._volume * self._volume.dtype.type(factor)
            diagonal = self._mass + self._degree
            self._inverse = np.divide(1, diagonal, np.zeros_like(diagonal), where=diagonal > _TINY)
        return self._mass

    def cycle(self, factor: float) -> None:
        """Improve `step` toward the solution for `right` by one symmetric V-cycle."""
        mass = self.mass(factor)
        kernels.relax(*self.graph, self._inverse, self.right, self.step, False)
        if self._stiffness > _EASY * factor:
            coarser = self._coarser = self._coarser or self._coarsen()
            kernels.defect(*self.graph, mass, self.right, self.step, self._defect)
            kernels.transfer(*self._down, self._defect, coarser.right, False)
            coarser.step.fill(0)
            coarser.cycle(factor)
            kernels.transfer(*self._up, coarser.step, self.step, True)
        kernels.relax(*self.graph, self._inverse, self.right, self.step, True)
