"""Runs that take several objects as one surface, or all their textures as one image."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from bpy.types import Image, Object

from ..core.arrays import Array
from ..core.color_spaces import to_linear
from ..core.errors import DetailLayersError
from ..core.progress import Progress
from ..jobs.job import Job, Result
from ..jobs.memory import require_memory
from ..jobs.pixels import Sheet, decode
from ..jobs.tasks import TaskName
from .access import image_files, images, objects, tiles
from .runs import Request, frame_of
from .stacks import groups, kinds
from .stacks.image_stack import mix_of, source_of
from .stacks.stored_stack import StoredStack, Target


def takes_textures(target: Target | None, source: str, attribute: str, preferred: bool) -> bool:
    """Whether an object's colours are its textures. It may have colour attributes as well."""
    if source != "COLOR" or not objects.is_supported(target):
        return False
    if stack := groups.find(target, source):
        return stack.source == "IMAGE" and not attribute
    wanted = not attribute and (preferred or not objects.color_names(target))
    return wanted and bool(images.base_colors(target))


def request(
    task: TaskName,
    target: Target,
    source: str,
    options: Mapping[str, object],
    attribute: str = "",
    uv_object: Object | None = None,
    together: Sequence[Object] | None = None,
    prefer_textures: bool = False,
) -> Request | JointRequest:
    """Without `together`, a target is solved with those that it was solved with before."""
    old = groups.find(target, source)
    known = groups.objects_of(old) if old and old.record.group and together is None else []
    if isinstance(target, Image):
        if together:
            raise DetailLayersError("together takes objects. Pass one as the target too.")
        if known:
            return _Textures(task, known, options, source_of(target))
        return Request(task, target, source, options, attribute, uv_object)
    if isinstance(together, Object):
        raise DetailLayersError("together takes a list of objects. Put brackets around it.")
    chosen = list(dict.fromkeys(map(objects.require_supported, [target, *(together or known)])))
    if takes_textures(target, source, attribute, prefer_textures):
        return _Textures(task, chosen, options)
    if len({obj.data for obj in chosen}) < len(chosen):
        raise DetailLayersError(
            "Some of the objects share their data. Use Object > Relations > Make Single User first."
        )
    parts = [Request(task, obj, source, options, attribute) for obj in chosen]
    return _Surface(parts) if len(parts) > 1 else parts[0]


class JointRequest(ABC):
    """One job for several requests. Like them, it holds no pointer to Blender data."""

    parts: list[Request]
    job: Job

    @abstractmethod
    def _split(self, layers: Array) -> Iterator[Array]:
        """The layers of each part."""

    def target(self) -> Target:
        return self.parts[0].target()

    def run(self, progress: Progress | None = None) -> StoredStack:
        from ..jobs.runner import run  # This loads SciPy.

        return self.store(run(self.job, progress))

    def store(self, result: Result) -> StoredStack:
        for part in self.parts:
            part.require_unchanged()
        olds = [kinds.find_stack(part.target(), self.job.source) for part in self.parts]
        leader = next((index for index, old in enumerate(olds) if old), 0)
        stacks = [
            part.write(replace(result, layers=layers, warnings=list(result.warnings)))
            for part, layers in zip(self.parts, self._split(result.layers), strict=True)
        ]
        groups.form(stacks, stacks[leader])
        return stacks[0]


class _Surface(JointRequest):
    """It is solved in the space of the first object, which keeps the digits of far-off scans."""

    def __init__(self, parts: list[Request]) -> None:
        self.parts, first = parts, parts[0].job
        models = [dict(part.job.arrays) for part in parts]
        if len({(len(each["face_starts"]) > 0, len(each["edges"]) > 0) for each in models}) > 1:
            raise DetailLayersError(
                "Meshes, curves and clouds cannot be one surface. Solve each kind by itself."
            )
        counts = [len(model["positions"]) for model in models]
        is_cloud = len(first.arrays["edges"]) == 0
        require_memory(first.task, first.source, sum(counts), first.settings, is_cloud)
        frames = [frame_of(cast(Object, part.target()), part.reading.stretch) for part in parts]
        self._places = [np.linalg.solve(frames[0], frame)[:3] for frame in frames]
        self._on_corners = any("corner_colors" in model for model in models)
        points = corners = 0
        for part, model, place in zip(parts, models, self._places, strict=True):
            if first.source == "COLOR":
                self._unify_colors(model, part.job)
            _move(model, place, rewind=first.source == "POSITION")
            for name in ("edges", "corner_vertices"):
                model[name] = model[name] + points
            model["face_starts"] = model["face_starts"] + corners
            points += len(model["positions"])
            corners += len(model["corner_vertices"])
        shared = [name for name in models[0] if all(name in model for model in models)]
        arrays = {name: np.concatenate([model[name] for model in models]) for name in shared}
        planes = models[0]["mirrors"]  # They count if all parts have them.
        alike = all(_same_planes(model["mirrors"], planes) for model in models)
        arrays["mirrors"] = planes if alike else planes[:0]
        self.job = Job(first.task, first.source, first.settings, arrays)

    def _unify_colors(self, model: dict[str, Array], job: Job) -> None:
        """Make them linear, and put them on corners if any part has them there."""
        name = "corner_colors" if "corner_colors" in model else "colors"
        colors = model.pop(name)
        if job.encoding == "srgb":
            colors = np.column_stack([to_linear(colors[:, :3]), colors[:, 3:]])
        if self._on_corners and name == "colors":
            name, colors = "corner_colors", colors[model["corner_vertices"]]
        model[name] = colors

    def _split(self, layers: Array) -> Iterator[Array]:
        for part, place in zip(self.parts, self._places, strict=True):
            model = part.job.arrays
            count = len(model["corner_vertices" if self._on_corners else "positions"])
            own, layers = np.split(layers, [count], axis=1)
            if self.job.source == "POSITION":
                own = own @ np.linalg.inv(place[:, :3]).T.astype(np.float32)
            elif self._on_corners and "colors" in model:
                on_points = np.zeros((len(own), len(model["positions"]), 3), np.float32)
                on_points[:, model["corner_vertices"]] = own
                own = on_points
            yield own


def _move(model: dict[str, Array], place: Array, rewind: bool) -> None:
    """Take a model elsewhere by a rigid `(3, 4)` matrix. In a mirror, its faces may be rewound."""
    turn, offset = place[:, :3], place[:, 3]
    model["positions"] = model["positions"] @ turn.T + offset
    planes = model["mirrors"] = model["mirrors"].copy()
    planes[:, :3] = planes[:, :3] @ turn.T
    planes[:, 3] += planes[:, :3] @ offset
    if rewind and np.linalg.det(turn) < 0 and len(starts := model["face_starts"]):
        corners = model["corner_vertices"]
        model["corner_vertices"] = corners[::-1]
        model["face_starts"] = np.append(0, len(corners) - starts[:0:-1]).astype(starts.dtype)


def _same_planes(one: Array, other: Array) -> bool:
    return one.shape == other.shape and bool((np.abs(one - other)[:, :4] <= other[:, 4:]).all())


class _Textures(JointRequest):
    """On one sheet they get the same layers, and the seams between them are known."""

    def __init__(
        self,
        task: TaskName,
        users: list[Object],
        options: Mapping[str, object],
        first: Image | None = None,
    ) -> None:
        found = [source_of(image) for obj in users for image in images.base_colors(obj)]
        sources = list(dict.fromkeys([first, *found] if first else found))
        self._users = [obj.session_uid for obj in users]
        self.parts = [Request(task, image, "IMAGE", options) for image in sources]
        jobs = [part.job for part in self.parts]
        self._sheet = sheet = Sheet([job.arrays["pixels"].shape for job in jobs])
        require_memory(task, "IMAGE", sheet.height * sheet.width, jobs[0].settings)
        frames = [frame_of(obj, np.eye(3)) for obj in users]
        uvs, positions = [], []
        for index, image in enumerate(sources):
            for obj, frame in zip(users, frames, strict=True):
                if images.uses(obj, image, mix_of(image)) and images.has_uvs(obj):
                    images.replaceable(obj, image, mix_of(image))
                    arrays = tiles.on_sheet(image, images.uv_arrays(obj, image, mix_of(image)))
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
        for own in sheet.cut(layers.reshape(len(layers), sheet.height, sheet.width, 3)):
            yield own.reshape(len(layers), -1, 3)

    def store(self, result: Result) -> StoredStack:
        users = [obj for obj in objects.scene().objects if obj.session_uid in self._users]
        stack = super().store(result)
        for member in groups.members(stack):
            mix, source = member.owner, source_of(member.owner)
            for obj in users:
                if images.uses(obj, source):
                    images.replace(obj, source, mix)
            image_files.give_file(mix, source)
        return stack


def _straight(job: Job) -> Array:
    """An image's linear colours, with an alpha that is 0 only where they do not count."""
    pixels = job.arrays["pixels"]
    alpha = np.ones_like(pixels[..., 3]) if job.alpha == "ignored" else pixels[..., 3]
    return np.dstack([decode(pixels, job.encoding, job.alpha), alpha])
