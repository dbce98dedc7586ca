"""Regularisation by the p-Laplacian (Bougleux, Elmoataz and Melkemi)."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Array, as_columns, dots, require_above, rows
from ..errors import DetailLayersError
from ..graph import Graph, degrees, edge_sources, part_means, per_edge, vertex_sums, with_entries
from .rof import Solution, solve_rof

_SMOOTHING = 1e-6  # The ε of eq. 15, as a share of the signal's typical slope.
_MAX_SOLVES = 2000


def regularize(
    graph: Graph,
    signal: ArrayLike,
    p: float = 2,
    fidelity: float = 50,
    *,
    iterations: int | None = None,
    normalized: bool = False,
    isotropic: bool = True,
    coupled: bool = True,
    tolerance: float = 1e-3,
) -> Solution:
    """Minimise `(1/p) Σ_i |∇u(i)|^p + (fidelity/2) ‖u − f‖²` (eq. 19), for any `p > 0`.

    Differences are `γ_ji u_j − γ_ij u_i` with `γ_ij = √w_ij`, or `√(w_ij / degree_i)` when
    `normalized`. Unless `isotropic`, the first term is `(1/2p) Σ_ij |difference|^p` (eq. 30).

    With `iterations`, exactly that many Gauss–Jacobi steps are taken (eq. 25). Without, reweighted
    linear solves run until the error is about `tolerance · ‖f − u‖`; for `p < 1` they find a local
    minimum. `error_bound` is infinite where no bound is known.
    """
    require_above("p", p)
    require_above("fidelity", fidelity, or_equal=True)
    require_above("tolerance", tolerance)
    if iterations is not None and (not isinstance(iterations, int | np.integer) or iterations < 0):
        raise DetailLayersError(f"iterations is {iterations}. Pass a whole number ≥ 0, or None.")
    columns = as_columns(signal, graph.vertex_count)
    if iterations is None and p == 1 and fidelity > 0 and isotropic and not normalized:
        return solve_rof(graph, signal, 1 / fidelity, coupled, tolerance=tolerance)
    groups = [columns] if coupled else np.split(columns, columns.shape[1], axis=1)
    energies = [Energy(graph, group, p, fidelity, normalized, isotropic) for group in groups]
    results = [
        energy.minimize(tolerance) if iterations is None else energy.iterate(iterations, tolerance)
        for energy in energies
    ]
    return Solution(
        np.hstack([result.values for result in results]).reshape(np.shape(signal)),
        max(result.iterations for result in results),
        math.hypot(*(result.error_bound for result in results)),
        all(result.converged for result in results),
    )


class Energy:
    """The energy of `regularize` for channels that are coupled."""

    def __init__(
        self,
        graph: Graph,
        signal: Array,
        p: float,
        fidelity: float,
        normalized: bool = False,
        isotropic: bool = True,
    ) -> None:
        self._graph, self._signal, self._p, self._fidelity = graph, signal, p, fidelity
        self._isotropic = isotropic
        self._sources = edge_sources(graph.adjacency)
        degree = degrees(graph)[:, None]
        # The normalised energy of u is the combinatorial one of u · factor.
        self._factor = np.where(degree > 0, degree, 1) ** (-0.5 if normalized else 0)
        squares = self._squares(signal)
        self._epsilon = _SMOOTHING**2 * (float(squares.mean()) if squares.any() else 1.0)

    def _squares(self, values: Array) -> Array:
        """What is raised to the power p/2: one number per vertex, or per edge if anisotropic."""
        matrix, scaled = self._graph.adjacency, values * self._factor
        difference = rows(scaled, matrix.indices) - per_edge(self._graph, scaled)
        squares = matrix.data * dots(difference, difference)
        return (
            vertex_sums(self._graph, squares[:, None], False)[:, 0] if self._isotropic else squares
        )

    def coupling(self, values: Array, epsilon: float | None = None) -> sparse.csr_matrix:
        """The weights under which the p-Laplacian at `values` is a linear one (eq. 22)."""
        matrix = self._graph.adjacency
        squares = self._squares(values) + (self._epsilon if epsilon is None else epsilon)
        power = squares ** (self._p / 2 - 1)
        if self._isotropic:
            power = power[self._sources] + power[matrix.indices]
        return with_entries(matrix, matrix.data * power)

    def _operator(
        self, values: Array, epsilon: float | None = None
    ) -> tuple[Array, sparse.spmatrix]:
        """The diagonal of `fidelity + p-Laplacian`, and the rest of it negated."""
        coupling, factor = self.coupling(values, epsilon), self._factor[:, 0]
        diagonal = self._fidelity + factor**2 * (coupling @ np.ones_like(factor))
        coupling.data *= factor[self._sources] * factor[coupling.indices]
        return diagonal[:, None], coupling

    def _value(self, values: Array) -> float:
        regularity = np.sum((self._squares(values) + self._epsilon) ** (self._p / 2)) / self._p
        distance = np.sum((values - self._signal) ** 2)
        return float(regularity / (1 if self._isotropic else 2) + self._fidelity / 2 * distance)

    def _error_bound(self, values: Array) -> float:
        """For p > 1 the energy is smooth and strongly convex, so its gradient bounds the error."""
        if self._p <= 1 or self._fidelity == 0:
            return math.inf
        diagonal, rest = self._operator(values, epsilon=1e-30 * self._epsilon)
        gradient = diagonal * values - rest @ values - self._fidelity * self._signal
        return float(np.linalg.norm(gradient)) / self._fidelity

    def iterate(self, iterations: int, tolerance: float) -> Solution:
        values = self._signal.copy()
        for _ in range(iterations):
            diagonal, rest = self._operator(values)
            pull = self._fidelity * self._signal + rest @ values
            np.divide(pull, diagonal, out=values, where=diagonal > 0)
        bound = self._error_bound(values)
        converged = bound <= tolerance * np.linalg.norm(values - self._signal)
        return Solution(values, iterations, bound, bool(converged))

    def minimize(self, tolerance: float) -> Solution:
        if self._fidelity == 0:  # Of the many minimisers, the one nearest to the signal.
            flat = 1 / self._factor
            level = part_means(self._graph, flat * self._signal) / part_means(self._graph, flat**2)
            return Solution(flat * level, 0, 0.0, True)
        values, converged, count = self._signal.copy(), False, 0
        while not converged and count < _MAX_SOLVES:
            count += 1
            diagonal, rest = self._operator(values)
            matrix = (sparse.diags(diagonal[:, 0]) - rest).tocsc()
            factors = splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
            step = factors.solve(self._fidelity * self._signal) - values
            # Above 2 the quadratic lies below the energy, and a full step overshoots.
            if self._p > 2:
                step *= 2 / self._p
                before = self._value(values)
                while self._value(values + step) > before and np.abs(step).max() > 0:
                    step /= 2
            values += step
            allowed = tolerance * np.linalg.norm(values - self._signal)
            allowed += 1e-12 * np.linalg.norm(values)
            converged = self._p == 2 or bool(2 * (count + 5) * np.linalg.norm(step) <= allowed)
        return Solution(values, count, self._error_bound(values), converged)
