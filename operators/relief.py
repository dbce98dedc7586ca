"""Viewing layers, keeping their height, and saving its picture."""

from collections.abc import Sequence
from pathlib import Path
from typing import cast

import bpy
import numpy as np
from bpy.props import BoolProperty, EnumProperty, IntProperty, StringProperty
from bpy.types import Context, Event, Object, SpaceView3D

from .. import api
from ..core.arrays import Array
from ..core.errors import DetailLayersError
from ..core.tasks.table import RELIEF
from ..scene.access import objects
from ..scene.display import layer_view, picture
from ..scene.relief import ReliefRequest
from ..scene.stacks import kinds
from ..scene.stacks.object_stack import ObjectStack
from ..scene.stacks.stored_stack import Target
from . import display
from .base import Action, StackAction, Status
from .solve import Background
from .state import modes


def _position_stack(target: Target) -> ObjectStack:
    if not (stack := kinds.object_stacks(target).get("POSITION")):
        raise DetailLayersError("There are no position layers yet. Decompose first.")
    return stack


class _Measuring(Background[str]):
    """It needs the worker only if the heights have not been measured yet."""

    def _requests(self, context: Context, target: Target) -> Sequence[ReliefRequest]:
        raise NotImplementedError

    def invoke(self, context: Context, event: Event) -> Status:
        try:
            with modes.object_mode(context):
                requests = self._requests(context, self.target(context))
        except DetailLayersError as error:
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        if all(request.is_measured for request in requests):
            return self.execute(context)
        return super().invoke(context, event)


class DETAIL_LAYERS_OT_view_layer(_Measuring, StackAction, bpy.types.Operator):
    """Show or hide the relief of this size as a true height, or its colors around mid-grey"""

    bl_idname, bl_label = "detail_layers.view_layer", "View Layer"
    layer: IntProperty(name="Layer", description="From 0, coarsest first", min=0)
    extend: BoolProperty(
        name="Extend", description="Keep the other layers on show", options={"SKIP_SAVE"}
    )

    @classmethod
    def require(cls, target: Target) -> None:
        StackAction.require(target)
        super().require(target)

    def _choice(self, target: Target) -> tuple[ObjectStack | None, list[int]]:
        """The stack if it is of positions, and the layers that are to be on show."""
        obj = objects.require_supported(target)
        stack = kinds.object_stacks(obj).get(api.info(obj, self.chosen).source)
        shown = set(layer_view.layers_on_show(stack) if stack else ())
        layers = shown ^ {self.layer} if self.extend or shown == {self.layer} else {self.layer}
        return stack if stack and stack.source == "POSITION" else None, sorted(layers)

    def _requests(self, context: Context, target: Target) -> Sequence[ReliefRequest]:
        stack, layers = self._choice(target)
        return [ReliefRequest(stack, layers, keep=False)] if stack and layers else []

    def act(self, context: Context, target: Target) -> None:
        stack, layers = self._choice(target)
        api.view_layer(cast(Object, target), layers or None, self.chosen)
        if layers:
            display.begin_view(context, cast(Object, target), flat=bool(stack))
        else:
            display.end_view(context)

    def _present(self, context: Context, _name: str) -> None:
        display.begin_view(context, cast(Object, self._pending[0].target()), flat=True)


class DETAIL_LAYERS_OT_relief(_Measuring, bpy.types.Operator):
    bl_idname = RELIEF.operator
    bl_label = "Keep Relief as Attribute"
    bl_description = RELIEF.summary

    @classmethod
    def require(cls, target: Target) -> None:
        super().require(target)
        _position_stack(target)

    def _requests(self, context: Context, target: Target) -> Sequence[ReliefRequest]:
        stack = _position_stack(target)
        return [ReliefRequest(stack, layer_view.layers_on_show(stack) or None, keep=True)]

    def _present(self, context: Context, name: str) -> None:
        self.report({"INFO"}, f'The heights are in the attribute "{name}"')


class DETAIL_LAYERS_OT_save_picture(Action, bpy.types.Operator):
    """Save an orthographic picture of the heights, with their legend and a scale bar"""

    bl_idname, bl_label = "detail_layers.save_picture", "Save Picture"
    bl_options = set()
    filepath: StringProperty(name="File Path", description="A PNG file", subtype="FILE_PATH")
    filter_glob: StringProperty(default="*.png", options={"HIDDEN"})
    check_existing: BoolProperty(default=True, options={"HIDDEN"})
    view: EnumProperty(
        name="View",
        description="From where the picture is taken",
        items=[
            ("FACING", "Facing the Surface", "The whole model, from its front or its broad side"),
            ("PRESENT", "Present View", "What the viewport shows, without perspective"),
        ],
    )

    @classmethod
    def require(cls, target: Target) -> None:
        if not layer_view.with_heights(_position_stack(target)):
            raise DetailLayersError("No heights are on show. Press the eye of a layer first.")

    def check(self, _context: Context) -> bool:
        """Let the file browser warn of the file that will be written."""
        before, self.filepath = self.filepath, bpy.path.ensure_ext(self.filepath, ".png")
        return bool(self.filepath != before)

    def invoke(self, context: Context, _event: Event) -> Status:
        name = f"{bpy.path.clean_name(self.target(context).name)}_relief.png"
        self.filepath = str(Path(self.filepath or bpy.data.filepath).parent / name)
        assert context.window_manager
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def execute(self, context: Context) -> Status:
        try:
            if not Path(self.filepath).stem.strip("."):
                raise DetailLayersError("The picture has no name. Give a file path.")
            path = Path(bpy.path.abspath(bpy.path.ensure_ext(self.filepath, ".png")))
            with modes.object_mode(context):
                view = _present_view(context) if self.view == "PRESENT" else ()
                picture.save(picture.draw(_position_stack(self.target(context)), *view), path)
        except DetailLayersError as error:
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        self.report({"INFO"}, f"Saved {path}")
        return {"FINISHED"}


def _present_view(context: Context) -> tuple[Array, Array | None]:
    """The viewport's matrix, and how far it reaches to the right and upward at its pivot."""
    space = context.space_data
    if not (isinstance(space, SpaceView3D) and (view := space.region_3d)):
        raise DetailLayersError("There is no present view. Save the picture from a 3D Viewport.")
    reach = (
        1
        / np.diag(np.array(view.window_matrix))[:2]
        * (view.view_distance if view.is_perspective else 1)
    )
    return np.array(view.view_matrix), None if view.view_perspective == "CAMERA" else reach


CLASSES = (DETAIL_LAYERS_OT_view_layer, DETAIL_LAYERS_OT_relief, DETAIL_LAYERS_OT_save_picture)
