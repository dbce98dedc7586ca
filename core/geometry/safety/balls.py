"""Evening out layers in soft balls, in plain NumPy. `ball_kernels` has the same compiled."""

from __future__ import annotations

import numpy as np
import scipy
from scipy import sparse

from ...arrays import Array
from ...solvers.engine import or_kernel
from ..order import box_tree

_RUN = 32  # The most points in one of the smallest boxes.


def run_boxes(points: Array) -> Array:
    """The `box_tree` whose runs are of the length that follows from its number of leaves."""
    leaves = 1 << ((len(points) - 1) // _RUN).bit_length()
    return box_tree(points, -(-len(points) // leaves), leaves)


@or_kernel("ball_kernels")
def ball_means(
    points: Array, boxes: Array, areas: Array, layers: Array, centres: Array, paces: Array,
    radius: float,
) -> tuple[Array, Array, Array]:  # fmt: skip
    """The points in soft balls, how hard those pull them, and toward which `(count, m, 3)` values.

    Each ball pulls at its pace toward its own mean of the layers. Only the kernel needs `boxes`.
    """
    near = scipy.spatial.cKDTree(centres).sparse_distance_matrix(
        scipy.spatial.cKDTree(points, balanced_tree=False, compact_nodes=False),
        radius,
        output_type="ndarray",
    )
    moved, place = np.unique(near["j"], return_inverse=True)
    falloff = (1 - (near["v"] / radius) ** 2) ** 3
    balls = sparse.csr_matrix((falloff, (near["i"], place)), (len(centres), len(moved)))
    pull, own = balls.T @ paces + 1e-30, areas[moved, None]
    weights = paces[:, None] / (balls @ own + 1e-30)
    means = [balls.T @ (weights * (balls @ (layer[moved] * own))) for layer in layers]
    return moved, pull, (np.array(means) / pull[:, None]).astype(np.float32)


@or_kernel("ball_kernels")
def approach(layers: Array, total: Array, moved: Array, shares: Array, goals: Array) -> None:
    """Take the layers at `moved` by these `shares` toward the goals. `total` stays their sum."""
    layers[:, moved] += shares[:, None] * (goals - layers[:, moved])
    total[moved] = layers[:, moved].sum(axis=0)
