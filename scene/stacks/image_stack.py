"""A stack on an image. The mix is a new image, which carries the record and points to its source.

The layers would take gigabytes in the file, so they stay in memory. After reopening, the mix and
its gains are there, and computing the layers again makes the sliders live.
"""

from __future__ import annotations

import uuid
from dataclasses import dataclass
from typing import Any

import bpy
import numpy as np

from ...core.arrays import Array
from ...core.color.mixing import around_grey, gamut
from ...core.color_spaces import to_srgb
from ...core.errors import DetailLayersError
from ...jobs.pixels import decode, mix_pixels
from ..access import images
from ..access import record as records
from ..access.buffers import fingerprint, transaction
from ..access.record import Record
from .stored_stack import Gains, StoredStack

SOURCE_KEY = "detail_layers_source"


@dataclass
class _Loaded:
    pixels: Array
    layers: Array
    limits: tuple[float, float]
    mixed: Gains | None = None


_loaded: dict[str, _Loaded] = {}


def forget_layers() -> None:
    _loaded.clear()


def source_of(image: Any) -> Any:
    """The image that this mix was made from, or the image itself if it is no mix."""
    source = image.get(SOURCE_KEY) if records.KEY in image else image
    if source is None:
        raise DetailLayersError(
            f'The source of "{image.name}" was deleted. Use Apply to keep the mix.'
        )
    return source


def mix_of(image: Any) -> Any:
    """The image itself if it is a mix, or else the mix made from it, or None."""
    if records.KEY in image:
        return image
    return next((other for other in bpy.data.images if other.get(SOURCE_KEY) == image), None)


class ImageStack(StoredStack):
    """Setting gains only records them. `refresh` mixes the pixels, which can take seconds."""

    def __init__(self, image: Any, record: Record) -> None:
        super().__init__(image, image, "IMAGE", record)

    @classmethod
    def store(
        cls, source: Any, record: Record, pixels: Array, layers: Array, old: ImageStack | None
    ) -> ImageStack:
        record.storage["token"] = token = uuid.uuid4().hex
        limits = gamut(decode(pixels, "linear", record.storage["alpha"]))
        with transaction() as undo:
            _loaded[token] = _Loaded(pixels.reshape(-1, 4), layers, limits)
            undo.callback(_loaded.pop, token)
            image = images.new_like(source, f"{source.name.rsplit('.', 1)[0]} Detail")
            undo.callback(bpy.data.images.remove, image)
            image[SOURCE_KEY], image.use_fake_user = source, True
            stack = cls(image, record)
            stack._set_gains(stack.starting_gains(old))
            stack.refresh()
        if old:
            name = old.data.name
            old._discard(image)
            image.name = name
        return stack

    @property
    def _memory(self) -> _Loaded | None:
        return _loaded.get(self.record.storage["token"])

    def gain(self, index: int, channel: str = "gain") -> float:
        return float(self.record.storage["gains"][channel][index])

    def _set_gains(self, gains: Gains) -> None:
        self.record.storage["gains"] = {**self.record.storage.get("gains", {}), **gains}
        self.save()

    def damage(self) -> str:
        if self._memory is None:
            return "Image layers are not saved in the file. Compute them again to use the sliders."
        return ""

    def is_stale(self) -> bool:
        source = self.data.get(SOURCE_KEY)
        if source is None or not all(source.size):
            return True
        return fingerprint(images.read_pixels(source)) != self.record.fingerprint

    def refresh(self) -> None:
        """Bring the pixels up to date with the gains."""
        memory, gains, storage = self._memory, self.gains(), self.record.storage
        if memory is None or memory.mixed == gains:
            return
        chroma = gains.get("chroma", gains["gain"])
        factors = np.transpose([gains["gain"], chroma, chroma]) - 1
        pixels = mix_pixels(
            memory.pixels, memory.layers, factors, self.record.space,
            storage["encoding"], storage["alpha"], memory.limits,
        )  # fmt: skip
        images.write_pixels(self.data, pixels)
        memory.mixed = gains

    def pack(self) -> None:
        self.refresh()
        if self.data.is_dirty:
            self.data.pack()

    def layer_images(self) -> list[Any]:
        """Each layer as a new, packed image around mid-grey."""
        self.require_whole()
        assert self._memory is not None
        made = []
        for layer, values in zip(self.record.layers, self._memory.layers, strict=True):
            image = bpy.data.images.new(f"{self.data.name} {layer.name}", *self.data.size)
            colors = to_srgb(around_grey(values, self.record.space))
            images.write_pixels(image, np.pad(colors, ((0, 0), (0, 1)), constant_values=1))
            image.pack()
            image.use_fake_user = True
            made.append(image)
        return made

    def apply(self) -> None:
        self.pack()
        _loaded.pop(self.record.storage["token"], None)
        records.save(self.data, self.source, None)
        self.data.pop(SOURCE_KEY, None)

    def remove(self) -> None:
        """Put the source back wherever the mix is used, and delete the mix."""
        self._discard(source_of(self.data))

    def _discard(self, successor: Any) -> None:
        _loaded.pop(self.record.storage["token"], None)
        self.data.user_remap(successor)
        bpy.data.images.remove(self.data)
