"""Meyer's G norm on a graph: the smallest scale at which smoothing leaves nothing."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_columns
from ..errors import ConvergenceWarning
from ..graph import Graph, gradient_matrix, part_means, vertex_norms
from . import engine

_BRACKET = 1.03  # The middle of bounds this close is within 1.5% of both.
_THRESHOLD = 32.0  # In mean slopes. The best field is steep on few vertices and flat elsewhere.
_RELAXATION = 1.7
_MAX_ITERATIONS = 5000


@engine.exclusive
def g_norm(graph: Graph, signal: ArrayLike, coupled: bool = False) -> float:
    """`min ‖p‖∞,2` over edge fields with `div p = f`, within 2% (jmiv2013 eq. 23).

    `f` is the signal minus the mean of each connected part. With several channels the result is
    that of the largest, or with `coupled` the norm that belongs to the coupled total variation.
    """
    columns = as_columns(signal, graph.vertex_count)
    centred = columns - part_means(graph, columns)
    size = np.abs(centred).max(axis=0, initial=0)
    varying = size > 1e-13 * np.abs(columns).max(axis=0, initial=0)
    if not varying.any():
        return 0.0
    centred = centred[:, varying] / size.max()
    return float(size.max()) * _DualProblem(graph, centred, coupled).solve()


class _DualProblem:
    """`1/‖f‖_G = min J(x)` subject to `⟨f, x⟩ = 1`, by the same ADMM as the ROF problem.

    Any `x` gives the lower bound `⟨f, x⟩/J(x)`. The multipliers give a flow whose divergence is
    nearly `f`; a Laplace solve closes the difference, and the largest flow is an upper bound.
    """

    def __init__(self, graph: Graph, centred: Array, coupled: bool) -> None:
        self._graph, self._coupled = graph, coupled
        self._channels = centred.shape[1]
        self._steps = engine.make_steps(graph, self._channels, coupled)
        self._signal = self._steps.pack(centred)
        self._gradient = gradient_matrix(graph)

    def solve(self) -> float:
        steps, signal = self._steps, self._signal
        # The constraint must move `x` through the same inexact solve as the rest of the step.
        response = self._potential(signal, cycles=1)
        stiffness = self._positive(self._inner(response))
        field = steps.signal = steps.values = self._potential(signal, cycles=8)
        field *= len(field) / self._positive(steps.shrink(1, 1, 0, 0))
        target = self._inner(field)
        steps.advance(0)
        steps.shrink(_THRESHOLD, 1, 0, 0)
        multiplier = np.zeros_like(target)
        lower, upper, next_check = 0.0, np.inf, 10
        for iteration in range(1, _MAX_ITERATIONS + 1):
            steps.solve(0)
            steps.advance(0)
            push = (target - self._inner(field)) / stiffness
            push[self._channels :] = 0
            field += response * push
            multiplier += push
            steps.set_source(signal * multiplier)
            variation = steps.shrink(_THRESHOLD, _RELAXATION, 1 - _RELAXATION, 1)
            lower = max(lower, float((target / self._positive(variation))[: self._channels].max()))
            estimate = _THRESHOLD / (2 * self._positive(multiplier))
            if iteration >= next_check and estimate[: self._channels].max() < 1.02 * lower:
                upper = min(upper, self._upper_bound(estimate))
                if upper <= _BRACKET * lower:
                    return (lower + upper) / 2
                next_check = iteration + 10 + iteration // 10
        warnings.warn(
            f"The G norm did not converge; it is 1 to {upper / lower:.3g} times the result.",
            ConvergenceWarning,
            stacklevel=3,
        )
        return lower

    def _positive(self, per_column: Array) -> Array:
        return np.maximum(
            np.where(np.arange(len(per_column)) < self._channels, per_column, 1), 1e-60
        )

    def _inner(self, field: Array) -> Array:
        """`⟨f, x⟩` for each column, or the joint one in every column."""
        products = np.einsum("ij,ij->j", self._signal, field)
        return np.full_like(products, products.sum()) if self._coupled else products

    def _potential(self, source: Array, cycles: int) -> Array:
        """Approximately solve `L x = source`."""
        steps, potential = self._steps, np.zeros_like(source)
        for _ in range(cycles):
            steps.set_source(source)
            steps.subtract_laplacian(potential)
            steps.solve(0)
            potential += steps.step
            steps.step.fill(0)
        return potential

    def _upper_bound(self, estimate: Array) -> float:
        steps = self._steps
        right = steps.right.copy()
        missing: Array = self._signal - estimate * steps.audit(_THRESHOLD)[1]
        flow = self._gradient @ steps.unpack(self._potential(missing, cycles=10)) / 2
        steps.right[:] = right
        largest = vertex_norms(self._graph, flow, self._coupled).max(axis=0)
        return float((estimate[: self._channels] + largest).max())
