"""A mesh as the learned filter sees it: face normals, and vertices that follow them."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from ...arrays import Array, dots, lengths, unit
from ...geometry.triangles import incidence
from . import kernels
from .means import Means
from .network import Elements, padded

_MOST_FACES = 24  # A vertex with more is a fan, and its pairs of neighbours grow as the square.
_SPARE_PAIRS = 250_000  # For all fans together. They take 20 MB.
_FIT_STEPS = (
    16  # With the momentum, these carry a change of normals as far as a stage's means kernels.
)
_MOMENTUM = 0.6
_WIDENING = range(4, _FIT_STEPS, 2)  # The steps that look for slack. Before them, every face tilts.
_WIDEST = 0.7  # Of a face's given area. Widening slivers further would melt a CAD model's shape.
_MOST_SHRINKAGE = 0.3  # A face that has shrunk further would magnify its given normal too much.
_NO_AREA = 1e-10  # Square spacings.


def triangle_quality(areas: Array, sides: Array) -> Array:
    """Twice the area over the squared sides, from what `measure` gives. A regular face has 0.29."""
    return lengths(areas) / (sides + 1e-20)


def _affordable(counts: Array) -> Array:
    """Which vertices, with these counts of faces, can make them neighbours at a small cost."""
    sizes = np.sort(counts[counts > _MOST_FACES]).astype(np.int64)
    return counts < sizes[np.cumsum(sizes**2) > _SPARE_PAIRS].min(initial=counts.max() + 1)


class Faces(Elements):
    """Faces that share a vertex are neighbours, each with a share by its area."""

    sided = True

    def __init__(self, points: Array, triangles: Array) -> None:
        self.points, self.triangles = padded(points), np.ascontiguousarray(triangles, np.int32)
        self.faces_at = incidence(self.triangles, len(points)).T.tocsr()
        hubs = self.faces_at[_affordable(np.diff(self.faces_at.indptr))].astype(bool)
        links = hubs.T.tocsr() @ hubs + sparse.identity(len(triangles), bool, "csr")
        self.starts, self.neighbors = links.indptr, links.indices.copy()  # These had room to spare.
        del hubs, links
        self.shares = np.empty(len(self.neighbors), np.float32)
        self._given_centres, self._given_areas, _ = self.measure()
        self.refresh()

    def measure(self, points: Array | None = None) -> tuple[Array, Array, Array]:
        """What `kernels.measure_faces` gives, for these vertices or the present ones."""
        count, points = len(self.triangles), self.points if points is None else points
        centres, areas = (np.empty((count, 4), np.float32) for _ in range(2))
        sides = np.empty(count, np.float32)
        kernels.measure_faces(self.triangles, points, centres, areas, sides)
        return centres, areas, sides

    def at_vertices(self, values: Array) -> Array:
        """The mean of a number, or a row of them, for each face."""
        counts = np.maximum(np.diff(self.faces_at.indptr), 1).astype(np.float32)
        return ((self.faces_at @ values).T / counts).T

    @cached_property
    def ring(self) -> Means:
        """Means over each vertex and its neighbours, weighted by the faces that they share."""
        ring = (self.faces_at @ self.faces_at.T).tocsr()
        totals = np.repeat(ring @ np.ones(ring.shape[0], np.float32), np.diff(ring.indptr))
        return Means(ring.indptr, ring.indices, (ring.data / totals).astype(np.float32))

    def vertex_normals(self) -> Array:
        """The `(vertices, 4)` unit means of the filter's normals."""
        return unit(self.faces_at @ self.values)

    def widest(self) -> Array:
        """Twice the area up to which each face may be widened."""
        return _WIDEST * lengths(self._given_areas)

    def turn_over(self, chosen: Array) -> None:
        """Wind some faces the other way. Their normals take the side that they then have."""
        if len(chosen):
            self.triangles = self.triangles.copy()
            self.triangles[chosen] = self.triangles[chosen, ::-1]
            self._given_areas[chosen] *= -1
            sides = dots(self.values[chosen], self._given_areas[chosen])
            self.values[chosen[sides < 0]] *= -1

    def refresh(self) -> None:
        """Take the normals, and all that the filter sees, from the present vertices."""
        self._centres, areas, sides = self.measure()
        size = lengths(areas) + _NO_AREA
        self.values = areas / size[:, None]
        # Weighted by area, these cancel the noise of inner vertices exactly.
        least = _MOST_SHRINKAGE * lengths(self._given_areas)
        self.given = self._given_areas / np.maximum(size, least)[:, None]
        kernels.share_out(self.starts, self.neighbors, size, self.shares)
        self.spacing = np.sqrt(self.blur(size, 1) + _NO_AREA)
        height = dots(self._given_centres - self._centres, self.values) / self.spacing
        self._traits = np.stack([1 / self.spacing, size, height, size / (sides + _NO_AREA)], 1)

    def view(self, removed: Array, bends: Array) -> tuple[Array, Array, Array, Array, Array]:
        return self._centres, self.values, removed, bends, self._traits

    def accept(self, values: Array, attention: Array) -> None:
        self.values = unit(values)

    def settle(self, last: bool) -> None:
        del self._centres, self.given  # The fit outdates them, and can use their memory.
        self.fit()
        if not last:
            self.refresh()

    def fit(self) -> None:
        """Move the vertices so that the faces take their normals (Sun et al. 2007).

        A sliver's normal is the least sure, so it pulls least. Plain fitting leaves a face that
        noise has turned over as it is, so such a face is also widened.
        """
        velocity = np.zeros_like(self.points)
        at = self.faces_at.indptr, self.faces_at.indices
        centres, areas, sides = self.measure()
        pulls, slack = self._traits[:, 3].copy(), np.empty_like(sides)
        widest = self.widest()
        for step in range(1, _FIT_STEPS + 1):
            kernels.pull_vertices(
                *at, centres, self.values, pulls, _MOMENTUM, self.points, velocity
            )
            if step in _WIDENING:
                kernels.measure_faces(self.triangles, self.points, centres, areas, sides)
                kernels.find_slack(areas, sides, self.values, widest, slack)
                kernels.widen(*at, self.triangles, self.values, slack, self.points, velocity)
            elif step < _FIT_STEPS:
                kernels.find_centres(self.triangles, self.points, centres)
