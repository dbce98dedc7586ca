"""What the lessons of the equalizer and the judge share: their loss, and the way back from it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numba import njit

from detail_layers.core.arrays import Array
from detail_layers.core.geometry.denoise.finish.perceptron import Perceptron
from detail_layers.core.geometry.denoise.wide import add_up
from detail_layers.core.solvers.engine.simd import across, load, store

EXACT = 0.002  # Radians. Halving a smaller error is worth little.


@njit(cache=True, error_model="numpy")
def angle(points: Array, faces: Array, truth: Array) -> tuple[float, Array]:
    """The mean error of the normals, and its slope for each vertex. Slivers pull less.

    Vectors are `padded`.
    """
    total, slopes = 0.0, np.zeros_like(points)
    for f, (i, j, k) in enumerate(faces):
        a, b, c = load(points, i), load(points, j), load(points, k)
        area = across(b - a, c - a)
        size = np.sqrt(add_up(area * area)) + 1e-12
        normal = area / size
        miss = normal - load(truth, f)
        error = np.sqrt(add_up(miss * miss) + (EXACT / 2) ** 2)
        size = max(size, 0.1 * add_up((b - a) * (b - a)) + 0.01)
        slope = (miss - normal * add_up(miss * normal)) / (error * size * len(faces))
        store(slopes, i, load(slopes, i) + across(slope, c - b))
        store(slopes, j, load(slopes, j) + across(slope, a - c))
        store(slopes, k, load(slopes, k) + across(slope, b - a))
        total += error
    return total / len(faces), slopes


def gradient(weights: Array, features: Array, count: int, loss: Callable[[Array], Array]) -> Array:
    """The slope for each weight. `loss` turns the `count` outputs into their slopes."""
    net, d_weights = Perceptron.of(weights), np.zeros_like(weights)
    near, ones = net.near(features), np.ones(len(features), np.float32)
    overall = net.overall(mean := ones @ near / len(near))
    middle, outputs = net.answer(near, overall, count)
    d_outputs, d_net = loss(outputs), Perceptron.of(d_weights)
    d_net.last[:, :count], d_net.last_bias[:, :count] = middle.T @ d_outputs, ones @ d_outputs
    d_middle = d_outputs @ net.last[:, :count].T * (middle > 0)
    d_net.from_near[:], d_net.middle_bias[:] = near.T @ d_middle, ones @ d_middle
    d_net.from_whole[:] = np.outer(overall, d_net.middle_bias)
    d_overall = net.from_whole @ d_net.middle_bias[0]
    d_hidden = d_overall * (overall > mean)
    d_net.whole[:], d_net.whole_bias[:] = np.outer(mean, d_hidden), d_hidden
    d_near = d_middle @ net.from_near.T + (d_overall + net.whole @ d_hidden) / len(near)
    d_near *= near > 0
    d_net.first[:], d_net.first_bias[:] = features.T @ d_near, ones @ d_near
    return d_weights
