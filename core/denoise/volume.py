"""Giving each part of a denoised mesh its volume back."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array, dots, mean_by, smoothstep
from ..geometry.surface import Surface
from .filters.faces import Faces

_FEW_HOLES = 0.01  # With up to this share of its vertices on borders, a part still has a volume.
# Means over the ring, and the share of noisy vertices there, from which they all help. A spike that
# swelled alone would be a spike again, so it takes its volume along.
_AREA_STEPS, _NOISY_AREA = 24, (0.04, 0.08)
_SLACK = 0.005  # Of a part's volume. For less, vertices without noise are not disturbed.
_LARGE = 3.0  # Mean areas. A vertex with more makes up more of the volume, in proportion.
_BULGE = (0.3, 0.6)  # It does so only if all would have to go out by this share of the correction.
_LEAST_ROOM = 0.25  # A smaller share of a part would bulge if it had to make up all of the volume.
_SHORT = 0.1  # Of the lost volume. If more is still missing, there is another turn.


class _Sweep(NamedTuple):
    """Six times each part's `volume` and its `change`, and each vertex's final `slope`."""

    change: Array
    volume: Array
    slope: Array


class Volumes:
    """The volumes of the parts at the `(n, 4)` `start`, which are restored along the `normals`.

    `trust` says which vertices are noisy, and `free` how far each may move. Both are `(n,)`.
    """

    def __init__(
        self,
        faces: Faces,
        start: Array,
        normals: Array,
        surface: Surface,
        trust: Array,
        free: Array,
    ) -> None:
        self._faces, self._start, self._normals, self._part = faces, start, normals, surface.part
        on_border = np.bincount(surface.part[surface.border], minlength=surface.part_count)
        self._solid = (on_border <= _FEW_HOLES * np.bincount(surface.part))[surface.part]
        self._noisy = trust * free * self._solid
        area = smoothstep(faces.ring.of_numbers(trust, _AREA_STEPS), *_NOISY_AREA)
        self._in_noisy_area = area * free * self._solid

    def restore(self, shift: Array) -> bool:
        """Add steps to the `(n, 4)` `shift`, none longer than it. Returns whether they sufficed."""
        if not self._solid.any():
            return True
        part, counts = self._part, np.bincount(self._part)
        change, volume, slope = self._sweep(self._start, shift)
        slack = _SLACK * volume * (1 - np.bincount(part, self._noisy) / counts)
        change -= change.clip(-slack, slack)
        areas, moved = dots(slope, self._normals).clip(0), dots(shift, shift)
        total, usual = np.bincount(part, areas) + 1e-30, np.bincount(part, moved) / counts

        # The corner of a block carries much of the volume, and small faces need not bulge for it.
        # It helps even if it is noisy alone, since a corner can pass for a spike.
        excess = np.maximum(areas / (_LARGE * total / counts)[part] - 1, 0)
        bulge = np.abs(change) / (total * np.sqrt(usual) + 1e-30)
        shares = 1 + excess * smoothstep(bulge, *_BULGE)[part]
        free = np.maximum(self._in_noisy_area, np.where(excess > 0, self._noisy, 0))

        weighted = areas * shares
        least_room = _LEAST_ROOM * np.bincount(part, weighted)
        room = np.maximum(np.bincount(part, weighted * free), least_room)
        limit = np.sqrt(np.maximum(usual[part], moved))
        wanted = shares * (-change / (room + 1e-30))[part]
        heights = np.clip(wanted, -limit, limit)
        shift += self._normals * (free * heights)[:, None]
        return bool(dots(np.abs(wanted - heights), free * areas) <= _SHORT * np.abs(change).sum())

    def changed_by(self, steps: Array, share: float) -> Array:
        """The mask of the vertices in parts whose volume the last `steps` changed by this share."""
        change, volume, _ = self._sweep(self._faces.points - steps, steps)
        return self._solid & (np.abs(change) > share * volume)[self._part]

    def _sweep(self, start: Array, shift: Array) -> _Sweep:
        faces, part = self._faces, self._part
        first, middle, last = (
            faces.faces_at @ faces.measure(start + np.float32(share) * shift)[1]
            for share in (0, 0.5, 1)
        )
        # The volume is a cubic along the shift, so Simpson's rule is exact.
        change = np.bincount(part, dots(first + 4 * middle + last, shift)) / 6
        cones = dots(first, start - mean_by(part, start, len(change))[part]) / 3
        return _Sweep(change, np.abs(np.bincount(part, cones)), last)
