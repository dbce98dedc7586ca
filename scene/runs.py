"""From Blender data to a job, and from its result back to a stack."""

from __future__ import annotations

from dataclasses import asdict

import numpy as np
from bpy.types import Image, Object

from ..core.arrays import Array
from ..core.errors import DetailLayersError
from ..core.sizes import TOO_COARSE
from ..core.tasks.assembly.layers import Layout
from ..core.tasks.job import Job, Result
from ..core.tasks.memory import require_memory
from ..core.tasks.settings import Settings
from ..core.tasks.table import Task
from . import modifiers
from .access import objects
from .access.record import Record
from .display import cloud_preview
from .pending import Handle, Pending
from .regions import editing
from .stacks import image_types, kinds
from .stacks.kinds import Slot
from .stacks.stored_stack import StoredStack


class Request(Pending[StoredStack]):
    """For a task that makes layers. It is given its slot, and looks it up once more for storing."""

    def __init__(
        self,
        task: Task,
        slot: Slot,
        settings: Settings,
        attribute: str = "",
        uv_object: Object | None = None,
    ) -> None:
        target, source = slot.target, slot.source
        kind = self._kind = kinds.kind_for(target, source)
        kind.require_solvable(target, source)
        if slot.stack:
            slot.stack.catch_up()
            slot.stack.restore_source()
        is_cloud = isinstance(target, Object) and objects.has_no_edges(target)
        require_memory(task.name, source, kind.element_count(target), settings, is_cloud)
        reading = kind.read(target, source, attribute, uv_object)
        if isinstance(target, Image):
            reading = image_types.interpreted(target, reading, settings.image_type, uv_object)
        self.reading = reading
        self.job = Job(task.name, source, settings, reading.arrays, reading.encoding, reading.alpha)
        self._handle = Handle(target)
        self._uv_object = uv_object.name if uv_object else ""

    def store(self, result: Result) -> StoredStack:
        stack = self.write(self.unchanged_slot(), result)
        editing.level(stack)
        return stack

    def unchanged_slot(self) -> Slot:
        """The slot as it is now. Raises if its source is no longer the one that was read."""
        target, source, kind = self.target(), self.job.source, self._kind
        kind.require_solvable(target, source)
        if kind.fingerprint(target, source, self.reading.attribute) != self.reading.fingerprint:
            raise DetailLayersError(
                f'"{self._handle.name}" was edited during the run. Run it again.'
            )
        return kinds.slot_of(target, source)

    def write(self, slot: Slot, result: Result) -> StoredStack:
        """Put the layers in place of the slot's stack."""
        if slot.stack:
            slot.stack.catch_up()
        record = self._record(result)
        if slot.source == "POSITION" and (modifier := modifiers.making_relief(slot.target)):
            cause = modifiers.notice(modifier)
            record.warnings = [cause if text == TOO_COARSE else text for text in record.warnings]
        stack = self._kind.create(
            slot.target, slot.source, record, self.reading, result.layers, slot.stack
        )
        stack.settle()
        if isinstance(slot.target, Object):
            cloud_preview.refresh(slot.target)
        return stack

    def _record(self, result: Result) -> Record:
        return Record(
            kind=self._kind.kind,
            task=self.job.task,
            settings=asdict(self.job.settings),
            fingerprint=self.reading.fingerprint,
            layers=Layout.of(self.job, result).layers,
            space=result.space,
            attribute=self.reading.attribute,
            noise=result.noise,
            warnings=result.warnings,
            solves=result.solves,
            uv_object=self._uv_object,
        )


def frame_of(obj: Object, stretch: Array) -> Array:
    """The `(4, 4)` matrix that takes the object's positions, times `stretch`, to the world."""
    objects.stretch(obj)  # It refuses a flat object, and brings the matrix up to date.
    frame = np.array(obj.matrix_world, np.float64)
    frame[:3, :3] = frame[:3, :3] @ np.linalg.inv(stretch)
    return frame
