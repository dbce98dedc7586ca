"""A model as the solvers want it: welded, centred, in units of its spacing, with its graph."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import scipy

from ..arrays import Array, dots, lengths, rows, unit
from ..errors import DetailLayersError
from ..graph import (
    Graph,
    distance_weights,
    edge_lengths,
    face_sides,
    neighbor_edges,
    with_entries,
)
from ..progress import Reporter
from ..sizes import SEAM_GAP
from ..weld import weld, weld_near
from .cells import cell_weights
from .cotangents import cotangent_weights
from .links import linked, paths, welded_edges
from .mirror import Mirror, completed, symmetrize
from .order import order_by, spatial_order
from .orientation import oriented
from .passes import expand, normal_sums
from .search import nearest
from .triangles import fans, proper, tidy

_STRAY = 4.0  # A link this many times longer than a point's own neighbourhood leads to an outlier.
_SMALLEST_AREA = 1e-4  # Square spacings. Even a vertex without a cell needs some mass.
_HEAVIEST = 1e4  # Ties two vertices as one, within the range that float32 solves.
_COARSE_FLOAT32 = 0.02  # Spacings. Rounding steps above this show as terraces.


class Surface:
    """Built from the arrays of a `Job`. `kind` is "mesh", "curve" or "cloud".

    `index` gives the welded vertex of each of the model's vertices, or −1 for one that is left out:
    loose, or not finite. Near vertices have near numbers, and those that `mirrors` add come last.
    `along` is the distance along the edges from the first vertex of the same `part`.

    With the `weights` "auto", the graph has the weights and vertex areas of the surface itself.
    """

    def __init__(
        self,
        model: Mapping[str, Array],
        reporter: Reporter,
        weights: str,
        graph: str,
        neighbors: int,
    ) -> None:
        self._weights = weights
        triangles = fans(model["corner_vertices"], model["face_starts"])
        pairs = model_edges(model)
        self.kind, used = _select(model["positions"], pairs, triangles, reporter)
        chosen = np.flatnonzero(used)
        positions = rows(model["positions"], chosen).astype(np.float64, copy=False)
        first, group = weld(positions)
        if len(first) < 2:
            raise DetailLayersError(
                "The object has fewer than two distinct points, so it has no detail. "
                "Choose a mesh or a point cloud with more."
            )
        order = spatial_order(rows(positions, first))
        self.points = rows(positions, first[order])
        rank = np.empty_like(group, shape=len(order))
        rank[order] = np.arange(len(order))
        self.index = np.full(len(used), -1, np.int32)
        self.index[chosen] = rank[group]
        triangles = proper(_renumber(triangles, self.index))
        self.triangles = rows(triangles, order_by(triangles[:, 0], len(order)))
        self.edges = welded_edges(pairs, self.index)
        del pairs
        self.border = np.empty(0, np.intp)
        self.mirrors: list[Mirror] = []
        if self.kind == "mesh":
            self._close_seams()
        if self.kind != "cloud":
            self._complete(model.get("mirrors", np.empty((0, 5))))
        self._by_neighbors, self._neighbors = (
            self.kind == "cloud" or graph == "neighbors",
            neighbors,
        )
        if self._by_neighbors:
            index, near = _neighbors(self.points, neighbors)
            self.edges = neighbor_edges(index)[near.ravel()]
        if self._by_neighbors or self.mirrors:
            self.edges = welded_edges(self.edges, np.arange(len(self.points)))
        if len(self.edges) == 0:
            raise DetailLayersError("All edges have zero length. Merge by distance, and try again.")
        if self.kind == "curve":
            self.border = np.flatnonzero(np.bincount(self.edges.ravel()) == 1)
        self._measure(reporter)

    def _close_seams(self) -> None:
        self.triangles, self.border = tidy(self.triangles, len(self.points))
        if len(self.border) == 0:
            return
        radius = SEAM_GAP * float(np.median(edge_lengths(self.points, self.edges)))
        first, group = weld_near(self.points, self.border, radius)
        if len(first) < len(group):
            self.points = rows(self.points, first)
            self.index = np.where(self.index >= 0, group[self.index], -1)
            self.edges = welded_edges(self.edges, group)
            self.triangles, self.border = tidy(proper(group[self.triangles]), len(first))

    def _complete(self, planes: Array) -> None:
        for plane in planes:
            if whole := completed(plane, self.points, self.triangles, self.edges, self.border):
                mirror, self.points, triangles, self.edges = whole
                self.triangles, self.border = tidy(triangles, len(self.points))
                self.mirrors.append(mirror)

    def symmetrize(self, shifts: Array) -> None:
        symmetrize(shifts, self.mirrors)

    def _measure(self, reporter: Reporter) -> None:
        """Take spacing and size from the largest part alone, so that strays do not change them."""
        distance = edge_lengths(self.points, self.edges)
        self.links = linked(len(self.points), self.edges, distance)
        matrix = self.links.adjacency
        self.part, self.along = paths(matrix.indptr, matrix.indices, matrix.data)
        self.part_count = int(self.part.max()) + 1
        largest = self.part == np.bincount(self.part).argmax()
        typical = distance[largest[self.edges[:, 0]]]
        self.spacing = float(np.minimum(typical, 10 * np.median(typical)).mean())
        self.size = float(largest.sum()) ** (1 / self.dimensions)
        centre = np.einsum("i,ij->j", largest.astype(float), self.points) / largest.sum()
        if float(np.spacing(np.float32(np.abs(centre).max()))) > _COARSE_FLOAT32 * self.spacing:
            reporter.warn(
                "The points lie so far from the origin that Blender's 32-bit floats are too coarse "
                "for their spacing. Shift the file's coordinates toward the origin before the "
                "import, or work from PLY to PLY on the command line, which keeps full precision."
            )
        self.points = (self.points - centre) / self.spacing
        # However the model is turned, its bounding box has a side that is at least this long.
        tip = self.points[lengths(self.points).argmax()]
        self.width = float(lengths(self.points - tip).max()) / 3**0.5
        matrix.data /= self.spacing
        self.along /= self.spacing

    @property
    def dimensions(self) -> int:
        return 1 if self.kind == "curve" else 2

    @cached_property
    def lengths(self) -> Array:
        return edge_lengths(self.points, self.edges)

    @property
    def has_cotangents(self) -> bool:
        return self._weights == "auto" and self.kind == "mesh" and not self._by_neighbors

    @cached_property
    def graph(self) -> Graph:
        if self._weights == "auto":
            return self._surface_graph()
        matrix = self.links.adjacency
        weights = distance_weights(matrix.data, self._weights, sigma=1.0)
        matrix = with_entries(matrix, weights)
        if weights.min() < 1e-12:
            matrix = matrix.multiply(matrix > 1e-12).tocsr()
        return Graph(matrix)

    def _surface_graph(self) -> Graph:
        """Each weight is the border between two vertices' cells, over their distance."""
        if self.kind == "curve":
            edges, weights, distance = self.edges, 1 / self.lengths, self.lengths
        elif self._by_neighbors:
            near = _neighbors(self.points, 2 * self._neighbors)
            edges, weights, distance = cell_weights(self.points, self.normals, *near)
        else:
            edges, weights, distance = cotangent_weights(self.points, self.triangles)
        return cell_graph(len(self.points), edges, weights, distance, self.slope)

    @cached_property
    def slope(self) -> float:
        """The typical `‖∇x‖` of the positions, which ties the scales of a solve to lengths."""
        if self._weights == "auto":
            return 2**0.5 if self.kind == "curve" else 2.0
        weights = distance_weights(self.lengths, self._weights, sigma=1.0)
        squares = np.bincount(self.edges.ravel(), np.repeat(weights * self.lengths**2, 2))
        return float(np.sqrt(np.median(squares[squares > 0])))

    @cached_property
    def local_spacing(self) -> Array:
        """The mean edge length around each vertex."""
        matrix = self.links.adjacency
        mean = matrix @ np.ones(matrix.shape[0]) / np.maximum(np.diff(matrix.indptr), 1)
        return self.ring_mean(self.ring_mean(mean[:, None]))[:, 0]

    def diffusion_time(self, reach: float) -> float:
        """The time at which `diffuse` averages over about `reach` spacings."""
        return reach**2 * 2 * self.dimensions / self.slope**2

    @cached_property
    def area_normals(self) -> Array:
        """For each vertex of a mesh, the gradient of the enclosed volume, times 6."""
        return normal_sums(self.points, self.triangles, False)

    @cached_property
    def normals(self) -> Array:
        """Unit normals that agree between neighbours. They may all point inward."""
        if self.kind == "mesh":
            return unit(self.area_normals)
        return oriented(np.linalg.eigh(self.covariances)[1][:, :, 0], self.edges)

    def ring_mean(self, values: Array) -> Array:
        """The plain mean of `(n, channels)` values over each vertex and its neighbours."""
        ring = with_entries(matrix := self.links.adjacency, np.ones(matrix.nnz))
        return (ring @ values + values) / (np.diff(ring.indptr) + 1)[:, None]

    @cached_property
    def covariances(self) -> Array:
        """The `(n, 3, 3)` covariance of the points within two rings of each."""
        products = (self.points[:, :, None] * self.points[:, None, :]).reshape(-1, 9)
        moments = self.ring_mean(self.ring_mean(np.hstack([self.points, products])))
        mean = moments[:, :3]
        return moments[:, 3:].reshape(-1, 3, 3) - mean[:, :, None] * mean[:, None, :]

    def open_border(self) -> Array:
        """The vertices on open borders. In a cloud, those whose neighbours lie to one side."""
        if self.kind != "cloud":
            return self.border
        offset = self.ring_mean(self.ring_mean(self.ring_mean(self.points))) - self.points
        offset -= dots(offset, self.normals)[:, None] * self.normals
        spread = np.trace(self.covariances, axis1=1, axis2=2)
        return np.flatnonzero(lengths(offset) ** 2 > 0.3 * spread)

    def probe(self) -> Array:
        """Gaussian noise of variance 1 that follows the shape, not the vertex order or the axes."""
        around = self.links.adjacency @ np.ones(len(self.points))
        phase = 25 * lengths(self.points) + 8 * around
        return scipy.special.ndtri(0.0005 + 0.999 * np.abs(2 * (phase % 1) - 1))

    def expand(self, layers: Array) -> Array:
        """The layers for the model's own vertices."""
        return expand(layers, self.index)


def model_edges(model: Mapping[str, Array]) -> Array:
    """A model of triangles alone may leave its edges out. Their sides then stand for them."""
    if "edges" in model:
        return model["edges"]
    return face_sides(model["corner_vertices"].reshape(-1, 3))


def cell_graph(count: int, edges: Array, weights: Array, distance: Array, slope: float) -> Graph:
    """The graph whose areas give its own positions this `slope` at every vertex."""
    shares = weights * distance**2 / slope**2
    areas = np.add(*(np.bincount(end, shares, count) for end in edges.T))
    return linked(count, edges, np.minimum(weights, _HEAVIEST), np.maximum(areas, _SMALLEST_AREA))


def _select(
    positions: Array, edges: Array, triangles: Array, reporter: Reporter
) -> tuple[str, Array]:
    """The kind of the model, and which of its vertices take part."""
    finite = np.isfinite(positions).all(axis=1)
    if not finite.all():
        reporter.warn(
            f"{np.count_nonzero(~finite):,} points have non-finite coordinates. "
            "They were left out and stay unchanged."
        )
    for kind, elements in (("mesh", triangles), ("curve", edges)):
        used = np.zeros_like(finite)
        used[elements if finite.all() else elements[finite[elements].all(axis=1)]] = True
        if used.sum() > (0 if kind == "mesh" else finite.sum() / 2):
            return kind, used
    return "cloud", finite


def _renumber(elements: Array, index: Array) -> Array:
    """The triangles in welded numbers, without those that touch a left-out vertex."""
    welded = index.take(elements)
    return welded if welded.min(initial=0) >= 0 else welded[(welded >= 0).all(axis=1)]


def _neighbors(points: Array, k: int) -> tuple[Array, Array]:
    """The `k` nearest points, and which to link to: none from an outlier into the surface."""
    distance, index = nearest(points, k + 1)
    last = min(k, distance.shape[1] - 1)
    radius = distance[:, last]
    keep = distance <= _STRAY * radius.take(index)
    if last + 1 < distance.shape[1]:
        # On a regular grid the last places are tied, and rounding or the vertex order would pick
        # among them. Leave out all of the tied ones instead, unless they are the nearest.
        cut = np.maximum(distance[:, -1] * (1 - 1e-3), distance[:, 1] * (1 + 1e-3))
        keep &= distance < cut[:, None]
        keep[:, -1] = False
    return index[:, 1:], keep[:, 1:]
