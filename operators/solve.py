"""An operator for each task. From a button they run in a worker process."""

import textwrap
from collections.abc import Sequence
from typing import Any, Generic, TypeVar, cast

import bpy
from bpy.types import Context, Event, Image, Object, SpaceImageEditor

from ..core.errors import DetailLayersError
from ..core.tasks.job import Result
from ..core.tasks.settings import CHOICES
from ..core.tasks.table import SOLVES, Task
from ..scene import joint_runs
from ..scene.access import borders, images, objects
from ..scene.pending import Pending
from ..scene.stacks import groups, kinds
from ..scene.stacks.image_stack import mix_of, source_of
from ..scene.stacks.stored_stack import StoredStack, Target
from ..scene.worker.process import CannotStart, WorkerProcess
from . import warm_up
from .base import Action, OnSelection, Status, redraw_sidebars
from .display import show_textures
from .edit import warn_of_export
from .state import modes, selection
from .state.options import for_run
from .state.properties import SettingsProperties, scene_options

_Stored = TypeVar("_Stored")

_POLLING = 0.05  # Seconds. Often enough for a smooth progress bar.
_POPUP_WIDTH = 70  # Characters.
_running: list[WorkerProcess] = []


def running() -> WorkerProcess | None:
    return _running[0] if _running else None


def stop() -> None:
    """End the run, if there is one. Its operator notices at its next event."""
    while _running:
        _running.pop().close()


class Background(Action, Generic[_Stored]):
    """From a button, its jobs run in the worker process, with progress and Esc."""

    @classmethod
    def require(cls, target: Target) -> None:
        if _running:
            raise DetailLayersError("Another run is under way. Wait for it, or press Esc.")
        if not isinstance(target, Image):
            objects.require_local(target)

    def _take_options(self, context: Context, target: Target) -> None:
        """Fill in what the button did not pass."""

    def _request(self, context: Context, target: Target) -> Pending[_Stored]:
        raise NotImplementedError

    def _requests(self, context: Context, target: Target) -> Sequence[Pending[_Stored]]:
        return [self._request(context, target)]

    def _present(self, context: Context, stored: _Stored, /) -> None:
        raise NotImplementedError

    def act(self, context: Context, target: Target) -> None:
        for request in self._requests(context, target):
            self._present(context, request.run())

    def _start_next(self) -> None:
        stop()
        self._worker = warm_up.worker_for(self._pending[len(self._results)].job)
        _running.append(self._worker)

    def invoke(self, context: Context, _event: Event) -> Status:
        try:
            self._take_options(context, self.target(context))
            if bpy.app.background:
                return self.execute(context)
            with modes.object_mode(context):
                self._pending = self._requests(context, self.target(context))
            self._results: list[Result] = []
            self._shown = ""
            self._start_next()
        except DetailLayersError as error:
            self._fail(context, error)
            return {"CANCELLED"}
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
            pending, results, worker = self._pending, self._results, self._worker
            for request in pending:
                request.target()  # It raises if that was deleted.
            if len(results) < len(pending) and (result := worker.poll()):
                results.append(result)
                if len(results) < len(pending):
                    self._start_next()
            if len(results) < len(pending) or modes.tool_is_running(context):
                number = min(len(results) + 1, len(pending))
                title = self.bl_label
                if len(pending) > 1:
                    title += f" {number} of {len(pending)}"
                status = f"{title}: {worker.stage}, {worker.fraction:.0%}. Esc cancels"
                if status != self._shown:  # A redraw takes a core away from the worker.
                    _show(context, status)
                    self._shown = status
                return {"PASS_THROUGH"}
            self._store(context)
        except Exception as error:
            self.cancel(context)
            if not isinstance(error, DetailLayersError):
                raise
            self._fail(context, error)
            return {"CANCELLED"}
        self.cancel(context)
        warm_up.start()  # For those who use the menu, and never open the panel.
        return {"FINISHED"}

    def _fail(self, context: Context, error: DetailLayersError) -> None:
        """Report the error. If it is the worker that failed, offer to do without."""
        if not isinstance(error, CannotStart):
            self.report({"ERROR"}, str(error))
            return
        self.report({"WARNING"}, str(error))  # An error would open a popup of its own.
        name, values = self.bl_idname, cast(dict[str, object], self.as_keywords())
        given = {key: values[key] for key in values if self.properties.is_property_set(key)}
        text = f"{error} Blender can do the work itself, but is frozen until it is done."

        def draw(menu: Any, _context: Context) -> None:
            for line in textwrap.wrap(text, _POPUP_WIDTH):
                menu.layout.label(text=line)
            menu.layout.separator()
            menu.layout.operator_context = "EXEC_DEFAULT"
            button = menu.layout.operator(name, text="Run in Blender Itself", icon="PLAY")
            for key, value in given.items():
                setattr(button, key, value)

        assert context.window_manager
        context.window_manager.popup_menu(draw, title=self.bl_label, icon="ERROR")

    def _store(self, context: Context) -> None:
        """Store every result that can be stored, even if another object was edited meanwhile."""
        errors = []
        with modes.object_mode(context, self.bl_label):
            for request, result in zip(self._pending, self._results, strict=True):
                try:
                    self._present(context, request.store(result))
                except DetailLayersError as error:
                    errors.append(error)
        if len(errors) == len(self._pending):
            raise errors[0]
        for each in errors:
            self.report({"ERROR"}, str(each))

    def cancel(self, context: Context) -> None:
        """End the run. Blender also calls this when it loads another file or quits."""
        self._worker.close()
        if self._worker in _running:
            _running.remove(self._worker)
        assert context.window_manager
        context.window_manager.event_timer_remove(self._timer)
        _show(context, None)


class _Solve(SettingsProperties, OnSelection, Background[StoredStack]):
    task: Task

    def _requests(self, context: Context, target: Target) -> Sequence[Pending[StoredStack]]:
        settings, source, requests = self.settings(), self.source, []
        if isinstance(target, Image):
            stack = groups.find(target, source)
            self._use_islands = for_run(context, "IMAGE", stack)["use_islands"]
            uv_object = _uv_object(target, stack) if self._use_islands else None
            return [joint_runs.request(self.task, target, source, settings, "", uv_object)]
        if not self.selected:
            return [self._on_surface(target, settings, self.attribute, None)]
        for first, *others in self._surfaces(target):
            own, attribute = dict(settings), self.attribute
            stacks = [stack for obj in (first, *others) if (stack := groups.find(obj, source))]
            if first != target:  # It has its own options, or else the scene's.
                stack = next(iter(stacks), None)
                options = self._options(context, first, stack)
                own = {name: options[name] for name in settings}
                own |= {name: str(own[name]).lower() for name in CHOICES}
                attribute = options["attribute"]
            elif any(one.task.measures_noise for one in stacks):
                own["denoise"] = self.task.can_denoise_first
            try:
                requests.append(self._on_surface(first, own, attribute, others))
            except DetailLayersError as error:
                if first == target:
                    raise
                self.report({"WARNING"}, f'"{first.name}" was left out. {error}')
        return requests

    def _on_surface(
        self,
        first: Object,
        settings: dict[str, object],
        attribute: str,
        others: list[Object] | None,
    ) -> Pending[StoredStack]:
        return joint_runs.request(
            self.task, first, self.source, settings, attribute, None, others, self.selected
        )

    def _surfaces(self, target: Object) -> list[list[Object]]:
        """The selection, in sets that are solved as one. The target's set comes first."""
        chosen, joined = [], []
        users: dict[Image, Object] = {}
        for obj in cast(list[Object], selection.selected(target)):
            stack = groups.find(obj, self.source)
            if obj != target and stack and not self._may_replace(stack):
                title = stack.task.title
                self.report({"WARNING"}, f'"{obj.name}" was left out, to keep its {title}.')
                continue
            linked = [obj, *(groups.objects_of(stack) if stack else ())]
            if joint_runs.takes_textures(obj, self.source, stack, self.attribute, preferred=True):
                linked += [users.setdefault(source_of(one), obj) for one in images.base_colors(obj)]
            chosen += linked
            joined.append(linked)
        return borders.surfaces(list(dict.fromkeys(chosen)), joined)

    def _may_replace(self, stack: StoredStack) -> bool:
        """Whether this task keeps what the stack does."""
        return stack.task is self.task or (
            stack.task.measures_noise and self.task.can_denoise_first
        )

    def _options(
        self, context: Context, target: Target, stack: StoredStack | None
    ) -> dict[str, Any]:
        attribute = "" if stack else scene_options(context).attribute
        textured = joint_runs.takes_textures(target, self.source, stack, attribute, preferred=True)
        source = "IMAGE" if textured else kinds.source_for(target, self.source)
        options = for_run(context, source, stack)
        if stack and stack.task.measures_noise:
            options["denoise"] = self.task.can_denoise_first
        if stack and source == "COLOR" and options["attribute"] == stack.record.attribute:
            names = objects.color_names(cast(Object, target))
            if options["attribute"] not in names:  # It was renamed or deleted.
                options["attribute"] = ""
        return options

    def _take_options(self, context: Context, target: Target) -> None:
        self.take_selection()
        if not self.properties.is_property_set("source"):
            self.source = scene_options(context).source
        for name, value in self._options(context, target, groups.find(target, self.source)).items():
            if hasattr(self, name) and not self.properties.is_property_set(name):
                setattr(self, name, value)

    def _present(self, context: Context, stack: StoredStack) -> None:
        if stack.source != "IMAGE":
            scene_options(context).source = stack.source
        elif stack.record.group:
            scene_options(context).source = "COLOR"
            show_textures(context)
            warn_of_export(self, stack.owner)
        else:
            stack.record.options["use_islands"] = self._use_islands
            stack.save()
        for area in context.screen.areas if context.screen and stack.source == "IMAGE" else ():
            space = area.spaces[0]
            if isinstance(space, SpaceImageEditor) and space.image == source_of(stack.owner):
                space.image = stack.owner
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
    redraw_sidebars()


CLASSES = tuple(
    type(
        f"DETAIL_LAYERS_OT_{task.name}",
        (_Solve, bpy.types.Operator),
        {
            "bl_idname": task.operator,
            "bl_label": task.title,
            "bl_description": task.summary,
            "task": task,
        },
    )
    for task in SOLVES
)
