"""The layers of images, which stay in memory, also for a while after their stack has ended."""

from __future__ import annotations

from dataclasses import dataclass, field

import bpy
import numpy as np

from ...core.arrays import Array
from ...core.color.mixing import gamut
from ...core.color_spaces import to_linear
from ...core.tasks.assembly.layers import Gains
from ..access import working_space
from ..access.record import Record
from .region_storage.image_regions import Area

Mix = tuple[Gains, str]  # The gains, and a description of the regions on show.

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
        return not (np.abs(pixels - own) > (0 if is_float else 1 / 255)).any()


@dataclass
class Loaded:
    """The source `pixels` as `(n, 4)` and the `layers` as `(count, n, 3)` of one stack.

    Undo does not restore pixels, so `written` has the gains of each mix so far by its checksum.
    """

    pixels: Array
    layers: Array
    limits: tuple[float, float]
    # Float colours are mixed in Rec.709. These are `pixels` in the working space of that name.
    originals: dict[str, Array] = field(default_factory=dict)
    is_linearized: bool = False  # The image holds `pixels` with the sRGB curve undone.
    written: dict[str, Mix] = field(default_factory=dict)
    refreshed: Mix | None = None
    unsettled: str = ""  # The checksum of a mix that is not yet packed or in its file.
    drag: Drag | None = None
    area: tuple[object, Area] | None = None  # With the regions that it is of.
    ended: bool = False
    applied: tuple[int, Record] | None = None  # The image's `session_uid`, and its last record.

    def in_working_space(self, mixed: Array) -> Array:
        """A mix of `pixels`, as the image holds it. Those that did not change are exact."""
        if self.is_linearized:
            mixed[:, :3] = to_linear(mixed[:, :3])
        if not self.originals or working_space.matrix() is None:
            return mixed
        if (name := working_space.name()) not in self.originals:
            self.originals = {name: working_space.from_rec709(self.pixels)}
        original, result = self.originals[name], working_space.from_rec709(mixed)
        result[:, :3] = np.maximum(result[:, :3], gamut(original[:, :3])[0])
        return np.where((mixed == self.pixels).all(axis=1, keepdims=True), original, result)


loaded: dict[str, Loaded] = {}
# The checksums of float mixes as they were written, by those that they have in another working
# space; and the mixes that were looked at for that, by `session_uid` and working space.
unconverted: dict[str, str] = {}
recognised: set[tuple[int, str]] = set()


def was_written(checksum: str) -> bool:
    """Whether any stack made these pixels. After undo, a mix may load the file of a later one."""
    return any(checksum in memory.written for memory in loaded.values())


def end(token: str) -> None:
    """Mark a stack as ended, and free the oldest ended ones beyond what is kept for undo."""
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
