"""Compiled passes that find the faces of a mesh which fold or cross.

The faces are in the order of a tree. A row of `tree` holds a node's first face, its end, its first
child or 0, and its parent; the second child follows the first. `boxes` has four rows for each node:
the lowest and the highest position with its sheet (see `faults`), and the same of the unit normals.
Helpers take uint32 indices only, since each other type would be compiled apart.
"""

from __future__ import annotations

import numpy as np
from numba import njit, prange, uint32

from ...arrays import Array
from ...solvers.engine.compiling import kernel
from ...solvers.engine.simd import across, lane, larger, like, load, root, smaller, store, total

Vector = tuple[np.float64, np.float64, np.float64]

_LEAF = 12  # Faces. Fewer make more boxes, and more make more pairs.
_RUNS = 64  # Shares of the work, each with its own list of nodes to visit.
_STRIDE = 27  # Each thread gets runs from all over the model, since rough parts take longer.
_DEEPEST = 512  # That list's length: thrice the depth that the codes and halving can give.
_FLAT = 0.3  # The cosine within which a sheet's normals cannot bring it back to itself.
_DETOUR = 1.1  # How far the paths within one such sheet can differ, in diagonals of its box.


@njit(forceinline=True)
def _at(points: Array, vertex: int) -> Vector:
    return (
        np.float64(points[vertex, 0]),
        np.float64(points[vertex, 1]),
        np.float64(points[vertex, 2]),
    )


@njit(forceinline=True)
def _minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@njit(forceinline=True)
def _dot(a: Vector, b: Vector) -> np.float64:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@njit(forceinline=True)
def _normal(a: Vector, b: Vector, c: Vector) -> Vector:
    u, v = _minus(b, a), _minus(c, a)
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@kernel
def at_rest(points: Array, normals: Array, triangles: Array, least: float) -> Array:
    """Area vectors over their squares; then the mean cosine with the corners' normals.

    That is −2 where the square is no more than `least`.
    """
    result = np.empty((len(triangles), 4), np.float32)
    for face in range(len(triangles)):
        a, b, c = triangles[face, 0], triangles[face, 1], triangles[face, 2]
        vector, along = _normal(_at(points, a), _at(points, b), _at(points, c)), 0.0
        square = max(_dot(vector, vector), least)
        for k in range(3):
            result[face, k] = vector[k] / square
            along += vector[k] * (normals[a, k] + normals[b, k] + normals[c, k])
        result[face, 3] = max(along / (3 * np.sqrt(square)), -1) if square > least else -2
    return result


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
        if end - first > _LEAF:
            bit = 0
            while (codes[first] ^ codes[end - 1]) >> (bit + 1):
                bit += 1
            cut = first + np.searchsorted(codes[first:end], codes[end - 1] >> bit << bit)
            cut = cut if cut > first else (first + end) // 2
            tree[node, 2], waiting[left], waiting[left + 1] = count, count + 1, count
            left += 2
            for low, high in ((first, cut), (cut, end)):
                tree[count, 0], tree[count, 1], tree[count, 2], tree[count, 3] = low, high, 0, node
                count += 1
    return tree[:count].copy()


@njit(forceinline=True)
def _enclose(
    triangles: Array,
    points: Array,
    first: int,
    end: int,
    before: Array,
    kept: Array,
    boxes: Array,
    box: int,
) -> None:
    """Fill in the box of some faces. If `kept` has room, it gets their products with `before`."""
    low, high = like(points, np.inf), like(points, -np.inf)
    least, most = like(points, 1), like(points, -1)
    for face in range(first, end):
        a, b = load(points, triangles[face, 0]), load(points, triangles[face, 1])
        c = load(points, triangles[face, 2])
        low, high = smaller(smaller(low, a), smaller(b, c)), larger(larger(high, a), larger(b, c))
        normal = across(b - a, c - a)
        if len(kept):
            kept[face] = lane(total(normal * load(before, face)), 0)
        normal = normal / root(total(normal * normal) + 1e-30)
        least, most = smaller(least, normal), larger(most, normal)
    row = np.uint32(4 * box)
    store(boxes, row, low)
    store(boxes, row + 1, high)
    store(boxes, row + 2, least)
    store(boxes, row + 3, most)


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
        _enclose(triangles, points, tree[leaf, 0], tree[leaf, 1], before, kept, boxes, leaf)
    for node in range(len(tree) - 1, -1, -1):
        child = 4 * np.int64(tree[node, 2])
        if child > 0:
            for k in (0, 2):
                low = smaller(load(boxes, child + k), load(boxes, child + k + 4))
                high = larger(load(boxes, child + k + 1), load(boxes, child + k + 5))
                store(boxes, 4 * node + k, low)
                store(boxes, 4 * node + k + 1, high)


@njit(forceinline=True)
def _clear(boxes: Array, one: int, others: Array, other: int) -> bool:
    """Whether two boxes are apart, or hold just one sheet that is too flat to cross itself."""
    a, b = np.uint32(4 * one), np.uint32(4 * other)
    gap = larger(load(boxes, a) - load(others, b + 1), load(others, b) - load(boxes, a + 1))
    if (lane(gap, 0) > 0) | (lane(gap, 1) > 0) | (lane(gap, 2) > 0):
        return True
    span = larger(load(boxes, a + 1), load(others, b + 1)) - smaller(
        load(boxes, a), load(others, b)
    )
    low = smaller(load(boxes, a + 2), load(others, b + 2))
    high = larger(load(boxes, a + 3), load(others, b + 3))
    axis = low + high
    least = lane(total(smaller(low * axis, high * axis)), 0)
    flat = least > 0 and least**2 > _FLAT**2 * lane(total(axis * axis), 0)
    span = span * span
    return flat and lane(span, 3) <= _DETOUR**2 * (lane(span, 0) + lane(span, 1) + lane(span, 2))


@njit(forceinline=True)
def _pierces(p: Vector, q: Vector, a: Vector, b: Vector, c: Vector) -> bool:
    """Whether the line goes through the triangle."""
    line, forward, backward = _minus(q, p), True, True
    for start, end in ((a, b), (b, c), (c, a)):
        turn = _dot(line, _normal(p, start, end))
        forward &= turn > 0
        backward &= turn < 0
    return bool(forward or backward)


@njit(forceinline=True)
def _cuts(points: Array, triangles: Array, one: int, other: int) -> bool:
    """Whether a side of one face goes through the other, which it shares no corner with."""
    i, j, k = triangles[other, 0], triangles[other, 1], triangles[other, 2]
    a, b, c = _at(points, i), _at(points, j), _at(points, k)
    normal, cuts = _normal(a, b, c), False
    start = triangles[one, 2]
    height = _dot(normal, _minus(_at(points, start), a))
    for corner in range(3):
        end = triangles[one, corner]
        last, height = height, _dot(normal, _minus(_at(points, end), a))
        if min(last, height) < 0 < max(last, height):
            shared = (start == i) | (start == j) | (start == k) | (end == i) | (end == j)
            if not (shared | (end == k)):
                cuts |= _pierces(_at(points, start), _at(points, end), a, b, c)
        start = end
    return cuts


@njit
def _heads(tree: Array, boxes: Array) -> Array:
    """The largest nodes that are each a leaf or one flat sheet. Together they hold all faces."""
    waiting, heads = np.zeros(len(tree), np.uint32), np.empty(len(tree), np.uint32)
    count, found = 1, 0
    while count > 0:
        count -= 1
        node = waiting[count]
        if tree[node, 2] == 0 or _clear(boxes, node, boxes, node):
            heads[found] = node
            found += 1
        else:
            waiting[count], waiting[count + 1] = tree[node, 2] + 1, tree[node, 2]
            count += 2
    return heads[:found]


@kernel
def cross(
    tree: Array,
    triangles: Array,
    points: Array,
    boxes: Array,
    excused: Array,
    crossing: Array,
    partner: Array,
    live: Array,
) -> None:
    """Mark the faces that are `crossing`, unless both of a pair are `excused`.

    The earlier face of each such pair gets a later one as its `partner`. Of any two nodes that are
    held against each other, one must be `live`.
    """
    heads = _heads(tree, boxes)
    for turn in prange(_RUNS):
        run = turn * _STRIDE % _RUNS
        waiting, nothing = np.empty((_DEEPEST, 2), np.uint32), np.empty(0, np.float32)
        # The boxes of a leaf's faces, and a spare one.
        faces, spare = np.empty((4 * _LEAF + 4, 4), np.float32), uint32(_LEAF)
        for head in heads[run * len(heads) // _RUNS : (run + 1) * len(heads) // _RUNS]:
            waiting[0, 0], waiting[0, 1], count, node = head, head, 1, head
            while node > 0:  # All later faces lie in the second siblings of its ancestors.
                if node % 2 == 1:
                    waiting[count, 0], waiting[count, 1] = head, node + 1
                    count += 1
                node = tree[node, 3]
            while count > 0:
                count -= 1
                own, near = waiting[count, 0], waiting[count, 1]
                if not (live[own] | live[near]) or _clear(boxes, own, boxes, near):
                    continue
                if tree[own, 2] > 0 or tree[near, 2] > 0:
                    side = 0 if tree[own, 1] - tree[own, 0] > tree[near, 1] - tree[near, 0] else 1
                    waiting[count + 1, 0], waiting[count + 1, 1] = own, near
                    child = tree[waiting[count, side], 2]
                    waiting[count, side], waiting[count + 1, side] = child, child + 1
                    count += 2
                    continue
                ready = False
                for face in range(tree[own, 0], tree[own, 1]):
                    one = uint32(face)
                    _enclose(triangles, points, one, uint32(one + 1), points, nothing, faces, spare)
                    if _clear(faces, spare, boxes, near):
                        continue
                    for at in range(tree[near, 0], tree[near, 1]):
                        other, end, k = uint32(at), uint32(at + 1), uint32(at - tree[near, 0])
                        if not ready:
                            _enclose(triangles, points, other, end, points, nothing, faces, k)
                        if other <= one or _clear(faces, spare, faces, k):
                            continue
                        if not (excused[one] and excused[other]) and (
                            _cuts(points, triangles, one, other)
                            or _cuts(points, triangles, other, one)
                        ):
                            crossing[one], crossing[other], partner[one] = True, True, other
                    ready = True
