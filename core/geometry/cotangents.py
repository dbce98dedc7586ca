"""Weights and areas that belong to a mesh's surface, and not to the way it is triangulated.

They are the cotangent weights and Voronoi areas of the intrinsic Delaunay triangulation (Bobenko
and Springborn 2007). Its flips change no vertex and no distance, and leave no negative weight.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, dots, in_chunks, rows
from ..graph import edge_lengths, face_sides
from .triangles import shared_sides

_SLACK = 1e-5  # Spacings added to every side, so that even a flat triangle has angles.
_TIE = 1e-6  # A weight no further below 0 is rounding, as on the diagonal of a rectangle.
_MOST_ROUNDS = 2000  # Flips provably end. This bounds what rounding could add.


def cotangent_weights(points: Array, triangles: Array) -> tuple[Array, Array, Array]:
    """Edges, the weight of each, and its length along the surface. An edge may be listed twice.

    Borders and edges of three or more faces cannot flip. They get 0 in place of a negative weight.
    """
    mesh = _IntrinsicMesh(points, triangles)
    sides = np.flatnonzero(mesh.twin > np.arange(len(mesh.twin)))
    for _ in range(_MOST_ROUNDS):
        sides = sides[mesh.weights(sides) < -_TIE]
        if len(sides) == 0:
            break
        sides = mesh.flip(sides)
    mesh.blunt()
    sides = np.flatnonzero(mesh.twin >= np.arange(len(mesh.twin)))
    edges = np.stack([mesh.start[sides], mesh.start[_next(sides)]], axis=1)
    weights = mesh.weights(sides)
    keep = (weights > _TIE) & (edges[:, 0] != edges[:, 1])
    return edges[keep], weights[keep], mesh.length[sides[keep]]


def _next(sides: Array) -> Array:
    return sides + np.where(sides % 3 == 2, -2, 1)


def _cotangents(lengths: Array) -> Array:
    """For `(m, 3)` side lengths, the cotangent of the angle that faces each side."""
    a, b, c = lengths.T
    area = np.sqrt(np.maximum((a + b + c) * (b + c - a) * (a + c - b) * (a + b - c), 1e-30))
    squares = lengths**2
    return ((a * a + b * b + c * c)[:, None] - 2 * squares) / area[:, None]


class _IntrinsicMesh:
    """Triangles known by their sides' lengths. A side without a twin is its own."""

    def __init__(self, points: Array, triangles: Array) -> None:
        self.start = triangles.flatten()
        self.length = edge_lengths(points, face_sides(triangles)) + _SLACK
        self.cotangent = in_chunks(_cotangents, self.length.reshape(-1, 3)).ravel()
        one, other = shared_sides(triangles).T
        opposed = self.start[one] != self.start[other]
        one, other = one[opposed], other[opposed]
        self.twin = np.arange(len(self.start))
        self.twin[one], self.twin[other] = other, one
        self._place = np.arange(len(self.start))
        self._claim = np.zeros(len(triangles), np.int64)

    def weights(self, sides: Array) -> Array:
        twins = self.twin[sides]
        return (self.cotangent[sides] + self.cotangent[twins] * (twins != sides)) / 2

    def blunt(self) -> None:
        """Drop the negative cotangents that face a side without a twin, and keep each area."""
        stuck = (self.cotangent < 0) & (self.twin == np.arange(len(self.twin)))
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
        bc, ad = _next(ab), _next(ba)
        ca, db = _next(bc), _next(ad)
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
        self.cotangent.reshape(-1, 3)[changed] = _cotangents(
            rows(self.length.reshape(-1, 3), changed)
        )
        sides = np.concatenate([new, waiting])
        return np.unique(np.minimum(sides, twin[sides])[twin[sides] != sides])
