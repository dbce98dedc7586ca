"""The steps in NumPy and SciPy, for more than four channels or a graph without edges."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, splu

from ...arrays import Array
from ...graph import Graph, gradient_matrix, per_edge, vertex_norms
from .steps import Steps

_LARGEST_FACTORED = 1_500_000  # Edges. Factors of larger graphs take minutes and gigabytes.


class PlainSteps(Steps):
    def __init__(self, graph: Graph, channels: int, coupled: bool) -> None:
        self._graph, self._coupled = graph, coupled
        self._areas = graph.areas[:, None]
        self._widths = graph.widths[:, None]
        self._gradient = gradient_matrix(graph)
        self._laplacian = (self._gradient.T @ self._gradient / 2).tocsr()
        self._primal = np.zeros((graph.adjacency.nnz, channels))
        self._dual = np.zeros_like(self._primal)
        self._solver: tuple[float, Callable[[Array], Array]] | None = None
        self.signal, self.values, self.right, self.step = np.zeros(
            (4, graph.vertex_count, channels)
        )

    def pack(self, columns: Array, factor: float = 1.0) -> Array:
        return np.multiply(columns, factor, dtype=np.float64)

    def unpack(self, packed: Array, factor: float = 1.0, out: Array | None = None) -> Array:
        return np.multiply(packed, factor, out=out)

    def blend(self, out: Array, keep: float, other: Array, factor: float) -> float:
        out[:] = keep * out + factor * other
        return float(np.linalg.norm(out * np.sqrt(self._areas)))

    def advance(self, mass: float, pace: float = 1.0) -> tuple[Array, Array]:
        self.step *= pace
        moved = np.sum(self._areas * self.step**2, axis=0)
        self.values += self.step
        self.step = np.zeros_like(self.step)
        residual = self.signal - self.values
        self.right = mass * self._areas * residual
        return moved, np.sum(self._areas * residual**2, axis=0)

    def shrink(self, threshold: float, fresh: float, primal: float, dual: float) -> Array:
        slope = self._gradient @ self.values
        state = fresh * slope + primal * self._primal + dual * self._dual
        self._dual = threshold * self._feasible(state, threshold)
        self._primal = state - self._dual
        self.right += self._gradient.T @ (self._primal - self._dual - slope) / 2
        return self._variation(slope)

    def set_source(self, source: Array) -> None:
        self.right = source.copy()

    def subtract_laplacian(self, values: Array) -> None:
        self.right -= self._laplacian @ values

    def solve(self, mass: float) -> None:
        if self._solver is None or self._solver[0] != mass:
            self._solver = mass, self._make_solver(mass)
        self.step = self._solver[1](self.right)

    def audit(self, threshold: float) -> tuple[Array, Array]:
        slope = self._gradient @ self.values
        flow = self._feasible(self._primal + self._dual, threshold)
        gap = self._variation(slope) - np.sum(slope * flow, axis=None if self._coupled else 0)
        if self.knee:
            sizes = vertex_norms(self._graph, slope, self._coupled)
            below = np.minimum(sizes, self.knee * self._widths)
            gap += np.sum(below**2 / (2 * self.knee) - below * self._widths, axis=0)
            gap += self.knee / 2 * np.sum(flow**2, axis=None if self._coupled else 0)
        return gap, self._gradient.T @ flow / self._areas

    def _feasible(self, state: Array, threshold: float) -> Array:
        size = vertex_norms(self._graph, state, self._coupled) / self._widths
        return state / per_edge(self._graph, np.maximum(size, threshold + self.knee))

    def _variation(self, slope: Array) -> Array:
        sizes = vertex_norms(self._graph, slope, self._coupled) * self._widths
        return sizes.sum(axis=0) * np.ones(slope.shape[1])

    def _make_solver(self, mass: float) -> Callable[[Array], Array]:
        degree = self._laplacian.diagonal()
        masses = mass * self._graph.areas  # A trace of the degree keeps it from being singular.
        shift = np.where(degree > 0, masses + 1e-13 * degree, masses if mass else 1)
        matrix = self._laplacian + sparse.diags(shift)
        if self._laplacian.nnz <= 2 * _LARGEST_FACTORED:
            options = {"SymmetricMode": True}
            return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve
        jacobi = sparse.diags(1 / (degree + shift))
        return lambda right: np.stack(
            [cg(matrix, column, rtol=0.05, M=jacobi)[0] for column in right.T], axis=1
        )
