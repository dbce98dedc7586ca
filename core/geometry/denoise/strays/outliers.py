"""Finding stray points and small floating clumps in a cloud, with no setting to tune.

The surface is what hangs together in large, evenly dense or flat pieces. Any other point is judged
by the piece next to it, in that piece's own spacing and scatter, so the density may vary.
"""

from __future__ import annotations

import numpy as np

from ....arrays import Array, in_chunks, lengths, rows
from ....weld import weld
from ..network import nearest
from . import fits
from .close import close_strays
from .clumps import close_clumps

_NEIGHBORS = 16  # Enough for a steady plane. A point's reach is the distance to the last of them.
_JUDGES = 24  # Surface points that judge another. Fewer would miss how deep the noise is.
_FEWEST_POINTS = 50  # Fewer do not show what their surface is.
_THINNER = 1.8  # Reaches that differ by more than this factor are not chance in a random sample.
_FLAT = 0.05  # The share of a patch's variance across its plane. Points in a volume have about 0.2.
_LUMP = 0.08  # The same, above which a small piece is no sheet.
_CLUMP_SHARE, _CLUMP_POINTS = 0.01, 1000  # A piece that is below both is small.
_HUDDLE = 4  # Neighbours. Dust hardly ever has this many within a reach of the surface.


def find_outliers(points: Array, close: bool = True) -> Array:
    """Which of the finite `(n, 3)` points are strays, or belong to a small floating clump.

    Unless `close`, only those that plainly are.
    """
    first, group = weld(points)
    if len(first) < _FEWEST_POINTS:
        return np.zeros(len(points), bool)
    points = rows(points, first)
    distance, index = nearest(points, _NEIGHBORS)
    reach, huddle = distance[:, -1].copy(), distance[:, _HUDDLE].copy()
    index = np.ascontiguousarray(index[:, 1:])
    del distance
    piece = _pieces(points, reach, index)
    sizes = np.bincount(piece)
    small = max(min(_CLUMP_SHARE * len(points), _CLUMP_POINTS), _NEIGHBORS + 1)
    surface = sizes[piece] > small
    if surface.mean() < 0.5:  # Dust or fragments: there is no surface to stray from.
        return np.zeros(len(points), bool)
    # Points that rise from the surface would hide each other, so they do not count as part of it.
    offset = lengths(in_chunks(lambda near: rows(points, near).mean(axis=1), index) - points)
    risen = np.flatnonzero(surface & (offset > fits.RELIEF * reach))
    surface[risen] = fits.height(points, risen, index[risen], reach[risen]) < fits.DOUBT
    doubtful = np.flatnonzero(~surface)
    near, local, gap = fits.judges(points, surface, reach, _JUDGES)
    floats = gap > fits.GAP
    stray = floats | (fits.height(points, doubtful, near, local) > 1)
    unsure = np.flatnonzero(~stray)
    stray[unsure] = fits.bulge(points, doubtful[unsure], near[unsure], local[unsure]) > 1
    # A small sheet that comes close to the surface is a fragment of it, such as a step in depth.
    own = piece[doubtful]
    touches = np.bincount(own, ~floats, len(sizes)) > 0
    maybe = np.flatnonzero((touches & (sizes > _NEIGHBORS) & (sizes <= small))[own])
    crowding = local[maybe] / reach[doubtful[maybe]]
    stray[maybe] &= _in_lumps(points[doubtful[maybe]], own[maybe], crowding)
    outliers = np.zeros(len(points), bool)
    outliers[doubtful] = stray
    if (floats & (huddle[doubtful] < local)).sum() > _NEIGHBORS:  # Where some float, more touch.
        kept = np.flatnonzero(~outliers)
        outliers[kept[close_clumps(points[kept], _HUDDLE, _CLUMP_POINTS)]] = True
    if close:
        dust = doubtful[stray & (sizes[own] <= _NEIGHBORS)]
        judged = np.column_stack([doubtful, near])[stray & ~floats]
        outliers[close_strays(points, outliers, dust, judged)] = True
    return outliers[group]


def _pieces(points: Array, reach: Array, index: Array) -> Array:
    """A label for each point, shared by neighbours of like density. Thin dust stays apart."""
    solid = reach < _THINNER * np.median(reach)
    thin = np.flatnonzero(~solid)
    solid[thin] = fits.planes(points, index[thin])[3] < _FLAT
    theirs = reach[index]
    alike = (theirs < _THINNER * reach[:, None]) & (reach[:, None] < _THINNER * theirs)
    return fits.pieces(index, alike & solid[:, None] & solid[index], "strong")


def _in_lumps(points: Array, piece: Array, crowding: Array) -> Array:
    """Which points belong to a piece that fills a volume, and has a mean `crowding` above 1.

    Foliage fills one too, but is sparser than the surface.
    """
    group = np.unique(piece, return_inverse=True)[1]
    dense = np.bincount(group, crowding - 1) > 0
    return (dense & (fits.lumpiness(points, group) > _LUMP))[group]
