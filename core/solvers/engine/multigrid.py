"""Smoothed-aggregation multigrid for `(mass·A + L) x = b`: vertex areas and a graph Laplacian.

The levels are built once per graph. Each keeps its Galerkin stiffness and its lumped mass apart,
so a new `mass` costs one sum per level.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...graph import row_max
from . import kernels
from .coarsening import TINY, coarse_adjacency, interpolation, kernel_arrays
from .steps import LANES

_SMALLEST_BLOCK = 512
_EASY = 3.0  # Where degree is below this many masses, relaxation alone converges fast.


def _independent_blocks(matrix: sparse.csr_matrix) -> Array:
    """Bounds of equal runs of vertices, of which none shares a neighbour with the next but one."""
    count = matrix.shape[0]
    index = np.arange(count, dtype=np.int32)
    last = row_max(matrix, matrix.indices)
    reach = np.maximum.accumulate(np.maximum(last, index))
    blocks = max(count // max(int((reach[reach] - index).max()) + 1, _SMALLEST_BLOCK), 1)
    blocks -= blocks % 4 if blocks > 4 else 0  # Then two threads get equal shares of each parity.
    return (np.arange(blocks + 1, dtype=np.int64) * count // blocks).astype(np.uint32)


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
        self.graph = (self.blocks, *kernel_arrays(adjacency))
        self.right = np.zeros((len(volume), LANES), dtype)
        self.step = np.zeros_like(self.right)
        self._defect = np.zeros_like(self.right)

    def _coarsen(self) -> Level:
        up = interpolation(self._adjacency)
        down = up.T.tocsr()
        coarse = coarse_adjacency(self._adjacency, self._degree, up, down)
        level = Level(coarse, down @ self._volume)
        self._up = (self.blocks, *kernel_arrays(up))
        self._down = (level.blocks, *kernel_arrays(down))
        return level

    def _set_mass(self, factor: float) -> None:
        """`factor` is the mass of a unit of area."""
        if factor != self._mass_factor:
            self._mass_factor = factor
            diagonal = self._volume * self._volume.dtype.type(factor) + self._degree
            self._inverse = np.divide(1, diagonal, np.zeros_like(diagonal), where=diagonal > TINY)

    def cycle(self, factor: float) -> None:
        """Take `step` from zero toward the solution for `right`, by one symmetric V-cycle."""
        self._set_mass(factor)
        system = (*self.graph, self._inverse, self.right, self.step)
        if self._stiffness > _EASY * factor:
            coarser = self._coarser = self._coarser or self._coarsen()
            kernels.relax_from_zero(*system, self._defect)
            kernels.transfer(*self._down, self._defect, coarser.right, False)
            kernels.clear(coarser.step)
            coarser.cycle(factor)
            kernels.transfer(*self._up, coarser.step, self.step, True)
        else:
            kernels.relax(*system, False)
        kernels.relax(*system, True)
