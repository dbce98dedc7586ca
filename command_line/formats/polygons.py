"""Normals and triangles of faces with any number of corners."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Array, dots, rows, unit
from ...core.geometry.triangles import area_vectors, fans

_MOST_EARS = 300  # Corners. Clipping takes cubic time, so larger faces stay fans.


def following(face_starts: Array, count: int) -> Array:
    """The next corner in each corner's face."""
    after = np.arange(1, count + 1, dtype=np.int32)
    if count:
        after[np.append(face_starts[1:], count) - 1] = face_starts
    return after


def triangle_normals(points: Array, triangles: Array) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        return np.nan_to_num(unit(area_vectors(points, triangles)))


def face_normals(points: Array, corners: Array, face_starts: Array) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        areas = area_vectors(points, fans(corners, face_starts))
        if len(areas) > len(face_starts):
            areas = np.add.reduceat(areas, face_starts - 2 * np.arange(len(face_starts)))
        return np.nan_to_num(unit(areas))


def strip_triangles(strip: Array) -> Array:
    """The triangles of strips, each of which begins with −1."""
    at = np.arange(max(len(strip) - 2, 0))
    odd = (at - np.maximum.accumulate(np.where(strip[at] < 0, at, 0)) + 1) % 2
    found = strip[np.stack([at + odd, at + 1 - odd, at + 2], axis=1)]
    return found[(found >= 0).all(axis=1) & (found != np.roll(found, 1, axis=1)).all(axis=1)]


def triangulated(points: Array, corners: Array, face_starts: Array) -> tuple[Array, Array]:
    """`(triangles, 3)` corners that cover the faces, concave ones too, and the face of each."""
    sizes = np.diff(face_starts, append=len(corners))
    triangles = fans(np.arange(len(corners)), face_starts)
    faces = np.repeat(np.arange(len(sizes)), sizes - 2)
    if len(triangles) > len(sizes):
        normals = face_normals(points, corners, face_starts)
        folded = dots(triangle_normals(points, corners[triangles]), rows(normals, faces)) < 0
        for face in np.unique(faces[folded]):
            start, size, normal = face_starts[face], sizes[face], normals[face]
            axis = np.abs(normal).argmax()
            flat = points[corners[start : start + size]][:, [axis - 2, axis - 1]]
            outline = (flat @ [1, 1j * np.sign(normal[axis])]).tolist()
            if size <= _MOST_EARS and (ears := _ears(outline)):
                triangles[start - 2 * face :][: size - 2] = np.add(ears, start)
    return triangles, faces


def _ears(outline: list[complex]) -> list[tuple[int, int, int]]:
    """Ear clipping of a counter-clockwise polygon. It gives none if the outline crosses itself."""

    def turn(a: int, b: int, c: int) -> float:
        return ((outline[b] - outline[a]).conjugate() * (outline[c] - outline[a])).imag

    def covers(a: int, b: int, c: int, k: int) -> bool:
        apart = outline[k] not in (outline[a], outline[b], outline[c])
        return apart and turn(a, b, k) >= 0 and turn(b, c, k) >= 0 and turn(c, a, k) >= 0

    left, found = list(range(len(outline))), []
    while len(left) > 2:
        for at in range(len(left)):
            ear = left[at - 2], left[at - 1], left[at]
            if turn(*ear) >= 0 and not any(covers(*ear, k) for k in left):
                found.append(ear)
                left.remove(ear[1])
                break
        else:
            return []
    return found


def turned(tangents: Array, old: Array, new: Array) -> Array:
    """`(n, 3)` unit tangents, after the shortest turn from their `old` normals to the `new`."""
    old, new = unit(old), unit(new)
    turn = dots(tangents, new) / np.maximum(1 + dots(old, new), 1e-6)
    along = tangents - turn[:, None] * (old + new)
    return unit(along - dots(along, new)[:, None] * new)
