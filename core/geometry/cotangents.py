"""Weights and areas that belong to a mesh's surface, and not to the way it is triangulated.

They are the cotangent weights and Voronoi areas of the intrinsic Delaunay triangulation (Bobenko
and Springborn 2007). Its flips change no vertex and no distance, and leave no negative weight.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, dots, rows
from ..solvers.engine.compiling import kernel
from .edges import twins
from .triangles import next_sides

_SLACK = 1e-5  # Spacings added to every side, so that even a flat triangle has angles.
_TIE = 1e-6  # A weight no further below 0 is rounding, as on the diagonal of a rectangle.
_MOST_ROUNDS = 2000  # Flips provably end. This bounds what rounding could add.


def cotangent_weights(points: Array, triangles: Array) -> tuple[Array, Array, Array]:
    """Edges, the weight of each, and its length along the surface. An edge may be listed twice.

    Borders and edges of three or more faces cannot flip. They get 0 in place of a negative weight.
    """
    mesh = _IntrinsicMesh(points, triangles)
    sides = np.flatnonzero(mesh.cotangent < 0)  # Only these can have a negative weight.
    sides = mesh.flippable(sides[mesh.weights(sides) < -_TIE])
    for _ in range(_MOST_ROUNDS):
        sides = sides[mesh.weights(sides) < -_TIE]
        if len(sides) == 0:
            break
        sides = mesh.flip(sides)
    mesh.blunt()
    return weighted_edges(mesh.start, mesh.twin, mesh.cotangent, mesh.length, _TIE)


@kernel
def weighted_edges(
    start: Array, twin: Array, cotangent: Array, length: Array, least: float
) -> tuple[Array, Array, Array]:
    # Only the part of these that is used gets memory.
    """The ends, weight and length of each edge whose weight is above `least`, but for loops."""
    ends, found = np.empty((len(twin), 2), np.int32), 0
    weights, lengths = np.empty(len(twin)), np.empty(len(twin))
    for face in range(len(twin) // 3):
        for k in range(3):
            side, other = 3 * face + k, np.uint32(twin[3 * face + k])
            a, b = start[side], start[side + (1 if k < 2 else -2)]
            weight = (cotangent[side] + (cotangent[other] if other != side else 0.0)) / 2
            ends[found, 0], ends[found, 1] = a, b
            weights[found], lengths[found] = weight, length[side]
            found += (other >= side) & (weight > least) & (a != b)
    return ends[:found], weights[:found], lengths[:found]


@kernel
def side_lengths(points: Array, triangles: Array) -> Array:
    result = np.empty(triangles.shape)
    for face in range(len(triangles)):
        for k in range(3):
            a, b, square = np.uint32(triangles[face, k]), np.uint32(triangles[face, k - 2]), 0.0
            for axis in range(3):
                square += (points[a, axis] - points[b, axis]) ** 2
            result[face, k] = np.sqrt(square)
    return result


@kernel
def facing_cotangents(lengths: Array) -> Array:
    """For `(m, 3)` side lengths, the cotangent of the angle that faces each side."""
    result = np.empty(lengths.shape)
    for face in range(len(lengths)):
        a, b, c = lengths[face, 0], lengths[face, 1], lengths[face, 2]
        area = np.sqrt(max((a + b + c) * (b + c - a) * (a + c - b) * (a + b - c), 1e-30))
        for k in range(3):
            result[face, k] = (a * a + b * b + c * c - 2 * lengths[face, k] ** 2) / area
    return result


class _IntrinsicMesh:
    """Triangles known by their sides' lengths. A side without a twin is its own."""

    def __init__(self, points: Array, triangles: Array) -> None:
        self.start = triangles.flatten()
        self.length = side_lengths(points, triangles).ravel()
        self.length += _SLACK
        self.cotangent = facing_cotangents(self.length.reshape(-1, 3)).ravel()
        self._place = np.arange(len(self.start), dtype=np.int32)
        self.twin = twins(triangles, len(points))
        np.copyto(self.twin, self._place, where=self.start.take(self.twin) == self.start)
        self._claim = np.zeros(len(triangles), np.int64)

    def weights(self, sides: Array) -> Array:
        twins = self.twin[sides]
        return (self.cotangent[sides] + self.cotangent[twins] * (twins != sides)) / 2

    def blunt(self) -> None:
        """Drop the negative cotangents that face a side without a twin, and keep each area."""
        stuck = (self.cotangent < 0) & (self.twin == self._place)
        faces = np.flatnonzero(stuck) // 3
        cotangents, squares = self.cotangent.reshape(-1, 3), self.length.reshape(-1, 3)[faces] ** 2
        acute = np.maximum(cotangents[faces], 0)
        share = dots(cotangents[faces], squares) / dots(acute, squares)
        cotangents[faces] = acute * share[:, None]

    def flip(self, sides: Array) -> Array:
        """Flip as many of these edges as share no triangle. Returns the edges to look at next."""
        twin, faces = self.twin, np.stack([sides, self.twin[sides]], axis=1) // 3
        # Scrambled turns let a long fan flip all along its length at once.
        turns = np.argsort(sides.astype(np.uint32) * np.uint32(2654435761))
        sides, faces = sides[turns], faces[turns]
        self._claim[faces.ravel()] = np.arange(faces.size) // 2
        won = (self._claim[faces] == np.arange(len(sides))[:, None]).all(axis=1)
        waiting = sides[~won]
        # The triangles (a, b, c) and (b, a, d) become (d, c, a) and (c, d, b).
        ab = sides[won & (faces[:, 0] != faces[:, 1])]
        ba = twin[ab]
        bc, ad = next_sides(ab), next_sides(ba)
        ca, db = next_sides(bc), next_sides(ad)
        corner = np.arctan2(1, self.cotangent[bc]) + np.arctan2(1, self.cotangent[db])
        one, other = self.length[ca], self.length[ad]
        across = np.sqrt((one - other) ** 2 + 4 * one * other * np.sin(corner / 2) ** 2)
        c, d = self.start[ca], self.start[db]
        old, new = np.concatenate([ca, ad, db, bc]), np.concatenate([bc, ca, ad, db])
        self.start[new], self.length[new] = self.start[old], self.length[old]
        self.start[ab], self.start[ba] = d, c
        self.length[ab] = self.length[ba] = across
        self._place[old] = new
        partners, waiting = self._place[twin[old]], self._place[waiting]
        self._place[old] = old
        twin[new], twin[partners] = partners, new
        changed = np.concatenate([ab, ba]) // 3
        self.cotangent.reshape(-1, 3)[changed] = facing_cotangents(
            rows(self.length.reshape(-1, 3), changed)
        )
        return self.flippable(np.concatenate([new, waiting]))

    def flippable(self, sides: Array) -> Array:
        """The lower side of each edge among these that has two."""
        return np.unique(np.minimum(sides, self.twin[sides])[self.twin[sides] != sides])
