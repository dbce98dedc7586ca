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
    """Float32 `(count, n, 3)` `layers` at gain 1. The first is zero: it comes as `pieces` by width.

    From 0 to 1 at each vertex: how well it is `matched`, and how far each size is `resolved` there
    and was `present` already.
    """

    layers: Array
    pieces: Array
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
    pieces = _split_by_width(source, layers[0], sizes)
    octaves = pieces.copy()  # All relief of each size, faint or tall.
    octaves[1:] += layers[1:]
    shift, shares = bend(source, octaves, *samples, size)
    base = source.points - layers.sum(axis=0) + shift
    alike = base + np.tensordot(shares, octaves, 1)
    locator = Locator(source, alike, source.surface.triangles, size)
    hits = locator.cast(target.points, target.normals)
    matched = locator.trust(hits, target.points, target.normals)

    reporter.stage("Comparing", 0.4)
    found = np.array([hits.of(octave) for octave in octaves], np.float32)
    own = target.points - hits.of(base)
    present = presence(target, own, found, sizes, matched)
    flaws = flaws_of_copy(target, own * matched[:, None], found, sizes, present)

    resolved = smoothstep(sizes[:, None] / target.edge, *_RESOLVED)
    edge = target.edge[chosen][SideFinder(*samples, size).nearest(base, source.normals)]
    low_pass = _LowPass(source, edge)
    gap = target.distance_to(np.flatnonzero(matched < 0.5), sizes[0])
    wanted = np.array([hits.of(amount[:, None])[:, 0] for amount in amounts])
    shown = wanted.clip(0, 1)  # What is off in the source takes nothing from the target.
    added, added_pieces = np.zeros((2, *found.shape), np.float32)
    for k, width in enumerate(sizes):
        reporter.stage(f"Layer {k + 1} of {len(sizes)}", 0.55 + 0.2 * k / len(sizes))
        if not resolved[k].any():
            continue
        fade = resolved[k] * matched * smoothstep(gap, 0, width)
        lacking = (wanted - present[k] * shown) * fade
        added_pieces[k] = hits.of(low_pass(pieces[k], width)) * lacking[0, :, None]
        mended = (flaws[k] * shown[k] * fade)[:, None] * target.normals
        if k == 0:
            added_pieces[k] -= mended
        else:
            added[k] = hits.of(low_pass(layers[k], width)) * lacking[k, :, None] - mended
    return Transferred(added, added_pieces, matched, resolved, present)


def _split_by_width(source: Shape, coarsest: Array, sizes: Array) -> Array:
    """`(count, n, 3)` pieces of the coarsest layer, which holds the tall features of every size.

    A target can have their wide part and lack their edges.
    """
    pieces = np.empty((len(sizes), *coarsest.shape), np.float32)
    pieces[0] = coarsest
    for k in range(len(sizes) - 1, 0, -1):
        piece = pieces[0] - source.smoothed(pieces[0], sizes[k] / 2)
        pieces[k] = piece - source.smoothed(piece, sizes[k] / 2)
        pieces[0] -= pieces[k]
    return pieces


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
