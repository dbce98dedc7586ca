"""Scan conversion of triangles."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .arrays import Array

_CHUNK = 100_000  # Triangles at a time, which bounds the memory.
_SPANS = 4096  # Spans at a time, since overlapping triangles could cover the image many times.


def fill_triangles(pixels: Array, triangles: Array, labels: Array) -> None:
    """Give each pixel the label of the `(t, 3, 2)` triangle over it. Centres are whole numbers."""
    for row, column, triangle in fragments(triangles, *pixels.shape[:2]):
        pixels[row, column] = labels[triangle]


def fragments(triangles: Array, height: int, width: int) -> Iterator[tuple[Array, Array, Array]]:
    """The row, column and triangle of each pixel that a triangle covers, some at a time."""
    for start in range(0, len(triangles), _CHUNK):
        row, left, right, owner = _spans(triangles[start : start + _CHUNK], height)
        for first in range(0, len(row), _SPANS):
            part = slice(first, first + _SPANS)
            column, span = _runs(left[part], right[part], width)
            yield row[part][span], column, start + owner[part][span]


def _runs(low: Array, high: Array, size: int) -> tuple[Array, Array]:
    """All whole numbers from 0 to `size − 1` in the given intervals, with the interval of each."""
    first = np.ceil(low.clip(0, size)).astype(np.int32)
    count = np.maximum(np.floor(high.clip(-1, size - 1)).astype(np.int32) - first + 1, 0)
    owner = np.repeat(np.arange(len(count), dtype=np.int32), count)
    return np.arange(len(owner)) - (np.cumsum(count) - count - first)[owner], owner


def _spans(triangles: Array, height: int) -> tuple[Array, Array, Array, Array]:
    """The row, the two ends and the triangle of each horizontal run of pixels."""
    heights = triangles[:, :, 1]
    row, owner = _runs(heights.min(axis=1), heights.max(axis=1), height)
    left, right = np.full(len(row), np.inf), np.full(len(row), -np.inf)
    for k in range(3):
        (x0, y0), (x1, y1) = triangles[owner, k - 1].T, triangles[owner, k].T
        crosses = (np.minimum(y0, y1) <= row) & (row <= np.maximum(y0, y1)) & (y0 != y1)
        x = x0 + (x1 - x0) * (row - y0) / np.where(crosses, y1 - y0, 1)
        left = np.where(crosses, np.minimum(left, x), left)
        right = np.where(crosses, np.maximum(right, x), right)
    return row, left, right, owner
