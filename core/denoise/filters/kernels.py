"""The compiled passes of the learned filter. Results go to the last arguments.

Vectors are rows of C-contiguous float32 `(n, 4)` arrays, whose last column is 0. A graph is given
as CSR arrays `(starts, neighbors)`, in which each element is its own neighbour. The weights of a
row sum to 1.
"""

from __future__ import annotations

import numpy as np
from numba import float32, prange, uint32

from ...arrays import Array
from ...solvers.engine.compiling import kernel
from ...solvers.engine.simd import Lanes, helper, larger, like, load, store
from . import layout as at
from .layout import FEATURES, LEAST_ATTENTION, MOVES, OUTPUTS, WIDTH
from .wide import add_up, add_up_each, fill, product, read, write

# Each brings a feature's telling range to about 1. The turn comes twice: for creases and for grain.
PAIR_SCALES = np.array([1, 1, 100, 10, 10, 3, 20, 10, 4, 25, 10, 200, 200, 4, 10, 4], np.float32)
LEAST_SHARE, MOST_SHARE = 0.1, 1.5  # Usual areas. Large faces would drown the slivers between them.
GOOD_QUALITY = 0.18  # Twice the area over the squared sides. An equilateral triangle has 0.29.
WIDTH_PER_MISFIT = 10.0  # A thinner face that misses its normal by more than 6° is widened.
VALENCE = 6  # A vertex with more faces gives each less way, or a fan would fling it about.


@helper
def _dot(one: Lanes, other: Lanes) -> float:
    return add_up(one * other)


@helper
def _growth(score: float) -> float:
    value = max(float32(1) + score * float32(0.125), float32(0))
    value *= value
    value *= value
    return value * value + float32(LEAST_ATTENTION)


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
def announce(state: Array, weights: Array, out: Array) -> None:
    """What each element tells its neighbours."""
    for i in prange(len(out)):
        write(out, i, product(state, i, WIDTH, weights, at.THEIRS))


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
    flat, fours, scales = out.reshape(-1), out.reshape(-1, 4), PAIR_SCALES.reshape(4, 4)
    for row in prange(len(starts) - 1):
        i = first + row
        normal, rest, bend = load(normals, i), load(removed, i), load(bends, i)
        place, inverse, area = load(places, i), traits[i, 0], traits[i, 1]
        for edge in range(starts[row], starts[row + 1]):
            j, e = uint32(neighbors[uint32(edge)]), uint32(edge - starts[0])
            sign = float32(1 if sided or _dot(normal, load(normals, j)) >= 0 else -1)
            step = (load(places, j) - place) * inverse
            turn = load(normals, j) * sign - normal
            their_rest, their_bend = load(removed, j), load(bends, j)
            rough, twist, flex = their_rest + turn, turn - bend, their_bend - bend
            sizes = step * step, turn * turn, turn * turn, step * turn
            slopes = step * (normal + normal + turn), step * normal, step * bend, step * rest
            likeness = rough * rough, twist * twist, rest * their_rest, bend * their_bend
            store(fours, 4 * e, add_up_each(sizes) * load(scales, 0))
            store(fours, 4 * e + 1, add_up_each(slopes) * load(scales, 1))
            store(fours, 4 * e + 2, add_up_each(likeness) * load(scales, 2))
            out[e, 12] = _dot(flex, flex) * scales[3, 0]
            out[e, 13] = (traits[j, 1] - area) / (traits[j, 1] + area) * scales[3, 1]
            out[e, 14] = traits[j, 2] * sign * scales[3, 2]
            out[e, 15] = traits[j, 3] * scales[3, 3]
        low, high = starts[row] - starts[0], starts[row + 1] - starts[0]
        for k in range(uint32(low * FEATURES), uint32(high * FEATURES)):
            size = np.sqrt(abs(flat[k]) + float32(0.01))
            flat[k] /= size * (float32(1) + size)


@kernel
def attend(
    starts: Array,
    neighbors: Array,
    shares: Array,
    pairs: Array,
    announced: Array,
    weights: Array,
    state: Array,
    message: Array,
    attention: Array,
    outputs: Array,
) -> None:
    """Let some rows hear their neighbours, weigh them in two ways, and update their `state`.

    `outputs` takes as many gains as it has room for, and then the verdict.
    """
    work, last = np.empty_like(message), outputs.shape[1] - 1
    for i in prange(len(state)):
        own = product(state, i, WIDTH, weights, at.OWN) + read(weights, at.STATE - 1)
        heard, near, far = fill(0), float32(0), float32(0)
        for edge in range(uint32(starts[i]), uint32(starts[i + 1])):
            pair = product(pairs, uint32(edge - starts[0]), FEATURES, weights, at.PAIR)
            pair = larger(pair + own + read(announced, neighbors[edge]), fill(0))
            heard = heard + pair * fill(shares[edge])
            one = shares[edge] * _growth(_dot(pair, read(weights, at.ATTENTION)))
            other = shares[edge] * _growth(_dot(pair, read(weights, at.ATTENTION + 1)))
            attention[0, edge], attention[1, edge] = one, other
            near += one
            far += other
        for edge in range(uint32(starts[i]), uint32(starts[i + 1])):
            attention[0, edge] /= near
            attention[1, edge] /= far
        write(message, i, heard)
        hidden = product(state, i, WIDTH, weights, at.STATE) + read(weights, at.UPDATE - 1)
        write(work, i, larger(hidden + product(message, i, WIDTH, weights, at.MESSAGE), fill(0)))
        write(state, i, read(state, i) + product(work, i, WIDTH, weights, at.UPDATE))
        result = product(state, i, WIDTH, weights, at.OUTPUT) + read(weights, at.ATTENTION - 1)
        write(work, i, result)
        for k in range(last):
            outputs[i, k] = work[i, k]
        outputs[i, last] = work[i, OUTPUTS - 1]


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
