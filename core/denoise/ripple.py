"""Removing a scanner's ripple, which is wider than the learned filter sees.

Ripple cannot be told from relief, so this runs only on the user's word. It is the bilateral filter
of normals (Zheng et al. 2011), with many means for each set of weights.
"""

from __future__ import annotations

import numpy as np
from numba import prange

from ..arrays import Array, unit
from ..solvers.engine.compiling import kernel
from ..solvers.engine.simd import like, load, store
from .filters.faces import Faces
from .filters.means import Means
from .filters.points import Points
from .filters.wide import add_up

# For each round: the radians between two normals beyond which little passes, and the means. Four
# rounds reach ripple of about twelve edges. The last evens out the slivers that they leave askew.
_ROUNDS = (*[(0.15, 20)] * 4, (0.4, 2))
# The same for a cloud, where a mean reaches twice as far. Its points take these steps to follow.
_CLOUD_ROUNDS, _FIT_STEPS = ((0.2, 8),) * 4, 12


def flatten_mesh(faces: Faces) -> None:
    """Smooth filtered faces in place, between their creases."""
    weights = np.empty_like(faces.shares)
    for crease, steps in _ROUNDS:
        faces.refresh()
        _weigh(faces.starts, faces.neighbors, faces.shares, faces.values, crease, True, weights)
        faces.values = unit(Means(faces.starts, faces.neighbors, weights).of(faces.values, steps))
        faces.fit()


def flatten_cloud(points: Array, normals: Array) -> Array:
    """The shift that smooths filtered points between their creases. All three are `(n, 4)`."""
    cloud, places = Points(points[:, :3]), points.copy()
    links, weights = (cloud.starts, cloud.neighbors), np.empty_like(cloud.shares)
    for crease, steps in _CLOUD_ROUNDS:
        _weigh(*links, cloud.shares, normals, crease, False, weights)
        for _ in range(steps):
            normals = _mean_of_unsigned(*links, weights, normals)
        for _ in range(_FIT_STEPS):
            places = _onto_planes(*links, weights, normals, places)
    return places - points


@kernel
def _weigh(
    starts: Array,
    neighbors: Array,
    shares: Array,
    normals: Array,
    crease: float,
    sided: bool,
    out: Array,
) -> None:
    """The shares, times a Gaussian of the difference between the two normals.

    Unless `sided`, a normal and its opposite are the same.
    """
    for i in prange(len(normals)):
        for edge in range(starts[i], starts[i + 1]):
            cosine = add_up(load(normals, i) * load(normals, neighbors[edge]))
            square = 2 - 2 * (cosine if sided else abs(cosine))
            out[edge] = shares[edge] * np.exp(-max(square, 0) / crease**2)


@kernel
def _mean_of_unsigned(starts: Array, neighbors: Array, weights: Array, normals: Array) -> Array:
    result = np.empty_like(normals)
    for i in prange(len(normals)):
        own, total = load(normals, i), like(normals, 0)
        for edge in range(starts[i], starts[i + 1]):
            other = load(normals, neighbors[edge])
            total = total + other * np.copysign(weights[edge], add_up(own * other))
        store(result, i, total / (np.sqrt(add_up(total * total)) + 1e-20))
    return result


@kernel
def _onto_planes(
    starts: Array, neighbors: Array, weights: Array, normals: Array, points: Array
) -> Array:
    """Move each point along its normal, so that the way to each neighbour lies across both."""
    result = np.empty_like(points)
    for i in prange(len(points)):
        own, place, height = load(normals, i), load(points, i), 0.0
        for edge in range(starts[i], starts[i + 1]):
            other, way = load(normals, neighbors[edge]), load(points, neighbors[edge]) - place
            between = own + other * np.copysign(1, add_up(own * other))
            height += weights[edge] * add_up(between * way) / 2
        store(result, i, place + own * height)
    return result
