"""Finding the equal edges of a mesh, by sorting them at their lower ends."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..solvers.engine.compiling import kernel
from ..solvers.engine.simd import helper

_FEW = 16  # Sides at one vertex. Up to here, sorting by insertion is the fastest.


@kernel
def twins(triangles: Array, count: int) -> Array:
    """The other side on each side's edge. Side `3t + k` starts at corner `k` of triangle `t`.

    A border is its own twin. So are sides of which more than two share an edge, since there is no
    telling which continues which.
    """
    starts = np.zeros(count + 2, np.uint32)
    for face in range(len(triangles)):
        for k in range(3):
            starts[np.uint32(min(triangles[face, k], triangles[face, k - 2])) + 2] += 1
    for i in range(count):
        starts[i + 2] += starts[i + 1]
    # Each side stands with its lower end, as its higher end and its own number.
    keys, twin = np.empty(triangles.size, np.int64), np.empty(triangles.size, np.int32)
    for face in range(len(triangles)):
        for k in range(3):
            a, b = triangles[face, k], triangles[face, k - 2]
            low = np.uint32(min(a, b)) + 1
            keys[starts[low]] = np.int64(max(a, b)) << 32 | 3 * face + k
            starts[low] += 1
    for i in range(count):
        first, end = np.int64(starts[i]), np.int64(starts[i + 1])
        _sort(keys, first, end)
        while first < end:
            last = first
            while last + 1 < end and keys[last + 1] >> 32 == keys[first] >> 32:
                last += 1
            for k in range(first, last + 1):
                other = first + last - k if last == first + 1 else k
                twin[keys[k] & 0xFFFFFFFF] = keys[other] & 0xFFFFFFFF
            first = last + 1
    return twin


@helper
def _sort(keys: Array, first: int, end: int) -> None:
    """Shell's sort, which for a few keys is sorting by insertion."""
    gap = (end - first) // _FEW + 1
    while gap > 0:
        for k in range(first + gap, end):
            key = keys[k]
            while k >= first + gap and keys[k - gap] > key:
                keys[k] = keys[k - gap]
                k -= gap
            keys[k] = key
        gap = (gap + 1) // 3


@kernel
def distinct_ends(one: Array, other: Array, index: Array, count: int) -> Array:
    """The `(2, m)` ends of each edge once, in the numbers of `index`, which are below `count`."""
    starts, highs = np.zeros(count + 2, np.uint32), np.empty(len(one), np.int32)
    for k in range(len(one)):
        a, b = index[np.uint32(one[k])], index[np.uint32(other[k])]
        starts[np.uint32(min(a, b) + 2)] += min(a, b) >= 0 and a != b
    for i in range(count):
        starts[i + 2] += starts[i + 1]
    for k in range(len(one)):
        a, b = index[np.uint32(one[k])], index[np.uint32(other[k])]
        if min(a, b) >= 0 and a != b:
            low = np.uint32(min(a, b) + 1)
            highs[starts[low]] = max(a, b)
            starts[low] += 1
    sizes, found = np.empty(count, np.int32), 0
    for i in range(count):
        first = found
        for k in range(starts[i], starts[i + 1]):
            high, fresh = highs[k], True
            for at in range(max(first, found - _FEW), found):  # Most repeats go before the sort.
                fresh &= highs[np.uint32(at)] != high
            highs[np.uint32(found)] = high
            found += fresh
        _sort(highs, first, found)
        end, found = found, min(first + 1, found)
        for k in range(first + 1, end):
            highs[np.uint32(found)] = highs[np.uint32(k)]
            found += highs[np.uint32(k)] != highs[np.uint32(found - 1)]
        sizes[i] = found - first
    ends, place = np.empty((2, found), np.int32), np.uint32(0)
    for i in range(count):
        for _ in range(sizes[i]):
            ends[0, place], ends[1, place] = i, highs[place]
            place += np.uint32(1)
    return ends
