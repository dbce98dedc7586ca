"""Finding the faces that a mix of the bands folds, or pushes through other faces."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ..arrays import Array, dots, lengths, rows, unit
from ..solvers import engine
from .surface import Surface
from .triangles import area_vectors

_SQUEEZED = 0.01  # A face that keeps less of its area, seen along its normal, is about to fold.
_TOUCHING = 2e-6  # Of the model's width: some dozens of steps of float32.
_LABELS = 101  # Parts take turns at this many ranges of distance, which float32 can tell apart.
_NO_AREA = 1e-10  # Squared, in spacings. A face this small has no direction to keep.


class Faults(NamedTuple):
    """One entry for each fault. The partner of a face that folds is the face itself."""

    mix: Array
    face: Array
    partner: Array


class FaultFinder:
    """Faces are numbered as in its own `triangles`. Those that are `crossed` at rest may stay so.

    Without the compiled engine it finds only folds.
    """

    def __init__(self, surface: Surface) -> None:
        self.points = surface.points.astype(np.float32)
        self.frame = _own_frame(surface.points)
        turned = np.einsum("ij,kj->ik", self.points, self.frame)
        codes = _morton_codes(rows(turned, surface.triangles).sum(axis=1))
        order = np.argsort(codes)
        self._codes, self.triangles = codes[order], rows(surface.triangles, order).astype(np.uint32)
        vectors = area_vectors(surface.points, self.triangles)
        squares = dots(vectors, vectors)
        self._directed = squares > _NO_AREA
        self._before = (vectors / np.maximum(squares, _NO_AREA)[:, None]).astype(np.float32)
        self._sheet = _sheets(surface)
        # Around a face that is turned over already, even flat neighbours overlap.
        around = sum(rows(surface.normals, corner) for corner in self.triangles.T)
        self._sheet[self.triangles[dots(vectors, np.asarray(around)) <= 0]] = np.inf
        check = _Check(self.triangles, self._codes, self._before, np.zeros(len(order), bool))
        rest = np.column_stack([self.points, self._sheet])
        check.run(rest)
        self.crossed = check.crossing.copy()
        check.run(rest, _TOUCHING * surface.width)
        self._touching = check.crossing

    def excuse(self, faults: Faults) -> None:
        """Let those of these faces cross that touch at rest, where rounding decides."""
        for faces in (faults.face, faults.partner):
            self.crossed[faces] |= self._touching[faces]

    def find(self, fields: Array, mixes: Array, region: Array) -> Faults:
        """The new faults among the faces at the vertices of `region`, a mask.

        Each row of `mixes` holds the multiples of the `(count, n, 3)` fields that are added.
        """
        faces = np.flatnonzero(np.logical_or.reduce([region.take(k) for k in self.triangles.T]))
        used = np.zeros(len(region), bool)
        used[triangles := rows(self.triangles, faces)] = True
        triangles = (np.cumsum(used) - 1).astype(np.uint32).take(triangles)
        check = _Check(
            triangles, self._codes[faces], rows(self._before, faces), self.crossed[faces]
        )
        vertices, directed = np.flatnonzero(used), self._directed[faces]
        rest, fields = rows(self.points, vertices), fields.take(vertices, axis=1)
        points, found = np.column_stack([rest, self._sheet[vertices]]), []
        for number, mix in enumerate(mixes.astype(np.float32)):
            points[:, :3] = rest + np.einsum("k,kij->ij", mix, fields)
            kept, partner = check.run(points)
            folded = directed & (kept < _SQUEEZED)
            faulty = np.flatnonzero(folded | (partner >= 0))
            others = np.where(folded[faulty], faulty, partner[faulty])
            found.append([np.full(len(faulty), number), faces[faulty], faces[others]])
        return Faults(*np.hstack(found))


class _Check:
    """Some faces, in the order of their codes. `crossing` marks all that any run found to cross."""

    def __init__(self, triangles: Array, codes: Array, before: Array, excused: Array) -> None:
        self._triangles, self._before, self._excused = triangles, before, excused
        self.crossing = np.zeros_like(excused)
        self._compiled = len(codes) > 0 and not engine.fallback_reason()
        if self._compiled:
            from . import fault_kernels

            self._tree = fault_kernels.split(codes)
            self._boxes = np.empty((len(self._tree) + len(codes), 14), np.float32)

    def run(self, points: Array, slack: float = 0.0) -> tuple[Array, Array]:
        """The share of its area that each face keeps, and a face that it crosses or −1."""
        triangles, partner = self._triangles, np.full(len(self._triangles), -1, np.int32)
        if not self._compiled:
            return dots(area_vectors(points[:, :3], triangles), self._before), partner
        from . import fault_kernels

        kept, mesh = np.empty(len(triangles), np.float32), (self._tree, triangles, points)
        fault_kernels.fit(*mesh, self._before, self._boxes, kept)
        fault_kernels.cross(*mesh, self._boxes, self._excused, slack, self.crossing, partner)
        return kept, partner


def _own_frame(points: Array) -> Array:
    """Three axes that turn with the model, so that what is cut along them does too."""
    first = unit(points[lengths(points).argmax()])
    aside = points - dots(points, first)[:, None] * first
    second = unit(aside[lengths(aside).argmax()])
    return np.array([first, second, np.cross(first, second)], np.float32)


def _morton_codes(points: Array) -> Array:
    """Numbers whose order keeps near points together: the interleaved bits of the coordinates."""
    cells = (
        (points - points.min(axis=0)) * ((2**20 - 1) / (np.ptp(points, axis=0).max() + 1))
    ).astype(np.int64)
    spread = sum((np.arange(1024, dtype=np.int64) >> bit & 1) << 3 * bit for bit in range(10))
    cells = np.take(spread, cells & 1023) | np.take(spread, cells >> 10) << 30
    return cells[:, 0] | cells[:, 1] << 1 | cells[:, 2] << 2


def _sheets(surface: Surface) -> Array:
    """The distance along the surface from one vertex, with the parts far apart.

    It tells two sheets that lie on each other, facing the same way, from one.
    """
    sources = np.unique(surface.part, return_index=True)[1]
    distance = dijkstra(surface.links.adjacency, indices=sources, min_only=True)
    return (distance + (distance.max() + 8 * surface.width) * (surface.part % _LABELS)).astype(
        np.float32
    )
