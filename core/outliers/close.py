"""Finding the outliers that lie close to the surface, once those far from it are known.

The far ones tell how dense outliers are. Small fits to a point's neighbours tell how dense the
surface's own points are at its place. All densities are logarithms of points per volume.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np
import scipy

from ..arrays import Array, dots, in_chunks, lengths, rows, unit
from ..geometry.search import nearest

_NEIGHBORS, _NEAREST = 20, 12  # For the planes, and for fits that must keep to one side of a wall.
_TRIPLES = np.array(list(combinations(range(9), 3))).T  # Of the nearest points. Each spans a plane.
_SUPPORT = 8  # Neighbours that a plane must explain. The rest may lie beyond an edge or a wall.
_SHARPEST = 0.003  # Reaches. No fit is trusted to be more exact.
_WITNESSES, _FEWEST_WITNESSES = (
    32,
    8,
)  # The far outliers that tell the density of outliers at a place.
_SUSPECTS, _FEWEST_SUSPECTS = 2, 10_000  # For each far outlier, and in all: the fits are costly.
_CAUTION = (
    5.0  # The fits overrate the density of the surface around an outlier by about this factor.
)
_ODDS = 15.0  # An outlier that is left does more harm than this many points missing from a surface.
# The estimated share of the surface that may go, for a true 1%. The estimate is too high on a thin
# surface, and too low where noise fills the neighbourhoods: these are their variances across it.
_MOST_LOSS, _THICKNESS = (0.011, 0.007), (0.04, 0.11)
_CHUNK = 2048  # Points whose planes are tried at once.


def close_outliers(points: Array, found: Array, dust: Array, low: Array) -> Array:
    """The indices of further `points` that may well be outliers, like the `dust` among the `found`.

    A row of `low` holds a found point that was near the surface, and the nearest of the surface.
    """
    kept = np.flatnonzero(~found)
    if len(dust) < _FEWEST_WITNESSES or min(len(kept), low.shape[1]) <= _NEIGHBORS:
        return kept[:0]
    index = nearest(points[kept], _NEIGHBORS)[1]
    rough, thickness = in_chunks(
        lambda near: _by_plane(*_around(points, kept[near], _NEAREST)), index
    ).T
    allowed = np.interp(np.median(thickness), _THICKNESS, _MOST_LOSS) * len(kept)
    index = kept[index[np.argsort(rough)[: max(_SUSPECTS * len(dust), _FEWEST_SUSPECTS)]]]
    witnesses = scipy.spatial.cKDTree(points[dust])
    odds, before = (_odds(points, near, witnesses) for near in (index, low))
    order = np.argsort(odds)
    loss = np.sum(before / (1 + before)) + np.cumsum((odds / (1 + odds))[order])
    return index[order[(odds[order] < _ODDS) & (loss < allowed)], 0]


def _odds(points: Array, index: Array, witnesses: scipy.spatial.cKDTree) -> Array:
    """That the first point of each row belongs to the surface on which the others lie."""
    # Planes know edges and walls, and a quadric knows curves.
    surface = np.concatenate(
        [
            2 * _by_triples(*_around(points, near, _NEIGHBORS)) / 3
            + _by_quadric(*_around(points, near, _NEAREST)) / 3
            for near in np.array_split(index, len(index) // _CHUNK + 1)
        ]
    )
    count = min(_WITNESSES, witnesses.n)
    radius = witnesses.query(points[index[:, 0]], [count])[0][:, 0]
    return np.exp(surface) / (_CAUTION * count / (4 / 3 * np.pi * radius**3))


def _around(points: Array, near: Array, count: int) -> tuple[Array, Array]:
    """The neighbours as seen from the first of each row, in their reach; and that reach."""
    offsets = rows(points, near[:, 1 : count + 1]) - rows(points, near[:, :1])
    reach = lengths(offsets[:, -1])
    return offsets / reach[:, None, None], reach


def _bell(height: Array, scatter: Array) -> Array:
    """Student's density with three degrees of freedom, whose tails forgive a poor fit."""
    return 2 / (np.pi * 3**0.5) / scatter / (1 + (height / scatter) ** 2 / 3) ** 2


def _density(across: Array, offsets: Array, reach: Array) -> Array:
    """From the density `across` the surface, and that of the neighbours along it."""
    return np.log(across * offsets.shape[1] / np.pi) - 3 * np.log(reach)


def _upright(offsets: Array) -> tuple[Array, Array]:
    """The offsets in their own axes, the flattest first; and the variance along that."""
    centred = offsets - offsets.mean(axis=1, keepdims=True)
    spread, axes = np.linalg.eigh(centred.transpose(0, 2, 1) @ centred / offsets.shape[1])
    return offsets @ axes, np.abs(spread[:, 0])


def _by_plane(offsets: Array, reach: Array) -> Array:
    """A column of densities, and one of the variances across the planes."""
    turned, variance = _upright(offsets)
    across = _bell(turned[:, :, 0].mean(axis=1), np.sqrt(variance + _SHARPEST**2))
    return np.column_stack([_density(across, offsets, reach), variance])


def _by_quadric(offsets: Array, reach: Array) -> Array:
    z, x, y = _upright(offsets)[0].transpose(2, 0, 1)
    weights = np.exp(-2 * dots(offsets, offsets))
    basis = np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=2)
    weighted = basis.transpose(0, 2, 1) * weights[:, None]
    inverse = np.linalg.inv(weighted @ basis + 1e-4 * np.eye(6))
    fit = inverse @ (weighted @ z[..., None])
    variance = np.average((z - (basis @ fit)[..., 0]) ** 2, axis=1, weights=weights)
    # The fit has used up half of the neighbours, and is unsure itself.
    scatter = np.sqrt(2 * variance * (1 + inverse[:, 0, 0]) + _SHARPEST**2)
    return _density(_bell(fit[:, 0, 0], scatter), offsets, reach)


def _by_triples(offsets: Array, reach: Array) -> Array:
    """A mixture of planes, in which each counts by how closely it passes its support."""
    offsets = offsets.astype(np.float32)
    a, b, c = (offsets[:, corner] for corner in _TRIPLES)
    areas = np.cross(b - a, c - a)
    normals = unit(areas)
    heights = dots(normals, a)
    misses = np.abs(normals @ offsets.transpose(0, 2, 1) - heights[..., None])
    scatter = np.hypot(np.partition(misses, _SUPPORT)[..., _SUPPORT], _SHARPEST)
    scatter[lengths(areas) < _SHARPEST] = 1  # Three in a line, as on a grid, tell nothing.
    across = np.average(_bell(heights, scatter), axis=1, weights=1 / scatter)
    return _density(across, offsets, reach)
