"""The layers of images, which stay in memory, also for a while after their stack has ended."""

from __future__ import annotations

from dataclasses import dataclass, field

import bpy
import numpy as np

from ...core.arrays import Array
from ..access.record import Gains, Record

_CHUNK = 1 << 17  # Pixels, which stay in the shared cache. Fewer cost more in calls.
_OFF_LINE = 1e-5  # More than the rounding of gains to Blender's float32.
_UNDO_BYTES = 1 << 30  # Kept for undo. With a window, the last ended stack stays whatever its size.


@dataclass
class Drag:
    """While one slider moves, the pixels follow a straight line, which is quick and nearly right.

    Since the last true mix, pixels and gains have gone `amount` times `slope` and `direction`.
    """

    direction: Array
    pixels: Array
    slope: Array
    amount: float = 0.0

    def follow(self, step: Array) -> bool:
        """Go to this change of the gains. False if it is not on the line."""
        amount = float((step * self.direction).sum() / (self.direction**2).sum())
        if np.abs(step - amount * self.direction).max() > _OFF_LINE:
            return False
        further, self.amount = np.float32(amount - self.amount), amount
        room = np.empty_like(self.slope[:_CHUNK])
        for start in range(0, len(self.pixels), _CHUNK):
            slope = self.slope[start : start + _CHUNK]
            self.pixels[start : start + _CHUNK] += np.multiply(slope, further, room[: len(slope)])
        return True

    def is_shown_by(self, pixels: Array, is_float: bool) -> bool:
        own = self.pixels if is_float else self.pixels.clip(0, 1)
        return not (np.abs(pixels - own) > (not is_float) / 255).any()


@dataclass
class Loaded:
    """Undo does not restore pixels, so `written` tells by their checksum which gains they show."""

    pixels: Array
    layers: Array
    limits: tuple[float, float]
    written: dict[str, Gains] = field(default_factory=dict)
    refreshed: Gains | None = None
    unsettled: str = ""  # The checksum of a mix that is not yet packed or in its file.
    drag: Drag | None = None
    ended: bool = False
    applied: tuple[int, Record] | None = None  # The image's `session_uid`, and its last record.


loaded: dict[str, Loaded] = {}


def was_written(checksum: str) -> bool:
    """By any stack: after undo, a mix may load the file that its successor wrote."""
    return any(checksum in memory.written for memory in loaded.values())


def end(token: str) -> None:
    if token not in loaded:
        return
    loaded[token] = loaded.pop(token)
    loaded[token].ended, loaded[token].drag = True, None
    total = 0
    for name, memory in reversed(list(loaded.items())):
        if memory.ended:
            total += memory.layers.nbytes + memory.pixels.nbytes
            if total > _UNDO_BYTES and (name != token or bpy.app.background):
                del loaded[name]
