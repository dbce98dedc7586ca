"""Finding the clumps that are so close to the surface that they hang together with it.

Their points vouch for each other, so only the flat parts of the surface count at first. Those
then grow over edges and bends. What is left is clumps, and features too thin for the spacing.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, dots, lengths, rows
from ..geometry.search import nearest
from . import fits

_NEIGHBORS, _CLOSEST = 16, 8  # For the fits, and for the links within a clump.
_VOLUME = 0.18  # The share of a patch's variance across its plane, where points fill a volume.
_FLAT = 0.2  # Of the way from the cloud's usual share to that.
_ROUNDS = 3  # Each grows the surface by up to a reach.
_SHEET = 0.02  # Added to the lumpiness, so that a sheet far above the surface counts too.
_CLUMP = 1.2  # Few thin features score more. Taking one does more harm than leaving a clump.


def close_clumps(points: Array, fewest: int, most: float) -> Array:
    """The indices of the points in such clumps, of these sizes."""
    distance, index = nearest(points, _NEIGHBORS)
    reach, thickness = distance[:, -1], fits.planes(points, index)[3]
    usual = float(np.median(thickness))
    surface = thickness <= usual + _FLAT * max(_VOLUME - usual, 0)
    piece = fits.pieces(index, surface[index] & surface[:, None], "weak")
    surface &= np.bincount(piece)[piece] > 2 * _NEIGHBORS
    if not surface.any():
        return np.empty(0, int)
    for _ in range(_ROUNDS):
        left = np.flatnonzero(~surface)
        near, local, gap = fits.nearest_surface(points, surface, reach, _NEIGHBORS)
        heights = np.maximum(*(fit(points, left, near, local) for fit in (fits.height, fits.bulge)))
        surface[left] = (heights < fits.DOUBT) & (gap < 1)
    off = (heights > 1) | (gap > fits.GAP)
    left, near, local, heights = left[off], near[off], local[off], heights[off]
    raised, index = np.zeros(len(points), bool), index[:, : _CLOSEST + 1]
    raised[left] = True
    piece = fits.pieces(index, raised[index] & raised[:, None], "weak")[left]
    _, group, sizes = np.unique(piece, return_inverse=True, return_counts=True)
    # A clump is high, fills a volume, and has surface beneath it. An ear or a fin has a hole there.
    rise = np.exp(np.bincount(group, np.log(heights + 1e-9)) / sizes)
    hole = np.bincount(group, _sideways(points, left, near) / local) / sizes
    clump = rise * (fits.lumpiness(points[left], group) + _SHEET) > _CLUMP * hole
    return left[(clump & (sizes >= fewest) & (sizes <= most))[group]]


def _sideways(points: Array, chosen: Array, near: Array) -> Array:
    """The distance from each chosen point to the closest of those near it, along their plane."""
    offsets, normals = rows(points, near) - points[chosen, None], fits.planes(points, near)[1]
    offsets -= dots(offsets, normals[:, None])[..., None] * normals[:, None]
    return lengths(offsets).min(axis=1)
