"""Weights and areas that belong to a cloud's surface, and not to the density of its points.

Each point gets its Voronoi cell in its own tangent plane. On a flat cloud, the sides of these cells
give the cotangent weights of the Delaunay triangulation.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, cross, dots, rows, unit
from ..graph import neighbor_edges

_CHUNK = 512  # Points. Each needs a square of its neighbours, and all should stay in the cache.
_WIDEST = 0.6  # Of the distance to the farthest neighbour: where a cell ends on an open side.
_NEAREST = 1e-3  # Spacings. Points that lie on one normal count as this far apart.


def cell_weights(
    points: Array, normals: Array, index: Array, linked: Array
) -> tuple[Array, Array, Array]:
    """Edges, half of each one's weight, and its length. Each end lists an edge once.

    `index` holds each point's neighbours, nearest first, of which only the `linked` ones count. Of
    the farther half, those over 45° off the tangent plane lie on another sheet, and do not.
    """
    weights, lengths = np.empty((2, *index.shape), np.float32)
    for start in range(0, len(points), _CHUNK):
        part = slice(start, start + _CHUNK)
        offsets = rows(points, index[part]) - points[part, None]
        steep = 2 * dots(offsets, normals[part, None]) ** 2 > dots(offsets, offsets)
        steep[:, : index.shape[1] // 2] = False
        weights[part], lengths[part] = _sides(offsets, normals[part], linked[part] & ~steep)
    keep = weights.ravel() > 0
    return neighbor_edges(index)[keep], weights.ravel()[keep] / 2, lengths.ravel()[keep]


def _sides(offsets: Array, normals: Array, linked: Array) -> tuple[Array, Array]:
    """The side of the cell toward each neighbour, over their distance; and that distance."""
    along = unit(cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)]))
    x, y = (
        (dots(offsets, axis[:, None]) * linked).T.astype(np.float32, order="C")
        for axis in (along, cross(normals, along))
    )
    squares = x * x + y * y
    apart = np.maximum(squares, _NEAREST**2)
    # A side is `offset/2 + t·(−y, x)` for a range of t, which each other neighbour cuts short.
    high = np.sqrt(np.maximum(_WIDEST**2 * squares.max(axis=0) / apart - 0.25, 0))
    low = -high
    with np.errstate(divide="ignore", invalid="ignore"):
        for other_x, other_y, other in zip(x, y, squares, strict=True):
            turn = x * other_y - y * other_x
            cut = (other - (x * other_x + y * other_y)) / (2 * turn)
            high = np.fmin(high, np.where(np.signbit(turn), np.inf, cut))
            low = np.fmax(low, np.where(np.signbit(turn), cut, -np.inf))
    return np.where(linked.T, high - low, 0).T, np.sqrt(apart).T
