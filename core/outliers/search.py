"""The nearest points, compiled: what `graph.nearest` finds, in half the time.

The points are sorted so that runs of them lie together. A `box_tree` holds their bounds.
"""

from __future__ import annotations

import numpy as np
import scipy
from numba import int64, prange, uint32

from ..arrays import Array, rows
from ..geometry.order import box_tree
from ..solvers.engine.compiling import kernel
from ..solvers.engine.simd import helper

_RUN = 16  # Points in a leaf.
_SLACK = 1 + 1e-9  # Keeps a bound true under rounding.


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


@helper
def _square(points: Array, i: int, j: int) -> float:
    x, y, z = points[i, 0] - points[j, 0], points[i, 1] - points[j, 1], points[i, 2] - points[j, 2]
    return x * x + y * y + z * z


@kernel
def _search(points: Array, order: Array, boxes: Array, distance: Array, index: Array) -> None:
    leaves, count = len(boxes) // 2, index.shape[1]
    for run in prange((len(points) + _RUN - 1) // _RUN):
        first, bound = int64(run) * _RUN, np.inf
        for i in range(first, min(first + _RUN, len(points))):
            if i > first:  # The last point's neighbours are at most this far.
                bound = _SLACK * (np.sqrt(bound) + np.sqrt(_square(points, i, i - 1))) ** 2 + 1e-300
            # From the point's own leaf upward, go through all that lies beside the path.
            row, found = uint32(order[i]), 0
            path = top = node = leaves + first // _RUN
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
                    if square < bound:
                        place = min(found, count - 1)
                        while place > 0 and distance[row, uint32(place - 1)] > square:
                            distance[row, uint32(place)] = distance[row, uint32(place - 1)]
                            index[row, uint32(place)] = index[row, uint32(place - 1)]
                            place -= 1
                        distance[row, uint32(place)], index[row, uint32(place)] = square, order[j]
                        found += 1
                        if found >= count:
                            bound = distance[row, count - 1]
                while node != top and node % 2 == 1:
                    node //= 2
                if node != top:
                    node += 1
                elif path > 1:
                    top = node = path ^ 1
                    path //= 2
                else:
                    break
            for k in range(count):
                distance[row, k] = np.sqrt(distance[row, k])
