"""Keeping the layers of a cloud, which has no faces to check, from piercing its thin parts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from ...arrays import Array, dots, lengths
from ...gains import BANDS
from ...solvers.diffusion import diffuse
from ...threads import search_threads
from ..surface import Surface

_THICKNESS_SHARE = 0.09  # At gain 3, two facing sides then close a third of the space between them.
_MOST_PROBES = 50_000
_HIGHEST_LOAD = 8  # Height over room. A stray probe beyond this would blank all around it.
_SHRINKS = 4  # A ball that touches two sides has its size after this many steps.
_OPPOSED = -0.2  # The cosine between normals below which two sides face each other.


def limit_heights(surface: Surface, layers: Array, bands: Sequence[str]) -> None:
    """Fade float32 layers `(count, n, 3)` in place, where they are high for the thickness.

    Finer bands have first claim on the room. The fade is smooth, so that it leaves no marks.
    """
    count = len(surface.points)
    stride = -(-count // _MOST_PROBES)
    ranks = np.array([BANDS.index(band) for band in bands])
    heights = lengths(layers[:, ::stride])
    claims = np.stack([heights[ranks >= rank].sum(axis=0) for rank in range(3)], axis=1)
    reach = claims[:, 0] / _THICKNESS_SHARE
    thickness = _thickness(
        surface.points[::stride], surface.normals[::stride], surface.part[::stride], reach
    )
    room = np.maximum(_THICKNESS_SHARE * thickness[:, None], 1e-9)
    # The last column counts the probes, so that dividing by it fills the gaps between them.
    probes = np.zeros((count, 4))
    probes[::stride, :3] = np.minimum(claims / room, _HIGHEST_LOAD) ** 2
    probes[::stride, 3] = 1
    spread = diffuse(surface.graph, probes, surface.diffusion_time(2 * stride**0.5), 0.003)
    squares = spread[:, :3] / np.maximum(spread[:, 3:], 1e-6)
    fade = (1 + squares**2) ** -0.25  # About 1 for loads below 1, and 1/load above.
    for layer, rank in zip(layers, ranks, strict=True):
        layer *= fade[:, rank, None]


def _thickness(points: Array, normals: Array, part: Array, reach: Array) -> Array:
    """The distance to the other side, found by shrinking a ball that touches each point.

    Only opposing surface of the same part counts, and only within about twice `reach`.
    """
    tree = scipy.spatial.cKDTree(points, balanced_tree=False, compact_nodes=False)
    thickness = np.full(len(points), np.inf)
    for side in (1, -1):
        active, radius = np.arange(len(points)), reach
        for _ in range(_SHRINKS):
            here, normal = points[active], side * normals[active]
            other = tree.query(here + radius[:, None] * normal, workers=search_threads())[1]
            chord = points[other] - here
            diameter = dots(chord, chord) / np.maximum(dots(chord, normal), 1e-12)
            inside = (diameter < 2 * radius) & (dots(normals[active], normals[other]) < _OPPOSED)
            inside &= part[active] == part[other]
            active, radius = active[inside], np.maximum(diameter[inside], 1e-6) / 2
            # The ball slips between coarse samples, so measure its contact along the normals.
            across = (normal - side * normals[other])[inside] / 2
            gap = np.abs(dots(chord[inside], across)) / np.maximum(dots(across, across), 0.1)
            thickness[active] = np.minimum(thickness[active], gap)
    return thickness
