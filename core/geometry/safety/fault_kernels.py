"""Compiled passes that find the faces of a mesh which fold or cross, in a `face_tree`.

Where boxes do not settle it, a face is held against all faces of a leaf at once. For that the leaf
is laid out as a batch: rows of `batches` with a lane for each face. Masks have a bit for each lane.
Helpers take their indices in one type only, since each other would be compiled apart.
"""

from __future__ import annotations

import numpy as np
from numba import int64, njit, prange, uint32
from numba.cpython.unsafe.numbers import trailing_zeros

from ...arrays import Array
from ...solvers.engine.compiling import kernel
from ...solvers.engine.simd import (
    BATCH,
    HELPER_OPTIONS,
    above,
    below,
    equal,
    fill_batch,
    helper,
    lane,
    larger,
    load,
    load_batch,
    smaller,
    total,
)

Vector = tuple[np.float64, np.float64, np.float64]  # Or of batches, with a lane for each face.

_RUNS = 64  # Shares of the work, each with its own list of nodes to visit.
_DEEPEST = 512  # That list's length: over four times the depth that the tree can have.
_HEAD = 1024  # Faces. Each run gets such pieces from all over the model: rough ones take longer.
_LOPSIDED = 3.0  # Of two nodes, the one with more faces is cut, unless the other is so much wider.
_FLAT = 0.3  # The cosine within which a sheet's normals cannot bring it back to itself.
_DETOUR = 1.1  # How far the paths within one such sheet can differ, in diagonals of its box.
# The rows of a batch: x, y and z of each corner and of the normal, and each corner's vertex.
_NORMAL, _VERTEX, _ROWS = 9, 12, 15
_SLOTS = 128  # Batches that are kept for each side of a pair. A leaf meets about ten others.
_EXACT = (1 << 24) - 1  # The bits that float32 holds. Near vertices differ in them.


@helper
def _at(points: Array, vertex: int) -> Vector:
    return (
        np.float64(points[vertex, 0]),
        np.float64(points[vertex, 1]),
        np.float64(points[vertex, 2]),
    )


@helper
def _minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@helper
def _dot(a: Vector, b: Vector) -> np.float64:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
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


@helper
def _clear(boxes: Array, one: int, other: int) -> bool:
    """Whether two boxes are apart, or hold just one sheet that is too flat to cross itself."""
    a, b = 4 * one, 4 * other
    low, high = load(boxes, a), load(boxes, a + 1)
    apart = (above(low, load(boxes, b + 1)) | below(high, load(boxes, b))) & 0b111 != 0
    span = larger(high, load(boxes, b + 1)) - smaller(low, load(boxes, b))
    span = span * span
    low = smaller(load(boxes, a + 2), load(boxes, b + 2))
    high = larger(load(boxes, a + 3), load(boxes, b + 3))
    axis = low + high
    least = total(smaller(low * axis, high * axis))
    flat = above(least * larger(least, 0), total(axis * axis) * _FLAT**2) != 0
    near = lane(span, 3) <= _DETOUR**2 * (lane(span, 0) + lane(span, 1) + lane(span, 2))
    return apart | flat & near  # Without branches, which the processor could not foresee.


@helper
def _size(tree: Array, node: int) -> int:
    return int64(tree[node, 1] - tree[node, 0])


@helper
def _girth(boxes: Array, node: int) -> float:
    span = load(boxes, 4 * node + 1) - load(boxes, 4 * node)
    return lane(span, 0) + lane(span, 1) + lane(span, 2)


@helper
def _pierces(p: Vector, q: Vector, a: Vector, b: Vector, c: Vector) -> bool:
    """Whether the line goes through the triangle."""
    line, forward, backward = _minus(q, p), True, True
    for start, end in ((a, b), (b, c), (c, a)):
        turn = _dot(line, _normal(p, start, end))
        forward &= turn > 0
        backward &= turn < 0
    return bool(forward or backward)


@njit(**HELPER_OPTIONS)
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


@helper
def _of_all(batches: Array, row: int) -> Vector:
    return load_batch(batches, row), load_batch(batches, row + 1), load_batch(batches, row + 2)


@helper
def _of_one(batches: Array, row: int, column: int) -> Vector:
    x, y = batches[uint32(row), column], batches[uint32(row + 1), column]
    return fill_batch(x), fill_batch(y), fill_batch(batches[uint32(row + 2), column])


@helper
def _in_box(batches: Array, at: int, boxes: Array, node: int) -> int:
    """The bits of the faces in a batch that reach into a node's box."""
    outside = 0
    for axis in range(3):
        a, b = load_batch(batches, at + axis), load_batch(batches, at + 3 + axis)
        c = load_batch(batches, at + 6 + axis)
        outside |= below(larger(a, larger(b, c)), boxes[uint32(4 * node), axis])
        outside |= above(smaller(a, smaller(b, c)), boxes[uint32(4 * node + 1), axis])
    return ~outside


@helper
def _through_box(batches: Array, at: int, boxes: Array, node: int) -> int:
    """The bits of the faces in a batch whose planes go through a node's box."""
    least = most = fill_batch(0)
    for axis in range(3):
        corner, normal = load_batch(batches, at + axis), load_batch(batches, at + _NORMAL + axis)
        one = normal * (corner - boxes[uint32(4 * node), axis])
        other = normal * (corner - boxes[uint32(4 * node + 1), axis])
        least, most = least + smaller(one, other), most + larger(one, other)
    return ~(above(least, 0) | below(most, 0))


@helper
def _straddle(heights: Vector, shared: tuple[int, int, int]) -> int:
    """The bits of the faces whose corners lie on both sides of a plane, but for `shared` ones."""
    (a, b, c), (i, j, k) = heights, shared
    over = above(a, 0) & ~i | above(b, 0) & ~j | above(c, 0) & ~k
    return over & (below(a, 0) & ~i | below(b, 0) & ~j | below(c, 0) & ~k)


@helper
def _suspects(batches: Array, mine: int, column: int, theirs: int) -> int:
    """The bits of the faces in one batch that may cross one face of another.

    Each of two such faces straddles the other's plane, and they overlap along the line between
    their centres.
    """
    origin, normal = _of_one(batches, mine, column), _of_one(batches, mine + _NORMAL, column)
    u = _minus(_of_one(batches, mine + 3, column), origin)
    v = _minus(_of_one(batches, mine + 6, column), origin)
    a, b = _minus(_of_all(batches, theirs), origin), _minus(_of_all(batches, theirs + 3), origin)
    c, normals = _minus(_of_all(batches, theirs + 6), origin), _of_all(batches, theirs + _NORMAL)
    back = _minus(_minus(_minus(u, a), b), _minus(c, v))
    rearmost = smaller(smaller(_dot(u, back), _dot(v, back)), 0)
    suspects = above(larger(larger(_dot(a, back), _dot(b, back)), _dot(c, back)), rearmost)

    i, j, k = _of_one(batches, mine + _VERTEX, column)
    x, y, z = _of_all(batches, theirs + _VERTEX)
    ix, iy, iz = equal(i, x), equal(i, y), equal(i, z)
    jx, jy, jz = equal(j, x), equal(j, y), equal(j, z)
    kx, ky, kz = equal(k, x), equal(k, y), equal(k, z)
    heights = _dot(a, normal), _dot(b, normal), _dot(c, normal)
    suspects &= _straddle(heights, (ix | jx | kx, iy | jy | ky, iz | jz | kz))
    depth = _dot(a, normals)
    depths = depth, depth - _dot(u, normals), depth - _dot(v, normals)
    return suspects & _straddle(depths, (ix | iy | iz, jx | jy | jz, kx | ky | kz))


@helper
def _find_heads(tree: Array, boxes: Array, waiting: Array, heads: Array) -> int:
    """Fill in the largest nodes that are each small or one flat sheet, and return how many."""
    waiting[0], count, found = 0, 1, 0
    while count > 0:
        count -= 1
        node = waiting[count]
        if _size(tree, node) <= _HEAD or _clear(boxes, node, node):
            heads[found] = node
            found += 1
        else:
            waiting[count], waiting[count + 1] = tree[node, 2] + 1, tree[node, 2]
            count += 2
    return found


@helper
def _push(waiting: Array, count: int, boxes: Array, live: Array, own: int, near: int) -> int:
    """Add two nodes to the `count` pairs that are waiting, unless they are clear of each other."""
    waiting[uint32(count), 0], waiting[uint32(count), 1] = own, near
    return count + ((live[own] | live[near]) & ~_clear(boxes, own, near))


@njit(**HELPER_OPTIONS)
def _batch(
    tree: Array, triangles: Array, points: Array, leaf: int, side: int, batches: Array, held: Array
) -> int:
    """The first row of a leaf's batch. It is laid out, unless its slot has `held` it so far."""
    slot = uint32(side * _SLOTS + leaf % _SLOTS)
    at = int64(slot * _ROWS)
    if held[slot] == leaf + 1:
        return at
    held[slot] = leaf + 1
    for face in range(tree[leaf, 0], tree[leaf, 1]):
        i, j, k = triangles[face, 0], triangles[face, 1], triangles[face, 2]
        normal = _normal(_at(points, i), _at(points, j), _at(points, k))  # Slivers need float64.
        column = uint32(face - tree[leaf, 0])
        for axis in range(3):
            batches[uint32(at + axis), column] = points[i, axis]
            batches[uint32(at + 3 + axis), column] = points[j, axis]
            batches[uint32(at + 6 + axis), column] = points[k, axis]
            batches[uint32(at + _NORMAL + axis), column] = normal[axis]
            batches[uint32(at + _VERTEX + axis), column] = triangles[face, axis] & _EXACT
    return at


@helper
def _cross_leaves(
    tree: Array,
    triangles: Array,
    points: Array,
    boxes: Array,
    batches: Array,
    leaves: tuple[int, int, int, int],
    marks: tuple[Array, Array, Array],
) -> None:
    """`cross` for two leaves, which are followed by the first rows of their batches."""
    (own, near, mine, theirs), (excused, crossing, partner) = leaves, marks
    ones = _in_box(batches, mine, boxes, near) & (1 << _size(tree, own)) - 1
    others = _in_box(batches, theirs, boxes, own) & (1 << _size(tree, near)) - 1
    while ones and others:
        column = uint32(trailing_zeros(ones))
        ones &= ones - 1
        one = uint32(tree[own, 0] + column)
        if partner[one] >= 0 and len(crossing) == 0:
            continue
        suspects = _suspects(batches, mine, column, theirs) & (ones if own == near else others)
        while suspects:
            other = uint32(tree[near, 0] + trailing_zeros(suspects))
            suspects &= suspects - 1
            if excused[one] and excused[other]:
                continue
            if _cuts(points, triangles, one, other) or _cuts(points, triangles, other, one):
                partner[one] = other
                if len(crossing) == 0:
                    break
                crossing[one], crossing[other] = True, True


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
    """Give the earlier face of two that cross a later one as its `partner`.

    Pairs of which both are `excused` do not count. Of any two nodes that are held against each
    other, one must be `live`. If `crossing` has room, both faces of all pairs are marked in it.
    """
    heads = np.empty(len(tree), np.uint32)
    found = _find_heads(tree, boxes, np.empty(_DEEPEST, np.uint32), heads)
    for run in prange(min(_RUNS, found)):
        waiting, held = np.empty((_DEEPEST, 2), np.uint32), np.zeros(2 * _SLOTS, np.uint32)
        batches = np.zeros((2 * _SLOTS * _ROWS, BATCH), np.float32)
        for number in range(run, found, _RUNS):
            head = node = heads[number]
            count = _push(waiting, int64(0), boxes, live, head, head)
            while node > 0:  # All later faces lie in the second siblings of its ancestors.
                if node % 2 == 1:
                    count = _push(waiting, count, boxes, live, head, uint32(node + 1))
                node = tree[node, 3]
            while count > 0:
                count -= 1
                own, near = waiting[count, 0], waiting[count, 1]
                if tree[own, 2] == 0 and tree[near, 2] == 0:
                    mine = _batch(tree, triangles, points, own, int64(0), batches, held)
                    theirs = _batch(tree, triangles, points, near, int64(1), batches, held)
                    leaves, marks = (own, near, mine, theirs), (excused, crossing, partner)
                    _cross_leaves(tree, triangles, points, boxes, batches, leaves, marks)
                    continue
                bias = _LOPSIDED if _size(tree, own) <= _size(tree, near) else 1 / _LOPSIDED
                cut_own = _girth(boxes, own) > bias * _girth(boxes, near)
                wide, narrow = (own, near) if cut_own else (near, own)
                if tree[wide, 2] == 0:  # The boxes of long faces, as of a fan, hold much else.
                    at = _batch(tree, triangles, points, wide, int64(not cut_own), batches, held)
                    if not _through_box(batches, at, boxes, narrow) & (1 << _size(tree, wide)) - 1:
                        continue
                    cut_own = not cut_own
                first = tree[own if cut_own else near, 2]
                if own == near:
                    count = _push(waiting, count, boxes, live, uint32(first + 1), uint32(first + 1))
                    own = first
                for child in (uint32(first + 1), first):
                    one, other = (child, near) if cut_own else (own, child)
                    count = _push(waiting, count, boxes, live, one, other)
