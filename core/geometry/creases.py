"""Layers built from face normals, which leave sharp edges sharp at any gain."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..arrays import Array, dots, rows, unit
from ..graph import Graph, edge_lengths, face_sides, unique_edges, weighted_graph, with_entries
from ..progress import Reporter
from ..solvers.diffusion import diffuse
from ..solvers.rof import RofSolver
from .surface import Surface
from .triangles import area_vectors, incidence, shared_sides

_CREASE = 0.35  # The distance between unit normals, about 20°, at which faces begin to part.
_GUIDE_SCALE = 0.15
_REFIT_ROUNDS = 4


def crease_layers(surface: Surface, sizes: Array, reporter: Reporter) -> Iterator[Array]:
    """For each of the rising `sizes`: smooth the normals between creases, and refit."""
    points, triangles = surface.points, surface.triangles
    corners = incidence(triangles, len(points))
    sides = unique_edges(face_sides(triangles), len(points))
    vertex_graph = weighted_graph(len(points), sides, np.ones(len(sides)))
    vectors = area_vectors(points, triangles)
    # A sliver's own normal is unreliable, so it leans on the faces around it.
    normals = unit(vectors + 1e-4 * (corners @ surface.area_normals))
    patches = _patch_graph(normals, shared_sides(triangles) // 3, reporter)
    for size in sizes:
        # With three neighbours, each 1/√3 spacings away, this time reaches half the size.
        normals = unit(diffuse(patches, normals, size**2))
        layer = -_refit(points, triangles, normals, corners, vertex_graph, size / 2)
        points = points - layer
        yield layer


def _patch_graph(normals: Array, pairs: Array, reporter: Reporter) -> Graph:
    """The graph of faces, cut where a bend outlasts reweighted total-variation smoothing."""
    graph = weighted_graph(len(normals), pairs, np.ones(len(pairs)))
    for _ in range(2):
        solver = RofSolver(graph, normals, coupled=True, tolerance=0.03)
        reporter.solved([solver.solve(_GUIDE_SCALE)])
        weights = np.exp(-((edge_lengths(unit(solver.values()), pairs) / _CREASE) ** 4))
        graph = weighted_graph(len(normals), pairs, np.where(weights > 0.01, weights, 0))
    return graph


def _refit(
    points: Array,
    triangles: Array,
    normals: Array,
    corners: sparse.csr_matrix,
    vertex_graph: Graph,
    reach: float,
) -> Array:
    """The shift that minimises `Σ ⟨normal, corner − centre⟩² + ‖shift‖²/reach²`.

    Each round solves the bound in which all directions count, so triangles keep their shape.
    """
    shift = np.zeros_like(points)
    time = reach**2 * 2 / 3
    for _ in range(_REFIT_ROUNDS):
        heights = dots(rows(points + shift, triangles), normals[:, None])
        heights -= heights.mean(axis=1, keepdims=True)
        pull = with_entries(corners, heights.ravel())
        force = -(reach**2) * (pull.T @ normals) - shift
        shift += diffuse(vertex_graph, force, time, 0.01 / (1 + time))
    return shift
