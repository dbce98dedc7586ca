"""Which UV island each pixel of a texture belongs to."""

from __future__ import annotations

import numpy as np
import scipy

from ..arrays import Array
from ..graph import face_sides, weighted_graph
from ..raster import fill_triangles
from ..weld import weld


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
    fill_triangles(labels, (uvs - tile) * shape[::-1] - 0.5, island)
    if labels.any():
        labels = labels[tuple(scipy.ndimage.distance_transform_edt(labels == 0, None, False, True))]
    return labels
