"""Finding lone points and small floating clumps in a cloud, with no setting to tune.

The surface is what hangs together in large, evenly dense or flat pieces. Any other point is held
to the piece next to it, in that piece's own spacing and scatter, so the density may vary.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array, in_chunks, lengths, rows
from ..geometry.search import nearest
from ..weld import weld
from . import fits
from .close import close_outliers
from .clumps import close_clumps
from .foliage import find_foliage

_NEIGHBORS = 16  # Enough for a steady plane. A point's reach is the distance to the last of them.
_REFERENCES = 24  # Surface points that another is held to. Fewer would miss how deep the noise is.
_FEWEST_POINTS = 50  # Fewer do not show what their surface is.
_THINNER = 1.8  # Reaches that differ by more than this factor are not chance in a random sample.
_LUMP = 0.08  # The share of its variance across its plane, above which a small piece is no sheet.
_CLUMP_SHARE, _CLUMP_POINTS = 0.01, 1000  # A piece that is below both is small.
_HUDDLE = 4  # Neighbours. Dust hardly ever has this many within a reach of the surface.


class _OffSurface(NamedTuple):
    """`(n,)` masks of the points that are plainly `off` the surface, and of the `dust` among them.

    A row of `low` holds such a point that is near the surface, and then the nearest of the surface.
    """

    off: Array
    dust: Array
    low: Array
    near: fits.Neighborhoods


def find_outliers(points: Array) -> Array:
    """Which of the finite `(n, 3)` points are dust, or belong to a small clump. Foliage is not."""
    first, group = weld(points)
    points = rows(points, first)
    found = _survey(points)
    if found is None:
        return np.zeros(len(group), bool)
    foliage = find_foliage(points, found.near, found.off)
    outliers, dust = found.off & ~foliage, np.flatnonzero(found.dust & ~foliage)
    outliers[close_outliers(points, found.off, dust, found.low[outliers[found.low[:, 0]]])] = True
    return outliers[group]


def off_surface(points: Array) -> Array:
    """Which of the finite `(n, 3)` points are plainly on no surface: outliers, or foliage."""
    first, group = weld(points)
    found = _survey(rows(points, first))
    return np.zeros(len(group), bool) if found is None else found.off[group]


def _survey(points: Array) -> _OffSurface | None:
    """For distinct points. None if they have no surface."""
    if len(points) < _FEWEST_POINTS:
        return None
    distance, index = nearest(points, _NEIGHBORS)
    reach, huddle = distance[:, -1].copy(), distance[:, _HUDDLE].copy()
    index = np.ascontiguousarray(index[:, 1:])
    del distance
    piece = _pieces(points, reach, index)
    sizes = np.bincount(piece)
    small = max(min(_CLUMP_SHARE * len(points), _CLUMP_POINTS), _NEIGHBORS + 1)
    surface = sizes[piece] > small
    if surface.mean() < 0.5:  # Dust or fragments: there is no surface to stray from.
        return None

    # Points that rise from the surface would hide each other, so they do not count as part of it.
    offset = lengths(in_chunks(lambda near: fits.centres(rows(points, near)), index) - points)
    risen = np.flatnonzero(surface & (offset > fits.RELIEF * reach))
    surface[risen] = fits.height(points, risen, index[risen], reach[risen]) < fits.DOUBT
    doubtful = np.flatnonzero(~surface)
    near, local, gap = fits.nearest_surface(points, surface, reach, _REFERENCES)
    floats = gap > fits.GAP
    apart = floats | (fits.height(points, doubtful, near, local) > 1)
    unsure = np.flatnonzero(~apart)
    apart[unsure] = fits.bulge(points, doubtful[unsure], near[unsure], local[unsure]) > 1

    # A small sheet that comes close to the surface is a fragment of it, such as a step in depth.
    own = piece[doubtful]
    touches = np.bincount(own, ~floats, len(sizes)) > 0
    maybe = np.flatnonzero((touches & (sizes > _NEIGHBORS) & (sizes <= small))[own])
    crowding = local[maybe] / reach[doubtful[maybe]]
    apart[maybe] &= _in_lumps(points[doubtful[maybe]], own[maybe], crowding)

    off, dust = np.zeros((2, len(points)), bool)
    off[doubtful], dust[doubtful] = apart, apart & (sizes[own] <= _NEIGHBORS)
    if (floats & (huddle[doubtful] < local)).sum() > _NEIGHBORS:  # Where some float, more touch.
        kept = np.flatnonzero(~off)
        off[kept[close_clumps(points[kept], _HUDDLE, _CLUMP_POINTS)]] = True
    low = np.column_stack([doubtful, near])[apart & ~floats]
    return _OffSurface(off, dust, low, fits.Neighborhoods(index, reach, huddle))


def _pieces(points: Array, reach: Array, index: Array) -> Array:
    """A label for each point, shared by neighbours of like density. Thin dust stays apart."""
    solid = reach < _THINNER * np.median(reach)
    thin = np.flatnonzero(~solid)
    solid[thin] = fits.planes(points, index[thin])[3] < fits.FLAT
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
