"""Removing noise from colours, with no setting to tune."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, smoothstep
from ..color_spaces import transform
from ..graph import Graph, degrees
from ..progress import Reporter
from ..risk_blend import best_weights
from ..solvers.diffusion import diffuse
from ..solvers.rof import RofSolver
from .layers import edge_aware

# Brightness and two colour differences. The rows are orthonormal, so white noise stays white.
_OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
_FEWEST_VERTICES = 50


def noise_levels(graph: Graph, encoded: Array) -> Array:
    """The standard deviation of white noise in each opponent channel of sRGB values.

    Texture passes for noise, so the level is read in the calmest parts, and brightness, which holds
    most texture, may not exceed the colour channels by much.
    """
    degree = degrees(graph)
    linked = degree > 0
    if linked.sum() < _FEWEST_VERTICES:
        return np.zeros(3)

    def mean(values: Array) -> Array:
        return graph.adjacency @ values / np.where(linked, degree, 1)[:, None]

    probe = np.random.default_rng(0).normal(size=(len(encoded), 3))
    rough = np.hstack([transform(encoded, _OPPONENT), probe])
    for _ in range(3):
        rough = rough - mean(rough)
    energy = rough**2
    for _ in range(8):
        energy = (energy + mean(energy)) / 2
    # Clipped and painted areas hold no noise, and say nothing about the rest.
    alive = linked & (energy[:, 0] > 1e-12) & ((encoded > 0) & (encoded != 1)).any(axis=1)
    if alive.sum() < linked.sum() / 4:
        return np.zeros(3)
    calm = np.quantile(energy[alive], 0.35, axis=0)
    levels = np.sqrt(calm[:3] / calm[3:].mean())
    chroma = levels[1:].mean()
    if chroma > 0.7 * levels[0]:  # Noise that is alike in red, green and blue.
        levels[0] = min(levels[0], 1.1 * chroma)
    return levels


def trust_in(levels: Array) -> float:
    """From 0 to 1: how surely this is noise.

    Clean scans show a byte step or two in colour, and the texture in their brightness more.
    """
    steps = 255 * np.array([levels[0], levels[1:].mean()])
    return float(max(smoothstep(steps[0], 8, 16), smoothstep(steps[1], 1.5, 4)))


def denoise_colors(graph: Graph, encoded: Array, levels: Array, reporter: Reporter) -> Array:
    """The correction to sRGB values: in each channel, the best blend of several smoothers."""
    noisy = transform(encoded, _OPPONENT)
    levels = np.maximum(levels, 0.05 * levels.max())
    probe = np.random.default_rng(1).choice([-1.0, 1.0], noisy.shape)
    nudge = 0.03 * levels  # A larger one biases the responses, and the blend exploits any bias.
    changes = _changes(graph, noisy, levels, reporter)
    responses = (_changes(graph, noisy + nudge * probe, levels, reporter) - changes) / nudge[
        :, None
    ]
    correction = [
        changes[:, k] @ best_weights(changes[:, k], responses[:, k], probe[:, k], levels[k])
        for k in range(3)
    ]
    return transform(np.stack(correction, axis=1), _OPPONENT.T)


def _changes(graph: Graph, noisy: Array, levels: Array, reporter: Reporter) -> Array:
    """`(n, 3, K)`: what linear, total-variation and edge-aware smoothing would each change."""
    degree = float(np.median(degrees(graph))) or 1.0
    level = float(levels.max())
    results = [diffuse(graph, noisy, 1 / degree)]
    for time in (1.5, 6, 24):
        results.append(diffuse(graph, results[-1], time / degree))
    for strength in (1.2, 2.4):
        solver = RofSolver(graph, noisy, coupled=True, tolerance=0.03)
        reporter.solved([solver.solve(strength * level / degree**0.5)])
        results.append(solver.values())
    for guide, sigma in ((results[1], 0.55), (results[3], 0.7)):
        weighted = edge_aware(graph, guide, sigma * level)
        results.append(diffuse(weighted, noisy, 4 / degree))
        results.append(diffuse(weighted, results[-1], 16 / degree))
    return np.stack(results, axis=2) - noisy[:, :, None]
