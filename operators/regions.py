"""Operators that add, paint, change and remove regions."""

from typing import Any

import bpy
from bpy.props import EnumProperty, StringProperty
from bpy.types import Context, Object

from .. import api
from ..core.errors import DetailLayersError
from ..core.gains import HIGHEST_GAIN, Band
from ..scene.access import objects
from ..scene.regions import editing
from ..scene.regions.weights import EMPTY
from ..scene.stacks.stored_stack import StoredStack, Target
from .base import StackAction
from .state import modes, painting

_MORE: dict[Band, float] = {"fine": 2.0, "medium": 1.5}  # Added to the gains of the stack.


class _RegionAction(StackAction):
    name: StringProperty(
        name="Region", description="Leave empty for the active one", options={"SKIP_SAVE"}
    )

    def stack(self, target: Target) -> StoredStack:
        found = self.stacks(target)
        if len(found) != 1:
            raise DetailLayersError('Pass the source, "POSITION" or "COLOR", that has the layers.')
        found[0].require_adjustable()
        return found[0]

    def region_name(self, stack: StoredStack) -> str:
        return stack.region(self.name or getattr(stack.active_region(), "name", "")).name


class DETAIL_LAYERS_OT_add_region(_RegionAction, bpy.types.Operator):
    """Add a region with gains of its own. To heal a chip, select it and set those to 0"""

    bl_idname, bl_label = "detail_layers.add_region", "Add Region"
    origin: StringProperty(
        name="From",
        description="SELECTION, SCULPT_MASK, EMPTY, or the name of a vertex group or mask image",
        default="SELECTION",
        options={"SKIP_SAVE"},
    )

    def act(self, context: Context, target: Target) -> None:
        name = self.name or editing.free_name(self.stack(target), "Region")
        api.add_region(target, name, self.origin, self.chosen)


class DETAIL_LAYERS_OT_remove_region(_RegionAction, bpy.types.Operator):
    """Remove this region. The stack's gains hold there again"""

    bl_idname, bl_label = "detail_layers.remove_region", "Remove Region"

    def act(self, context: Context, target: Target) -> None:
        api.remove_region(target, self.region_name(self.stack(target)), self.chosen)


class DETAIL_LAYERS_OT_invert_region(_RegionAction, bpy.types.Operator):
    """Swap the inside and the outside of this region"""

    bl_idname, bl_label = "detail_layers.invert_region", "Invert"

    def act(self, context: Context, target: Target) -> None:
        stack = self.stack(target)
        editing.invert(stack, self.region_name(stack))


class DETAIL_LAYERS_OT_hide_region(_RegionAction, bpy.types.Operator):
    """Turn this region off, or on again"""

    bl_idname, bl_label, any_mode = "detail_layers.hide_region", "Hide Region", True

    def act(self, context: Context, target: Target) -> None:
        stack = self.stack(target)
        name = self.region_name(stack)
        editing.set_hidden(stack, name, not stack.region(name).hidden)


class DETAIL_LAYERS_OT_choose_region(_RegionAction, bpy.types.Operator):
    """Show the sliders of this region"""

    bl_idname, bl_label, any_mode = "detail_layers.choose_region", "Choose Region", True
    bl_options = {"UNDO", "INTERNAL"}

    def act(self, context: Context, target: Target) -> None:
        stack = self.stack(target)
        region = stack.region(self.region_name(stack))
        stack.record.active_region = stack.record.regions.index(region)
        stack.save()
        obj = stack.owner
        if painting.painted_region(stack) and region.mask in obj.vertex_groups:
            painting.start(context, obj, region)


def can_paint(stack: StoredStack) -> bool:
    return (
        isinstance(stack.owner, Object)
        and stack.owner.type == "MESH"
        and not objects.is_cloud(stack.owner)
    )


class DETAIL_LAYERS_OT_paint_region(_RegionAction, bpy.types.Operator):
    bl_idname, bl_label, any_mode = "detail_layers.paint_region", "Paint Region", True
    detail: EnumProperty(
        name="Detail",
        items=[
            ("MORE", "Paint More", "Add a region, and paint where the detail should be stronger"),
            ("LESS", "Paint Less", "Add a region, and paint where the detail should be gone"),
            ("SAME", "Paint", "Go on painting this region. Hold Ctrl to erase"),
        ],
        options={"SKIP_SAVE"},
    )

    @classmethod
    def description(cls, context: Context | None, properties: Any) -> str:
        items = properties.bl_rna.properties["detail"].enum_items
        return str(items[properties.detail].description)

    def act(self, context: Context, target: Target) -> None:
        stack, obj = self.stack(target), objects.require_supported(target)
        if not can_paint(stack):
            raise DetailLayersError("The brush needs a mesh with faces. Use From Selection.")
        name = self.region_name(stack) if self.detail == "SAME" else self._add(context, stack)
        stack = self.stack(target)
        editing.set_hidden(stack, name, False)
        painting.start(context, obj, stack.region(name))

    def _add(self, context: Context, stack: StoredStack) -> str:
        name = self.name or editing.free_name(stack, self.detail.title())
        gains: dict[Any, Any] = dict.fromkeys(_MORE, 0.0)
        if self.detail == "MORE":
            for band, step in _MORE.items():
                gains[band] = min(stack.band_gain(band) + step, HIGHEST_GAIN - 1)
        with modes.object_mode(context):
            api.add_region(stack.owner, name, EMPTY, stack.source)
        api.set_gains(stack.owner, stack.source, region=name, **gains)
        return name


class DETAIL_LAYERS_OT_finish_painting(StackAction, bpy.types.Operator):
    """Put the brush away, and return to the mode that you were in"""

    bl_idname, bl_label, any_mode = "detail_layers.finish_painting", "Done Painting", True

    def act(self, context: Context, target: Target) -> None:
        painting.finish(objects.require_supported(target))


CLASSES = (
    DETAIL_LAYERS_OT_add_region,
    DETAIL_LAYERS_OT_remove_region,
    DETAIL_LAYERS_OT_invert_region,
    DETAIL_LAYERS_OT_hide_region,
    DETAIL_LAYERS_OT_choose_region,
    DETAIL_LAYERS_OT_paint_region,
    DETAIL_LAYERS_OT_finish_painting,
)
