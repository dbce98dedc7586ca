"""The thickness of a mesh under its faces, by a ray from the centre of each."""

from __future__ import annotations

import numpy as np
from numba import njit, prange

from ..arrays import Array, rows
from ..geometry.order import box_tree
from ..solvers.engine.compiling import kernel

_Vector = tuple[float, float, float]

_LEAF = 4  # Faces.
_NEAREST = 1e-3  # Spacings. A face as near as this is a copy of the ray's own.


def walls(points: Array, triangles: Array, faces: Array, limit: float) -> tuple[Array, Array]:
    """For these faces, the thickness up to `limit`, and the face on the other side or their own.

    The triangles face outward, and near ones have near numbers.
    """
    corners = rows(points.astype(np.float32), triangles)
    leaves = 1 << (-(-len(triangles) // _LEAF) - 1).bit_length()
    boxes = box_tree(corners.reshape(-1, 3), 3 * _LEAF, leaves)
    return _cast(boxes, corners, faces.astype(np.int64), float(limit))


@njit(forceinline=True)
def _vector(corners: Array, face: int, corner: int) -> _Vector:
    at = corners[face, corner]
    return at[0] * 1.0, at[1] * 1.0, at[2] * 1.0  # In float64.


@njit(forceinline=True)
def _minus(a: _Vector, b: _Vector) -> _Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@njit(forceinline=True)
def _cross(a: _Vector, b: _Vector) -> _Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@njit(forceinline=True)
def _dot(a: _Vector, b: _Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@njit(error_model="numpy")
def _exit(corners: Array, face: int, start: _Vector, way: _Vector) -> float:
    """How far a ray goes until it leaves through a face (Möller and Trumbore 1997), or infinity."""
    a = _vector(corners, face, 0)
    first, second = _minus(_vector(corners, face, 1), a), _minus(_vector(corners, face, 2), a)
    offset, normal = _minus(start, a), _cross(first, second)
    facing, turned = _dot(way, normal), _cross(offset, way)
    u, v = -_dot(second, turned), _dot(first, turned)
    if facing > 0 and u >= 0 and v >= 0 and u + v <= facing:
        return -_dot(offset, normal) / facing
    return np.inf


@kernel
def _cast(boxes: Array, corners: Array, faces: Array, limit: float) -> tuple[Array, Array]:
    thickness, partners, leaves = np.full(len(faces), limit), faces.copy(), len(boxes) // 2
    for ray in prange(len(faces)):
        face = faces[ray]
        a, b, c = _vector(corners, face, 0), _vector(corners, face, 1), _vector(corners, face, 2)
        start = (a[0] + b[0] + c[0]) / 3, (a[1] + b[1] + c[1]) / 3, (a[2] + b[2] + c[2]) / 3
        way = _cross(_minus(c, a), _minus(b, a))
        length = np.sqrt(_dot(way, way))
        way = way[0] / length, way[1] / length, way[2] / length
        steps = 1 / (way[0] + 1e-30), 1 / (way[1] + 1e-30), 1 / (way[2] + 1e-30)
        node = 1 if length > 0 else 0
        while node:
            enter, leave = 0.0, thickness[ray]
            for axis in range(3):
                near = int(steps[axis] < 0)
                enter = max(enter, (boxes[node, near, axis] - start[axis]) * steps[axis])
                leave = min(leave, (boxes[node, 1 - near, axis] - start[axis]) * steps[axis])
            if enter <= leave + _NEAREST:
                if node < leaves:
                    node *= 2
                    continue
                first = (node - leaves) * _LEAF
                for other in range(first, min(first + _LEAF, len(corners))):
                    distance = _exit(corners, other, start, way)
                    if _NEAREST < distance < thickness[ray]:
                        thickness[ray], partners[ray] = distance, other
            while node & 1:  # Up to the next node that has a sibling to its right.
                node >>= 1
            node += node > 0
    return thickness, partners
