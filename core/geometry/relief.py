"""Layers of relief: one octave of feature size each, along the smoothed normals.

Smoothing positions also shrinks the model and slides vertices along it. Neither is detail. So a
layer keeps only the part of the smoothing along the normal, less its own local mean. Layers are
taken from fine to coarse, each from the surface that the last one left: on positions the scale then
sets a size of feature, whatever its height.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, dots, rows, sum_by
from ..graph import Graph, edge_vectors
from ..progress import Reporter
from ..solvers.diffusion import ROUGHLY, diffuse
from ..solvers.rof import RofSolver
from .passes import peel, with_heights
from .proxy import Proxy, suits
from .surface import Surface

_TOLERANCE = 0.06  # On positions the error estimate is cautious: this ends at 1 to 3%.
_MEANS_TOLERANCE = 0.1  # It ends at about 1%.
# The finest layer also stands in for all the finer ones that a denser mesh would have. This much
# more time matches the response of that whole series, for the wavelengths that a mesh can hold.
_TAIL = 1.2
# Normals that cancel, around a thin limb or in a pocket, give no direction to move in.
_SHORTEST_NORMAL = 0.5


class _PositionSolver(RofSolver):
    """A surface has slope everywhere, so the problem is nearly linear and gentler steps suit it."""

    relaxation = 1.25
    stiffness = 0.9
    opening = 0.65  # At a half, the first step would solve the linear problem.

    def _best_penalty(self, scale: float, left: float, variation: float) -> float:
        """A higher one suits plateaus. A small change does not mean one here, but a smooth mesh."""
        linear = self.opening * scale / variation if variation else np.inf
        return min(super()._best_penalty(scale, left, variation), linear)


def _smooth(graph: Graph, points: Array, scale: float, coupled: bool, reporter: Reporter) -> Array:
    """At a `scale` of half of time × slope, it reaches about as far as diffusion for that time."""
    solver = _PositionSolver(graph, points, coupled, _TOLERANCE)
    reporter.solved([solver.solve(scale)])
    return solver.values()


def relief_layers(
    surface: Surface, sizes: Array, coupled: bool, reporter: Reporter
) -> Iterator[Array]:
    """The `(n, 3)` layer for each of the rising `sizes`."""
    graph, points, spacing, proxy = surface.graph, surface.points, 1.0, None
    normals = diffuse(graph, surface.normals, surface.diffusion_time(0.5), ROUGHLY)
    for size in sizes:
        if not proxy and size > sizes[0] and suits(surface, size):
            proxy = Proxy(surface, points, normals[:, :3])
            graph, points, spacing = proxy.graph, proxy.points, proxy.spacing
            normals = rows(normals, proxy.seeds)
        time = surface.diffusion_time(size / spacing / 2) * (_TAIL if size == sizes[0] else 1)
        scale = time * surface.slope / 2
        own = with_heights(normals, points, _smooth(graph, points, scale, coupled, reporter))
        normals = diffuse(graph, own, time, _MEANS_TOLERANCE)  # The fourth column is the height.
        layer, points = peel(points, own, normals, _SHORTEST_NORMAL)
        yield proxy.lifted(layer * spacing) if proxy else layer


def curve_layers(
    surface: Surface, sizes: Array, coupled: bool, reporter: Reporter
) -> Iterator[Array]:
    """The same for polylines, where relief is all that is not along the tangent."""
    points = surface.points
    for size in sizes:
        time = surface.diffusion_time(size / 2)
        smooth = _smooth(surface.graph, points, time * surface.slope / 2, coupled, reporter)
        tangent = tangents(smooth, surface.edges)
        relief = points - smooth
        relief -= dots(relief, tangent)[:, None] * tangent
        layer = relief - diffuse(surface.graph, relief, time)
        layer -= dots(layer, tangent)[:, None] * tangent
        points = points - layer
        yield layer


def tangents(points: Array, edges: Array) -> Array:
    """The main direction of the edges at each vertex, up to sign."""
    along = edge_vectors(points, edges)
    products = (along[:, :, None] * along[:, None, :]).reshape(-1, 9)
    tensors = sum_by(edges.ravel(), rows(products, np.arange(edges.size) // 2), len(points))
    return np.linalg.eigh(tensors.reshape(-1, 3, 3))[1][:, :, 2]
