"""Compiled set-up of a mesh. Plain versions are in `order`, `triangles`, `links`, `cotangents`."""

from __future__ import annotations

import numpy as np
from numba import njit, prange

from ..arrays import Array
from ..solvers.engine.compiling import kernel

_SAMPLE = 16  # One of this many edges counts for the mean length.
_FEW = 16  # Sides at one vertex. Up to here, sorting by insertion is the fastest.


@njit(forceinline=True)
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


@kernel
def around(triangles: Array, region: Array) -> tuple[Array, Array, Array]:
    faces, found = np.empty(len(triangles) + 1, np.int64), 0
    for face in range(len(triangles)):
        a, b, c = triangles[face, 0], triangles[face, 1], triangles[face, 2]
        faces[found] = face
        found += region[np.uint32(a)] | region[np.uint32(b)] | region[np.uint32(c)]
    used, corners = np.zeros(len(region), np.bool_), np.empty((found, 3), triangles.dtype)
    for k in range(found):
        for corner in range(3):
            corners[k, corner] = triangles[faces[k], corner]
            used[corners[k, corner]] = True
    # Only the part of these that is used gets memory.
    vertices, place = np.empty(len(region), np.int64), np.empty(len(region), np.int32)
    count = 0
    for i in range(len(region)):
        if used[i]:
            vertices[count], place[i] = i, count
            count += 1
    for k in range(found):
        for corner in range(3):
            corners[k, corner] = place[corners[k, corner]]
    return faces[:found], vertices[:count], corners


@kernel
def twins(triangles: Array, count: int) -> Array:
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
    for i in prange(count):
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


@njit(forceinline=True)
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
def side_lengths(points: Array, triangles: Array) -> Array:
    result = np.empty(triangles.shape)
    for face in prange(len(triangles)):
        for k in range(3):
            a, b, square = np.uint32(triangles[face, k]), np.uint32(triangles[face, k - 2]), 0.0
            for axis in range(3):
                square += (points[a, axis] - points[b, axis]) ** 2
            result[face, k] = np.sqrt(square)
    return result


@kernel
def facing_cotangents(lengths: Array) -> Array:
    result = np.empty(lengths.shape)
    for face in prange(len(lengths)):
        a, b, c = lengths[face, 0], lengths[face, 1], lengths[face, 2]
        area = np.sqrt(max((a + b + c) * (b + c - a) * (a + c - b) * (a + b - c), 1e-30))
        for k in range(3):
            result[face, k] = (a * a + b * b + c * c - 2 * lengths[face, k] ** 2) / area
    return result


@kernel
def weighted_edges(
    start: Array, twin: Array, cotangent: Array, length: Array, least: float
) -> tuple[Array, Array, Array]:
    # Only the part of these that is used gets memory.
    ends, found = np.empty((len(twin), 2), np.int32), 0
    weights, lengths = np.empty(len(twin)), np.empty(len(twin))
    for face in range(len(twin) // 3):
        for k in range(3):
            side, other = 3 * face + k, np.uint32(twin[3 * face + k])
            a, b = start[side], start[side + (1 if k < 2 else -2)]
            weight = (cotangent[side] + (cotangent[other] if other != side else 0.0)) / 2
            ends[found, 0], ends[found, 1] = a, b
            weights[found], lengths[found] = weight, length[side]
            found += (other >= side) & (weight > least) & (a != b)
    return ends[:found], weights[:found], lengths[:found]


@kernel
def distinct_ends(one: Array, other: Array, index: Array) -> Array:
    count = index.max() + 1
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


@kernel
def both_ways(count: int, one: Array, other: Array, weights: Array) -> tuple[Array, Array, Array]:
    starts = np.zeros(count + 2, np.int32)
    for k in range(len(one)):
        starts[np.uint32(one[k] + 2)] += 1
        starts[np.uint32(other[k] + 2)] += 1
    for i in range(count):
        starts[i + 2] += starts[i + 1]
    entries, columns = np.empty(2 * len(one)), np.empty(2 * len(one), np.int32)
    for k in range(len(one)):
        for row, column in ((one[k], other[k]), (other[k], one[k])):
            place = np.uint32(starts[np.uint32(row + 1)])
            entries[place], columns[place] = weights[k], column
            starts[np.uint32(row + 1)] += 1
    return entries, columns, starts[:-1]


@kernel
def paths(starts: Array, neighbors: Array, lengths: Array) -> tuple[Array, Array]:
    """In each round, the vertices within a step of the nearest one go on. It needs no heap."""
    count, step = len(starts) - 1, lengths[::_SAMPLE].sum() / (len(lengths) // _SAMPLE + 1)
    part, distance = np.empty(count, np.int32), np.full(count, np.inf, np.float32)
    front, later = np.empty(count + 1, np.uint32), np.empty(count + 1, np.uint32)
    waiting, parts = np.zeros(count, np.bool_), 0
    for root in range(count):
        if distance[root] < np.inf:
            continue
        front[0], distance[root], size, least = root, 0, 1, 0.0
        while size > 0:
            limit, least, found = least + step, np.inf, 0
            for i in front[:size]:
                if distance[i] > limit:
                    later[found], least = i, min(least, distance[i])
                    found += 1
                    continue
                part[i], waiting[i] = parts, False
                for edge in range(np.uint32(starts[i]), np.uint32(starts[i + 1])):
                    j, further = np.uint32(neighbors[edge]), np.float32(distance[i] + lengths[edge])
                    if further < distance[j]:
                        distance[j], least, later[found] = further, min(least, float(further)), j
                        found += not waiting[j]
                        waiting[j] = True
            front, later, size = later, front, found
        parts += 1
    return part, distance
