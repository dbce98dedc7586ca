"""Which faces share an image: materials, UDIM tiles and mirrored halves. It needs NumPy alone."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..raster import fill_triangles

FIRST_TILE, TILES_IN_ROW = 1001, 10  # How UDIM numbers its tiles.

_TILE_ROWS = 100  # Blender takes no more.
_ROUNDING = 1e-3  # How far UVs may stick out of their tile.
_STEPS = 1 << 16  # Across a tile. UVs that round alike are the same.
_PROBE = 512  # Texels on a side, to see whether materials overlap.
_FEW = 0.002  # Of the faces: too few to decide how all are treated.


def spanned(first: Array, second: Array) -> Array:
    """The signed areas of the parallelograms of 2D vectors."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def uv_areas(uvs: Array) -> Array:
    """Of `(t, 3, 2)` triangles: negative if flipped, and 0 if not finite."""
    uvs = np.where(np.isfinite(uvs).all(axis=(1, 2), keepdims=True), uvs, np.float64(0))
    return spanned(uvs[:, 1] - uvs[:, 0], uvs[:, 2] - uvs[:, 0]) / 2


def in_tile(uvs: Array, used: Array) -> tuple[Array, Array]:
    """Textures repeat. A triangle that crosses their border is there once for each side."""
    uvs = uvs[used] - np.floor(uvs[used].min(axis=1, keepdims=True))
    tiles = np.array([(1, 1), (0, 1), (1, 0), (0, 0)])
    tile, triangle = np.nonzero((uvs.max(axis=1) > tiles[:, None]).all(axis=2))
    return uvs[triangle] - tiles[tile, None], used[triangle]


def mirror_images(uvs: Array, areas: Array) -> Array:
    """Which triangles lie flipped on the corners of others. The first such one is an original."""
    steps = np.round(uvs * _STEPS).astype(np.int64) % _STEPS
    corners, paired = steps[..., 0] * _STEPS + steps[..., 1], np.zeros(len(uvs), bool)
    for own, others in ((areas > 0, areas < 0), (areas < 0, areas > 0)):
        paired[own] = np.isin(corners[own], corners[others]).all(axis=1)
    return paired & ((areas > 0) != (areas[paired.argmax()] > 0))


def tiles_of(uvs: Array) -> Array:
    """The UDIM tile of each triangle, which has some area.

    All are on the first if the UVs fill only one, or do not keep to tiles: such a texture repeats.
    """
    places = np.floor(uvs.mean(axis=1))
    astray = np.abs(uvs - places[:, None] - 0.5).max(axis=(1, 2)) > 0.5 + _ROUNDING
    astray |= ((places < 0) | (places >= [TILES_IN_ROW, _TILE_ROWS])).any(axis=1)
    tiles = FIRST_TILE + places[:, 0] + TILES_IN_ROW * places[:, 1]
    if astray.mean() > _FEW or np.ptp(tiles[~astray]) == 0:
        return np.full(len(uvs), FIRST_TILE)
    return np.where(astray, tiles[~astray][0], tiles).astype(np.int64)


def share_an_atlas(uvs: Array, materials: Array) -> bool:
    """Whether the materials of these triangles keep out of each other's way in the UV map."""
    tiles = tiles_of(uvs)
    for tile in np.unique(tiles):
        layers = np.zeros((_PROBE, _PROBE), np.int32)
        for material in np.unique(materials[tiles == tile]):
            corners = in_tile(uvs, np.flatnonzero((tiles == tile) & (materials == material)))[0]
            own = np.zeros_like(layers)
            fill_triangles(own, corners * _PROBE - [0.41, 0.57], np.ones(len(corners), np.int32))
            layers += own  # The odd offsets keep the texels off the borders of regular layouts.
        if layers.max() > 1:
            return False
    return True
