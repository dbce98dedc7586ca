"""Operators that change what the viewport shows."""

from typing import Any

import bpy
from bpy.props import IntProperty

from .. import api
from ..scene import runs
from ..scene.access import objects
from ..scene.display import cloud_preview
from .base import Action, StackAction

_shading_before_view: dict[str, str] = {}


def _set_shading(context: Any, settings: dict[str, str]) -> dict[str, str]:
    """Change the viewport's shading, and return what it was."""
    if not (context.space_data and context.space_data.type == "VIEW_3D"):
        return {}
    before = {name: getattr(context.space_data.shading, name) for name in settings}
    for name, value in settings.items():
        setattr(context.space_data.shading, name, value)
    return before


def _show_colors(context: Any, obj: Any) -> dict[str, str]:
    if not objects.is_cloud(obj):
        return _set_shading(context, {"type": "SOLID", "color_type": "VERTEX"})
    api.preview_cloud(obj)
    _set_shading(context, {"type": "MATERIAL"})
    return {}


class DETAIL_LAYERS_OT_show_colors(Action, bpy.types.Operator):
    """Show the colors in the viewport. A cloud gets a preview object, which exports leave out"""

    bl_idname, bl_label = "detail_layers.show_colors", "Show Colors"

    @classmethod
    def require(cls, target: Any) -> None:
        objects.require_local(target)

    def act(self, context: Any, target: Any) -> None:
        if cloud_preview.find(target):
            api.preview_cloud(target, False)
        else:
            _show_colors(context, target)


class DETAIL_LAYERS_OT_view_layer(StackAction, bpy.types.Operator):
    """Show this layer alone: red is raised and blue is sunken, or colors around mid-grey"""

    bl_idname, bl_label = "detail_layers.view_layer", "View Layer"
    layer: IntProperty(name="Layer", description="From 0, coarsest first", min=0)

    def act(self, context: Any, target: Any) -> None:
        stack = runs.find_stack(target, api.info(target, self.chosen).source)
        showing = stack and stack.record.view.get("layer") == self.layer
        api.view_layer(target, None if showing else self.layer, self.chosen)
        if showing:
            _set_shading(context, _shading_before_view)
            _shading_before_view.clear()
        else:
            _shading_before_view.update(_show_colors(context, target) | _shading_before_view)


CLASSES = (DETAIL_LAYERS_OT_show_colors, DETAIL_LAYERS_OT_view_layer)
