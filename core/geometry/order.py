"""Orders that keep near elements together, so that passes over them stay in the cache."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..arrays import Array, dots, unit
from ..solvers.engine.compiling import kernel
from ..solvers.engine.simd import helper

_BITS = 20  # For each axis.


def own_frame(points: Array) -> Array:
    """Three axes that turn and mirror with centred points, as will what is cut along them."""
    squares = dots(points, points)
    first = unit(points[squares.argmax()])
    widest = points[(squares - dots(points, first) ** 2).argmax()]
    second = unit(widest - dots(widest, first) * first)
    third = np.cross(first, second)
    heights = dots(points, third)
    third *= 1 if heights.max() >= -heights.min() else -1
    return np.array([first, second, third], np.float32)


def morton_codes(points: Array, frame: Array) -> Array:
    """Numbers whose order keeps near points together: the interleaved bits of the coordinates."""
    axes = np.einsum("kj,ji->ki", frame.astype(points.dtype), np.ascontiguousarray(points.T))
    axes -= axes.min(axis=1, keepdims=True)
    axes *= (2**_BITS - 1) / (1.001 * float(axes.max()) or 1)
    return interleaved(axes.astype(np.int32))


@helper
def _spread(bits: int) -> int:
    """Two zeros between each of 21 bits."""
    bits = (bits | bits << 32) & 0x1F00000000FFFF
    bits = (bits | bits << 16) & 0x1F0000FF0000FF
    bits = (bits | bits << 8) & 0x100F00F00F00F00F
    bits = (bits | bits << 4) & 0x10C30C30C30C30C3
    return (bits | bits << 2) & 0x1249249249249249


@kernel
def interleaved(cells: Array) -> Array:
    codes = np.empty(cells.shape[1], np.int64)
    for i in range(len(codes)):
        x, y, z = np.int64(cells[0, i]), np.int64(cells[1, i]), np.int64(cells[2, i])
        codes[i] = _spread(x) | _spread(y) << 1 | _spread(z) << 2
    return codes


def spatial_order(points: Array) -> Array:
    centred = points - np.einsum("ij->j", points) / len(points)
    return np.argsort(morton_codes(centred, own_frame(centred)))


def order_by(keys: Array, count: int) -> Array:
    """A stable `argsort` of numbers below `count`, in linear time: a transposition counts them."""
    starts = np.arange(len(keys) + 1, dtype=np.int32)
    table = sparse.csr_matrix((np.ones(len(keys), bool), keys, starts), (len(keys), count))
    return table.tocsc().indices


def box_tree(points: Array, run: int, leaves: int) -> Array:
    """Bounds `(nodes, 2, 3)` of runs of points. Node 1 has all, and `k` has `2k` and `2k + 1`.

    `leaves` is a power of two. Those beyond the last run are empty.
    """
    starts = np.arange(0, len(points), run)
    boxes = np.tile(np.array([[np.inf], [-np.inf]], points.dtype), (2 * leaves, 1, 3))
    bounds: list[np.ufunc] = [np.minimum, np.maximum]
    for side, bound in enumerate(bounds):
        boxes[leaves : leaves + len(starts), side] = bound.reduceat(points, starts)
        for width in leaves >> np.arange(1, leaves.bit_length()):
            below = boxes[2 * width : 4 * width, side]
            boxes[width : 2 * width, side] = bound(below[::2], below[1::2])
    return boxes
