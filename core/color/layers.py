"""Layers of Oklab colours that can be boosted without halos."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..arrays import Array, dots, lengths, rows
from ..graph import Graph, degrees, per_edge
from ..progress import Reporter
from ..solvers.diffusion import diffuse
from ..solvers.rof import RofSolver

_WEAKEST = 1e-3  # Edges that keep less of their weight than this are cut.


class _ColorSolver(RofSolver):
    """Cutting the graph leaves many small plateaus, which settle sooner under a higher penalty."""

    stiffness = 2.1


def _typical_degree(graph: Graph) -> float:
    degree = degrees(graph)
    return float(np.median(degree[degree > 0])) if degree.any() else 1.0


def texture_contrast(graph: Graph, lab: Array) -> float:
    """The typical contrast of fine features, from a median so that strong edges do not count."""
    detail = lengths(lab - diffuse(graph, lab, 16 / _typical_degree(graph), 0.03))
    textured = detail[detail > 1e-4]
    return float(np.clip(6 * np.median(textured) if len(textured) else 0, 0.06, 0.5))


def scale_for(graph: Graph, contrast: float, size: Array | float) -> Array:
    """The scale that flattens a spot of this contrast which is `size` spacings across."""
    return np.asarray(size) * contrast / (4.5 * np.sqrt(_typical_degree(graph)))


def edge_aware(graph: Graph, guide: Array, sigma: float | Array) -> Graph:
    """The graph with each weight times a Gaussian of the guide's difference along its edge.

    With one `sigma` per vertex, the Gaussian is `exp(−d²/(σ_i σ_j))`.
    """
    matrix, guide = graph.adjacency, guide.astype(np.float32)
    difference = rows(guide, matrix.indices) - per_edge(graph, guide)
    if isinstance(sigma, np.ndarray):
        width = sigma[matrix.indices] * per_edge(graph, sigma)
    else:
        width = np.float32(sigma**2)
    factor = np.exp(-dots(difference, difference) / width)
    weights = np.where(factor > _WEAKEST, matrix.data * factor, 0)
    result = sparse.csr_matrix((weights, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)
    result.eliminate_zeros()
    return Graph(result)


def halo_free(graph: Graph, lab: Array, contrast: float, reporter: Reporter) -> Graph:
    """The graph cut along edges in the colours, found after the finest texture is smoothed away."""
    solver = RofSolver(graph, lab, coupled=True, tolerance=0.1)
    reporter.solved([solver.solve(float(scale_for(graph, contrast, 2)))])
    return edge_aware(graph, solver.values(), min(0.25 * contrast + 0.01, 0.07))


def color_layers(
    graph: Graph,
    lab: Array,
    scales: Array,
    coupled: bool,
    tolerance: float,
    reporter: Reporter,
    progress: Callable[[float], None],
) -> Array:
    """Float32 layers, one per falling scale: all that the hierarchy finds below its first layer.

    That first layer is the base, which no slider changes. The last one here is the residual.
    """
    solver = _ColorSolver(graph, lab, coupled, tolerance)
    layers = np.empty((len(scales), *lab.shape), np.float32)
    for rank, scale in enumerate(scales):
        progress(rank / len(scales))
        reporter.solved([solver.solve(float(scale))])
        if rank:
            layers[rank - 1] = solver.values()
        solver.peel()
    layers[-1] = solver.residual()
    return layers
