"""The source's layers on the vertices of a target."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array, smoothstep
from ..graph import Graph
from ..progress import Reporter
from ..solvers.diffusion import diffuse
from .align import SAMPLES, bend
from .locate import Hits, Locator, SideFinder
from .pose import Pairing, Pose
from .presence import flaws_of_copy, presence
from .shape import Shape
from .soundness import Samples, Soundness

# A layer's waves are about 2.5 sizes long. It fades in between these sizes, in the target's edges.
_RESOLVED = (0.6, 1.3)
_HARMLESS = 30  # A low-pass whose reach is this many times below a layer's size leaves it as it is.


class Transferred(NamedTuple):
    """Float32 `(count, n, 3)` `layers` at gain 1. The first is zero: it comes as `pieces` by width.

    `sizes` are in the target's units. From 0 to 1 at each vertex: how well it is `matched`, and how
    far each size is `resolved` there and was `present` already.
    """

    layers: Array
    pieces: Array
    sizes: Array
    matched: Array
    resolved: Array
    present: Array


class _Match(NamedTuple):
    """The `hits` of the target's vertices on the source, and how far to `trust` each.

    `own` is their offset from the source's base, to be compared with the source's `relief` of each
    size. `edge` is the target's, at each vertex of the source and in its units.
    """

    hits: Hits
    trust: Array
    own: Array
    relief: Array
    edge: Array
    pose: Pose | None = None

    def carried(self, vectors: Array) -> Array:
        """The source's vectors on the target."""
        return self.pose.turned(self.hits.of(vectors)) if self.pose else self.hits.of(vectors)


def transfer(
    source: Shape,
    layers: Array,
    amounts: Array,
    sizes: Array,
    target: Shape,
    pairing: Pairing | None,
    reporter: Reporter,
) -> Transferred:
    """What the target lacks of `(count, n, 3)` layers, mixed in by `(count, n)` amounts."""
    pieces = _split_by_width(source, layers[0], sizes)
    octaves = pieces.copy()  # All relief of each size, faint or tall.
    octaves[1:] += layers[1:]
    if pairing:
        match = _by_pairing(source, octaves, target, pairing)
    else:
        match = _by_place(source, octaves, target)
    hits, matched, own, found = match[:4]

    reporter.stage("Comparing", 0.4)
    source_sizes, sizes = sizes, sizes * (match.pose.scale if match.pose else 1)
    present = presence(target, own, found, sizes, matched)
    if match.pose:
        # The widest relief looks much like a pose, but a target that has the next has it too.
        present[0] = present[:2].max(axis=0)
        flaws = np.zeros_like(present)  # The folds of a pose are meant.
    else:
        flaws = flaws_of_copy(target, own * matched[:, None], found, sizes, present)

    resolved = smoothstep(sizes[:, None] / target.edge, *_RESOLVED)
    low_pass = _LowPass(source, match.edge)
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
        added_pieces[k] = match.carried(low_pass(pieces[k], source_sizes[k])) * lacking[0, :, None]
        mended = (flaws[k] * shown[k] * fade)[:, None] * target.normals
        if k == 0:
            added_pieces[k] -= mended
        else:
            added[k] = match.carried(low_pass(layers[k], source_sizes[k])) * lacking[k, :, None]
            added[k] -= mended
    return Transferred(added, added_pieces, sizes, matched, resolved, present)


def _by_place(source: Shape, octaves: Array, target: Shape) -> _Match:
    size, chosen = min(source.size, target.size), target.samples(SAMPLES)
    samples = target.points[chosen], target.normals[chosen]
    shift, shares = bend(source, octaves, *samples, size)
    base = source.points - octaves.sum(axis=0) + shift
    alike = base + np.tensordot(shares, octaves, 1)
    locator = Locator(source, alike, source.surface.triangles, size)
    hits = locator.cast(target.points, target.normals)
    trust = locator.trust(hits, target.points, target.normals)
    judged = Samples(target.points, target.normals, target.edge, target.surface.graph.areas)
    trust *= Soundness(source, locator, judged).at(target.points, target.normals)
    found = np.array([hits.of(octave) for octave in octaves], np.float32)
    edge = target.edge[chosen][SideFinder(*samples, size).nearest(base, source.normals)]
    return _Match(hits, trust, target.points - hits.of(base), found, edge)


def _by_pairing(source: Shape, octaves: Array, target: Shape, pairing: Pairing) -> _Match:
    hits, trust = pairing.hits, pairing.found.astype(np.float64)
    found = np.array([hits.of(octave) for octave in octaves], np.float32)
    places = hits.of(source.points)
    base, chosen = places - found.sum(axis=0), target.samples(SAMPLES)
    sides = SideFinder(places[chosen], hits.of(source.normals)[chosen], source.size)
    edge = target.edge[chosen][sides.nearest(source.points, source.normals)]
    if pairing.means == "topology":  # Every vertex has its own, so nothing can alias.
        edge = np.zeros_like(edge)
    if not pairing.posed:
        return _Match(hits, trust, target.points - base, found, edge)
    pose = Pose(source, target, pairing, base, found)
    found = np.array([pose.turned(pose.narrow(octave)) for octave in found], np.float32)
    return _Match(hits, trust, pose.offsets(base), found, edge / pose.scale, pose)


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
