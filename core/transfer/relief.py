"""The source's layers on the vertices of a target."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array, smoothstep
from ..graph import Graph
from ..progress import Reporter
from ..solvers.diffusion import diffuse
from .align import SAMPLES, bend
from .locate import Locator, SideFinder
from .presence import flaws_of_copy, presence
from .shape import Shape

# A layer's waves are about 2.5 sizes long. It fades in between these sizes, in the target's edges.
_RESOLVED = (0.6, 1.3)
_HARMLESS = 30  # A low-pass whose reach is this many times below a layer's size leaves it as it is.


class Transferred(NamedTuple):
    """Float32 `layers` at gain 1. From 0 to 1 at each vertex: how well it is `matched`, and how far
    each layer is `resolved` there and was `present` already.
    """

    layers: Array
    matched: Array
    resolved: Array
    present: Array


def transfer(
    source: Shape, layers: Array, amounts: Array, sizes: Array, target: Shape, reporter: Reporter
) -> Transferred:
    """What the target lacks of `(count, n, 3)` layers, mixed in by `(count, n)` amounts."""
    reporter.stage("Matching", 0.15)
    size, chosen = min(source.size, target.size), target.samples(SAMPLES)
    samples = target.points[chosen], target.normals[chosen]
    shift, shares = bend(source, layers, *samples, size)
    base = source.points - layers.sum(axis=0) + shift
    alike = base + np.tensordot(shares, layers, 1)
    locator = Locator(source, alike, source.surface.triangles, size)
    hits = locator.cast(target.points, target.normals)
    matched = locator.trust(hits, target.points, target.normals)

    reporter.stage("Comparing", 0.4)
    found = np.array([hits.of(layer) for layer in layers], np.float32)
    own = target.points - hits.of(base)
    present = presence(target, own, found, sizes, matched)
    flaws = flaws_of_copy(target, own * matched[:, None], found, sizes, present)

    resolved = smoothstep(sizes[:, None] / target.edge, *_RESOLVED)
    edge = target.edge[chosen][SideFinder(*samples, size).nearest(base, source.normals)]
    low_pass = _LowPass(source, edge)
    gap = target.distance_to(np.flatnonzero(matched < 0.5), sizes[0])
    for k, layer in enumerate(found):
        reporter.stage(f"Layer {k + 1} of {len(sizes)}", 0.55 + 0.2 * k / len(sizes))
        if resolved[k].any():
            layer[:] = hits.of(low_pass(layers[k], sizes[k]))
        amount = hits.of(amounts[k, :, None])[:, 0]
        wanted = amount.clip(0, 1)  # What is off in the source takes nothing from the target.
        layer *= (amount - present[k] * wanted)[:, None]
        layer -= (flaws[k] * wanted)[:, None] * target.normals
        layer *= (resolved[k] * matched * smoothstep(gap, 0, sizes[k]))[:, None]
    return Transferred(found, matched, resolved, present)


class _LowPass:
    """Takes from a layer the waves that are too short for vertices `edge` apart."""

    def __init__(self, source: Shape, edge: Array) -> None:
        # One diffusion with this reach halves a wave that is two edges long.
        reach = np.sqrt(np.maximum(edge**2 - source.edge**2, 0)) / np.pi
        self._longest, surface = reach.max(), source.surface
        time = surface.diffusion_time(1) * np.maximum(reach / surface.spacing, 0.03) ** 2
        self._graph = Graph(surface.graph.adjacency, surface.graph.areas / time)

    def __call__(self, layer: Array, size: float) -> Array:
        if _HARMLESS * self._longest < size:
            return layer
        twice = diffuse(self._graph, diffuse(self._graph, layer, 1), 1)
        return 3 * twice - 2 * diffuse(self._graph, twice, 1)  # Flat at first, and then steep.
