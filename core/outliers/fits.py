"""Planes and quadrics through the surface's points, and how far other points are off them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Array, dots, in_chunks, mean_by, rows
from ..threads import search_threads
from .covariances import flattest

RELIEF = 0.08  # Reaches. A lower bump may be detail, however smooth its surroundings are.
DOUBT = 0.6  # The share of the allowed height from which a point no longer vouches for others.
GAP = 2.0  # Reaches of the surface. What is farther from it floats.
FLAT = 0.05  # The share of a patch's variance across its plane. Points in a volume have about 0.2.
_SCATTERS = 4.3  # Standard deviations about the surface that noise hardly ever reaches.
_RIDGE = 1e-9  # Points in a line, as on a grid, leave a quadric open.


class Neighborhoods(NamedTuple):
    """The `(n, k)` nearest others, the `reach` to the last, and the `gap` to the fourth."""

    neighbors: Array
    reach: Array
    gap: Array


class NearestSurface(NamedTuple):
    """The `(m, k)` nearest surface points, their `reach`, and the `gap` to them in reaches."""

    neighbors: Array
    reach: Array
    gap: Array


def pieces(index: Array, linked: Array, connection: str) -> Array:
    """A label for each point, shared with those of its neighbours to which it is `linked`."""
    starts = np.append(0, np.cumsum(linked.sum(axis=1)))
    links = sparse.csr_matrix((np.ones(starts[-1], bool), index[linked], starts), (len(index),) * 2)
    return connected_components(links, connection=connection)[1]


def nearest_surface(points: Array, surface: Array, reach: Array, count: int) -> NearestSurface:
    """For each point outside the mask of the `surface`, the `count` nearest in it."""
    anchors = np.flatnonzero(surface)
    tree = scipy.spatial.cKDTree(points[anchors], balanced_tree=False, compact_nodes=False)
    gap, near = tree.query(points[~surface], min(count, len(anchors)), workers=search_threads())
    local = np.median(reach[near := anchors[near]], axis=1)
    return NearestSurface(near, local, gap[:, 0] / local)


def planes(points: Array, index: Array) -> tuple[Array, Array, Array, Array]:
    """For each row of `index`: the centre, the normal, the variance, and its share along that."""
    centre, covariance = _moments(points, index)
    variance = np.einsum("ijj->i", covariance)
    shares = np.zeros((3 * len(index), 4), np.float32)
    shares[:, :3] = (covariance / variance[:, None, None]).reshape(-1, 3)
    normals, thickness = np.empty((len(index), 4), np.float32), np.empty(len(index), np.float32)
    flattest(shares, normals, thickness)
    return centre, normals[:, :3], variance, np.abs(thickness)


def lumpiness(points: Array, group: Array) -> Array:
    """The share of each group's variance across its plane."""
    count = group.max(initial=-1) + 1
    offsets = points - mean_by(group, points, count)[group]
    products = (offsets[:, :, None] * offsets[:, None]).reshape(-1, 9)
    spread = np.linalg.eigvalsh(mean_by(group, products, count).reshape(-1, 3, 3))
    return spread[:, 0] / np.maximum(spread.sum(axis=1), np.finfo(float).tiny)


def height(points: Array, chosen: Array, near: Array, reach: Array) -> Array:
    """How far the chosen points are off the plane of those near them. Above 1 is too far."""
    centre, normals, variance, thickness = planes(points, near)
    allowed = np.maximum(_SCATTERS * np.sqrt(thickness * variance), RELIEF * reach)
    return np.abs(dots(points[chosen] - centre, normals)) / allowed


def bulge(points: Array, chosen: Array, near: Array, reach: Array) -> Array:
    """Like `height`, over a quadric: on a curved surface that leaves far less scatter."""

    def some(part: Array) -> Array:
        centre, covariance = _moments(points, near[part])
        offsets = rows(points, np.column_stack([near[part], chosen[part]])) - centre[:, None]
        turned = offsets @ np.linalg.eigh(covariance)[1] / reach[part, None, None]
        z, x, y = turned.transpose(2, 0, 1)
        basis = np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=2)
        known = basis[:, :-1].transpose(0, 2, 1)
        inverse = np.linalg.inv(known @ basis[:, :-1] + _RIDGE * np.eye(6))
        misses = z - (basis @ (inverse @ (known @ z[:, :-1, None])))[..., 0]
        influence = (basis[:, -1:] @ inverse @ known)[:, 0]
        variance = dots(misses[:, :-1], misses[:, :-1]) / (near.shape[1] - basis.shape[2])
        variance *= 1 + dots(influence, influence)  # The fit is unsure too.
        return np.abs(misses[:, -1]) / np.maximum(_SCATTERS * np.sqrt(variance), RELIEF)

    return in_chunks(some, np.arange(len(chosen)))


def centres(groups: Array) -> Array:
    """The mean of each of `(m, k, 3)` groups of points, several times as fast as `mean`."""
    return np.einsum("ijk->ik", groups) / groups.shape[1]


def _moments(points: Array, index: Array) -> tuple[Array, Array]:
    """The centre and the covariance of the points in each row of `index`."""

    def both(part: Array) -> Array:
        near = rows(points, part)
        centre = centres(near)[:, None]
        near -= centre
        return np.concatenate([centre, near.transpose(0, 2, 1) @ near / part.shape[1]], axis=1)

    moments = in_chunks(both, index)
    return moments[:, 0], moments[:, 1:]
