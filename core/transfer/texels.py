"""Where on a mesh each texel of a square texture lies."""

from __future__ import annotations

import numpy as np
import scipy

from ..arrays import Array, rows
from ..errors import DetailLayersError
from ..raster import fill_triangles
from .uv_sets import in_tile, mirror_images, spanned, uv_areas

_RIM = 2.5  # Texels. The surface is continued this far past an island, for cubic filtering.
_FARTHEST = 2  # It is continued by at most this many times a triangle's own height.


class Texels:
    """The texels on `(t, 3, 2)` UV triangles or just beside them. Row 0 is at v = 0.

    `triangle` is that of each texel. `overlap` is the triangles' area over the area they cover.
    Mirror images do not count toward it, and leave their texels to the originals.
    """

    def __init__(self, uvs: Array, size: int) -> None:
        uvs = np.nan_to_num(uvs.astype(np.float64), posinf=0, neginf=0)
        areas = uv_areas(uvs)
        if not areas.any():
            raise DetailLayersError("The UV map has no area. Unwrap the mesh first.")
        mirrored = mirror_images(uvs, areas)
        corners, owners = in_tile(uvs, np.flatnonzero((areas != 0) & ~mirrored))
        self.size, self._corners = size, corners * size - 0.5
        numbers = np.arange(len(owners), dtype=np.int32)
        labels = np.full((size, size), -1, np.int32)
        fill_triangles(labels, self._corners, numbers)
        covered = labels >= 0
        self.overlap = np.abs(areas[~mirrored]).sum() * size**2 / max(np.count_nonzero(covered), 1)
        # An island that is smaller than a texel still gets one.
        x, y = np.round(self._corners.mean(axis=1)).clip(0, size - 1).astype(np.intp).T
        labels[y, x] = np.where(covered[y, x], labels[y, x], numbers)
        distance, nearest = scipy.ndimage.distance_transform_edt(labels < 0, return_indices=True)
        rim = distance <= _RIM
        self._copy = labels[tuple(nearest)][rim]
        self._places = np.argwhere(rim)[:, ::-1].astype(np.int32)
        self.triangle = owners[self._copy]
        nearest = scipy.ndimage.distance_transform_edt(
            ~rim, return_distances=False, return_indices=True
        )
        self._spread = (np.cumsum(rim) - 1).reshape(size, size)[tuple(nearest)]

    def weights(self, part: slice | Array, offset: Array) -> Array:
        """The barycentric coordinates of these texels' centres, moved by `offset` texels."""
        around = rows(self._corners, self._copy[part]) - (self._places[part] + offset)[:, None]
        weights = spanned(around[:, [1, 2, 0]], around[:, [2, 0, 1]])
        weights /= weights.sum(axis=1, keepdims=True)
        weights = np.maximum(weights, -_FARTHEST)
        return weights / weights.sum(axis=1, keepdims=True)

    def pictures(self, values: Array) -> Array:
        """`(channels, size, size)` from `(channels, texels)`. The margins fill all the rest."""
        return np.take(values, self._spread, axis=1)
