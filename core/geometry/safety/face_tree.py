"""A tree of boxes around the faces of a mesh, which are in its order.

A row of `tree` holds a node's first face, its end, its first child or 0, and its parent; the second
child follows the first. A leaf has up to `BATCH` faces. `boxes` has four rows for each node: the
lowest and the highest position with its sheet (see `faults`), and the same of the unit normals.
"""

from __future__ import annotations

import numpy as np
from numba import prange, uint32

from ...arrays import Array
from ...solvers.engine.compiling import kernel
from ...solvers.engine.simd import (
    BATCH,
    across,
    lane,
    larger,
    like,
    load,
    root,
    smaller,
    store,
    total,
)

_DEEPEST = 128  # Levels. The codes can give 60, and halving 32.


@kernel
def split(codes: Array) -> Array:
    """The tree over sorted Morton codes, cut at the highest bit in which a run differs."""
    tree = np.empty((2 * len(codes), 4), np.uint32)
    tree[0, 0], tree[0, 1], tree[0, 2], tree[0, 3] = 0, len(codes), 0, 0
    waiting, left, count = np.zeros(_DEEPEST, np.int64), 1, 1
    while left > 0:  # Depth first, so that near nodes have near numbers.
        left -= 1
        node = waiting[left]
        first, end = np.int64(tree[node, 0]), np.int64(tree[node, 1])
        if end - first > BATCH:
            bit, before, cut = 0, first, end - 1
            while (codes[first] ^ codes[end - 1]) >> (bit + 1):
                bit += 1
            while cut - before > 1:
                middle = (before + cut) // 2
                before, cut = (before, middle) if codes[middle] >> bit & 1 else (middle, cut)
            cut = cut if codes[first] != codes[end - 1] else (first + end) // 2
            tree[node, 2], waiting[left], waiting[left + 1] = count, count + 1, count
            left += 2
            for low, high in ((first, cut), (cut, end)):
                tree[count, 0], tree[count, 1], tree[count, 2], tree[count, 3] = low, high, 0, node
                count += 1
    return tree[:count].copy()


@kernel
def fit(
    tree: Array,
    leaves: Array,
    triangles: Array,
    points: Array,
    before: Array,
    boxes: Array,
    kept: Array,
) -> None:
    """Fill `boxes` for `(n, 4)` points. `kept` gets each area vector's product with `before`."""
    for number in prange(len(leaves)):
        leaf = uint32(leaves[number])
        low, high = like(points, np.inf), like(points, -np.inf)
        least, most = like(points, 1), like(points, -1)
        for face in range(tree[leaf, 0], tree[leaf, 1]):
            a, b = load(points, triangles[face, 0]), load(points, triangles[face, 1])
            c = load(points, triangles[face, 2])
            low = smaller(smaller(low, a), smaller(b, c))
            high = larger(larger(high, a), larger(b, c))
            normal = across(b - a, c - a)
            kept[face] = lane(total(normal * load(before, face)), 0)
            normal = normal / root(total(normal * normal) + 1e-30)
            least, most = smaller(least, normal), larger(most, normal)
        store(boxes, 4 * leaf, low)
        store(boxes, 4 * leaf + 1, high)
        store(boxes, 4 * leaf + 2, least)
        store(boxes, 4 * leaf + 3, most)
    for node in range(len(tree) - 1, -1, -1):
        child = 4 * np.int64(tree[node, 2])
        if child > 0:
            for k in (0, 2):
                low = smaller(load(boxes, child + k), load(boxes, child + k + 4))
                high = larger(load(boxes, child + k + 1), load(boxes, child + k + 5))
                store(boxes, 4 * node + k, low)
                store(boxes, 4 * node + k + 1, high)
