"""What the lessons of the equalizer and the judge share: their loss, and the way back from it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from detail_layers.core.arrays import Array, cross, dots, lengths, rows, sum_by
from detail_layers.core.geometry.denoise.finish.perceptron import Perceptron

EXACT = 0.002  # Radians. Halving a smaller error is worth little.


def angle(points: Array, faces: Array, truth: Array) -> tuple[float, Array]:
    """The mean error of the normals, and its slope for each vertex. Slivers pull less."""
    a, b, c = rows(points, faces.T)
    areas = cross(b - a, c - a)
    size = lengths(areas)[:, None] + 1e-12
    normals = areas / size
    miss = normals - truth
    error = np.sqrt(dots(miss, miss) + (EXACT / 2) ** 2)
    slope = (miss - normals * dots(miss, normals)[:, None]) / error[:, None]
    slope /= np.maximum(size, 0.1 * dots(b - a, b - a)[:, None] + 0.01) * len(error)
    corners = np.vstack([cross(slope, side) for side in (c - b, a - c, b - a)])
    return float(error.mean()), sum_by(faces.T.ravel(), corners, len(points)).astype(np.float32)


def gradient(weights: Array, features: Array, count: int, loss: Callable[[Array], Array]) -> Array:
    """The slope for each weight. `loss` turns the `count` outputs into their slopes."""
    net, d_weights = Perceptron.of(weights), np.zeros_like(weights)
    near = net.near(features)
    overall = net.overall(mean := near.mean(axis=0))
    middle, outputs = net.answer(near, overall, count)
    d_outputs, d_net = loss(outputs), Perceptron.of(d_weights)
    d_net.last[:, :count], d_net.last_bias[:, :count] = middle.T @ d_outputs, d_outputs.sum(axis=0)
    d_middle = d_outputs @ net.last[:, :count].T * (middle > 0)
    d_net.from_near[:], d_net.middle_bias[:] = near.T @ d_middle, d_middle.sum(axis=0)
    d_net.from_whole[:] = np.outer(overall, d_net.middle_bias)
    d_overall = net.from_whole @ d_net.middle_bias[0]
    d_hidden = d_overall * (overall > mean)
    d_net.whole[:], d_net.whole_bias[:] = np.outer(mean, d_hidden), d_hidden
    d_near = d_middle @ net.from_near.T + (d_overall + net.whole @ d_hidden) / len(near)
    d_near *= near > 0
    d_net.first[:], d_net.first_bias[:] = features.T @ d_near, d_near.sum(axis=0)
    return d_weights
