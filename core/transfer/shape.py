"""A model in the space that it shares with another, with normals that say which side is which."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ..arrays import Array, dots, lengths, mean_by, rows, unit
from ..errors import DetailLayersError
from ..geometry.surface import Surface
from ..graph import row_max
from ..progress import Reporter
from ..solvers.diffusion import diffuse

_NEIGHBORS = 10
_NORMAL_REACH = 0.005  # Of the size. It evens out fine relief, and leaves thin parts two sides.


class Shape:
    """The welded vertices of a `Job`'s model, in its own units. `origins` are their own numbers."""

    def __init__(self, model: Mapping[str, Array], reporter: Reporter) -> None:
        self._mirrored = bool(
            model.get("mirrored", False)
        )  # Its faces are then wound the other way.
        model = {name: array for name, array in model.items() if name != "mirrors"}
        self.surface = Surface(model, reporter, "auto", "auto", _NEIGHBORS)
        if self.surface.kind == "curve":
            raise DetailLayersError("Curves have no surface. Use a mesh or a point cloud.")
        used = np.flatnonzero(self.surface.index >= 0)
        self.origins = np.empty(len(self.surface.points), np.intp)
        self.origins[self.surface.index[used]] = used
        self.points = rows(model["positions"], self.origins).astype(np.float64)

    def welded(self, layers: Array) -> Array:
        """`(count, n, …)` values of the model's own vertices, for the welded ones."""
        return np.take(layers, self.origins, axis=1)

    def smoothed(self, values: Array, reach: float) -> Array:
        """The values, averaged along the surface over about this distance."""
        time = self.surface.diffusion_time(reach / self.surface.spacing)
        return diffuse(self.surface.graph, values, time)

    def distance_to(self, vertices: Array, limit: float) -> Array:
        """Along the edges to the nearest of these vertices, or infinity beyond `limit`."""
        if len(vertices) == 0:
            return np.full(len(self.points), np.inf)
        links, spacing = self.surface.links.adjacency, self.surface.spacing
        return dijkstra(links, indices=vertices, min_only=True, limit=limit / spacing) * spacing

    @cached_property
    def size(self) -> float:
        return size_of(self.points[self.samples(10_000)])

    @cached_property
    def edge(self) -> Array:
        """The distance between vertices around each, in the direction where it is largest."""
        surface, links = self.surface, self.surface.links.adjacency
        edge = surface.local_spacing
        if surface.kind == "mesh":  # The longest edge counts less, as it may be a diagonal.
            longest = surface.ring_mean(row_max(links, links.data)[:, None])[:, 0]
            edge = np.maximum(edge, 0.75 * longest)
        return edge * surface.spacing

    @cached_property
    def normals(self) -> Array:
        """Smooth unit normals. They point outward, except on open meshes, which have no inside."""
        surface, part = self.surface, self.surface.part
        normals = surface.area_normals if surface.kind == "mesh" else surface.normals
        centred = self.points - mean_by(part, self.points, surface.part_count)[part]
        inward = np.bincount(part, dots(normals, centred)) < 0
        inward[part[surface.border]] = self._mirrored
        normals = np.where(inward[part, None], -surface.normals, surface.normals)
        return unit(self.smoothed(normals, _NORMAL_REACH * self.size))

    def samples(self, count: int) -> Array:
        """At most about `count` vertices, drawn evenly by area."""
        if count >= len(self.points):
            return np.arange(len(self.points))
        areas = self.surface.graph.areas
        areas = np.minimum(areas, np.quantile(areas, 0.99))  # Strays have no great area.
        draws = np.random.default_rng(0).random(len(areas))
        return np.flatnonzero(draws < count * areas / areas.sum())


def size_of(points: Array) -> float:
    """About the diagonal of the box around a ball or a square, but not moved by stray points."""
    return math.sqrt(12) * float(np.median(lengths(points - np.median(points, axis=0))))
