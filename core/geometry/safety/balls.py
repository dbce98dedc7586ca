"""Evening out layers in soft balls."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...solvers.engine.compiling import kernel
from ...solvers.engine.simd import helper
from ..order import box_tree

_RUN = 32  # The most points in one of the smallest boxes.


def run_boxes(points: Array) -> Array:
    """The `box_tree` whose runs are of the length that follows from its number of leaves."""
    leaves = 1 << ((len(points) - 1) // _RUN).bit_length()
    return box_tree(points, -(-len(points) // leaves), leaves)


@helper
def _in_ball(
    points: Array, boxes: Array, centre: Array, radius: float, members: Array, falloffs: Array
) -> int:
    """Fill in the points that lie in a ball, and return how many."""
    found, node, leaves = 0, 1, len(boxes) // 2
    run = -(-len(points) // leaves)
    while node > 0:
        gap = 0.0
        for k in range(3):
            gap += max(boxes[node, 0, k] - centre[k], centre[k] - boxes[node, 1, k], 0) ** 2
        if gap < radius**2:
            if node < leaves:
                node *= 2
                continue
            for i in range((node - leaves) * run, min((node - leaves + 1) * run, len(points))):
                gap = 0.0
                for k in range(3):
                    gap += (points[np.uint32(i), k] - centre[k]) ** 2
                members[found], falloffs[found] = i, (1 - gap / radius**2) ** 3
                found += gap < radius**2
        while node % 2 == 1:
            node //= 2
        node += node > 0
    return found


@kernel
def ball_means(
    points: Array,
    boxes: Array,
    areas: Array,
    layers: Array,
    centres: Array,
    paces: Array,
    radius: float,
) -> tuple[Array, Array, Array]:
    # Only the part of these that is used gets memory.
    """The points in soft balls, how hard those pull them, and toward which `(count, m, 3)` values.

    Each ball pulls at its pace toward its own mean of the layers. `boxes` are the `run_boxes`.
    """
    members, falloffs = np.empty(len(points) + 1, np.uint32), np.empty(len(points) + 1, np.float32)
    moved, pull = np.empty(len(points), np.int64), np.empty(len(points))
    means, places = np.empty(layers.shape, np.float32), np.empty(len(points) + 1, np.uint32)
    place, count = np.empty(len(points), np.uint32), 0  # It is valid where `moved` points back.
    for ball in range(len(centres)):
        found, weight = _in_ball(points, boxes, centres[ball], radius, members, falloffs), 1e-30
        for m in range(found):
            i = members[m]
            if place[i] >= count or moved[place[i]] != i:
                moved[count], pull[count] = i, 1e-30
                for k in range(len(layers)):
                    means[k, count, 0], means[k, count, 1], means[k, count, 2] = 0, 0, 0
                place[i] = count
                count += 1
            places[m] = place[i]
            pull[places[m]] += falloffs[m] * paces[ball]
            weight += falloffs[m] * areas[i]
        for k in range(len(layers)):
            layer, mean, x, y, z = layers[k], means[k], 0.0, 0.0, 0.0
            for m in range(found):
                i = members[m]
                share = falloffs[m] * areas[i]
                x, y, z = x + share * layer[i, 0], y + share * layer[i, 1], z + share * layer[i, 2]
            share = paces[ball] / weight
            a, b, c = np.float32(x * share), np.float32(y * share), np.float32(z * share)
            for m in range(found):
                mean[places[m], 0] += falloffs[m] * a
                mean[places[m], 1] += falloffs[m] * b
                mean[places[m], 2] += falloffs[m] * c
    goals = np.empty((len(layers), count, 3), np.float32)
    for k in range(len(layers)):
        for m in range(count):
            for axis in range(3):
                goals[k, m, axis] = means[k, m, axis] / pull[m]
    return moved[:count], pull[:count], goals


@kernel
def approach(layers: Array, total: Array, moved: Array, shares: Array, goals: Array) -> None:
    """Take the layers at `moved` by these `shares` toward the goals. `total` stays their sum."""
    for k in range(len(layers)):
        for m in range(len(moved)):
            i = np.uint32(moved[m])
            for axis in range(3):
                layers[k, i, axis] += shares[m] * (goals[k, m, axis] - layers[k, i, axis])
                total[i, axis] = layers[k, i, axis] + total[i, axis] if k else layers[k, i, axis]
