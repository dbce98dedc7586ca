"""An operator for each task. From a button they run in a worker process."""

from typing import Generic, Protocol, TypeVar, cast

import bpy
from bpy.types import Context, Event, Image, Object, SpaceImageEditor

from ..core.errors import DetailLayersError
from ..jobs.job import Job, Result
from ..jobs.process import WorkerProcess
from ..jobs.tasks import SOLVES, TaskName
from ..scene import runs
from ..scene.access import images, objects
from ..scene.stacks import kinds
from ..scene.stacks.image_stack import mix_of, source_of
from ..scene.stacks.stored_stack import StoredStack, Target
from ..state.options import for_run
from ..state.properties import SettingsProperties, scene_options
from .base import Action, Status

_Stored = TypeVar("_Stored")
_Made = TypeVar("_Made", covariant=True)

_POLLING = 0.1  # Seconds. Often enough for a smooth progress bar.
_running: list[WorkerProcess] = []


def running() -> WorkerProcess | None:
    return _running[0] if _running else None


def stop() -> None:
    """End the run, if there is one. Its operator notices at its next event."""
    while _running:
        _running.pop().close()


class Pending(Protocol[_Made]):
    job: Job

    def target(self) -> Target: ...
    def run(self) -> _Made: ...
    def store(self, result: Result) -> _Made: ...


class Background(Action, Generic[_Stored]):
    """From a button, its job runs in the worker process, with progress and Esc."""

    _result: Result | None = None

    @classmethod
    def require(cls, target: Target) -> None:
        if _running:
            raise DetailLayersError("Another run is under way. Wait for it, or press Esc.")
        if not isinstance(target, Image):
            objects.require_object_mode(target)

    def _take_options(self, context: Context, target: Target) -> None:
        """Fill in what the button did not pass."""

    def _request(self, context: Context, target: Target) -> Pending[_Stored]:
        raise NotImplementedError

    def _present(self, context: Context, stored: _Stored, /) -> None:
        raise NotImplementedError

    def act(self, context: Context, target: Target) -> None:
        self._present(context, self._request(context, target).run())

    def invoke(self, context: Context, _event: Event) -> Status:
        try:
            self._take_options(context, self.target(context))
            if bpy.app.background:
                return self.execute(context)
            self._pending = self._request(context, self.target(context))
            self._worker = WorkerProcess(self._pending.job)
        except DetailLayersError as error:
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        _running.append(self._worker)
        assert context.window_manager
        self._timer = context.window_manager.event_timer_add(_POLLING, window=context.window)
        context.window_manager.modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def modal(self, context: Context, event: Event) -> Status:
        if (event.type, event.value) == ("ESC", "PRESS") or self._worker not in _running:
            self.cancel(context)
            self.report({"INFO"}, f"{self.bl_label} cancelled")
            return {"CANCELLED"}
        if event.type != "TIMER":
            return {"PASS_THROUGH"}
        try:
            target = self._pending.target()
            # Wait while another tool, such as a grab, holds data that the write would change.
            busy = any(
                other.bl_idname.startswith("TRANSFORM_OT")
                for other in (context.window.modal_operators if context.window else ())
            )
            worker = self._worker
            result = self._result = self._result or worker.poll()
            if result and isinstance(target, Object) and objects.is_being_edited(target):
                worker.stage, busy = "Waiting for Object Mode", True
            if busy or result is None:
                _show(
                    context, f"{self.bl_label}: {worker.stage}, {worker.fraction:.0%}. Esc cancels"
                )
                return {"PASS_THROUGH"}
            self._present(context, self._pending.store(result))
        except Exception as error:
            self.cancel(context)
            if not isinstance(error, DetailLayersError):
                raise
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        self.cancel(context)
        return {"FINISHED"}

    def cancel(self, context: Context) -> None:
        """Blender calls this too, when it loads another file or quits."""
        self._worker.close()
        if self._worker in _running:
            _running.remove(self._worker)
        assert context.window_manager
        context.window_manager.event_timer_remove(self._timer)
        _show(context, None)


class _Solve(SettingsProperties, Background[StoredStack]):
    task: TaskName

    def _request(self, context: Context, target: Target) -> runs.Request:
        uv_object = None
        if isinstance(target, Image):
            stack = kinds.image_stack(target)
            self._use_islands = for_run(context, "IMAGE", stack)["use_islands"]
            uv_object = _uv_object(target, stack) if self._use_islands else None
        return runs.Request(
            self.task, target, self.source, self.settings(), self.attribute, uv_object
        )

    def _take_options(self, context: Context, target: Target) -> None:
        if not self.properties.is_property_set("source", ghost=False):
            self.source = scene_options(context).source
        source = kinds.source_for(target, self.source)
        for name, value in for_run(context, source, kinds.find_stack(target, source)).items():
            if hasattr(self, name) and not self.properties.is_property_set(name, ghost=False):
                setattr(self, name, value)
        if source == "COLOR" and self.attribute not in objects.color_names(cast(Object, target)):
            stack = kinds.find_stack(target, source)
            if stack and self.attribute == stack.record.attribute:  # It was renamed or deleted.
                self.attribute = ""

    def _present(self, context: Context, stack: StoredStack) -> None:
        if stack.source == "IMAGE":
            stack.record.options["use_islands"] = self._use_islands
            stack.save()
            for area in context.screen.areas if context.screen else ():
                space = area.spaces[0]
                if isinstance(space, SpaceImageEditor) and space.image == source_of(stack.owner):
                    space.image = stack.owner
        else:
            scene_options(context).source = stack.source
        for warning in stack.record.warnings:
            self.report({"WARNING"}, warning)


def _uv_object(image: Image, stack: StoredStack | None) -> Object | None:
    """The active object if it shows the image, or else the one that the last run took."""
    last = bpy.data.objects.get(stack.record.uv_object) if stack else None
    for obj in (objects.view_layer().objects.active, last):
        if images.uses(obj, source_of(image), mix_of(image)) and images.has_uvs(obj):
            return obj
    return None


def _show(context: Context, status: str | None) -> None:
    if context.workspace:
        context.workspace.status_text_set(status)
    for area in context.screen.areas if context.screen else ():
        for region in area.regions:
            if region.type == "UI":
                region.tag_redraw()


CLASSES = tuple(
    type(
        f"DETAIL_LAYERS_OT_{task.name}",
        (_Solve, bpy.types.Operator),
        {
            "bl_idname": task.operator,
            "bl_label": task.title,
            "bl_description": task.summary,
            "task": task.name,
        },
    )
    for task in SOLVES
)
