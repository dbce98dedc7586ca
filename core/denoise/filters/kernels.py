"""The compiled passes of the learned filter. Results go to the last arguments.

Vectors are rows of C-contiguous float32 `(n, 4)` arrays, whose last column is 0. A graph is given
as CSR arrays `(starts, neighbors)`, in which each element is its own neighbour. The weights of a
row sum to 1.
"""

from __future__ import annotations

import numpy as np
from numba import float32, int64, prange, uint32

from ...arrays import Array
from ...solvers.engine.compiling import kernel
from ...solvers.engine.simd import (
    Lanes,
    fill_batch,
    helper,
    larger,
    like,
    load,
    load_batch,
    smaller,
    store,
    store_batch,
)
from .layout import MOVES
from .wide import add_up, add_up_each, load_four, regrouped, squashed

# Each brings a feature's telling range to about 1. The turn comes twice: for creases and for grain.
PAIR_SCALES = np.array([1, 1, 100, 10, 10, 3, 20, 10, 4, 25, 10, 200, 200, 4, 10, 4], np.float32)
_TRAITS = np.tile(np.eye(4, dtype=np.float32), 4)  # Each row picks one lane of each quarter.
LEAST_SHARE, MOST_SHARE = 0.1, 1.5  # Usual areas. Large faces would drown the slivers between them.
GOOD_QUALITY = 0.18  # Twice the area over the squared sides. An equilateral triangle has 0.29.
WIDTH_PER_MISFIT = 10.0  # A thinner face that misses its normal by more than 6° is widened.
VALENCE = 6  # A vertex with more faces gives each less way, or a fan would fling it about.


@helper
def _dot(one: Lanes, other: Lanes) -> float:
    return add_up(one * other)


@kernel
def spread(starts: Array, neighbors: Array, weights: Array, values: Array, out: Array) -> None:
    """The weighted mean of the neighbours' values. Weights that sum to less go part of the way."""
    for i in prange(len(out)):
        own, change = load(values, i), like(values, 0)
        for edge in range(uint32(starts[i]), uint32(starts[i + 1])):
            change = change + (load(values, neighbors[edge]) - own) * weights[edge]
        store(out, i, own + change)


@kernel
def spread_both(
    starts: Array,
    neighbors: Array,
    weights: Array,
    one: Array,
    other: Array,
    out_one: Array,
    out_other: Array,
) -> None:
    """`spread` for two arrays."""
    for i in prange(len(one)):
        own, second = load(one, i), load(other, i)
        change, second_change = like(one, 0), like(one, 0)
        for edge in range(uint32(starts[i]), uint32(starts[i + 1])):
            j, weight = uint32(neighbors[edge]), weights[edge]
            change = change + (load(one, j) - own) * weight
            second_change = second_change + (load(other, j) - second) * weight
        store(out_one, i, own + change)
        store(out_other, i, second + second_change)


@kernel
def move(
    values: Array, moves: Array, gains: Array, normals: Array, sided: bool, out: Array
) -> None:
    """Add the moves times their gains. The first two come as places, and are left as steps.

    Unless `sided`, the part of each move along the normal has a further gain.
    """
    count, flat = len(values), moves.reshape(-1, 4)
    for i in prange(count):
        own, normal, change = load(values, i), load(normals, i), like(values, 0)
        for k in range(MOVES):
            step = load(flat, k * count + i)
            if k < 2:
                step = step - own
                store(flat, k * count + i, step)
            change = change + step * gains[i, k]
            if not sided:
                change = change + normal * (_dot(step, normal) * gains[i, MOVES + k])
        store(out, i, own + change)


@kernel
def describe(
    first: int,
    starts: Array,
    neighbors: Array,
    places: Array,
    normals: Array,
    removed: Array,
    bends: Array,
    traits: Array,
    sided: bool,
    out: Array,
) -> None:
    """Features from −1 to 1, free of axes and units, for the pairs of the rows from `first` on.

    `traits` holds an element's inverse spacing, its area, its height below the input, and its
    shape. Unless `sided`, a normal and its opposite are the same.
    """
    for row in prange(len(starts) - 1):
        own = first + int64(row)
        i = own, own, own, own
        normal, rest, bend = load_four(normals, i), load_four(removed, i), load_four(bends, i)
        place, area = load_four(places, i), load_four(traits, i) * load_batch(_TRAITS, 1)
        low, last = int64(starts[row]), int64(starts[row + 1]) - 1
        for edge in range(low, last + 1, 4):  # Four pairs at a time, each in a quarter of a batch.
            a, b, c, d = edge, min(edge + 1, last), min(edge + 2, last), min(edge + 3, last)
            j = neighbors[a], neighbors[b], neighbors[c], neighbors[d]
            theirs, sign = load_four(normals, j), fill_batch(1)
            if not sided:
                along = normal * theirs
                sign = add_up_each((along, along, along, along)) * 1e30 + 1
                sign = larger(smaller(sign, 1), -1)  # That of the cosine, and 1 for 0.
            step, turn = (load_four(places, j) - place) * traits[own, 0], theirs * sign - normal
            their_rest, their_bend = load_four(removed, j), load_four(bends, j)
            rough, twist, flex = their_rest + turn, turn - bend, their_bend - bend
            sizes = step * step, turn * turn, turn * turn, step * turn
            slopes = step * (normal + normal + turn), step * normal, step * bend, step * rest
            likeness = rough * rough, twist * twist, rest * their_rest, bend * their_bend
            others = _others(flex * flex, load_four(traits, j), area, sign)
            p, q, r, s = regrouped(
                (add_up_each(sizes), add_up_each(slopes), add_up_each(likeness), others)
            )
            scales = load_batch(PAIR_SCALES, 0)
            store_batch(out, a - starts[0], squashed(p * scales))
            store_batch(out, b - starts[0], squashed(q * scales))
            store_batch(out, c - starts[0], squashed(r * scales))
            store_batch(out, d - starts[0], squashed(s * scales))


@helper
def _others(squares: Lanes, traits: Lanes, area: Lanes, sign: Lanes) -> Lanes:
    """In each quarter: the sum of the `squares`, and a neighbour's area, height and shape."""
    is_area, zero = load_batch(_TRAITS, 1), fill_batch(0)
    theirs = traits * (is_area + load_batch(_TRAITS, 2) * sign + load_batch(_TRAITS, 3))
    divisor = traits * is_area + area + (fill_batch(1) - is_area)
    return add_up_each((squares, zero, zero, zero)) + (theirs - area) / divisor


@helper
def _area_vector(points: Array, a: int, b: int, c: int) -> tuple[float, float, float]:
    x, y, z = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1], points[b, 2] - points[a, 2]
    u, v, w = points[c, 0] - points[a, 0], points[c, 1] - points[a, 1], points[c, 2] - points[a, 2]
    return y * w - z * v, z * u - x * w, x * v - y * u


@kernel
def measure_faces(
    triangles: Array, points: Array, centres: Array, areas: Array, sides: Array
) -> None:
    """Each face's centre, its normal times twice its area, and the sum of its squared sides."""
    for f in prange(len(triangles)):
        a, b, c = uint32(triangles[f, 0]), uint32(triangles[f, 1]), uint32(triangles[f, 2])
        one, other = load(points, b) - load(points, a), load(points, c) - load(points, a)
        store(centres, f, load(points, a) + (one + other) * (1 / 3))
        areas[f, 0], areas[f, 1], areas[f, 2] = _area_vector(points, a, b, c)
        areas[f, 3] = 0
        sides[f] = add_up(one * one + other * other + (one - other) * (one - other))


@kernel
def find_centres(triangles: Array, points: Array, out: Array) -> None:
    for f in prange(len(triangles)):
        corner = load(points, uint32(triangles[f, 0]))
        one, other = load(points, uint32(triangles[f, 1])), load(points, uint32(triangles[f, 2]))
        store(out, f, corner + ((one - corner) + (other - corner)) * (1 / 3))


@kernel
def share_out(starts: Array, neighbors: Array, sizes: Array, out: Array) -> None:
    """Shares in proportion to the neighbours' sizes, as far as those are usual among them."""
    for i in prange(len(sizes)):
        edges, usual, total = range(uint32(starts[i]), uint32(starts[i + 1])), float32(0), 0.0
        for edge in edges:
            out[edge] = sizes[uint32(neighbors[edge])]
            usual += np.sqrt(out[edge])
        usual = (usual / float32(starts[i + 1] - starts[i])) ** 2
        for edge in edges:
            out[edge] = min(out[edge], float32(MOST_SHARE) * usual) + float32(LEAST_SHARE) * usual
            total += out[edge]
        for edge in edges:
            out[edge] *= float32(1 / total)


@kernel
def pull_vertices(
    starts: Array,
    faces: Array,
    centres: Array,
    normals: Array,
    weights: Array,
    momentum: float,
    points: Array,
    velocity: Array,
) -> None:
    """Move vertices toward the weighted mean of their faces' planes."""
    for i in prange(len(points)):
        point, pull, total = load(points, i), like(points, 0), float32(1e-20)
        for corner in range(uint32(starts[i]), uint32(starts[i + 1])):
            f = uint32(faces[corner])
            normal = load(normals, f)
            pull = pull + normal * (_dot(normal, load(centres, f) - point) * weights[f])
            total += weights[f]
        step = load(velocity, i) * momentum + pull / total
        store(velocity, i, step)
        store(points, i, point + step)


@kernel
def find_slack(areas: Array, sides: Array, normals: Array, most: Array, out: Array) -> None:
    """The area that a face lacks to take its normal as it lies, over its squared sides.

    Areas count as seen along the normal, so a face that is turned over has less than none.
    """
    for f in prange(len(out)):
        area, normal = load(areas, f), load(normals, f)
        seen = _dot(area, normal)
        misfit = area - normal * seen
        wanted = min(
            GOOD_QUALITY * sides[f], WIDTH_PER_MISFIT * np.sqrt(_dot(misfit, misfit)), most[f]
        )
        out[f] = max(wanted - seen, 0) / (sides[f] + 1e-20)


@kernel
def widen(
    starts: Array,
    faces: Array,
    triangles: Array,
    normals: Array,
    slack: Array,
    points: Array,
    velocity: Array,
) -> None:
    """Push the corners of slack faces the shortest way to that area, across their normals."""
    for i in prange(len(points)):
        share = VALENCE / max(starts[i + 1] - starts[i], VALENCE)
        for corner in range(uint32(starts[i]), uint32(starts[i + 1])):
            f = uint32(faces[corner])
            if slack[f] > 0:
                own = 0 if triangles[f, 0] == i else 1 if triangles[f, 1] == i else 2
                a, b = triangles[f, (own + 1) % 3], triangles[f, (own + 2) % 3]
                for k in range(3):
                    u, v = (k + 1) % 3, (k + 2) % 3
                    slope = normals[f, u] * (points[b, v] - points[a, v])
                    slope -= normals[f, v] * (points[b, u] - points[a, u])
                    velocity[i, k] += slope * slack[f] * share


@kernel
def scatter(
    starts: Array,
    neighbors: Array,
    weights: Array,
    points: Array,
    means: Array,
    inner: Array,
    out: Array,
) -> None:
    """The covariance about `means` of neighbours that have the covariances `inner` themselves.

    A covariance takes three rows.
    """
    for i in prange(len(points)):
        x, y, z = like(points, 0), like(points, 0), like(points, 0)
        for edge in range(uint32(starts[i]), uint32(starts[i + 1])):
            j, weight = uint32(neighbors[edge]), weights[edge]
            offset = load(points, j) - load(means, i)
            x = x + (load(inner, 3 * j) + offset * (points[j, 0] - means[i, 0])) * weight
            y = y + (load(inner, 3 * j + 1) + offset * (points[j, 1] - means[i, 1])) * weight
            z = z + (load(inner, 3 * j + 2) + offset * (points[j, 2] - means[i, 2])) * weight
        store(out, 3 * i, x)
        store(out, 3 * i + 1, y)
        store(out, 3 * i + 2, z)
