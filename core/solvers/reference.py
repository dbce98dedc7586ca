"""The papers' own algorithms, written to be read. Tests and benchmarks hold the engine to them.

Signals are `(n, channels)`. The ROF solvers yield their iterates without end.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..graph import Graph, degrees, gradient_matrix, part_means, per_edge, vertex_norms


def total_variation(graph: Graph, values: Array, coupled: bool = True) -> float:
    """`J(u)`, jmiv2013 eq. 26."""
    return float(vertex_norms(graph, gradient_matrix(graph) @ values, coupled).sum())


def _gradient_norm(graph: Graph) -> float:
    """An upper bound on `‖∇‖`, jmiv2013 eq. 39."""
    return float(2 * np.sqrt(degrees(graph).max()))


def chambolle_pock(
    graph: Graph, signal: Array, scale: float, coupled: bool = True
) -> Iterator[Array]:
    """The primal-dual iteration for the ROF problem, icip2014 eq. 9."""
    gradient = gradient_matrix(graph)
    step = 1 / _gradient_norm(graph)
    values = leading = signal
    flow = np.zeros((gradient.shape[0], signal.shape[1]))
    while True:
        flow += step * (gradient @ leading)
        flow /= per_edge(graph, np.maximum(1, vertex_norms(graph, flow, coupled)))
        previous = values
        values = (scale * (values - step * (gradient.T @ flow)) + step * signal) / (scale + step)
        leading = 2 * values - previous
        yield values


def chambolle_projection(
    graph: Graph, signal: Array, scale: float, coupled: bool = True
) -> Iterator[Array]:
    """The fixed-point iteration on the dual of the ROF problem, jmiv2013 eq. 37."""
    gradient = gradient_matrix(graph)
    step = 1 / _gradient_norm(graph) ** 2
    values = signal
    flow = np.zeros((gradient.shape[0], signal.shape[1]))
    while True:
        slope = gradient @ values / -scale
        flow = (flow + step * slope) / per_edge(
            graph, 1 + step * vertex_norms(graph, slope, coupled)
        )
        values = signal + scale * (gradient.T @ flow)
        yield values


def project_on_ball(graph: Graph, field: Array, radius: float) -> Array:
    """The nearest edge field with `Σ_i ‖p_i‖ ≤ radius`, jmiv2013 Algorithm 1."""
    sizes = vertex_norms(graph, field, coupled=True)
    if sizes.sum() <= radius:
        return field
    falling = np.sort(sizes.ravel())[::-1]
    level = np.max((np.cumsum(falling) - radius) / np.arange(1, len(falling) + 1))
    return field * per_edge(graph, 1 - level / np.maximum(sizes, level))


def primal_dual_g_norm(graph: Graph, signal: Array, iterations: int) -> float:
    """jmiv2013 Algorithm 2, whose last line should read `‖p‖∞,2`."""
    gradient = gradient_matrix(graph)
    step = 1 / _gradient_norm(graph)
    centred = signal - part_means(graph, signal)
    flow = np.zeros((gradient.shape[0], signal.shape[1]))
    field = leading = np.zeros_like(centred)
    for _ in range(iterations):
        flow += step * (gradient @ leading)
        flow = flow - project_on_ball(graph, flow, step)
        previous = field
        field = field - step * (gradient.T @ flow + centred)
        leading = 2 * field - previous
    return float(vertex_norms(graph, flow, coupled=True).max())
