"""Removing noise from polylines, with no setting to tune."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array, dots, lengths, smoothstep
from ..geometry.layers.octaves import tangents
from ..geometry.surface import Surface
from ..graph import Graph
from ..risk_blend import best_weights
from ..solvers.diffusion import diffuse

_FEWEST_POINTS = 16  # Fewer do not show what is noise and what is shape.
_FAINT = (0.02, 0.06)  # Spacings. Between these, roughness begins to count as noise.
_TIMES = (0.5, 3, 18, 100)  # Of diffusion. They reach from about one point to about twenty.
_ORDER = 3  # Second differences taken in a row, which hides the shape from the measure of noise.


def denoise_curve(
    surface: Surface, noise: float, scanner: bool, progress: Callable[[float], None]
) -> tuple[Array, float]:
    """The correction for each point, and the noise level: estimated if 0, and in spacings."""
    points = surface.points
    if len(points) < _FEWEST_POINTS:
        return np.zeros_like(points), 0.0
    # A planar curve has noise in two directions only, and must stay in its plane.
    spread, axes = np.linalg.eigh(np.cov(points.T))
    axes = axes[:, spread > 1e-10 * spread[-1]]
    probe = np.random.default_rng(0).normal(size=(len(points), axes.shape[1])) @ axes.T
    tangent = tangents(surface.ring_mean(surface.ring_mean(points)), surface.edges)

    def across(vectors: Array) -> Array:
        return vectors - dots(vectors, tangent)[..., None] * tangent

    trust = 1.0
    if not noise:
        rough = np.hstack([points, probe])
        for _ in range(_ORDER):
            rough = rough - surface.ring_mean(rough)
        level, gain = (np.median(lengths(across(half))) for half in np.hsplit(rough, 2))
        noise = float(level) / max(float(gain), 1e-9)
        trust = 1.0 if scanner else float(smoothstep(np.array(noise), *_FAINT))
    if trust * noise == 0:
        return np.zeros_like(points), 0.0
    progress(0.2)
    # Noise is in the edge lengths too, so they make poor weights.
    graph = Graph((surface.links.adjacency > 0).astype(np.float64))
    changes, responses = (_changes(graph, values) for values in (points, probe))
    for change in changes:  # Open ends move sideways, but do not retreat.
        change[surface.border] = across(change)[surface.border]
    sideways, reactions = (across(part).reshape(len(part), -1).T for part in (changes, responses))
    weights = best_weights(sideways, reactions, across(probe).ravel(), noise)
    return trust * np.einsum("k,kij->ij", weights, changes), noise


def _changes(graph: Graph, values: Array) -> Array:
    """What smoothing at several reaches changes. Smoothing the remainder back undoes shrinkage."""
    changes = []
    for time in _TIMES:
        change = diffuse(graph, diffuse(graph, values, time, 1e-3), time, 1e-3) - values
        changes.append(change - diffuse(graph, diffuse(graph, change, time, 1e-3), time, 1e-3))
    return np.array(changes)
