"""The layers of images, which stay in memory, also for a while after their stack has ended."""

from __future__ import annotations

from dataclasses import dataclass, field

import bpy

from ...core.arrays import Array
from ..access.record import Gains, Record

_UNDO_BYTES = 1 << 30  # Kept for undo. With a window, the last ended stack stays whatever its size.


@dataclass
class Loaded:
    """Undo does not restore pixels, so `written` tells by their checksum which gains they show."""

    pixels: Array
    layers: Array
    limits: tuple[float, float]
    written: dict[str, Gains] = field(default_factory=dict)
    refreshed: Gains | None = None
    unsettled: str = ""  # The checksum of a mix that is not yet packed or in its file.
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
    loaded[token].ended = True
    total = 0
    for name, memory in reversed(list(loaded.items())):
        if memory.ended:
            total += memory.layers.nbytes + memory.pixels.nbytes
            if total > _UNDO_BYTES and (name != token or bpy.app.background):
                del loaded[name]
