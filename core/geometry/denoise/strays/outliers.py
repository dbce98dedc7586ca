"""Finding stray points and small floating clumps in a cloud, with no setting to tune.

The surface is what hangs together in large, evenly dense or flat pieces. Any other point is judged
by the piece next to it, in that piece's own spacing and scatter, so the density may vary.
"""

from __future__ import annotations

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ....arrays import Array, dots, in_chunks, lengths, mean_by, rows
from ....weld import weld
from ..network import nearest, padded, passes
from .close import close_strays

_NEIGHBORS = 16  # Enough for a steady plane. A point's reach is the distance to the last of them.
_JUDGES = 24  # Surface points that judge another. Fewer would miss how deep the noise is.
_FEWEST_POINTS = 50  # Fewer do not show what their surface is.
_THINNER = 1.8  # Reaches that differ by more than this factor are not chance in a random sample.
_FLAT = 0.05  # The share of a patch's variance across its plane. Points in a volume have about 0.2.
_LUMP = 0.08  # The same, above which a small piece is no sheet.
_CLUMP_SHARE, _CLUMP_POINTS = 0.01, 1000  # A piece that is below both is small.
_GAP = 2.0  # Reaches of the surface. What is farther from it floats.
_SCATTERS = 4.3  # Standard deviations about the surface that noise hardly ever reaches.
_RELIEF = 0.08  # Reaches. A lower bump may be detail, however smooth its surroundings are.
_DOUBT = 0.6  # The share of the allowed height from which a point no longer vouches for others.


def find_outliers(points: Array, close: bool = True) -> Array:
    """Which of the finite `(n, 3)` points are strays, or belong to a small floating clump.

    Unless `close`, only those that plainly are.
    """
    first, group = weld(points)
    if len(first) < _FEWEST_POINTS:
        return np.zeros(len(points), bool)
    points = rows(points, first)
    distance, index = nearest(points, _NEIGHBORS)
    reach, index = distance[:, -1].copy(), np.ascontiguousarray(index[:, 1:])
    del distance
    piece = _pieces(points, reach, index)
    sizes = np.bincount(piece)
    small = max(min(_CLUMP_SHARE * len(points), _CLUMP_POINTS), _NEIGHBORS + 1)
    surface = sizes[piece] > small
    if surface.mean() < 0.5:  # Dust or fragments: there is no surface to stray from.
        return np.zeros(len(points), bool)
    # Points that rise from the surface would hide each other, so they do not count as part of it.
    offset = lengths(in_chunks(lambda near: rows(points, near).mean(axis=1), index) - points)
    risen = np.flatnonzero(surface & (offset > _RELIEF * reach))
    surface[risen] = _height(points, risen, index[risen], reach[risen]) < _DOUBT
    doubtful, anchors = np.flatnonzero(~surface), np.flatnonzero(surface)
    tree = scipy.spatial.cKDTree(points[anchors], balanced_tree=False, compact_nodes=False)
    gap, near = tree.query(points[doubtful], min(_JUDGES, len(anchors)), workers=-1)
    near = anchors[near]
    local = np.median(reach[near], axis=1)
    floats = gap[:, 0] > _GAP * local
    stray = floats | (_height(points, doubtful, near, local) > 1)
    unsure = np.flatnonzero(~stray)
    stray[unsure] = _bulge(points, doubtful[unsure], near[unsure], local[unsure]) > 1
    # A small sheet that comes close to the surface is a fragment of it, such as a step in depth.
    own = piece[doubtful]
    touches = np.bincount(own, ~floats, len(sizes)) > 0
    maybe = np.flatnonzero((touches & (sizes > _NEIGHBORS) & (sizes <= small))[own])
    crowding = local[maybe] / reach[doubtful[maybe]]
    stray[maybe] &= _in_lumps(points[doubtful[maybe]], own[maybe], crowding)
    outliers = np.zeros(len(points), bool)
    outliers[doubtful] = stray
    if close:
        dust = doubtful[stray & (sizes[own] <= _NEIGHBORS)]
        judged = np.column_stack([doubtful, near])[stray & ~floats]
        outliers[close_strays(points, outliers, dust, judged)] = True
    return outliers[group]


def _pieces(points: Array, reach: Array, index: Array) -> Array:
    """A label for each point, shared by neighbours of like density. Thin dust stays apart."""
    solid = reach < _THINNER * np.median(reach)
    thin = np.flatnonzero(~solid)
    spread = np.linalg.eigvalsh(_moments(points, index[thin])[1])
    solid[thin] = spread[:, 0] < _FLAT * spread.sum(axis=1)
    theirs = reach[index]
    alike = (theirs < _THINNER * reach[:, None]) & (reach[:, None] < _THINNER * theirs)
    alike &= solid[:, None] & solid[index]
    starts = np.append(0, np.cumsum(alike.sum(axis=1)))
    links = sparse.csr_matrix((np.ones(starts[-1], bool), index[alike], starts), (len(points),) * 2)
    return connected_components(links, connection="strong")[1]


def _in_lumps(points: Array, piece: Array, crowding: Array) -> Array:
    """Which points belong to a piece that fills a volume, and has a mean `crowding` above 1.

    Foliage fills one too, but is sparser than the surface.
    """
    labels, group = np.unique(piece, return_inverse=True)
    offsets = points - mean_by(group, points, len(labels))[group]
    products = (offsets[:, :, None] * offsets[:, None]).reshape(-1, 9)
    spread = np.linalg.eigvalsh(mean_by(group, products, len(labels)).reshape(-1, 3, 3))
    dense = np.bincount(group, crowding - 1) > 0
    return (dense & (spread[:, 0] > _LUMP * spread.sum(axis=1)))[group]


def _moments(points: Array, index: Array) -> tuple[Array, Array]:
    """The centre and the covariance of the points in each row of `index`."""

    def both(part: Array) -> Array:
        near = rows(points, part)
        centre = near.mean(axis=1, keepdims=True)
        near -= centre
        return np.concatenate([centre, near.transpose(0, 2, 1) @ near / part.shape[1]], axis=1)

    moments = in_chunks(both, index)
    return moments[:, 0], moments[:, 1:]


def _height(points: Array, chosen: Array, near: Array, reach: Array) -> Array:
    """How far the chosen points are off the plane of those near them. Above 1 is too far."""
    centre, covariance = _moments(points, near)
    variance = np.einsum("ijj->i", covariance)
    shares = padded((covariance / variance[:, None, None]).reshape(-1, 3))
    normals, thickness = np.empty((len(near), 4), np.float32), np.empty(len(near), np.float32)
    passes().flattest(shares, normals, thickness)
    allowed = np.maximum(_SCATTERS * np.sqrt(np.abs(thickness * variance)), _RELIEF * reach)
    return np.abs(dots(points[chosen] - centre, normals[:, :3])) / allowed


def _bulge(points: Array, chosen: Array, near: Array, reach: Array) -> Array:
    """Like `_height`, over a quadric: on a curved surface that leaves far less scatter."""
    centre, covariance = _moments(points, near)
    offsets = rows(points, np.column_stack([near, chosen])) - centre[:, None]
    z, x, y = (offsets @ np.linalg.eigh(covariance)[1] / reach[:, None, None]).transpose(2, 0, 1)
    basis = np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=2)
    influence = basis @ np.linalg.pinv(basis[:, :-1])
    misses = z - dots(influence, z[:, None, :-1])
    variance = dots(misses[:, :-1], misses[:, :-1]) / (near.shape[1] - basis.shape[2])
    variance *= 1 + dots(influence[:, -1], influence[:, -1])  # The fit is unsure too.
    return np.abs(misses[:, -1]) / np.maximum(_SCATTERS * np.sqrt(variance), _RELIEF)
