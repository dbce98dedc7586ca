"""Which UV island each pixel of a texture belongs to."""

from __future__ import annotations

import itertools
import math

import numpy as np

from ..arrays import Array
from ..graph import face_sides, weighted_graph
from ..raster import fill_triangles
from ..weld import weld

UNUSED = 0  # The number of the pixels that no triangle covers.
_MARGIN = 2  # Pixels. Bilinear sampling on an island's outline reads no farther out.


def island_map(uvs: Array, positions: Array, shape: tuple[int, ...]) -> Array:
    """Island numbers from 1, for `(t, 3, 2)` UV triangles with `(t, 3, 3)` positions.

    Row 0 is at v = 0.
    """
    finite = np.isfinite(uvs).all(axis=(1, 2))
    uvs, positions = uvs[finite].astype(np.float64), positions[finite]
    labels = np.full(shape, UNUSED, np.int32)
    if len(uvs) == 0:
        return labels
    first, corners = weld(np.concatenate([uvs, positions], axis=2).reshape(-1, 5))
    sides = face_sides(corners.reshape(-1, 3))
    island = weighted_graph(len(first), sides, np.ones(len(sides)))._parts[1][corners[::3]] + 1
    uvs -= np.floor(uvs.mean(axis=1, keepdims=True))
    # Textures repeat, so what reaches over one edge shows the pixels at the other.
    over = ((uvs < 0) | (uvs > 1)).any(axis=(1, 2))
    for shift in itertools.product((-1, 0, 1), repeat=2):
        fill_triangles(labels, (uvs[over] + shift) * shape[::-1] - 0.5, island[over])
    fill_triangles(labels, uvs * shape[::-1] - 0.5, island)
    return labels


def margins(islands: Array) -> tuple[Array, Array]:
    """The unused pixels that still show along the islands, and the nearest used pixel of each.

    Both are indices into the flat image.
    """
    used = np.pad(islands > UNUSED, _MARGIN)
    waiting, (height, width) = islands == UNUSED, islands.shape
    steps = itertools.product(range(-_MARGIN, _MARGIN + 1), repeat=2)
    pixels, nearest = [], []
    for down, right in sorted(steps, key=lambda step: math.hypot(*step)):
        found = np.flatnonzero(waiting & used[_MARGIN + down :, _MARGIN + right :][:height, :width])
        waiting.flat[found] = False
        pixels.append(found)
        nearest.append(found + down * width + right)
    return np.concatenate(pixels), np.concatenate(nearest)
