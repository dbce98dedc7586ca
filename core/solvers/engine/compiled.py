"""The steps on Numba kernels, with one multigrid cycle as the linear solve."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...graph import Graph
from . import kernels
from .coarsening import kernel_arrays
from .multigrid import Level
from .setup_kernels import banded_order
from .steps import LANES, Steps


class _Layout:
    """A graph in banded order, with weights of mean 1, and its multigrid levels."""

    def __init__(self, graph: Graph, dtype: type) -> None:
        matrix = graph.adjacency
        self.order = banded_order(*kernel_arrays(matrix)[:2]).view(np.int32)
        self.rank = np.empty_like(self.order)
        self.rank[self.order] = np.arange(len(self.order), dtype=self.order.dtype)
        self.unit = float(matrix.data.mean())
        weights = (matrix.data / self.unit).astype(dtype)
        banded = sparse.csr_matrix(
            (weights, self.rank.take(matrix.indices), matrix.indptr), shape=matrix.shape
        )[self.order]
        self.areas: Array = graph.areas[self.order].astype(dtype)
        self.widths: Array = graph.widths[self.order].astype(dtype)
        self.finest = Level(banded, self.areas)


class CompiledSteps(Steps):
    """Values are float64 so that differences are exact; the rest is float32 unless `precise`."""

    # A cycle removes between a half and all of each part of the error. Chebyshev's factors for that
    # range leave a quarter as much after two.
    paces = 1.6, 1.1

    def __init__(self, graph: Graph, channels: int, coupled: bool, precise: bool) -> None:
        dtype = np.float64 if precise else np.float32
        if dtype not in graph._cache:
            graph._cache[dtype] = _Layout(graph, dtype)
        self._layout: _Layout = graph._cache[dtype]
        self._level = self._layout.finest
        self._channels, self._coupled = channels, bool(coupled)
        self._root = self._layout.unit**0.5
        self._edge_count, self._dtype = graph.adjacency.nnz, dtype
        self._sums = np.zeros((2 * (len(self._level.blocks) - 1), LANES))
        self.right, self.step = self._level.right, self._level.step
        kernels.clear(self.step)

    # Linear solves need none of these three. `np.zeros` would not get large memory pages.
    @cached_property
    def _state(self) -> Array:
        kernels.clear(state := np.empty((self._edge_count, LANES), self._dtype))
        return state

    @cached_property
    def _share(self) -> Array:
        kernels.clear(share := np.empty_like(self.right))
        return share

    @cached_property
    def _divergence(self) -> Array:
        return np.empty(self.right.shape)

    def pack(self, columns: Array, factor: float = 1.0) -> Array:
        packed = np.empty((len(columns), LANES))
        kernels.gather(
            np.require(columns, np.float64, ["C", "W"]), self._layout.order, factor, packed
        )
        return packed

    def unpack(self, packed: Array, factor: float = 1.0, out: Array | None = None) -> Array:
        columns = np.empty((len(packed), self._channels)) if out is None else out
        kernels.gather(packed, self._layout.rank, factor, columns)
        return columns

    def blend(self, out: Array, keep: float, other: Array, factor: float) -> float:
        kernels.blend(
            self._level.blocks,
            self._layout.areas,
            out,
            float(keep),
            other,
            float(factor),
            self._sums,
        )
        return float(self._block_total().sum()) ** 0.5

    def advance(self, mass: float, pace: float = 1.0) -> tuple[Array, Array]:
        kernels.advance(
            self._level.blocks,
            self._layout.areas,
            self.signal,
            self.values,
            self.step,
            self.right,
            mass / self._layout.unit,
            pace,
            self._sums,
        )
        return self._sums[0::2].sum(axis=0), self._sums[1::2].sum(axis=0)

    def shrink(self, threshold: float, fresh: float, primal: float, dual: float) -> Array:
        factors = np.array(
            [threshold / self._root, fresh, primal, dual, self.knee / self._root], self._state.dtype
        )
        kernels.shrink(
            *self._level.graph,
            self._layout.widths,
            self.values,
            self._state,
            self._share,
            self.right,
            np.repeat(factors[:, None], LANES, axis=1),
            self._coupled,
            self._sums,
        )
        return self._block_total() * self._root

    def set_source(self, source: Array) -> None:
        np.divide(source, self._layout.unit, out=self.right, casting="same_kind")

    def subtract_laplacian(self, values: Array) -> None:
        kernels.subtract_laplacian(*self._level.graph, values, self.right)

    def solve(self, mass: float) -> None:
        self._level.cycle(mass / self._layout.unit)

    def audit(self, threshold: float) -> tuple[Array, Array]:
        divergence = self._divergence
        divergence.fill(0)
        factors = np.array([threshold, self.knee]) / self._root
        kernels.audit(
            *self._level.graph,
            self._layout.widths,
            self.values,
            self._state,
            np.repeat(factors[:, None], LANES, axis=1),
            self._coupled,
            self._root,
            divergence,
            self._sums,
        )
        divergence /= self._layout.areas[:, None]
        return self._block_total() * self._root, divergence

    def _block_total(self) -> Array:
        return self._sums[: len(self._sums) // 2].sum(axis=0)
