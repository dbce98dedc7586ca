"""Giving each part of a denoised mesh its volume back."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, dots, mean_by, smoothstep
from .faces import Faces

_SLACK = 0.005  # Of a part's volume. For less, vertices without noise are not disturbed.
_LARGE = 3.0  # Mean areas. A vertex with more makes up more of the volume, in proportion.
_BULGE = (0.3, 0.6)  # It does so only if all would have to go out by this share of the correction.
_LEAST_ROOM = 0.25  # A smaller share of a part would bulge if it had to make up all of the volume.
_SHORT = 0.1  # Of the lost volume. If more is still missing, there is another turn.


def swell(
    faces: Faces, start: Array, shift: Array, normals: Array, part: Array, free: Array
) -> bool:
    """Add steps along `normals`, with which the `free` vertices give each part its volume back.

    No step is longer than the `shift`. Returns whether that was nearly enough.
    The second row of `free` is for large vertices. It includes spikes: a corner can pass for one.
    """
    change, volume, slope = _swept(faces, start, shift, part)
    slack = _SLACK * volume * (1 - mean_by(part, free[1, :, None], len(volume))[:, 0])
    change -= change.clip(-slack, slack)
    areas, moved, counts = dots(slope, normals).clip(0), dots(shift, shift), np.bincount(part)
    total, usual = np.bincount(part, areas) + 1e-30, np.bincount(part, moved) / counts
    # The corner of a block carries much of the volume, and small faces need not bulge for it.
    excess = np.maximum(areas / (_LARGE * total / counts)[part] - 1, 0)
    bulge = np.abs(change) / (total * np.sqrt(usual) + 1e-30)
    shares = 1 + excess * smoothstep(bulge, *_BULGE)[part]
    areas, free = areas * shares, np.where(excess > 0, free.max(axis=0), free[0])
    room = np.maximum(np.bincount(part, areas * free), np.bincount(part, areas) * _LEAST_ROOM)
    limit = np.sqrt(np.maximum(usual[part], moved))
    wanted = shares * (-change / (room + 1e-30))[part]
    heights = np.clip(wanted, -limit, limit)
    shift += normals * (free * heights)[:, None]
    return dots(np.abs(wanted - heights), free * areas / shares) <= _SHORT * np.abs(change).sum()


def shrivelled(faces: Faces, steps: Array, part: Array, share: float) -> Array:
    """Which parts the `steps` that led to the present points changed by this `share` of volume."""
    change, volume, _ = _swept(faces, faces.points - steps, steps, part)
    return np.abs(change) > share * volume


def _swept(faces: Faces, start: Array, shift: Array, part: Array) -> tuple[Array, Array, Array]:
    """Six times each part's change of volume, its volume, and the final slope at each vertex."""
    first, middle, last = (
        faces.faces_at @ faces.measure(start + np.float32(share) * shift)[1]
        for share in (0, 0.5, 1)
    )
    # The volume is a cubic along the shift, so Simpson's rule is exact.
    change = np.bincount(part, dots(first + 4 * middle + last, shift)) / 6
    cones = dots(first, start - mean_by(part, start, len(change))[part]) / 3
    return change, np.abs(np.bincount(part, cones)), last
