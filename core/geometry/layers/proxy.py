"""A mesh on a few of a surface's vertices. Wide layers are solved there, and lifted back."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, cross, dots, rows, sum_by, unit
from ...graph import Graph, degrees, edge_sources, unique_edges, weighted_graph, with_entries
from ...solvers.diffusion import ONCE, diffuse
from ..cotangents import cotangent_weights
from ..passes import in_cells, voronoi_cells
from ..surface import Surface, cell_graph
from ..triangles import proper

_RADIUS = 3.0  # Spacings. No vertex is further from a seed, and no two seeds are closer.
_SMALLEST_SIZE = 8 * _RADIUS  # Of a layer. The seeds would miss parts of a narrower one.
_FEWEST_VERTICES = 200_000  # With fewer, the time saved is not worth an error of about a tenth.
_BLUR = 0.6 * _RADIUS  # It takes the steps between the seeds' cells out of a lifted field.
_WIRE = 0.5  # The weight between seeds on a part that is too thin for triangles.
_LEAST_AREA = 0.25  # Of a seed's cell, where its triangles have collapsed.
_DAMPING = 0.01  # Keeps a slope small in a direction in which a seed has no neighbours.


def suits(surface: Surface, size: float) -> bool:
    """Whether a proxy can stand in for the surface in a layer of this size."""
    large = size >= _SMALLEST_SIZE and len(surface.points) >= _FEWEST_VERTICES
    return large and surface.has_cotangents


class Proxy:
    """Stands in for the surface once its vertices are at these `points`, with smooth `normals`.

    Its own `points` and `graph` are in units of its `spacing`.
    """

    def __init__(self, surface: Surface, points: Array, normals: Array) -> None:
        links, self._surface = surface.links.adjacency, surface
        turns = np.append(surface.border, np.arange(len(points)))  # Borders stay where they are.
        self.seeds, self._cell = voronoi_cells(
            links.indptr, links.indices, links.data, turns, _RADIUS
        )
        self.spacing = float(np.sqrt(surface.graph.areas.sum() / len(self.seeds)))
        self.points = rows(points, self.seeds) / self.spacing
        self.graph = self._graph()
        self._offsets = (points / self.spacing - rows(self.points, self._cell)).astype(np.float32)
        self._prepare_slopes(unit(normals[self.seeds]))

    def _graph(self) -> Graph:
        surface, cell, count = self._surface, self._cell, len(self.seeds)
        triangles = proper(cell.take(surface.triangles))
        places = rows(surface.points, self.seeds) / self.spacing  # Distances are the original's.
        graph = cell_graph(count, *cotangent_weights(places, triangles), surface.slope)
        matrix = graph.adjacency
        if (bare := degrees(graph) == 0).any():
            pairs = cell.take(surface.edges[bare.take(cell).take(surface.edges).any(axis=1)])
            pairs = unique_edges(pairs, count)
            matrix = matrix + weighted_graph(count, pairs, np.full(len(pairs), _WIRE)).adjacency
        cells = np.bincount(cell, surface.graph.areas) / self.spacing**2
        areas = np.maximum(graph.areas, _LEAST_AREA * cells)
        growth = areas / surface.graph.areas[self.seeds]
        return Graph(matrix, areas, surface.graph.widths[self.seeds] * np.sqrt(growth))

    def _prepare_slopes(self, normals: Array) -> None:
        """For each axis, the matrix that fits a field's slope at each seed to its neighbours."""
        matrix = self.graph.adjacency
        source = edge_sources(matrix)
        sides = rows(self.points, matrix.indices) - rows(self.points, source)
        weighted = sides * matrix.data[:, None]
        products = (weighted[:, :, None] * sides[:, None]).reshape(-1, 9)
        moments = sum_by(source, products, len(normals)).reshape(-1, 3, 3)
        scale = np.einsum("ijj->i", moments)[:, None, None] + 1e-12
        moments += scale * (normals[:, :, None] * normals[:, None] + _DAMPING * np.eye(3))
        # For so many small matrices, cofactors are far quicker than `np.linalg.inv`.
        inverse = np.stack([cross(moments[:, k - 2], moments[:, k - 1]) for k in range(3)], axis=1)
        inverse /= dots(inverse[:, 0], moments[:, 0])[:, None, None]
        factors = np.einsum("ekj,ej->ke", rows(inverse, source), weighted)
        self._slopes = [with_entries(matrix, np.ascontiguousarray(row)) for row in factors]

    def lifted(self, values: Array) -> Array:
        """`(n, 3)` values on all vertices: linear within each cell, and then blurred."""
        ones = np.ones((len(values), 1))
        parts = [values, *(slope @ values - (slope @ ones) * values for slope in self._slopes)]
        linear = in_cells(np.stack(parts, axis=1).astype(np.float32), self._cell, self._offsets)
        return diffuse(self._surface.graph, linear, self._surface.diffusion_time(_BLUR), ONCE)
