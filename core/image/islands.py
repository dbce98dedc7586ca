"""Which UV island each pixel of a texture belongs to."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import distance_transform_edt

from ..arrays import Array
from ..graph import face_sides, weighted_graph
from ..weld import weld

_CHUNK = 100_000  # Triangles at a time, which bounds the memory.
_SPANS = 4096  # Spans at a time, since overlapping triangles could cover the image many times.


def island_map(uvs: Array, positions: Array, shape: tuple[int, ...]) -> Array:
    """Island numbers for `(t, 3, 2)` UV triangles with `(t, 3, 3)` positions; row 0 is at v = 0.

    A pixel between islands, where textures keep their padding, goes to the nearest one.
    """
    finite = np.isfinite(uvs).all(axis=(1, 2))
    uvs, positions = uvs[finite].astype(np.float64), positions[finite]
    labels = np.zeros(shape, np.int32)
    if len(uvs) == 0:
        return labels
    first, corners = weld(np.concatenate([uvs, positions], axis=2).reshape(-1, 5))
    sides = face_sides(corners.reshape(-1, 3))
    island = weighted_graph(len(first), sides, np.ones(len(sides)))._parts[1][corners[::3]] + 1
    tile = np.floor(uvs.mean(axis=1, keepdims=True))  # Textures repeat.
    triangles = (uvs - tile) * shape[::-1] - 0.5
    for start in range(0, len(uvs), _CHUNK):
        _fill(labels, triangles[start : start + _CHUNK], island[start : start + _CHUNK])
    if labels.any():
        labels = labels[tuple(distance_transform_edt(labels == 0, None, False, True))]
    return labels


def _runs(low: Array, high: Array, size: int) -> tuple[Array, Array]:
    """All whole numbers from 0 to `size − 1` in the given intervals, with the interval of each."""
    first = np.ceil(low.clip(0, size)).astype(np.int32)
    count = np.maximum(np.floor(high.clip(-1, size - 1)).astype(np.int32) - first + 1, 0)
    owner = np.repeat(np.arange(len(count), dtype=np.int32), count)
    return np.arange(len(owner)) - (np.cumsum(count) - count - first)[owner], owner


def _fill(labels: Array, triangles: Array, island: Array) -> None:
    """Scan-convert triangles whose coordinates are those of pixel centres."""
    heights = triangles[:, :, 1]
    row, owner = _runs(heights.min(axis=1), heights.max(axis=1), labels.shape[0])
    left, right = np.full(len(row), np.inf), np.full(len(row), -np.inf)
    for k in range(3):
        (x0, y0), (x1, y1) = triangles[owner, k - 1].T, triangles[owner, k].T
        crosses = (np.minimum(y0, y1) <= row) & (row <= np.maximum(y0, y1)) & (y0 != y1)
        x = x0 + (x1 - x0) * (row - y0) / np.where(crosses, y1 - y0, 1)
        left = np.where(crosses, np.minimum(left, x), left)
        right = np.where(crosses, np.maximum(right, x), right)
    for start in range(0, len(row), _SPANS):
        part = slice(start, start + _SPANS)
        column, span = _runs(left[part], right[part], labels.shape[1])
        labels[row[part][span], column] = island[owner[part][span]]
