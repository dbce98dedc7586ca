"""Octaves of relief built from face normals, which leave sharp edges sharp at any gain."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...arrays import Array, unit
from ...graph import Graph, edge_lengths, face_sides, unique_edges, weighted_graph
from ...progress import Reporter
from ...solvers.diffusion import diffuse, diffuse_roughly
from ...solvers.rof import RofSolver
from ..passes import plane_pulls
from ..rims import fade_from
from ..surface import Surface
from ..triangles import area_vectors, incidence, shared_sides
from .octaves import Octave

_CREASE = 0.35  # The distance between unit normals, about 20°, at which faces begin to part.
_GUIDE_SCALE = 0.15
_BEND, _MARGIN = 0.15, 5  # Creases are looked for within this many faces of such a distance.
_TOLERANCE = 0.1  # Of the smoothed normals. It ends at an error of about 2%.
_REFIT_ROUNDS = 4  # Of one cycle each. A round also takes up what the last one left unsolved.


def crease_octaves(
    surface: Surface, sizes: Array, held: Array, reporter: Reporter
) -> Iterator[Octave]:
    """For each of the rising `sizes`: smooth the normals between creases, and refit the vertices.

    Those of the mask `held` stay.
    """
    points, triangles = surface.points, surface.triangles
    sides = unique_edges(face_sides(triangles), len(points))
    vertex_graph = weighted_graph(len(points), sides, np.ones(len(sides)))
    # A sliver's own normal is unreliable, so it leans on the faces around it.
    around = incidence(triangles, len(points)) @ surface.area_normals
    normals = unit(area_vectors(points, triangles) + 1e-4 * around)
    patches = _patch_graph(normals, shared_sides(triangles) // 3, reporter)
    free = fade_from(surface, np.flatnonzero(held), sizes[0])[:, None]
    for size in sizes:
        # With three neighbours, each 1/√3 spacings away, this time reaches half the size.
        normals = unit(diffuse(patches, normals, size**2, _TOLERANCE))
        octave = -free * _refit(points, triangles, normals, vertex_graph, size / 2)
        points = points - octave
        yield Octave(octave)


def _patch_graph(normals: Array, pairs: Array, reporter: Reporter) -> Graph:
    """The graph of faces, cut where a bend outlasts reweighted total-variation smoothing."""
    weights, near = np.ones(len(pairs)), np.zeros(len(normals), bool)
    chosen = edge_lengths(normals, pairs) > _BEND
    for _ in range(_MARGIN):
        near[pairs[chosen]] = True
        chosen = near.take(pairs[:, 0]) | near.take(pairs[:, 1])
    chosen = near.take(pairs[:, 0]) & near.take(pairs[:, 1])
    own, links = normals[near], (np.cumsum(near) - 1).take(pairs[chosen])
    for _ in range(2 if len(links) else 0):
        graph = weighted_graph(len(own), links, weights[chosen])
        solver = RofSolver(graph, own, coupled=True, tolerance=0.03)
        reporter.solved([solver.solve(_GUIDE_SCALE)])
        ties = np.exp(-((edge_lengths(unit(solver.values()), links) / _CREASE) ** 4))
        weights[chosen] = np.where(ties > 0.01, ties, 0)
    return weighted_graph(len(normals), pairs, weights)


def _refit(
    points: Array, triangles: Array, normals: Array, vertex_graph: Graph, reach: float
) -> Array:
    """The shift that minimises `Σ ⟨normal, corner − centre⟩² + ‖shift‖²/reach²`.

    Each round solves the bound in which all directions count, so triangles keep their shape.
    """
    shift = np.zeros_like(points)
    for _ in range(_REFIT_ROUNDS):
        force = reach**2 * plane_pulls(points + shift, triangles, normals) - shift
        shift += diffuse_roughly(vertex_graph, force, reach**2 * 2 / 3, 1)
    return shift
