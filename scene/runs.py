"""From Blender data to a job, and from its result back to a stack."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict

import bpy
import numpy as np
from bpy.types import Image, Object

from ..core.arrays import Array
from ..core.choices import one_of
from ..core.errors import DetailLayersError
from ..core.gains import BANDS
from ..core.progress import Progress
from ..jobs.job import Job, Result
from ..jobs.memory import require_memory
from ..jobs.settings import Settings
from ..jobs.tasks import TASKS, TaskName
from .access import objects
from .access.record import Layer, Record
from .display import cloud_preview
from .stacks import kinds
from .stacks.image_stack import source_of
from .stacks.stored_stack import StoredStack, Target


class Request:
    """A job, and what is needed to store its result later. It holds no pointer to Blender data."""

    def __init__(
        self,
        task: TaskName,
        target: Target,
        source: str,
        options: Mapping[str, object],
        attribute: str = "",
        uv_object: Object | None = None,
    ) -> None:
        settings, source = Settings.named(options), kinds.source_for(target, source)
        if isinstance(target, Image):
            target = source_of(target)
        kind = self._kind = kinds.kind_for(target, source)
        kind.require_solvable(target, source)
        if old := kinds.find_stack(target, source):  # This also refuses a newer format.
            old.catch_up()
            old.restore_source()
        is_cloud = isinstance(target, Object) and objects.has_no_edges(target)
        require_memory(task, source, kind.element_count(target), settings, is_cloud)
        reading = self.reading = kind.read(target, source, attribute, uv_object)
        self.job = Job(task, source, settings, reading.arrays, reading.encoding, reading.alpha)
        self._name, self._identity = target.name, target.session_uid
        self._kind_name = kinds.kind_name(target, source)
        self._uv_object = uv_object.name if uv_object else ""

    def target(self) -> Target:
        blocks = bpy.data.images if self.job.source == "IMAGE" else bpy.data.objects
        for block in blocks:
            if block.session_uid == self._identity:
                return block
        raise DetailLayersError(f'"{self._name}" was deleted during the run. Nothing was written.')

    def run(self, progress: Progress | None = None) -> StoredStack:
        """Do the job in this process, and store its result."""
        from ..jobs.runner import run  # This loads SciPy.

        return self.store(run(self.job, progress))

    def require_unchanged(self) -> None:
        target, source, kind = self.target(), self.job.source, self._kind
        kind.require_solvable(target, source)
        if kind.fingerprint(target, source, self.reading.attribute) != self.reading.fingerprint:
            raise DetailLayersError(
                f'"{self._name}" was edited during the run, so nothing was written. Run it again.'
            )

    def store(self, result: Result) -> StoredStack:
        self.require_unchanged()
        return self.write(result)

    def write(self, result: Result) -> StoredStack:
        target, source, kind, reading = self.target(), self.job.source, self._kind, self.reading
        if old := kinds.find_stack(target, source):
            old.catch_up()
        stack = kind.create(target, source, self._record(result), reading, result.layers, old)
        stack.settle()
        if isinstance(target, Object):
            cloud_preview.refresh(target)
        return stack

    def _record(self, result: Result) -> Record:
        job, task, count = self.job, TASKS[self.job.task], len(result.sizes)
        count -= result.bands[-1] == "noise"
        prefix = "Color " if job.source == "COLOR" else ""
        word = "Layer" if job.source == "IMAGE" else "Detail"
        titles = [f"{word} {count - k}" for k in range(count)] if task.has_gains else [task.title]
        layers = [
            Layer(prefix + title, size, one_of("band", band, BANDS))
            for title, size, band in zip(titles, result.sizes, result.bands, strict=False)
        ]
        if count < len(result.sizes):
            layers.append(Layer(prefix + TASKS["denoise"].title, 0.0, "noise"))
        return Record(
            self._kind_name, job.task, asdict(job.settings), self.reading.fingerprint, layers,
            result.space, self.reading.attribute, result.noise, result.warnings, result.solves,
            uv_object=self._uv_object,
        )  # fmt: skip


def frame_of(obj: Object, stretch: Array) -> Array:
    """The matrix that takes the object's positions, times `stretch`, to the world."""
    objects.stretch(obj)  # It refuses a flat object, and brings the matrix up to date.
    frame = np.array(obj.matrix_world, np.float64)
    frame[:3, :3] = frame[:3, :3] @ np.linalg.inv(stretch)
    return frame
