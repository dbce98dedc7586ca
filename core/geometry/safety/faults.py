"""Finding the faces that a mix of the bands folds, or pushes through other faces."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array, dots, rows, unit
from ..order import morton_codes, own_frame
from ..passes import add_multiples
from ..surface import Surface
from ..triangles import area_vectors, around, incidence
from . import face_tree, fault_kernels

_SQUEEZED = 0.01  # A face that keeps less of its area, seen along its normal, is about to fold.
_LABELS = 101  # Parts take turns at this many ranges of distance, which float32 can tell apart.
_WORTH_CUTTING = 0.4  # Searching a larger share of the vertices alone costs more than it saves.
_FLUSH = 0.9  # The cosine between a face and the mean normal at each of its corners.
_STEEP = 0.7  # The same cosine, on average, below which a face may be part of a pleat.
_MOST_TURNED = 0.0003  # Of the faces. Measures that know only the old normal count them as folds.
_NO_AREA = 1e-10  # Squared, in spacings. A face this small has no direction to keep.


class Faults(NamedTuple):
    """One entry for each fault. The partner of a face that folds is the face itself."""

    mix: Array
    face: Array
    partner: Array


class FaultFinder:
    """Faces are numbered as in its own `triangles`. Those `crossed` at rest may stay so."""

    def __init__(self, surface: Surface) -> None:
        self.points = surface.points.astype(np.float32)
        self.frame = own_frame(self.points)
        centres = incidence(surface.triangles, len(self.points)) @ self.points
        codes = morton_codes(centres, self.frame)
        order = np.argsort(codes, kind="stable")  # They are nearly in order, which suits this kind.
        self._codes, self.triangles = codes[order], rows(surface.triangles, order).astype(np.uint32)
        self._before = fault_kernels.at_rest(
            surface.points, surface.normals, self.triangles, _NO_AREA
        )
        self._directed = self._before[:, 3] >= -1
        self._sheet = _sheets(surface)
        # Around a face that stands steep or has no direction, even flat neighbours can overlap.
        self._sheet[self.triangles[self._before[:, 3] <= _STEEP]] = np.inf
        self._turned, self._most_turned = np.empty(0, int), _MOST_TURNED * len(order)
        self._whole = _Check(self.triangles, self._codes, self._before)
        self.crossed, none = np.zeros((2, len(order)), bool)
        self._whole.watch(np.ones(len(self.points), bool))
        self._whole.run(np.column_stack([self.points, self._sheet]), none, self.crossed)
        self.excused = False

    def excuse(self, pairs: Array) -> None:
        """Overlook from now on the faults of these faces and partners, which rounding makes."""
        folds = pairs[:, 0] == pairs[:, 1]
        self._directed[pairs[folds, 0]] = False
        self.crossed[pairs[~folds]] = True
        self.excused |= not folds.all()

    def find(self, fields: Array, mixes: Array, region: Array, against_all: bool) -> Faults:
        """The new faults among the faces at the vertices of `region`, a mask, and maybe others.

        With `against_all`, those with any other face are sure to be found as well.
        Each row of `mixes` holds the multiples of the `(count, n, 3)` fields that are added.
        """
        check, rest, sheet = self._whole, self.points, self._sheet
        faces = np.arange(len(self.triangles), dtype=np.int32)
        directed, excused = self._directed, self.crossed
        if not (against_all or is_large(region)):
            faces, vertices, triangles = around(self.triangles, region)
            if len(faces) == 0:
                return Faults(faces, faces, faces)
            check = _Check(triangles, self._codes[faces], rows(self._before, faces))
            rest, sheet, fields = rows(rest, vertices), sheet[vertices], fields.take(vertices, 1)
            directed, excused, region = directed.take(faces), excused.take(faces), region[vertices]
        check.watch(region)
        points, found = np.empty((len(rest), 4), np.float32), []
        points[:, 3] = sheet
        for number, mix in enumerate(mixes.astype(np.float32, order="C")):
            add_multiples(rest, fields, mix, points)
            kept, partner = check.run(points, excused, np.empty(0, bool))
            folded = directed & (kept < _SQUEEZED)
            if 0 < np.count_nonzero(folded) <= self._most_turned:
                self._allow_turns(check.triangles, points[:, :3], faces, folded)
            faulty = np.flatnonzero(folded | (partner >= 0))
            others = np.where(folded[faulty], faulty, partner[faulty])
            found.append([np.full(len(faulty), number), faces[faulty], faces[others]])
        return Faults(*np.hstack(found))

    def _allow_turns(self, triangles: Array, points: Array, faces: Array, folded: Array) -> None:
        """Take out of `folded` a few faces that have turned far, but lie flush with those around.

        They were overhangs. Holding them back would leave a scar on the smoothed surface.
        """
        at, region = np.flatnonzero(folded), np.zeros(len(points), bool)
        region[triangles[at]] = True
        near, vertices, corners = around(triangles, region)
        normals = unit(area_vectors(points[vertices].astype(np.float64), corners))
        means = unit(incidence(corners, len(vertices)).T @ normals)
        own = np.searchsorted(near, at)
        at = at[dots(means[corners[own]], normals[own, None]).min(axis=1) > _FLUSH]
        if len(turned := np.union1d(self._turned, faces[at])) <= self._most_turned:
            self._turned, folded[at] = turned, False


class _Check:
    """Some faces, in the order of their codes."""

    def __init__(self, triangles: Array, codes: Array, before: Array) -> None:
        self.triangles, self._before = triangles, before
        self._tree = face_tree.split(codes)
        leaves = np.flatnonzero(self._tree[:, 2] == 0)
        self._leaves = leaves[np.argsort(self._tree[leaves, 0])]

    def watch(self, changed: Array) -> None:
        """From now on, pass over crossings that have none of these vertices."""
        if changed.all():
            self._live = np.ones(len(self._tree), bool)
        else:
            a, b, c = changed.take(self.triangles).T
            before = np.append(0, np.cumsum(a | b | c, dtype=np.int32))
            self._live = before.take(self._tree[:, 1]) > before.take(self._tree[:, 0])

    def run(self, points: Array, excused: Array, crossing: Array) -> tuple[Array, Array]:
        """The share of its area that each face keeps, and a face that it crosses or −1.

        If `crossing` has room, both faces of all such pairs are marked in it.
        """
        triangles, partner = self.triangles, np.full(len(self.triangles), -1, np.int32)
        kept, tree = np.empty(len(triangles), np.float32), self._tree
        boxes = np.empty((4 * len(tree), 4), np.float32)
        face_tree.fit(tree, self._leaves, triangles, points, self._before, boxes, kept)
        fault_kernels.cross(tree, triangles, points, boxes, excused, crossing, partner, self._live)
        return kept, partner


def is_large(region: Array) -> bool:
    """Whether a search in this mask of vertices is against all faces in any case."""
    return bool(region.mean() >= _WORTH_CUTTING)


def _sheets(surface: Surface) -> Array:
    """The distance along the surface from one vertex, with the parts far apart.

    It tells two sheets that lie on each other, facing the same way, from one.
    """
    apart = surface.along.max() + 8 * surface.width
    return (surface.along + apart * (surface.part % _LABELS)).astype(np.float32)
