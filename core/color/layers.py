"""Layers of Oklab colours that can be boosted without halos."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..arrays import Array, dots, lengths, rows
from ..graph import Graph, degrees, per_edge
from ..progress import Reporter
from ..solvers.rof import RofSolver

WEAKEST = 1e-3  # Edges that keep less of their weight than this are cut.

GRAIN = 2.0  # Spacings. The size of the finest texture, which must not pass for edges.
_ROUGH_TOLERANCE = 0.03  # Enough for a blur of which only a median is taken.
_FLAT = 1e-4  # In Oklab. Areas with less detail are flat paint, and say nothing about the texture.
_PEAK_TO_MEDIAN = 6  # Takes the contrast from the median detail to that of its strong features.
_CONTRASTS = 0.06, 0.5  # In Oklab. Faint texture still gets layers, and noise cannot flatten all.
# A spot flattens at a scale of contrast × area / border. That is a quarter of its width in the
# plane, and a little less on a graph, whose borders are jagged.
_WIDTH_PER_SCALE = 4.5

_GUIDE_TOLERANCE = 0.1  # The guide only has to tell edges from texture.
# A step in the guide is an edge from this share of the contrast on, plus a floor for flat colours.
_EDGE_SHARE, _EDGE_FLOOR = 0.25, 0.01
_SURE_EDGE = 0.07  # In Oklab. A larger step is an edge however strong the texture is.
# In the solve for the base, chroma counts as this much fainter. Colour casts of several times the
# largest size then go to the coarsest layer, unless the lightness changes with them.
BASE_WEIGHTS = np.array([1, 1 / 8, 1 / 8], np.float32)


class _ColorSolver(RofSolver):
    """Cutting the graph leaves many small plateaus, which settle sooner under a higher penalty."""

    stiffness = 2.1

    def divide_residual(self, weights: Array) -> None:
        self._steps.signal[:] = self._steps.pack(self.residual() / weights, 1 / self._unit)


def typical_degree(graph: Graph) -> float:
    degree = degrees(graph)
    return float(np.median(degree[degree > 0])) if degree.any() else 1.0


def texture_contrast(
    blur: Callable[[Array, float, float], Array], lab: Array, degree: float, grain: float
) -> float:
    """The typical contrast of fine features, from a median so that strong edges do not count.

    `blur` is a diffusion, which takes values, a time and a tolerance.
    """
    detail = lengths(lab - blur(lab, 4 * grain**2 / degree, _ROUGH_TOLERANCE))
    textured = detail[detail > _FLAT]
    return float(
        np.clip(_PEAK_TO_MEDIAN * np.median(textured) if len(textured) else 0, *_CONTRASTS)
    )


def scale_for(degree: float, contrast: float, size: Array | float) -> Array:
    """The scale that flattens a spot of this contrast which is `size` spacings across."""
    return np.asarray(size) * contrast / (_WIDTH_PER_SCALE * np.sqrt(degree))


def edge_aware(graph: Graph, guide: Array, sigma: float | Array) -> Graph:
    """The graph with each weight times a Gaussian of the guide's difference along its edge.

    `sigma` is one for all, or one for each stored entry of the adjacency matrix.
    """
    matrix, guide = graph.adjacency, guide.astype(np.float32)
    difference = rows(guide, matrix.indices) - per_edge(graph, guide)
    width = np.square(sigma, dtype=np.float32)
    factor = np.exp(-dots(difference, difference) / width)
    weights = np.where(factor > WEAKEST, matrix.data * factor, 0)
    result = sparse.csr_matrix((weights, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)
    result.eliminate_zeros()
    return Graph(result, graph.areas)


def edge_step(contrast: float) -> float:
    """The step between smoothed colours from which on it is an edge."""
    return min(_EDGE_SHARE * contrast + _EDGE_FLOOR, _SURE_EDGE)


def halo_free(
    graph: Graph, lab: Array, contrast: float, scale: float, runs: Array | float, reporter: Reporter
) -> Graph:
    """The graph cut along edges in the colours, found after smoothing at the grain's `scale`.

    `runs` holds the length of each link in half grains. A slope then counts alike on any mesh.
    """
    solver = RofSolver(graph, lab, coupled=True, tolerance=_GUIDE_TOLERANCE)
    reporter.solved([solver.solve(scale)])
    return edge_aware(graph, solver.values(), edge_step(contrast) * runs)


def color_layers(
    graph: Graph,
    lab: Array,
    scales: Array,
    base_weights: Array,
    coupled: bool,
    tolerance: float,
    reporter: Reporter,
    progress: Callable[[float], None],
) -> Array:
    """Float32 layers, one per falling scale: all that the hierarchy finds below its first layer.

    That first layer is the base, which no slider changes. The last one here is the residual.
    The channels count by `base_weights` in the solve for the base.
    """
    solver = _ColorSolver(graph, lab * base_weights, coupled, tolerance)
    layers = np.empty((len(scales), *lab.shape), np.float32)
    for rank, scale in enumerate(scales):
        progress(rank / len(scales))
        reporter.solved([solver.solve(float(scale))])
        if rank:
            layers[rank - 1] = solver.values()
        solver.peel()
        if rank == 0:
            solver.divide_residual(base_weights)
    layers[-1] = solver.residual()
    return layers
