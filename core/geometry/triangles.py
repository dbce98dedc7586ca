"""Normals, borders and adjacency of triangles."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..arrays import Array, cross, in_chunks, rows
from ..solvers.engine.compiling import kernel
from ..weld import weld
from .edges import twins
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
    if triangles.dtype != np.uint32:
        return _around(triangles, region)
    faces, vertices, corners = _around(triangles.view(np.int32), region)  # One compile for both.
    return faces, vertices, corners.view(np.uint32)


@kernel
def _around(triangles: Array, region: Array) -> tuple[Array, Array, Array]:
    faces, found = np.empty(len(triangles) + 1, np.int64), 0
    for face in range(len(triangles)):
        a, b, c = triangles[face, 0], triangles[face, 1], triangles[face, 2]
        faces[found] = face
        found += region[np.uint32(a)] | region[np.uint32(b)] | region[np.uint32(c)]
    used, corners = np.zeros(len(region), np.bool_), np.empty((found, 3), triangles.dtype)
    for k in range(found):
        for corner in range(3):
            corners[k, corner] = triangles[faces[k], corner]
            used[corners[k, corner]] = True
    # Only the part of these that is used gets memory.
    vertices, place = np.empty(len(region), np.int64), np.empty(len(region), np.int32)
    count = 0
    for i in range(len(region)):
        if used[i]:
            vertices[count], place[i] = i, count
            count += 1
    for k in range(found):
        for corner in range(3):
            corners[k, corner] = place[corners[k, corner]]
    return faces[:found], vertices[:count], corners


def proper(triangles: Array) -> Array:
    """The triangles with three different corners."""
    first, second, third = triangles.T
    keep = (first != second) & (second != third) & (third != first)
    return triangles if keep.all() else triangles[keep]


def next_sides(sides: Array) -> Array:
    return sides + np.where(sides % 3 == 2, -2, 1)


def shared_sides(triangles: Array) -> Array:
    """Each pair of `twins` once."""
    twin = twins(triangles, int(triangles.max(initial=0)) + 1)
    sides = np.flatnonzero(twin > np.arange(len(twin), dtype=np.int32))
    return np.stack([sides, twin[sides]]).T


def tidy(triangles: Array, vertex_count: int) -> tuple[Array, Array]:
    """Drop repeated triangles and wind the rest alike. Also returns the border vertices."""
    twin = twins(triangles, vertex_count)
    border, uses = _lone_edges(triangles, twin)
    alike = np.count_nonzero(triangles.take(twin) == triangles.ravel()) > uses.sum()
    if alike or (uses > 1).any():
        triangles = triangles[weld(np.sort(triangles, axis=1))[0]]
        pairs = shared_sides(triangles)
        starts = triangles.ravel()[pairs]
        signs = signs_that_agree(len(triangles), pairs // 3, starts[:, 0] != starts[:, 1])
        triangles = np.where(signs[:, None] > 0, triangles, triangles[:, ::-1])
        border, uses = _lone_edges(triangles, twins(triangles, vertex_count))
    return triangles, np.unique(border[uses == 1])


def _lone_edges(triangles: Array, twin: Array) -> tuple[Array, Array]:
    """The edges whose sides have no twin, and the number of faces at each."""
    sides = np.flatnonzero(twin == np.arange(len(twin), dtype=np.int32))
    ends = np.sort(triangles.take(np.stack([sides, next_sides(sides)], axis=1)), axis=1)
    first, group = weld(ends)
    return ends[first], np.bincount(group)
