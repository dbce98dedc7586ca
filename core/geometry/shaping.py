"""Turning raw relief into layers that are safe at every gain from 0 to 3."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, lengths, rows, smoothstep
from ..graph import row_max
from ..progress import Reporter
from ..solvers import engine
from .passes import normal_sums, unbending
from .rims import border_fade, rim_shift
from .safety.thickness import limit_heights
from .safety.untangle import CORNERS, Group, Untangler, groups_of
from .safety.volume import Volume
from .surface import Surface
from .triangles import around, twins

_SHORTEST_FADE = 3  # Spacings. A pinned border's fade must span a few edges to be smooth.
# Spacings. The ends of such edges, as on the sides of a machined part, would tilt a whole face.
_LONG_EDGES = 8, 16
_TINY = 0.1  # Spacings. As a size of features, it leaves the edges to set the radius.
_POLISHES = 2  # The second redoes some of what mending took back from the first.
_POLISH_STEPS = 12
_ROUGH = np.radians([2, 5])  # The scatter of the faces' normals over which the polish sets in.
_POLISH_PACE = 1.8  # Over-relaxed. Below 2, each step still goes downhill.
_MOMENTUM = 0.6  # With it, the steps go as far as thrice as many without.
_CREASE = 0.3  # Radians. Sharper edges pull no harder, so folds in the input do not spread.


def shape_layers(
    surface: Surface, layers: Array, sizes: Array, bands: Sequence[str], pin: bool, sharp: bool,
    reporter: Reporter,
) -> None:  # fmt: skip
    """Change float32 layers `(count, n, 3)`, coarsest first, in place.

    With `pin`, open borders stay. With `sharp`, nothing is added that would round a crease.
    """
    freedom = np.ones(len(surface.points), np.float32)
    if pin:
        for layer, size in zip(layers, sizes, strict=True):
            layer *= border_fade(surface, max(size, _SHORTEST_FADE))[:, None]
        freedom *= border_fade(surface, _SHORTEST_FADE)
    if surface.kind == "cloud":
        limit_heights(surface, layers, bands)
    if surface.kind != "mesh":
        return
    if not pin:
        layers[-1] -= rim_shift(surface, surface.points)
    longest = row_max(surface.links.adjacency, surface.links.adjacency.data)
    moving = (1 - smoothstep(longest, *_LONG_EDGES)).astype(np.float32)
    layers[:, moving < 1] *= moving[moving < 1, None]
    freedom *= moving
    groups = groups_of(layers, sizes, bands)
    # The polish is mended apart from the rest of Fine, by balls that are as small as can be.
    polish = np.zeros_like(layers[:1])
    untangler = Untangler(surface, [*groups, Group(polish, groups[-1].band, _TINY)], freedom)
    untangler.ease(np.ones(len(freedom), bool))
    volume = Volume(surface, groups, polish[0])
    far = border_fade(surface, max(sizes[0], _SHORTEST_FADE)) * moving if pin else moving
    volume.keep(untangler.kept[:3] * far)
    # Where edges are longer than Fine's features, smoothing them would change the form.
    resolved = 1 - smoothstep(longest / groups[-1].size, 1, 2)
    counts = np.maximum(np.bincount(surface.triangles.ravel(), minlength=len(freedom)), 1)
    for done in range(0 if sharp else _POLISHES):
        if done == 1:  # What the other corners need leaves marks too, so it comes before a polish.
            untangler.ease(np.ones(len(freedom), bool), CORNERS[1:-1])
        smooth = surface.points - (layers.sum(axis=0) + polish[0])
        need = smoothstep(_roughness(surface, smooth, counts), *_ROUGH) * resolved * freedom
        polish[0] -= _polish(surface, smooth, need)
        untangler.ease(need > 0)
    untangler.finish()
    if volume.affordable() < 1:
        volume.keep(untangler.kept[:3] * far)
        untangler.finish()
        if (share := volume.affordable()) < 1:
            layers *= share
            polish *= share
            untangler.finish()
    layers[-1] += polish[0]
    untangler.tell(reporter)


def _roughness(surface: Surface, points: Array, counts: Array) -> Array:
    """The angle by which the normals scatter around each vertex, of its `counts` faces."""
    agreement = lengths(normal_sums(points, surface.triangles, True)) / counts
    scatter = np.sqrt(np.maximum(2 - 2 * agreement, 0))
    return surface.ring_mean(scatter[:, None])[:, 0]


def _polish(surface: Surface, points: Array, need: Array) -> Array:
    """The shift that takes away what evening out has left of the smallest features.

    It lowers the angles between faces directly, so slivers and uneven triangles do not mislead it.
    """
    moved, faces = around(surface.triangles, need > 0)[1:]
    beyond = twins(faces, len(moved)).reshape(-1, 3) // 3
    start, own, speed = np.zeros((3, len(moved), engine.LANES), np.float32)
    start[:, :3] = rows(points, moved)
    pace = (_POLISH_PACE * need[moved, None]).astype(np.float32)
    for _ in range(_POLISH_STEPS):
        speed = _MOMENTUM * speed + pace * unbending(start + own, faces, beyond, _CREASE)
        own += speed
    shift = np.zeros(points.shape, np.float32)
    shift[moved] = own[:, :3]
    return shift
