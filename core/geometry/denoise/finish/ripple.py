"""Telling a depth camera's ripple from relief, with a wider view than the filter has.

Ripple is deep and covers the model. What is left of it on walls is flattened.
"""

from __future__ import annotations

import numpy as np

from ....arrays import Array, dots, rows, smoothstep, unit
from ..faces import Faces, plumpness
from ..network import padded

# The share of the removed heights' variance that a mean over the ring keeps. White noise has 0.19.
_BROAD, _BROAD_IF_BLAMED = (0.28, 0.36), (0.2, 0.28)
_DEEP = (0.08, 0.14)  # Mean heights in spacings. What is broad but fainter was likelier relief.
# Twice the area over the squared sides. A depth camera's faces have 0.2 to 0.25. Among slivers,
# the filter removes something broad from white noise too.
_PLUMP = (0.14, 0.19)
_PATCH_RINGS = 8  # Over these, the heights of a patch are pooled.
_BROAD_PATCH = (0.22, 0.36)  # As above, for a patch.
_DEEPER = (1.1, 1.6)  # Its heights over those of the median patch.
_TOO_DEEP = (0.12, 0.22)  # Its heights in spacings. These are spikes, or a patch of noise.
_PLAINLY_BROAD = (0.3, 0.45)  # Neither is ever this broad.
_ROUNDS = (40, 120)  # Steps of diffusion. They reach about 5 and 8 edges.
_GUIDE_STEPS = 10  # After these, normals show creases but hardly any ripple.
_CREASE = 0.12  # Radians between two such normals, beyond which little diffuses.
_WAVER, _BULGE = 3.0, 0.67  # Noise levels that a wall may be off: up and down, or to one side.
_FADE = (0.7, 1.2)  # Of those allowances.


def _plump(faces: Faces) -> Array:
    """From 0 to 1: whether the median face is no sliver."""
    _, areas, sides = faces.measure()
    return smoothstep(np.asarray(np.median(plumpness(areas, sides))), *_PLUMP)


def with_relief(faces: Faces, start: Array) -> Array:
    """The filtered points, with the patches of relief that the filter took for ripple.

    Under faint noise, these are where it removed more than elsewhere, and something broader.
    """
    normals = unit(faces.faces_at @ faces.values)
    heights = dots(start - faces.points, normals)
    share = 1 - smoothstep(np.abs(heights).mean(), *_DEEP)
    if share == 0 or (share := share * _plump(faces)) == 0:
        return faces.points
    smooth = faces.ring_mean(heights)
    broad, whole = smooth**2, heights**2
    for _ in range(_PATCH_RINGS):
        broad, whole = faces.ring_mean(broad), faces.ring_mean(whole)
    broad = broad / (whole + 1e-20)
    share *= smoothstep(broad, *_BROAD_PATCH)
    share *= smoothstep(np.sqrt(whole / (np.median(whole) + 1e-20)), *_DEEPER)
    share *= 1 - smoothstep(np.sqrt(whole), *_TOO_DEEP) * (1 - smoothstep(broad, *_PLAINLY_BROAD))
    relief = share * (smooth + faces.ring_mean(heights - smooth))
    return faces.points + normals * relief[:, None].astype(np.float32)


def without_ripple(faces: Faces, start: Array, trust: Array, scanner: bool) -> Array:
    """The filtered points, flattened if the noise that was taken from `start` is broad.

    Where they only waver about a far smoother surface, by about that noise, they go onto it.
    """
    points, normals = faces.points, unit(faces.faces_at @ faces.values)
    heights = dots(start - points, normals) * trust
    broad = np.mean(faces.ring_mean(heights) ** 2) / (np.mean(heights**2) + 1e-30)
    share = smoothstep(broad, *(_BROAD_IF_BLAMED if scanner else _BROAD))
    if not scanner:
        share *= smoothstep(np.abs(heights).mean(), *_DEEP)
    if share == 0 or (share := share * _plump(faces)) == 0:
        return points
    ring = faces.ring
    counts, diffused = ring.counts, ring.diffused
    even = 1 / np.repeat(counts, counts).astype(np.float32)
    for steps in _ROUNDS:
        guide = unit(diffused(normals, even, _GUIDE_STEPS))
        turns = np.repeat(guide, counts, axis=0) - rows(guide, ring.neighbors)
        weights = even * np.exp(-dots(turns, turns) / np.float32(_CREASE**2))
        del turns
        up = unit(diffused(normals, weights, steps))
        gap = dots(diffused(points, weights, steps) - points, up)
        moments = diffused(padded(np.stack([gap, gap**2, heights**2], axis=1)), weights, steps)
        bulge, waver, noise = moments.T[:3]
        bulges = diffused(moments**2, weights, steps // 2)[:, 0]
        # Where the filter took ripple for detail, it removed less than the noise that is there.
        noise = np.maximum(noise, np.median(noise)) + 1e-20
        misfit = np.sqrt(np.abs(waver / _WAVER**2 + bulges / _BULGE**2) / noise)
        # The bulge is what diffusion shrinks a curved surface by.
        lift = share * (1 - smoothstep(misfit, *_FADE)) * (gap - bulge)
        points = points + up * lift[:, None].astype(np.float32)
        normals = unit(faces.faces_at @ faces.measure(points)[1])
    return points
