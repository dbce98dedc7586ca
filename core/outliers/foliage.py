"""Telling foliage from outliers.

Foliage is no surface either, but it was scanned like one. So it is gathered in places, while dust
is everywhere; and it is no denser than the surface, while a clump is.
"""

from __future__ import annotations

import numpy as np
import scipy

from ..arrays import Array
from . import fits

_COMPANY = 8  # Suspects. The distance to the last of them tells how dense they are at a place.
_GATHERED = 0.45  # Of that distance from a typical point: eleven times as dense.
_SAMPLE = 2000  # Points that tell what is typical.
_SPARSEST = 3.0  # Times the surface's reach. What needs more to find its neighbours is dust.
_DENSEST = 0.5  # The mean gap in the same unit, as on the surface. A piece with less is a clump.
_FRINGE_RINGS, _THINNING = 2, 1.5  # Toward the foliage's edge, the reach grows so much per ring.


def find_foliage(points: Array, near: fits.Neighborhoods, suspects: Array) -> Array:
    """Which of the `suspects`, a mask of the `(n, 3)` points off the surface, are foliage."""
    count, neighbors = np.count_nonzero(suspects), near.neighbors.shape[1]
    if count <= _COMPANY or len(points) - count < neighbors:
        return np.zeros_like(suspects)
    tree, others = scipy.spatial.cKDTree(points[suspects]), points[~suspects]
    typical = np.median(tree.query(others[:: len(others) // _SAMPLE + 1], [_COMPANY])[0])
    gathered = tree.query(points[suspects], [_COMPANY + 1])[0][:, 0] < _GATHERED * typical
    surface_reach = fits.nearest_surface(points, ~suspects, near.reach, neighbors).reach

    foliage = suspects.copy()
    foliage[suspects] = gathered & (near.reach[suspects] < _SPARSEST * surface_reach)
    piece = fits.pieces(near.neighbors, foliage[near.neighbors] & foliage[:, None], "weak")[
        suspects
    ]
    foliage[suspects] &= (
        np.bincount(piece, near.gap[suspects] / surface_reach - _DENSEST)[piece] > 0
    )
    index = near.neighbors[suspects]
    alike = near.reach[suspects, None] < _THINNING * near.reach[index]
    for _ in range(_FRINGE_RINGS):
        foliage[suspects] |= (foliage[index] & alike).any(axis=1)
    return foliage
