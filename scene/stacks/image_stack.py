"""A stack on an image. The mix is a new image, which carries the record and points to its source.

The layers would take gigabytes in the file, so they stay in memory. After reopening, the mix and
its gains are there, and computing the layers again makes the sliders live.
"""

from __future__ import annotations

import contextlib
import re
import uuid
from collections.abc import Iterator
from contextvars import ContextVar
from typing import cast

import bpy
import numpy as np
from bpy.types import Image, Object

from ...core.arrays import Array
from ...core.color.mixing import around_grey, gamut
from ...core.color_spaces import to_srgb
from ...core.errors import DetailLayersError
from ...core.tasks.assembly.layers import Channel, Gains
from ...core.tasks.assembly.sliders import mix_factors
from ...core.tasks.job import Source
from ...core.tasks.pixels import decode, mix_pixels
from ..access import image_files, images, objects, udim, working_space
from ..access import record as records
from ..access.buffers import fingerprint, transaction
from ..access.record import Record, Region
from . import image_memory
from .image_memory import Drag, Loaded, Mix, loaded
from .image_types import is_in_working_space, is_linearized
from .region_storage import image_regions
from .stored_stack import Reading, StoredStack, Target

SOURCE_KEY = "detail_layers_source"
_MOST_EXACT_PIXELS = 1 << 20  # Pixels. Up to here, the true mix keeps up with a slider.

_postponed = ContextVar("postponed", default=False)


@contextlib.contextmanager
def mixing_postponed() -> Iterator[None]:
    """For a dragged slider, which cannot wait for the pixels. The caller must `refresh`."""
    before = _postponed.set(True)
    try:
        yield
    finally:
        _postponed.reset(before)


def after_undo() -> None:
    """Undo does not restore pixels, so have every mix checked against its gains again."""
    by_identity = {image.session_uid: image for image in bpy.data.images}
    for memory in loaded.values():
        image = by_identity.get(memory.applied[0]) if memory.applied else None
        if memory.applied and image and not records.exists(image):
            ImageStack(image, "IMAGE", memory.applied[1]).settle()
        else:
            memory.refreshed = None


def _checksum(image: Image) -> str:
    """A checksum of the pixels as they are packed: alpha counts only if the image has it."""
    if not all(image.size):
        return ""
    if udim.is_tiled(image):
        return udim.checksum(image)
    pixels = images.read_pixels(image)
    if not images.has_alpha(image):
        pixels[..., 3] = 1
    checksum = fingerprint(pixels)
    return image_memory.unconverted.get(checksum, checksum)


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

    kind = "image"

    @classmethod
    def accepts(cls, target: Target, source: Source) -> bool:
        return source == "IMAGE" and isinstance(target, Image)

    @classmethod
    def require_editable(cls, target: Image) -> None:
        if reason := objects.why_linked(target):
            raise DetailLayersError(reason)

    @classmethod
    def require_solvable(cls, target: Image, source: Source) -> None:
        udim.require_solvable(target)
        if mix := mix_of(target):  # The source itself may be linked.
            cls.require_editable(mix)
            if images.is_blank(target) and cls(mix, source, records.load(mix)[source]).is_stale():
                raise DetailLayersError(
                    f'The pixels of "{target.name}" were never saved, so it is blank now. '
                    "Use Apply to keep the mix, which can then be decomposed itself."
                )

    @classmethod
    def element_count(cls, target: Image) -> int:
        sheet = udim.sheet(target)
        return sheet.height * sheet.width

    @classmethod
    def read(
        cls, target: Image, source: Source, attribute: str, uv_object: Object | None
    ) -> Reading:
        uvs = images.uv_arrays(uv_object, target, mix_of(target)) if uv_object else None
        arrays = {"pixels": udim.read(target)} | udim.on_sheet(target, uvs)
        mark = udim.checksum(target) if udim.is_tiled(target) else fingerprint(arrays["pixels"])
        return Reading(arrays, mark, *images.pixel_format(target))

    @classmethod
    def fingerprint(cls, target: Image, source: Source, attribute: str) -> str:
        return udim.checksum(target) if udim.is_tiled(target) else fingerprint(udim.read(target))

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
        stem = target.name.rsplit(".", 1)[0]
        stem = re.sub(r"[._]?(<\w+>|1\d{3})$", "", stem) if udim.is_tiled(target) else stem
        with transaction() as undo:
            memory = loaded[token] = Loaded(pixels.reshape(-1, 4), layers, limits)
            if is_in_working_space(target, reading.encoding):
                own = pixels if working_space.matrix() is None else udim.read(target)
                memory.originals[working_space.name()] = own.reshape(-1, 4)
            memory.is_linearized = is_linearized(target, reading.encoding)
            undo.callback(loaded.pop, token)
            image = udim.new_like(target, f"{stem} Detail")
            undo.callback(bpy.data.images.remove, image)
            image[SOURCE_KEY], image.use_fake_user = target, True
            stack = cls(image, source, record)
            record.regions = stack.inherited_regions(old)
            for region in record.regions if old else ():
                image[region.mask] = cast(StoredStack, old).data.get(region.mask, "")
            stack.write_gains(stack.starting_gains(old))
            stack._mix()
            image_files.name_packed(image)
            stack.settle()
            image_files.keep_source(target)
        if isinstance(old, ImageStack):
            stack._take_place_of(old)
        return stack

    def _take_place_of(self, old: ImageStack) -> None:
        """Take over the name, the users and the file of the old mix."""
        image, name, in_file = self.data, old.data.name, image_files.has_file(old.data)
        needs_file, is_in_temporary_folder = (
            old.data.get(image_files.FILE_KEY),
            image_files.is_in_temporary_folder(old.data),
        )
        # A file from before the .blend was opened may be another .blend's texture by now.
        alike = old.data.is_float == image.is_float
        is_painted = old._is_painted()
        if in_file and old._memory and alike and not is_painted:
            image_files.take_over_file(image, old.data)
        if copy := old._discard(image):
            lost = "Your paint" if is_painted else "The source has changed, so the last mix"
            self.record.warnings.append(f'{lost} is kept in the image "{copy.name}".')
        image.name = name
        if needs_file:
            image_files.give_file(image, source_of(image))
        elif is_in_temporary_folder:
            image_files.give_copy(image)
        self.save()

    @property
    def data(self) -> Image:
        return self.owner

    @property
    def _memory(self) -> Loaded | None:
        return loaded.get(self.record.storage["token"])

    def gain(self, index: int, channel: Channel = "gain") -> float:
        return float(self.record.storage["gains"][channel][index])

    def write_gains(self, gains: Gains) -> None:
        self.record.storage["gains"] = {**self.record.storage.get("gains", {}), **gains}
        self.save()

    def set_regions(self, regions: list[Region]) -> None:
        for region in self.record.regions:
            if region not in regions:
                self.data.pop(region.mask, None)
        self.record.regions = regions
        self.save()

    def _shown_mix(self) -> Mix:
        regions = [(each.mask, each.inverted, each.gains) for each in self.shown_regions()]
        return self.shown_gains(), repr(regions)

    def damage(self) -> str:
        if self._memory is None:
            return "Image layers are not saved in the file. Compute them again to use the sliders."
        return ""

    def _checksum(self) -> str:
        """The mix's checksum. A drag skips checksums, so its pixels are marked as ours here."""
        checksum, memory = _checksum(self.data), self._memory
        if memory and memory.drag and checksum not in memory.written:
            pixels = images.read_pixels(self.data).reshape(-1, 4)
            if memory.drag.is_shown_by(pixels, self.data.is_float):
                memory.written[checksum] = {}, ""
        return checksum

    def _is_painted(self) -> bool:
        """Whether the pixels differ from every mix that the sliders have made."""
        stored = self.record.storage.get("checksum")
        if stored is None:  # Format 1 has no checksum.
            return self.data.is_dirty
        checksum = self._checksum()
        return checksum not in ("", stored) and not image_memory.was_written(checksum)

    def obstacle(self) -> str:
        memory = self._memory
        is_dragged = memory and (memory.drag or memory.refreshed not in (None, self._shown_mix()))
        if not (self.data.library or is_dragged) and self._is_painted():
            return (
                "The mix was painted on, and the sliders would wipe that. Apply keeps the paint; "
                f"{self.task.title} Again sets it aside in a copy."
            )
        return super().obstacle()

    def catch_up(self) -> None:
        """After a change of working space, Blender converts a float mix. That is no paint."""
        image, current = self.data, working_space.name()
        space, visit = images.color_space(image), (image.session_uid, current)
        if space.name == current or space.is_data or visit in image_memory.recognised:
            return
        if not image.is_float or image.is_dirty or image.library or udim.is_tiled(image):
            return
        if hasattr(bpy.data, "colorspace"):
            image_memory.recognised.add(visit)
            converted, own = _checksum(image), space.name
            images.mark_as_working_space(image)
            image_memory.unconverted[converted] = _checksum(image)
            space.name = own

    def is_stale(self) -> bool:
        source = self.data.get(SOURCE_KEY)
        if source is None or not all(source.size):
            return True
        return self.fingerprint(source, self.source, "") != self.record.fingerprint

    def preview(self) -> None:
        """Follow a dragged slider: exactly if the image is small, and else with an estimate."""
        if self._memory and len(self._memory.pixels) > _MOST_EXACT_PIXELS:
            self.estimate()
        else:
            self.refresh()

    def estimate(self) -> None:
        """Extrapolate the pixels linearly from the last mix. `refresh` makes them exact again."""
        memory = self._memory
        if not (memory and memory.refreshed and memory.refreshed[1] == self._shown_mix()[1]):
            return self.refresh()
        start = mix_factors(memory.refreshed[0])
        step = mix_factors(self.shown_gains()) - start
        if step.any() and not (memory.drag or udim.is_tiled(self.data)):
            direction, pixels = step / np.abs(step).max(), images.read_pixels(self.data)
            slope = self._mixed(start + direction)
            slope -= pixels.reshape(-1, 4)
            if not images.has_alpha(self.data):
                slope[:, 3] = 0
            memory.drag = Drag(direction, pixels.reshape(-1, 4), slope)
        if memory.drag and memory.drag.follow(step):
            images.write_pixels(self.data, memory.drag.pixels)
        else:
            self.refresh()

    def refresh(self) -> None:
        """Bring the pixels up to date with the gains, unless they were painted on."""
        memory, mix = self._memory, self._shown_mix()
        if memory is None or (memory.refreshed == mix and not memory.drag):
            return
        checksum, memory.drag = self._checksum(), None
        # The record's checksum is that of what is packed, which undo may have taken back.
        kept = memory.written.get(checksum) == mix and checksum == self.record.storage.get(
            "checksum"
        )
        if not kept and image_memory.was_written(checksum):
            self._mix()
        memory.refreshed, memory.ended = mix, not records.exists(self.data)

    def _mixed(self, factors: Array) -> Array:
        memory, storage = self._memory, self.record.storage
        assert memory
        meaning = self.record.space, storage["encoding"], storage["alpha"]
        pixels = mix_pixels(memory.pixels, memory.layers, factors, *meaning, memory.limits)
        if self.shown_regions():
            rows, weights, levels = self._area(memory)
            layers = memory.layers[:, rows] * np.ones(3, np.float32)  # Heights have one channel.
            change = np.einsum("kni,ki->ni", layers, factors.astype(np.float32))
            change += sum(self.region_change(layers, weights, levels, factors))
            pixels[rows] = mix_pixels(
                memory.pixels[rows], change[None], np.ones((1, 3)), *meaning, memory.limits
            )
        return memory.in_working_space(pixels)

    def _area(self, memory: Loaded) -> image_regions.Area:
        regions, sheet = self.shown_regions(), udim.sheet(self.data)
        key = [(region.mask, region.inverted) for region in regions]
        if memory.area is None or memory.area[0] != key:
            coarse = memory.layers[: self.bands.count("coarse")].sum(axis=0)
            shape = sheet.height, sheet.width
            memory.area = key, image_regions.area(self.data, regions, shape, coarse)
        return memory.area[1]

    def _mix(self) -> None:
        memory, gains = self._memory, self.shown_gains()
        assert memory
        if not udim.is_tiled(self.data):
            images.mark_as_working_space(self.data)
        udim.write(self.data, self._mixed(mix_factors(gains)))
        memory.unsettled = _checksum(self.data)
        memory.written[memory.unsettled] = memory.refreshed = self._shown_mix()

    def settle(self) -> None:
        if _postponed.get():
            return
        self.refresh()
        memory, is_live = self._memory, records.exists(self.data)
        if is_live or (memory and memory.unsettled):
            image_files.keep(self.data)
        if memory and memory.unsettled:
            self.record.storage["checksum"], memory.unsettled = memory.unsettled, ""
            if is_live:
                self.save()

    def layer_images(self) -> list[Image]:
        """Each layer as a new, packed image around mid-grey."""
        self.require_whole()
        assert self._memory is not None
        made, sheet = [], udim.sheet(self.data)
        layers = self._memory.layers[: len(self.bands)]
        for layer, values in zip(self.record.layers, layers, strict=False):
            image = bpy.data.images.new(f"{self.data.name} {layer.name}", sheet.width, sheet.height)
            if self.layout.is_shape:
                colors = np.tile(0.5 + values / (2 * np.abs(values).max() or 1), 3)
            else:
                colors = to_srgb(around_grey(values, self.record.space))
            images.write_pixels(image, np.pad(colors, ((0, 0), (0, 1)), constant_values=1))
            image.pack()
            image.use_fake_user = True
            made.append(image)
        return made

    def require_applicable(self) -> None:
        self.require_editable(self.data)

    def apply(self) -> None:
        self.settle()
        if memory := self._memory:
            memory.applied = self.data.session_uid, self.record
        self._end()

    def _end(self) -> None:
        image_memory.end(self.record.storage["token"])
        records.save(self.data, self.source, None)
        self.data.pop(SOURCE_KEY, None)
        image_regions.drop_all(self.data)

    def remove(self) -> None:
        """Put the source back wherever the mix is used, and delete the mix."""
        self._discard(source_of(self.data))

    def _discard(self, successor: Image) -> Image | None:
        """A mix that cannot be made again stays as a plain image, which is returned."""
        image, is_painted = self.data, self._is_painted()
        has_lost_source = self._memory is None and self.is_stale()
        self._end()
        image.user_remap(successor)
        if not (is_painted or has_lost_source):
            bpy.data.images.remove(image)
            return None
        image.name += " Painted" if is_painted else " Previous"
        image.use_fake_user = True
        image_files.keep(image)
        return image
