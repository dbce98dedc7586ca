"""Refining a triangle mesh where it is asked for, with no cracks and no ever thinner triangles.

A triangle is always split at its longest side first (Rivara 1984), and then at any other side that
a neighbour has split.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, rows
from ..geometry.order import order_by, spatial_order
from ..graph import edge_lengths, face_sides


class Bisection:
    """`triangles` cut from a first mesh's own, which are their `parents`.

    `weights`, `(t, 3, 3)`, has for each corner its barycentric coordinates in the parent.
    """

    def __init__(self, points: Array, triangles: Array, chosen: Array) -> None:
        self.points, self.parents = points, chosen.astype(np.int32)
        self.triangles = triangles = triangles[chosen].astype(np.int32)
        self.weights = np.tile(np.eye(3, dtype=np.float32), (len(triangles), 1, 1))
        ends = np.sort(face_sides(triangles), axis=1).astype(np.int64)
        _, first, edges = np.unique(ends[:, 0] << 32 | ends[:, 1], True, True)
        self._ends = ends[first].astype(np.int32)
        self._lengths = edge_lengths(points, self._ends)
        self._sides = edges.reshape(-1, 3).astype(np.int32)  # Side k starts at corner k.

    def longest_sides(self, faces: Array) -> Array:
        return self._lengths[rows(self._sides, faces)].max(axis=1)

    def plan(self, faces: Array) -> tuple[Array, int]:
        """The mask of edges that splitting these faces takes, and how many faces that would add."""
        longest = np.take_along_axis(self._sides, self._lengths[self._sides].argmax(1)[:, None], 1)
        marked = np.zeros(len(self._ends), bool)
        while len(faces):
            marked[longest[faces]] = True
            a, b, c = marked[self._sides].T
            faces = np.flatnonzero((a | b | c) & ~marked[longest[:, 0]])
        return marked, int(np.count_nonzero(marked[self._sides]))

    def split(self, marked: Array) -> Array:
        """Halve the edges of a `plan`. Returns the faces that are new, or have become smaller."""
        edges, count = np.flatnonzero(marked), len(self._ends)
        low, high = self._ends[edges].T
        middles = len(self.points) + np.arange(len(edges), dtype=np.int32)
        self.points = np.vstack(
            [self.points, (rows(self.points, low) + rows(self.points, high)) / 2]
        )
        # An edge keeps its number for the half at its first end. The other halves come next.
        self._ends[edges, 1] = middles
        self._add_edges(np.column_stack([high, middles]))
        other_half = np.full(count, -1, np.int32)
        other_half[edges] = count + np.arange(len(edges))
        changed = faces = np.flatnonzero(marked[self._sides].any(axis=1))
        waiting = marked[rows(self._sides, faces)]
        while len(faces):
            lengths = np.where(waiting, self._lengths[rows(self._sides, faces)], -1)
            order = (lengths.argmax(axis=1)[:, None] + np.arange(3)) % 3
            added = self._bisect(faces, order, other_half)
            changed = np.append(changed, added)
            _, second, third = np.take_along_axis(waiting, order, 1).T
            faces = np.append(faces[third], added[second])
            waiting = np.repeat([[0, 0, 1], [0, 1, 0]], [third.sum(), second.sum()], axis=0) > 0
        self._lengths[edges] /= 2
        return changed

    def finish(self) -> None:
        """Give near vertices and faces near numbers, for speed. No more can be split after this."""
        del self._ends, self._lengths, self._sides
        order = spatial_order(self.points)
        rank = np.empty(len(order), np.int32)
        rank[order] = np.arange(len(order))
        triangles = rank[self.triangles]
        faces = order_by(triangles[:, 0], len(order))
        self.points, self.triangles = rows(self.points, order), rows(triangles, faces)
        self.parents, self.weights = self.parents[faces], rows(self.weights, faces)

    def sides_on(self, chosen: Array) -> Array:
        """The mask of the sides that lie on a `(parents, 3)` mask of the first mesh's sides."""
        facing = (self.weights + self.weights[:, [1, 2, 0]] == 0)[:, :, [2, 0, 1]]
        return (facing & rows(chosen, self.parents)[:, None]).any(axis=2)

    def _add_edges(self, ends: Array) -> Array:
        self._ends = np.vstack([self._ends, ends])
        self._lengths = np.append(self._lengths, edge_lengths(self.points, ends))
        return np.arange(len(self._ends) - len(ends), len(self._ends), dtype=np.int32)

    def _bisect(self, faces: Array, order: Array, other_half: Array) -> Array:
        """Make (a, m, c) and a new (m, b, c) of each face, whose corners in `order` are a, b, c."""
        pick = faces[:, None], order
        (a, b, c), (ab, bc, ca) = self.triangles[pick].T, self._sides[pick].T
        at_a, at_b, at_c = self.weights[pick].transpose(1, 0, 2)
        first, m = self._ends[ab].T
        am, mb = np.where(first == a, [ab, other_half[ab]], [other_half[ab], ab])
        mc, at_m = self._add_edges(np.column_stack([m, c])), (at_a + at_b) / 2
        self.triangles[faces] = np.column_stack([a, m, c])
        self._sides[faces] = np.column_stack([am, mc, ca])
        self.weights[faces] = np.stack([at_a, at_m, at_c], axis=1)
        self.triangles = np.vstack([self.triangles, np.column_stack([m, b, c])])
        self._sides = np.vstack([self._sides, np.column_stack([mb, bc, mc])])
        self.weights = np.vstack([self.weights, np.stack([at_m, at_b, at_c], axis=1)])
        self.parents = np.append(self.parents, self.parents[faces])
        return np.arange(len(self.parents) - len(faces), len(self.parents))
