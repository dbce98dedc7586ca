"""Runs that take several objects as one surface, or all their textures as one image."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from bpy.types import Image, Object

from ..core.arrays import Array
from ..core.color_spaces import to_linear
from ..core.errors import DetailLayersError
from ..core.tasks.assembly.tiles import Tile, join_tiles, split_layers, wound_alike
from ..core.tasks.job import Encoding, Job, Result
from ..core.tasks.memory import require_memory
from ..core.tasks.pixels import Sheet, decode
from ..core.tasks.settings import Settings
from ..core.tasks.table import Task
from .access import image_files, images, objects, udim
from .pending import Pending
from .regions import editing
from .runs import Request, frame_of
from .stacks import groups, kinds
from .stacks.image_stack import mix_of, source_of
from .stacks.kinds import Slot
from .stacks.stored_stack import StoredStack, Target


def takes_textures(
    target: Target | None, source: str, stack: StoredStack | None, attribute: str, preferred: bool
) -> bool:
    """Whether a run on an object's colours edits its textures, and not a colour attribute.

    `stack` is what `groups.find` gives. Without one, textures are taken if they are `preferred`, or
    if the object has no colour attribute.
    """
    if source != "COLOR" or attribute or not objects.is_supported(target):
        return False
    if stack:
        return stack.source == "IMAGE"
    return (preferred or not objects.color_names(target)) and bool(images.base_colors(target))


def request(
    task: Task,
    target: Target,
    source: str,
    options: Mapping[str, object],
    attribute: str = "",
    uv_object: Object | None = None,
    together: Sequence[Object] | None = None,
    prefer_textures: bool = False,
) -> Request | JointRequest:
    """Without `together`, a target is solved with the objects that it was solved with before."""
    slot, settings = kinds.slot_of(target, source), Settings.named(options)
    old = slot.stack
    if old is None and isinstance(target, Object) and slot.source == "COLOR":
        old = groups.texture_stack(target)
    known = groups.objects_of(old) if old and old.record.group and together is None else []
    if isinstance(target, Image):
        if together:
            raise DetailLayersError("together takes objects. Pass one as the target too.")
        if known:
            return _TextureRequest(task, known, settings, slot)
        return Request(task, slot, settings, attribute, uv_object)
    if isinstance(together, Object):
        raise DetailLayersError("together takes a list of objects. Put brackets around it.")
    chosen = list(dict.fromkeys(map(objects.require_supported, [target, *(together or known)])))
    if takes_textures(target, source, old, attribute, prefer_textures):
        return _TextureRequest(task, chosen, settings)
    slots = [slot, *(kinds.slot_of(obj, source) for obj in chosen[1:])]
    return surface_request(task, slots, settings, attribute)


def surface_request(
    task: Task, slots: Sequence[Slot], settings: Settings, attribute: str = ""
) -> Request | JointRequest:
    """The request for one object, or for several that are solved as one surface."""
    if len({cast(Object, slot.target).data for slot in slots}) < len(slots):
        raise DetailLayersError(
            "Some of the objects share their data. Use Object > Relations > Make Single User first."
        )
    parts = [Request(task, slot, settings, attribute) for slot in slots]
    return _SurfaceRequest(parts) if len(parts) > 1 else parts[0]


class JointRequest(Pending[StoredStack]):
    """One job for several requests."""

    parts: list[Request]

    @abstractmethod
    def _split(self, layers: Array) -> Iterator[Array]:
        """The layers of each part."""

    def target(self) -> Target:
        return self.parts[0].target()

    def store(self, result: Result) -> StoredStack:
        return self._store_all(result)[0]

    def _store_all(self, result: Result) -> list[StoredStack]:
        slots = [part.unchanged_slot() for part in self.parts]
        stacks = [
            part.write(slot, replace(result, layers=layers, warnings=list(result.warnings)))
            for part, slot, layers in zip(
                self.parts, slots, self._split(result.layers), strict=True
            )
        ]
        # The first that had a stack before gives its gains to all.
        leader = next((index for index, slot in enumerate(slots) if slot.stack), 0)
        groups.form(stacks, stacks[leader])
        editing.level(stacks[leader])
        return stacks


class _SurfaceRequest(JointRequest):
    """Objects as one surface, in the space of the first, so that a far scan keeps its digits."""

    def __init__(self, parts: list[Request]) -> None:
        self.parts, first = parts, parts[0].job
        tiles = self._tiles = [Tile.from_arrays(part.job.arrays) for part in parts]
        if len({(len(tile.face_starts) > 0, len(tile.edges) > 0) for tile in tiles}) > 1:
            raise DetailLayersError(
                "Meshes, curves and clouds cannot be one surface. Solve each kind by itself."
            )
        count, is_cloud = sum(len(tile.positions) for tile in tiles), len(tiles[0].edges) == 0
        require_memory(first.task, first.source, count, first.settings, is_cloud)
        frames = [frame_of(cast(Object, part.target()), part.reading.stretch) for part in parts]
        self._places = [np.linalg.solve(frames[0], frame) for frame in frames]
        placed = [
            _with_linear_colors(tile, part.job.encoding).placed(place)
            for tile, part, place in zip(tiles, parts, self._places, strict=True)
        ]
        joined = join_tiles(wound_alike(placed) if first.source == "POSITION" else placed)
        self.job = Job(first.task, first.source, first.settings, joined.arrays())

    def _split(self, layers: Array) -> Iterator[Array]:
        for own, place in zip(split_layers(layers, self._tiles), self._places, strict=True):
            if self.job.source == "POSITION":
                own = own @ np.linalg.inv(place[:3, :3]).T.astype(np.float32)
            yield own


def _with_linear_colors(tile: Tile, encoding: Encoding) -> Tile:
    def linear(colors: Array | None) -> Array | None:
        if colors is None or encoding != "srgb":
            return colors
        return np.column_stack([to_linear(colors[:, :3]), colors[:, 3:]])

    return replace(tile, colors=linear(tile.colors), corner_colors=linear(tile.corner_colors))


class _TextureRequest(JointRequest):
    """The base-colour textures of `users`, laid out on one sheet.

    So they get the same layers, and the UV seams between them are known.
    """

    def __init__(
        self, task: Task, users: list[Object], settings: Settings, first: Slot | None = None
    ) -> None:
        if settings.image_type == "auto":  # A grey base colour of 16 bits is no height map.
            settings = replace(settings, image_type="color")
        slots = {first.target: first} if first else {}
        for obj in users:
            for image in map(source_of, images.base_colors(obj)):
                if image not in slots:
                    slots[image] = kinds.slot_of(image, "IMAGE")
        sources = cast(list[Image], list(slots))
        self._users = [obj.session_uid for obj in users]
        self.parts = [Request(task, slot, settings) for slot in slots.values()]
        jobs = [part.job for part in self.parts]
        self._sheet = sheet = Sheet([job.arrays["pixels"].shape for job in jobs])
        require_memory(task.name, "IMAGE", sheet.height * sheet.width, settings)
        frames = [frame_of(obj, np.eye(3)) for obj in users]
        uvs, positions = [], []
        for index, image in enumerate(sources):
            for obj, frame in zip(users, frames, strict=True):
                if images.uses(obj, image, mix_of(image)) and images.has_uvs(obj):
                    images.replaceable(obj, image, mix_of(image))
                    arrays = udim.on_sheet(image, images.uv_arrays(obj, image, mix_of(image)))
                    uvs.append(sheet.place(arrays["uv_triangles"], index))
                    offset = frame[:3, 3] - frames[0][:3, 3]
                    positions.append(arrays["uv_positions"] @ frame[:3, :3].T + offset)
        arrays = {"uv_triangles": np.vstack(uvs), "uv_positions": np.vstack(positions)}
        self.job = replace(jobs[0], arrays=jobs[0].arrays | arrays)
        if len(jobs) > 1:
            arrays["pixels"] = sheet.join([_straight(job) for job in jobs])
            self.job = replace(jobs[0], arrays=arrays, encoding="linear", alpha="straight")

    def _split(self, layers: Array) -> Iterator[Array]:
        sheet = self._sheet
        for own in sheet.cut(layers.reshape(len(layers), sheet.height, sheet.width, -1)):
            yield own.reshape(len(layers), -1, own.shape[-1])

    def store(self, result: Result) -> StoredStack:
        """Also put each mix in place of its source."""
        stacks = self._store_all(result)
        users = [obj for obj in objects.scene().objects if obj.session_uid in self._users]
        for stack in stacks:
            mix, source = stack.owner, source_of(stack.owner)
            for obj in users:
                if images.uses(obj, source):
                    images.replace(obj, source, mix)
            image_files.give_file(mix, source)
        return stacks[0]


def _straight(job: Job) -> Array:
    """An image's linear colours, with an alpha that is 0 only where they do not count."""
    pixels = job.arrays["pixels"]
    alpha = np.ones_like(pixels[..., 3]) if job.alpha == "ignored" else pixels[..., 3]
    return np.dstack([decode(pixels, job.encoding, job.alpha), alpha])
