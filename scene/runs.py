"""From Blender data to a job, and from its result back to a stack."""

from __future__ import annotations

from dataclasses import asdict, fields
from typing import Any

import bpy
import numpy as np

from ..core.errors import DetailLayersError
from ..jobs.job import Job, Result
from ..jobs.memory import require_memory
from ..jobs.settings import Settings
from .access import images, objects, record
from .access.buffers import fingerprint
from .access.record import Layer, Record
from .display import cloud_preview
from .stacks.image_stack import ImageStack, mix_of, source_of
from .stacks.key_stack import KeyStack
from .stacks.node_stack import NodeStack
from .stacks.object_stack import ObjectStack
from .stacks.stored_stack import StoredStack


def is_image(target: Any) -> bool:
    return isinstance(target, bpy.types.Image)


def object_stacks(obj: Any) -> dict[str, ObjectStack]:
    objects.require_supported(obj)
    return {
        source: _object_stack(obj, source, entry) for source, entry in record.load(obj.data).items()
    }


def image_stack(image: Any) -> ImageStack | None:
    """The stack of a mix, or of the mix that was made from this image."""
    mix = mix_of(image)
    return ImageStack(mix, record.load(mix)["IMAGE"]) if mix else None


def find_stack(target: Any, source: str) -> StoredStack | None:
    return image_stack(target) if is_image(target) else object_stacks(target).get(source)


def _object_stack(obj: Any, source: str, entry: Record) -> ObjectStack:
    return (KeyStack if objects.uses_keys(obj, source) else NodeStack)(obj, source, entry)


class Request:
    """A job, and what is needed to store its result later. It holds no pointer to Blender data."""

    def __init__(
        self,
        task: str,
        target: Any,
        source: str,
        options: dict[str, Any],
        attribute: str = "",
        uv_object: Any = None,
    ) -> None:
        known = [field.name for field in fields(Settings)]
        if unknown := sorted(set(options) - set(known)):
            raise DetailLayersError(f"Unknown setting {unknown[0]!r}. Use: {', '.join(known)}.")
        settings = Settings(**options)
        self._attribute = ""
        if is_image(target):
            target = source_of(target)
            self.job = self._image_job(task, target, settings, uv_object)
        else:
            self.job = self._object_job(task, target, source, settings, attribute)
        self.name, self._identity = target.name, target.session_uid

    def _image_job(self, task: str, image: Any, settings: Settings, uv_object: Any) -> Job:
        images.require_solvable(image)
        image_stack(image)  # Refuses a newer format.
        require_memory(task, "IMAGE", image.size[0] * image.size[1])
        arrays = {"pixels": images.read_pixels(image)}
        if uv_object is not None:
            arrays |= images.uv_arrays(uv_object, image, mix_of(image))
        self._fingerprint = fingerprint(arrays["pixels"])
        return Job(task, "IMAGE", settings, arrays, **images.pixel_format(image))

    def _object_job(self, task: str, obj: Any, source: str, settings: Settings, wanted: str) -> Job:
        objects.require_solvable(obj, source)
        require_memory(task, source, objects.point_count(obj))
        encoding = "linear"
        if source == "COLOR":
            self._attribute = objects.color_name(obj, wanted)
            if obj.data.attributes[self._attribute].data_type == "BYTE_COLOR":
                encoding = "srgb"
        self._stretch = objects.stretch(obj)
        arrays = objects.model_arrays(obj, self._stretch, self._attribute)
        colors = arrays.get("colors", arrays.get("corner_colors"))
        self._fingerprint = objects.fingerprint_of(
            obj, objects.positions(obj) if colors is None else colors
        )
        return Job(task, source, settings, arrays, encoding)

    def target(self) -> Any:
        blocks = bpy.data.images if self.job.source == "IMAGE" else bpy.data.objects
        found = next((block for block in blocks if block.session_uid == self._identity), None)
        if found is None:
            raise DetailLayersError(
                f'"{self.name}" was deleted during the run. Nothing was written.'
            )
        return found

    def store(self, result: Result) -> StoredStack:
        target, job, entry = self.target(), self.job, self._record(result)
        if job.source == "IMAGE":
            pixels = images.read_pixels(target)
            self._require_unchanged(fingerprint(pixels))
            entry.storage = {"encoding": job.encoding, "alpha": job.alpha}
            return ImageStack.store(target, entry, pixels, result.layers, image_stack(target))
        objects.require_solvable(target, job.source)
        self._require_unchanged(objects.source_fingerprint(target, job.source, self._attribute))
        layers = result.layers
        if job.source == "POSITION":
            layers = objects.transformed(layers, np.linalg.inv(self._stretch))
        stack = _object_stack(target, job.source, entry)
        stack.store(layers, object_stacks(target).get(job.source))
        cloud_preview.refresh(target)
        return stack

    def _require_unchanged(self, current: str) -> None:
        if current != self._fingerprint:
            raise DetailLayersError(
                f'"{self.name}" was edited during the run, so nothing was written. Run it again.'
            )

    def _record(self, result: Result) -> Record:
        job, count = self.job, len(result.sizes)
        prefix = "Color " if job.source == "COLOR" else ""
        word = "Layer" if job.source == "IMAGE" else "Detail"
        titles = [f"{word} {count - k}" for k in range(count)]
        titles = titles if job.task == "decompose" else [job.task.title()]
        layers = [
            Layer(prefix + title, size, band)
            for title, size, band in zip(titles, result.sizes, result.bands, strict=True)
        ]
        return Record(
            job.task, asdict(job.settings), self._fingerprint, layers, result.space,
            self._attribute, result.noise, result.warnings, result.solves,
        )  # fmt: skip
