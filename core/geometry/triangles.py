"""Normals, borders and adjacency of triangles."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..arrays import Array, cross, in_chunks, rows
from ..graph import edge_sources, face_sides
from ..weld import weld
from .order import order_by
from .orientation import signs_that_agree


def fans(corner_vertices: Array, face_starts: Array) -> Array:
    """Faces of any size as triangles around their first corners."""
    if len(corner_vertices) == 3 * len(face_starts):
        return corner_vertices.reshape(-1, 3)
    counts = np.diff(face_starts, append=len(corner_vertices)) - 2
    first = np.repeat(face_starts, counts)
    second = np.arange(len(first)) + 2 * np.repeat(np.arange(len(counts)), counts) + 1
    return corner_vertices[np.stack([first, second, second + 1], axis=1)]


def side_vectors(values: Array, triangles: Array) -> list[Array]:
    """The differences of `values` along the two sides that leave each triangle's first corner."""
    corner = rows(values, triangles[:, 0])
    return [rows(values, triangles[:, k]) - corner for k in (1, 2)]


def area_vectors(points: Array, triangles: Array) -> Array:
    """Each triangle's normal times twice its area."""
    points = np.ascontiguousarray(points)
    return in_chunks(lambda part: cross(*side_vectors(points, part)), triangles)


def incidence(triangles: Array, vertex_count: int) -> sparse.csr_matrix:
    """The `(triangles, vertices)` matrix with a 1 for each corner."""
    return sparse.csr_matrix(
        (np.ones(triangles.size, np.float32), triangles.ravel(), np.arange(len(triangles) + 1) * 3),
        shape=(len(triangles), vertex_count),
    )


def around(triangles: Array, region: Array) -> tuple[Array, Array, Array]:
    """The faces at a mask of vertices, all of their vertices, and their corners among those."""
    inside = region.take(triangles)
    faces = np.flatnonzero(inside[:, 0] | inside[:, 1] | inside[:, 2])
    used = np.zeros(len(region), bool)
    used[triangles := rows(triangles, faces)] = True
    return faces, np.flatnonzero(used), (np.cumsum(used, dtype=triangles.dtype) - 1).take(triangles)


def proper(triangles: Array) -> Array:
    """The triangles with three different corners."""
    first, second, third = triangles.T
    keep = (first != second) & (second != third) & (third != first)
    return triangles if keep.all() else triangles[keep]


def shared_sides(triangles: Array) -> Array:
    """Pairs of sides that lie on one edge. Side `3t + k` starts at corner `k` of triangle `t`.

    Where more than two share an edge, there is no telling which continues which, so none is paired.
    """
    start, end = face_sides(triangles).T
    low, high = np.minimum(start, end), np.maximum(start, end)
    order = order_by(high, count := high.max(initial=0) + 1)
    order = order.take(order_by(low.take(order), count))
    same = np.pad((np.diff(low.take(order)) | np.diff(high.take(order))) == 0, 1)
    at = np.flatnonzero(same[1:-1] & ~same[:-2] & ~same[2:])
    return np.stack([order[at], order[at + 1]], axis=1)


def tidy(triangles: Array, vertex_count: int) -> tuple[Array, Array]:
    """Drop repeated triangles and wind the rest alike. Also returns the border vertices."""
    sides = _side_counts(triangles, vertex_count)
    if sides.data.max(initial=0) > 1:
        triangles = triangles[weld(np.sort(triangles, axis=1))[0]]
        pairs = shared_sides(triangles)
        starts = triangles.ravel()[pairs]
        signs = signs_that_agree(len(triangles), pairs // 3, starts[:, 0] != starts[:, 1])
        triangles = np.where(signs[:, None] > 0, triangles, triangles[:, ::-1])
        sides = _side_counts(triangles, vertex_count)
    uses = sides + sides.T
    return triangles, np.unique(edge_sources(uses)[uses.data == 1])


def _side_counts(triangles: Array, vertex_count: int) -> sparse.csr_matrix:
    ends = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
    return sparse.csr_matrix((np.ones(triangles.size, np.int32), ends), (vertex_count,) * 2)
