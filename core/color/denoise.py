"""Removing noise from colours, with no setting to tune."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..arrays import Array, dots, smoothstep
from ..color_spaces import transform
from ..graph import Graph, degrees
from ..progress import Reporter
from ..risk_blend import best_weights
from ..solvers.diffusion import diffuse
from ..solvers.rof import RofSolver
from .layers import edge_aware

# Brightness and two colour differences. The rows are orthonormal, so white noise stays white.
_OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])

# Measuring the noise.
_FEWEST_VERTICES = 50  # A quantile of fewer says nothing.
_HIGH_PASSES = 3  # Each one weakens texture more than white noise.
_POOLING_STEPS = 8  # Average the energy over a few rings, so that a calm spot is no mere chance.
_LEAST_ALIVE = 0.25  # If less of the colours shows any noise, they are painted.
_CALM = 0.35  # The quantile of the energy that is taken as noise without texture.
# Noise that is alike in red, green and blue is as strong in chroma as in brightness. From the first
# ratio on it is taken for that, and brightness may then exceed chroma only by the second.
_ALIKE, _BRIGHTNESS_EXCESS = 0.7, 1.1
# White noise has the same level after one high pass as after all. Texture has this much more, since
# a lens blurs the finest of it.
_NOT_WHITE = (1.08, 1.18)
# Byte steps from which on noise is possible, and sure. Clean scans show a step or two in colour,
# and the texture in their brightness more.
_BRIGHTNESS_STEPS, _CHROMA_STEPS = (8, 16), (1.5, 4)

# Removing it. The blend chooses among the smoothers, so they only have to span weak to strong.
_LOWEST_SHARE = 0.05  # Of the strongest channel's level, so that none is zero.
_NUDGE = 0.03  # Of the level. A larger one biases the responses, and the blend exploits any bias.
_BLUR_STEPS = 1.5, 6, 24  # After a first single step. Each about doubles the reach.
_TV_STRENGTHS = 1.2, 2.4  # In noise levels.
_TV_TOLERANCE = 0.03  # Far below the noise that is left.
_GUIDES = (1, 0.55), (3, 0.7)  # Which blur guides, and the step in it, in levels, that is an edge.
_GUIDED_STEPS = 4, 16


class Smoother(Protocol):
    """The ways to smooth `(n, 3)` values on a graph, or on an image's grid."""

    def degree(self) -> float: ...

    def blur(self, values: Array, time: float) -> Array: ...

    def flatten(self, values: Array, scale: float) -> Array: ...

    def guided(self, guide: Array, sigma: float) -> Smoother: ...


class GraphSmoother:
    def __init__(self, graph: Graph, reporter: Reporter) -> None:
        self._graph, self._reporter = graph, reporter

    def degree(self) -> float:
        return float(np.median(degrees(self._graph))) or 1.0

    def blur(self, values: Array, time: float) -> Array:
        return diffuse(self._graph, values, time)

    def flatten(self, values: Array, scale: float) -> Array:
        solver = RofSolver(self._graph, values, coupled=True, tolerance=_TV_TOLERANCE)
        self._reporter.solved([solver.solve(scale)])
        return solver.values()

    def guided(self, guide: Array, sigma: float) -> Smoother:
        return GraphSmoother(edge_aware(self._graph, guide, sigma), self._reporter)


def noise_levels(graph: Graph, encoded: Array) -> Array:
    """The standard deviation of white noise in each opponent channel of sRGB values.

    Texture passes for noise, so the level is read in the calmest parts, and counts only if the
    spectrum there is white. Brightness holds most texture, so in doubt it follows the colours.
    """
    degree = degrees(graph)
    linked = degree > 0
    if linked.sum() < _FEWEST_VERTICES:
        return np.zeros(3)

    def mean(values: Array) -> Array:
        return graph.adjacency @ values / np.where(linked, degree, 1)[:, None]

    probe = np.random.default_rng(0).normal(size=(len(encoded), 3))
    rough = np.hstack([transform(encoded, _OPPONENT), probe])
    fine = finest = rough - mean(rough)
    for _ in range(_HIGH_PASSES - 1):
        finest = finest - mean(finest)
    energy = np.hstack([finest, fine]) ** 2
    for _ in range(_POOLING_STEPS):
        energy = (energy + mean(energy)) / 2
    # Clipped and painted areas hold no noise, and say nothing about the rest.
    alive = linked & (energy[:, 0] > 1e-12) & ((encoded > 0) & (encoded != 1)).any(axis=1)
    if alive.sum() < _LEAST_ALIVE * linked.sum():
        return np.zeros(3)
    calm = np.quantile(energy[alive], _CALM, axis=0).reshape(2, 6)
    levels, broader = np.sqrt(calm[:, :3] / calm[:, 3:].mean(axis=1, keepdims=True))
    white = 1 - smoothstep(broader / (levels + 1e-12), *_NOT_WHITE)
    levels[1:] *= white[1:]
    chroma = levels[1:].mean()
    like_chroma = min(levels[0], _BRIGHTNESS_EXCESS * chroma)
    if chroma > _ALIKE * levels[0]:
        levels[0] = like_chroma
    else:
        levels[0] = like_chroma + white[0] * (levels[0] - like_chroma)
    return levels


def trust_in(levels: Array) -> float:
    """From 0 to 1: how surely this is noise."""
    steps = 255 * np.array([levels[0], levels[1:].mean()])
    return float(
        max(smoothstep(steps[0], *_BRIGHTNESS_STEPS), smoothstep(steps[1], *_CHROMA_STEPS))
    )


def denoise_colors(
    smoother: Smoother, encoded: Array, levels: Array, fitted: Array | slice = slice(None)
) -> Array:
    """The correction to sRGB values: in each channel, the best blend of several smoothers.

    The blend is the best for the rows in `fitted`.
    """
    noisy = transform(encoded, _OPPONENT)
    levels = np.maximum(levels, _LOWEST_SHARE * levels.max())
    probe = np.random.default_rng(1).choice([-1.0, 1.0], noisy.shape)
    nudge = _NUDGE * levels
    changes = _changes(smoother, noisy, levels)
    responses = _changes(smoother, noisy + nudge * probe, levels)
    responses -= changes
    responses /= nudge[:, None, None]
    correction = []
    for change, response, own, level in zip(changes, responses, probe.T, levels, strict=True):
        weights = best_weights(change.T[fitted], response.T[fitted], own[fitted], level)
        correction.append(dots(change.T, weights))
    return transform(np.stack(correction, axis=1), _OPPONENT.T)


def _changes(smoother: Smoother, noisy: Array, levels: Array) -> Array:
    """`(3, K, n)`: what linear, total-variation and edge-aware smoothing would each change."""
    degree, level = smoother.degree(), float(levels.max())
    results = [smoother.blur(noisy, 1 / degree)]
    for time in _BLUR_STEPS:
        results.append(smoother.blur(results[-1], time / degree))
    results += [smoother.flatten(noisy, times * level / degree**0.5) for times in _TV_STRENGTHS]
    for guide, sigma in _GUIDES:
        weighted, smooth = smoother.guided(results[guide], sigma * level), noisy
        for time in _GUIDED_STEPS:
            smooth = weighted.blur(smooth, time / degree)
            results.append(smooth)
    changes = np.empty((3, len(results), len(noisy)))
    for rank, result in enumerate(results):
        changes[:, rank] = (result - noisy).T
    return changes
