"""The nearest points, compiled: what `graph.nearest` finds, in about half the time.

The points are sorted so that runs of them lie together. A `box_tree` holds their bounds.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy
from numba import int64, prange, types, uint32
from numba.extending import intrinsic

from ..arrays import Array, rows
from ..solvers.engine.compiling import kernel
from ..solvers.engine.simd import BATCH, below, helper, load_batch
from .order import box_tree

_RUN = 16  # Points in a leaf.
_SHARE = 1024  # Points that a thread takes at a time.
_GUESS = 1.5  # Times the last point's squared reach. The search is repeated if that holds too few.


def nearest(points: Array, k: int) -> tuple[Array, Array]:
    """Distances to and indices of each point's nearest points, `(n, ≤ k + 1)`, itself included."""
    points = np.ascontiguousarray(points, np.float64)
    order = scipy.spatial.cKDTree(points, balanced_tree=False, compact_nodes=False).indices
    points = rows(points, order)
    boxes = box_tree(points, _RUN, 1 << ((len(points) - 1) // _RUN).bit_length())
    distance = np.empty((len(points), min(k + 1, len(points))))
    index = np.empty(distance.shape, np.int32)
    _search(points, order, boxes, distance, index)
    return distance, index


@intrinsic
def _count_bits(_typing: object, number: types.Integer) -> tuple[object, Callable[..., object]]:
    return number(number), lambda _context, builder, _signature, given: builder.ctpop(given[0])


@helper
def _square(points: Array, i: int, j: int) -> float:
    x, y, z = points[i, 0] - points[j, 0], points[i, 1] - points[j, 1], points[i, 2] - points[j, 2]
    return x * x + y * y + z * z


@helper
def _keep_nearest(squares: Array, members: Array, found: int, count: int) -> None:
    """Sort the `count` nearest of those `found` to the front. Both arrays have a spare row.

    A point's place is the number of nearer ones, which takes no branch to find.
    """
    batches = (found + BATCH - 1) // BATCH
    for k in range(found, batches * BATCH):
        squares[0, uint32(k)] = np.inf
    for k in range(found):
        members[1, k] = -1
    for k in range(found):
        place = 0
        for batch in range(batches):
            place += _count_bits(below(load_batch(squares, batch), squares[0, k]))
        while members[1, uint32(place)] >= 0:  # A tie.
            place += 1
        squares[1, uint32(place)], members[1, uint32(place)] = squares[0, k], members[0, k]
    for k in range(count):
        squares[0, k], members[0, k] = squares[1, k], members[1, k]


@helper
def _collect(
    points: Array,
    order: Array,
    boxes: Array,
    i: int,
    bound: float,
    count: int,
    squares: Array,
    members: Array,
) -> int:
    """Gather points within a squared `bound` of point `i`, and return how many.

    The `count` nearest are among them. From the point's own leaf upward, it goes through all that
    lies beside the path.
    """
    leaves, found = len(boxes) // 2, 0
    path = top = node = leaves + i // _RUN
    while True:
        gap = 0.0
        for k in range(3):
            low, high = boxes[uint32(node), 0, k], boxes[uint32(node), 1, k]
            gap += max(low - points[uint32(i), k], points[uint32(i), k] - high, 0.0) ** 2
        if gap < bound and node < leaves:
            node *= 2
            continue
        start = (node - leaves) * _RUN
        for j in range(start, min(start + _RUN, len(points)) if gap < bound else start):
            square = _square(points, uint32(i), uint32(j))
            squares[0, uint32(found)], members[0, uint32(found)] = square, order[uint32(j)]
            found += square < bound
        if found > count + _RUN:
            _keep_nearest(squares, members, found, count)
            found, bound = count, squares[0, count - 1]
        while node != top and node % 2 == 1:
            node //= 2
        if node != top:
            node += 1
        elif path > 1:
            top = node = path ^ 1
            path //= 2
        else:
            return found


@kernel
def _search(points: Array, order: Array, boxes: Array, distance: Array, index: Array) -> None:
    count = index.shape[1]
    room = count + 2 * _RUN + BATCH
    for share in prange((len(points) + _SHARE - 1) // _SHARE):
        squares, members = np.empty((2, room)), np.zeros((2, room), np.int32)
        first, bound = int64(share) * _SHARE, np.inf
        for i in range(first, min(first + _SHARE, len(points))):
            for limit in (bound, np.inf):
                found = _collect(points, order, boxes, i, limit, count, squares, members)
                if found >= count:
                    break
            _keep_nearest(squares, members, found, count)
            row, bound = uint32(order[i]), _GUESS * squares[0, count - 1]
            for k in range(count):
                distance[row, k] = np.sqrt(squares[0, k])
                index[row, k] = max(members[0, k], 0)  # Where squares overflow, some are missing.
