"""Compiled passes that find the faces of a mesh which fold or cross.

The faces are in the order of a tree. A row of `tree` holds a node's first face, its end, its first
child or 0, and its parent; the second child follows the first. `boxes` has a row for each node and
then for each face, with the lowest and the highest position, sheet (see `faults`) and unit normal.
"""

from __future__ import annotations

import numpy as np
from numba import njit, prange

from ..arrays import Array
from ..solvers.engine.compiling import kernel

Vector = tuple[np.float64, np.float64, np.float64]

_LEAF = 6  # Faces. Fewer make more boxes, and more make more pairs.
_RUNS = 64  # Shares of the work, each with its own list of nodes to visit.
_DEEPEST = (
    512  # That list's length: over three times the depth that the codes and halving can give.
)
_FLAT = 0.5  # The cosine within which a sheet's normals cannot bring it back to itself.
_DETOUR = 2.0  # How much longer than the straight line a path within one flat sheet can be.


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
def split(codes: Array) -> Array:
    """The tree over sorted Morton codes, cut at the highest bit in which a run differs."""
    tree = np.empty((2 * len(codes), 4), np.uint32)
    tree[0, 0], tree[0, 1], tree[0, 2], tree[0, 3] = 0, len(codes), 0, 0
    node, count = 0, 1
    while node < count:
        first, end = np.int64(tree[node, 0]), np.int64(tree[node, 1])
        if end - first > _LEAF:
            bit = 0
            while (codes[first] ^ codes[end - 1]) >> (bit + 1):
                bit += 1
            cut = first + np.searchsorted(codes[first:end], codes[end - 1] >> bit << bit)
            cut = cut if cut > first else (first + end) // 2
            tree[node, 2] = count
            for low, high in ((first, cut), (cut, end)):
                tree[count, 0], tree[count, 1], tree[count, 2], tree[count, 3] = low, high, 0, node
                count += 1
        node += 1
    return tree[:count].copy()


@njit(forceinline=True)
def _join(boxes: Array, node: int, first: int, end: int) -> None:
    for k in range(7):
        low, high = boxes[first, k], boxes[first, 7 + k]
        for part in range(first + 1, end):
            low, high = min(low, boxes[part, k]), max(high, boxes[part, 7 + k])
        boxes[node, k], boxes[node, 7 + k] = low, high


@kernel
def fit(
    tree: Array, triangles: Array, points: Array, before: Array, boxes: Array, kept: Array
) -> None:
    """Fill `boxes` for `(n, 4)` points. `kept` gets each area vector's product with `before`."""
    for face in prange(len(triangles)):
        a, b, c = triangles[face, 0], triangles[face, 1], triangles[face, 2]
        normal = _normal(_at(points, a), _at(points, b), _at(points, c))
        kept[face] = _dot(normal, _at(before, face))
        scale, row = 1 / np.sqrt(_dot(normal, normal) + 1e-30), np.uint32(len(tree) + face)
        for k in range(4):
            boxes[row, k] = min(points[a, k], points[b, k], points[c, k])
            boxes[row, 7 + k] = max(points[a, k], points[b, k], points[c, k])
        for k in range(3):
            boxes[row, 4 + k] = boxes[row, 11 + k] = normal[k] * scale
    for leaf in prange(len(tree)):
        if tree[leaf, 2] == 0:
            _join(boxes, leaf, len(tree) + tree[leaf, 0], len(tree) + tree[leaf, 1])
    for node in range(len(tree) - 1, -1, -1):
        if tree[node, 2] > 0:
            _join(boxes, node, tree[node, 2], tree[node, 2] + 2)


@njit(forceinline=True)
def _apart(boxes: Array, one: int, other: int) -> bool:
    apart = False
    for k in range(3):
        apart |= (boxes[one, k] > boxes[other, 7 + k]) | (boxes[other, k] > boxes[one, 7 + k])
    return apart


@njit(forceinline=True)
def _clear(boxes: Array, one: int, other: int) -> bool:
    """Whether two boxes are apart, or hold just one sheet that is too flat to cross itself."""
    if _apart(boxes, one, other):
        return True
    span, axis, least = 0.0, 0.0, 0.0
    for k in range(3):
        span += (
            max(boxes[one, 7 + k], boxes[other, 7 + k]) - min(boxes[one, k], boxes[other, k])
        ) ** 2
        low = min(boxes[one, 4 + k], boxes[other, 4 + k])
        high = max(boxes[one, 11 + k], boxes[other, 11 + k])
        axis += (low + high) ** 2
        least += min(low * (low + high), high * (low + high))
    path = max(boxes[one, 10], boxes[other, 10]) - min(boxes[one, 3], boxes[other, 3])
    return least > 0 and least**2 > _FLAT**2 * axis and path**2 <= _DETOUR**2 * span


@njit(forceinline=True)
def _pierces(p: Vector, q: Vector, a: Vector, b: Vector, c: Vector, slack: float) -> bool:
    """Whether the line goes through the triangle, or misses its sides by about `slack`."""
    line, forward, backward = _minus(q, p), True, True
    for start, end in ((a, b), (b, c), (c, a)):
        turn, side = _dot(line, _normal(p, start, end)), _minus(end, start)
        margin = slack * np.sqrt(_dot(line, line) * _dot(side, side))
        forward &= turn > -margin
        backward &= turn < margin
    return bool(forward or backward)


@njit(forceinline=True)
def _cuts(points: Array, triangles: Array, one: int, other: int, slack: float) -> bool:
    """Whether a side of one face goes through the other, which it shares no corner with."""
    i, j, k = triangles[other, 0], triangles[other, 1], triangles[other, 2]
    a, b, c = _at(points, i), _at(points, j), _at(points, k)
    normal, cuts = _normal(a, b, c), False
    depth = slack * np.sqrt(_dot(normal, normal))
    if slack > 0:  # Faces that lie back to back touch too.
        p, q, r = (
            _at(points, triangles[one, 0]),
            _at(points, triangles[one, 1]),
            _at(points, triangles[one, 2]),
        )
        off = abs(_dot(normal, _minus(p, a))) + abs(_dot(normal, _minus(q, a)))
        off += abs(_dot(normal, _minus(r, a)))
        cuts = bool(off <= 3 * depth and _dot(normal, _normal(p, q, r)) <= depth)
    start = triangles[one, 2]
    height = _dot(normal, _minus(_at(points, start), a))
    for corner in range(3):
        end = triangles[one, corner]
        last, height = height, _dot(normal, _minus(_at(points, end), a))
        through = min(last, height) < depth and max(last, height) > -depth
        if through and abs(last - height) > 2 * depth:
            shared = (start == i) | (start == j) | (start == k) | (end == i) | (end == j)
            if not (shared | (end == k)):
                cuts |= _pierces(_at(points, start), _at(points, end), a, b, c, slack)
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
        if tree[node, 2] == 0 or _clear(boxes, node, node):
            heads[found] = node
            found += 1
        else:
            waiting[count], waiting[count + 1] = tree[node, 2] + 1, tree[node, 2]
            count += 2
    return heads[:found]


@kernel
def cross(
    tree: Array, triangles: Array, points: Array, boxes: Array, excused: Array, slack: float,
    crossing: Array, partner: Array,
) -> None:  # fmt: skip
    """Mark the faces that are `crossing`, unless both of a pair are `excused`.

    With some `slack`, it also takes faces that come that close.
    The earlier face of each such pair gets a later one as its `partner`.
    """
    heads = _heads(tree, boxes)
    for run in prange(_RUNS):
        waiting = np.empty((_DEEPEST, 2), np.uint32)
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
                if _clear(boxes, own, near):
                    continue
                if tree[own, 2] > 0 or tree[near, 2] > 0:
                    side = 0 if tree[own, 1] - tree[own, 0] > tree[near, 1] - tree[near, 0] else 1
                    waiting[count + 1, 0], waiting[count + 1, 1] = own, near
                    child = tree[waiting[count, side], 2]
                    waiting[count, side], waiting[count + 1, side] = child, child + 1
                    count += 2
                    continue
                for one in range(tree[own, 0], tree[own, 1]):
                    row = np.uint32(len(tree) + one)
                    if _clear(boxes, row, near):
                        continue
                    for other in range(max(tree[near, 0], np.uint32(one + 1)), tree[near, 1]):
                        if _clear(boxes, row, np.uint32(len(tree) + other)):
                            continue
                        if not (excused[one] and excused[other]) and (
                            _cuts(points, triangles, one, other, slack)
                            or _cuts(points, triangles, other, one, slack)
                        ):
                            crossing[one], crossing[other], partner[one] = True, True, other
