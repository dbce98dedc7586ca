"""Decompose, Denoise and Simplify. From a button they run in a child process."""

from typing import Any

import bpy

from ..core.errors import DetailLayersError
from ..jobs.job import Result
from ..jobs.process import WorkerProcess
from ..scene import runs
from ..scene.access import images, objects
from ..scene.stacks.image_stack import mix_of, source_of
from ..state import sliders
from ..state.properties import SettingsProperties
from .base import Action

_running: list[WorkerProcess] = []


def running() -> WorkerProcess | None:
    return _running[0] if _running else None


def stop() -> None:
    """End the run, if there is one. Its operator notices at its next event."""
    while _running:
        _running.pop().close()


class _Solve(SettingsProperties, Action):
    task: str
    bl_label: str
    properties: Any

    @classmethod
    def require(cls, target: Any) -> None:
        if _running:
            raise DetailLayersError("Another run is under way. Wait for it, or press Esc.")
        if not runs.is_image(target):
            objects.require_object_mode(target)

    def _request(self, context: Any, target: Any) -> runs.Request:
        uv_object = None
        if runs.is_image(target) and context.scene.detail_layers.use_islands:
            obj = context.view_layer.objects.active
            if images.uses(obj, source_of(target), mix_of(target)) and obj.data.uv_layers:
                uv_object = obj
        return runs.Request(
            self.task, target, self.source, self.settings(), self.attribute, uv_object
        )

    def _store(self, context: Any, request: runs.Request, result: Result) -> None:
        stack = request.store(result)
        if stack.source == "IMAGE":
            for area in context.screen.areas if context.screen else ():
                if area.type == "IMAGE_EDITOR" and area.spaces[0].image == request.target():
                    area.spaces[0].image = stack.data
        else:
            context.scene.detail_layers.source = stack.source
        for warning in result.warnings:
            self.report({"WARNING"}, warning)

    def act(self, context: Any, target: Any) -> None:
        from ..jobs.runner import run  # This loads SciPy.

        request = self._request(context, target)
        self._store(context, request, run(request.job))

    def invoke(self, context: Any, _event: Any) -> set[str]:
        for name in SettingsProperties.__annotations__:
            if not self.properties.is_property_set(name):
                setattr(self, name, getattr(context.scene.detail_layers, name))
        if bpy.app.background:
            return self.execute(context)
        try:
            self._pending = self._request(context, sliders.target(context))
            self._child = WorkerProcess(self._pending.job)
        except DetailLayersError as error:
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        _running.append(self._child)
        self._timer = context.window_manager.event_timer_add(0.1, window=context.window)
        context.window_manager.modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def modal(self, context: Any, event: Any) -> set[str]:
        if (event.type, event.value) == ("ESC", "PRESS") or self._child not in _running:
            self.cancel(context)
            self.report({"INFO"}, f"{self.bl_label} cancelled")
            return {"CANCELLED"}
        if event.type != "TIMER":
            return {"PASS_THROUGH"}
        try:
            self._pending.target()
            # Wait while another tool, such as a grab, holds data that the write would change.
            busy = any(
                other.bl_idname.startswith("TRANSFORM_OT")
                for other in context.window.modal_operators
            )
            if busy or (result := self._child.poll()) is None:
                child = self._child
                _show(context, f"{self.bl_label}: {child.stage}, {child.fraction:.0%}. Esc cancels")
                return {"PASS_THROUGH"}
            self._store(context, self._pending, result)
        except Exception as error:
            self.cancel(context)
            if not isinstance(error, DetailLayersError):
                raise
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        self.cancel(context)
        return {"FINISHED"}

    def cancel(self, context: Any) -> None:
        """Blender calls this too, when it loads another file or quits."""
        self._child.close()
        if self._child in _running:
            _running.remove(self._child)
        context.window_manager.event_timer_remove(self._timer)
        _show(context, None)


def _show(context: Any, status: str | None) -> None:
    if context.workspace:
        context.workspace.status_text_set(status)
    for area in context.screen.areas if context.screen else ():
        for region in area.regions:
            if region.type == "UI":
                region.tag_redraw()


class DETAIL_LAYERS_OT_decompose(_Solve, bpy.types.Operator):
    """Split into layers from coarse form to fine grain, each with a live slider"""

    bl_idname, bl_label, task = "detail_layers.decompose", "Decompose", "decompose"


class DETAIL_LAYERS_OT_denoise(_Solve, bpy.types.Operator):
    """Measure the noise and take it away, with a live strength slider"""

    bl_idname, bl_label, task = "detail_layers.denoise", "Denoise", "denoise"


class DETAIL_LAYERS_OT_simplify(_Solve, bpy.types.Operator):
    """Gather vertices into facets or colors into flat patches, with a live strength slider"""

    bl_idname, bl_label, task = "detail_layers.simplify", "Simplify", "simplify"


CLASSES = (DETAIL_LAYERS_OT_decompose, DETAIL_LAYERS_OT_denoise, DETAIL_LAYERS_OT_simplify)
