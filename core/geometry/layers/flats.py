"""The planar areas of a mesh that belong to its form, such as a print's base or a cut."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...arrays import Array, dots, lengths, rows, sum_by, unit
from ...graph import edge_lengths, face_sides
from ..surface import Surface
from ..triangles import area_vectors, shared_sides
from .scales import Scales

_BEND = 5e-3  # Radians between faces. It allows for coordinates that a file has rounded.
# These two are shares of the largest size.
_THICKNESS = 5e-4  # A plane's vertices lie this close to it.
_SMALLEST = (
    0.25  # The least width of a flat, or the side of a square with the least area of a sole.
)
_PLANAR_SHARE = 0.8  # Of a patch's area. The rest may be the start of a fillet.
_NARROWEST_SOLE = 1.5  # Edges. A single row of faces, as along a cylinder, is none.
_HIGHEST_GAIN = 4  # The end of the sliders.
_CLEARANCE = 0.1  # The share of its height above a floor that a vertex keeps.


class _Patch(NamedTuple):
    """Connected faces in the plane `⟨normal, x⟩ = level`. `width` is twice area over perimeter."""

    vertices: Array
    normal: Array
    level: float
    width: float


class _Floor(NamedTuple):
    """A plane that a part can stand on: the `vertices` near it, and their `heights` along `up`."""

    up: Array
    vertices: Array
    heights: Array


class Flats:
    """`held` is the mask of their vertices.

    A planar area is form if it is wide, or if it is a sole: its part can stand on it, and rises
    above it by more than the largest size. Others, like the tops of letters, are relief.
    """

    def __init__(self, surface: Surface, scales: Scales) -> None:
        self.held = np.zeros(len(surface.points), bool)
        self._floors: list[_Floor] = []
        if surface.kind != "mesh":
            return
        largest_sizes = scales.sizes[0] * scales.part_zoom
        members = sparse.csr_matrix(
            (np.ones_like(self.held), (surface.part, np.arange(len(self.held))))
        )
        for patch in _planar_patches(surface, largest_sizes):
            first = patch.vertices[0]
            largest, part = largest_sizes[first], members[surface.part[first]].indices
            wide = patch.width >= _SMALLEST * largest
            if not wide and patch.width < _NARROWEST_SOLE * scales.harmonic_spacing[first]:
                continue
            heights = dots(rows(surface.points, part), patch.normal) - patch.level
            side = 1 if heights.max() > -heights.min() else -1
            heights, margin = side * heights, _THICKNESS * largest
            stands = heights.min() > -margin
            if stands and (wide or heights.max() > largest):
                self.held[part[heights < margin]] = True
                near = (heights >= margin) & (heights < 2 * largest)
                self._floors.append(_Floor(side * patch.normal, part[near], heights[near]))
            elif wide:
                self.held[patch.vertices] = True

    def keep_above_floors(self, layers: Array, others: Array) -> Array:
        """Lessen the motion toward floors until no gains from 0 to 4 take a vertex through one.

        `layers` decide, and `others` change along with them, in place. Both are `(count, n, 3)`.
        Returns the mask of the vertices that changed.
        """
        changed = np.zeros_like(self.held)
        for up, vertices, heights in self._floors:
            rises = dots(layers[:, vertices], up)
            falls = np.maximum(rises, (1 - _HIGHEST_GAIN) * rises).sum(axis=0)
            low = falls > heights
            excess = 1 - (1 - _CLEARANCE) * heights[low] / falls[low]
            for field in (*layers, *others):
                field[vertices[low]] -= (excess * dots(field[vertices[low]], up))[:, None] * up
            changed[vertices[low]] = True
        return changed


def _planar_patches(surface: Surface, largest_sizes: Array) -> Iterator[_Patch]:
    """Those with at least the area of a sole. `largest_sizes` has one for each vertex."""
    points, triangles = surface.points, surface.triangles
    vectors = area_vectors(points, triangles).astype(np.float32) / 2
    areas, sides = lengths(vectors), shared_sides(triangles)
    sides = sides[edge_lengths(unit(vectors), sides // 3) < _BEND]
    links = sparse.csr_matrix((np.ones(len(sides), bool), (sides // 3).T), (len(triangles),) * 2)
    patch = connected_components(links, directed=False)[1]
    largest = largest_sizes[triangles[:, 0]]
    faces = np.flatnonzero(np.bincount(patch, areas)[patch] >= (_SMALLEST * largest) ** 2)
    if len(faces) == 0:
        return
    inner = np.zeros(triangles.size, bool)
    inner[sides] = True
    faces = faces[np.argsort(patch[faces], kind="stable")]
    for own in np.split(faces, np.flatnonzero(np.diff(patch[faces])) + 1):
        corners, area = triangles[own], areas[own]
        normal = unit(sum_by(np.zeros(len(own), int), area_vectors(points, corners), 1)[0])
        levels = dots(rows(points, corners), normal)
        level = float(np.average(levels.mean(axis=1), weights=area))
        in_plane = np.abs(levels - level).max(axis=1) < _THICKNESS * largest[own[0]]
        if area[in_plane].sum() > _PLANAR_SHARE * area.sum():
            rim = face_sides(corners)[~inner.reshape(-1, 3)[own].ravel()]
            width = 2 * area.sum() / (edge_lengths(points, rim).sum() + 1e-30)
            yield _Patch(np.unique(corners[in_plane]), normal, level, float(width))
