"""A stack on an image. The mix is a new image, which carries the record and points to its source.

The layers would take gigabytes in the file, so they stay in memory. After reopening, the mix and
its gains are there, and computing the layers again makes the sliders live.
"""

from __future__ import annotations

import contextlib
import uuid
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass

import bpy
import numpy as np
from bpy.types import Image, Object

from ...core.arrays import Array
from ...core.color.mixing import around_grey, gamut
from ...core.color_spaces import to_srgb
from ...core.errors import DetailLayersError
from ...jobs.job import Source
from ...jobs.pixels import decode, mix_pixels
from ..access import images
from ..access import record as records
from ..access.buffers import fingerprint, transaction
from ..access.record import Channel, Gains, Record
from .stored_stack import Reading, StoredStack, Target

SOURCE_KEY = "detail_layers_source"


@dataclass
class _Loaded:
    pixels: Array
    layers: Array
    limits: tuple[float, float]
    mixed: Gains | None = None


_loaded: dict[str, _Loaded] = {}
_postponed = ContextVar("postponed", default=False)


@contextlib.contextmanager
def mixing_postponed() -> Iterator[None]:
    """For a dragged slider, which cannot wait for the pixels. The caller sees to a `refresh`."""
    before = _postponed.set(True)
    try:
        yield
    finally:
        _postponed.reset(before)


def forget_layers() -> None:
    _loaded.clear()


def source_of(image: Image) -> Image:
    """The image that this mix was made from, or the image itself if it is no mix."""
    source = image.get(SOURCE_KEY) if records.exists(image) else image
    if source is None:
        raise DetailLayersError(
            f'The source of "{image.name}" was deleted. Use Apply to keep the mix.'
        )
    return source


def mix_of(image: Image) -> Image | None:
    """The image itself if it is a mix, or else the mix made from it, or None."""
    if records.exists(image):
        return image
    return next((other for other in bpy.data.images if other.get(SOURCE_KEY) == image), None)


class ImageStack(StoredStack[Image]):
    """Setting gains only records them. `refresh` mixes the pixels, which can take seconds."""

    @classmethod
    def accepts(cls, target: Target, source: Source) -> bool:
        return source == "IMAGE" and isinstance(target, Image)

    @classmethod
    def require_editable(cls, target: Image) -> None:
        """The mix is an image of its own, so nothing stands in the way."""

    @classmethod
    def require_solvable(cls, target: Image, source: Source) -> None:
        images.require_solvable(target)

    @classmethod
    def element_count(cls, target: Image) -> int:
        return target.size[0] * target.size[1]

    @classmethod
    def read(
        cls, target: Image, source: Source, attribute: str, uv_object: Object | None
    ) -> Reading:
        arrays = {"pixels": images.read_pixels(target)}
        if uv_object is not None:
            arrays |= images.uv_arrays(uv_object, target, mix_of(target))
        return Reading(arrays, fingerprint(arrays["pixels"]), *images.pixel_format(target))

    @classmethod
    def fingerprint(cls, target: Image, source: Source, attribute: str) -> str:
        return fingerprint(images.read_pixels(target))

    @classmethod
    def create(
        cls,
        target: Image,
        source: Source,
        record: Record,
        reading: Reading,
        layers: Array,
        old: StoredStack | None,
    ) -> ImageStack:
        pixels, token = reading.arrays["pixels"], uuid.uuid4().hex
        record.storage = {"encoding": reading.encoding, "alpha": reading.alpha, "token": token}
        limits = gamut(decode(pixels, "linear", reading.alpha))
        with transaction() as undo:
            _loaded[token] = _Loaded(pixels.reshape(-1, 4), layers, limits)
            undo.callback(_loaded.pop, token)
            image = images.new_like(target, f"{target.name.rsplit('.', 1)[0]} Detail")
            undo.callback(bpy.data.images.remove, image)
            image[SOURCE_KEY], image.use_fake_user = target, True
            stack = cls(image, source, record)
            stack._set_gains(stack.starting_gains(old))
            stack.refresh()
        if isinstance(old, ImageStack):
            name = old.data.name
            old._discard(image)
            image.name = name
        return stack

    @property
    def data(self) -> Image:
        return self.owner

    @property
    def _memory(self) -> _Loaded | None:
        return _loaded.get(self.record.storage["token"])

    def gain(self, index: int, channel: Channel = "gain") -> float:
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
        return self.fingerprint(source, self.source, "") != self.record.fingerprint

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

    def settle(self) -> None:
        if _postponed.get():
            return
        self.refresh()
        if self.data.is_dirty:
            self.data.pack()

    def layer_images(self) -> list[Image]:
        """Each layer as a new, packed image around mid-grey."""
        self.require_whole()
        assert self._memory is not None
        made, (width, height) = [], self.data.size
        for layer, values in zip(self.record.layers, self._memory.layers, strict=True):
            image = bpy.data.images.new(f"{self.data.name} {layer.name}", width, height)
            colors = to_srgb(around_grey(values, self.record.space))
            images.write_pixels(image, np.pad(colors, ((0, 0), (0, 1)), constant_values=1))
            image.pack()
            image.use_fake_user = True
            made.append(image)
        return made

    def apply(self) -> None:
        self.settle()
        _loaded.pop(self.record.storage["token"], None)
        records.save(self.data, self.source, None)
        self.data.pop(SOURCE_KEY, None)

    def remove(self) -> None:
        """Put the source back wherever the mix is used, and delete the mix."""
        self._discard(source_of(self.data))

    def _discard(self, successor: Image) -> None:
        _loaded.pop(self.record.storage["token"], None)
        self.data.user_remap(successor)
        bpy.data.images.remove(self.data)
