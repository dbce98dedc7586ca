"""Operators that change what the viewport shows."""

import bpy
from bpy.types import Context, Object, SpaceView3D

from .. import api
from ..scene.access import objects
from ..scene.display import cloud_preview
from ..scene.stacks.stored_stack import Target
from .base import Action
from .state.options import shown_source

_shading_before_view: dict[str, str] = {}


def _set_shading(context: Context, settings: dict[str, str]) -> dict[str, str]:
    """Change the viewport's shading, and return what it was."""
    if not isinstance(context.space_data, SpaceView3D):
        return {}
    before = {name: getattr(context.space_data.shading, name) for name in settings}
    for name, value in settings.items():
        setattr(context.space_data.shading, name, value)
    return before


def show_textures(context: Context) -> None:
    _set_shading(context, {"color_type": "TEXTURE"})


def _show_colors(context: Context, obj: Object) -> dict[str, str]:
    if not objects.is_cloud(obj):
        return _set_shading(context, {"type": "SOLID", "color_type": "VERTEX"})
    api.preview_cloud(obj)
    _set_shading(context, {"type": "MATERIAL"})
    return {}


def begin_view(context: Context, obj: Object, flat: bool) -> None:
    """Make the viewport show a view of layers. Only `flat` light leaves the legend's colours."""
    before = _show_colors(context, obj)
    if flat and not objects.is_cloud(obj):
        before |= _set_shading(context, {"light": "FLAT"})
    _shading_before_view.update(before | _shading_before_view)


def end_view(context: Context) -> None:
    _set_shading(context, _shading_before_view)
    _shading_before_view.clear()


class DETAIL_LAYERS_OT_show_colors(Action, bpy.types.Operator):
    """Show the colors in the viewport. A cloud gets a preview, which exports leave out"""

    bl_idname, bl_label = "detail_layers.show_colors", "Show Colors"

    @classmethod
    def require(cls, target: Target) -> None:
        objects.require_local(target)

    def act(self, context: Context, target: Target) -> None:
        obj = objects.require_supported(target)
        if cloud_preview.find(obj):
            api.preview_cloud(obj, False)
        elif shown_source(context) == "IMAGE":
            show_textures(context)
        else:
            _show_colors(context, obj)


CLASSES = (DETAIL_LAYERS_OT_show_colors,)
