"""The subpanel that says where a stack acts: its regions, and any mask."""

from __future__ import annotations

import bpy
from bpy.types import Context, Menu, UILayout

from ..core.gains import BANDS
from ..operators.regions import can_paint
from ..operators.state import painting, sliders
from ..scene.access import masks, record
from ..scene.access.record import Region
from ..scene.stacks.object_stack import ObjectStack
from ..scene.stacks.stored_stack import StoredStack
from .mix import finest_first, live_stack
from .widgets import button


class DETAIL_LAYERS_MT_add_region(Menu):
    bl_label = "Add Region"
    bl_description = "Add a region from the sculpt mask, a vertex group or a mask image"

    def draw(self, context: Context) -> None:
        stack, layout = live_stack(context), self.layout
        assert stack and layout
        if isinstance(stack, ObjectStack):
            if can_paint(stack):
                button(layout, "add_region", stack, text="From Sculpt Mask").origin = "SCULPT_MASK"
            taken = {region.mask for region in stack.record.regions}
            names, icon = (
                [each for each in masks.names(stack.owner) if each not in taken],
                "GROUP_VERTEX",
            )
        else:
            pictures = (each for each in bpy.data.images if each.type in {"IMAGE", "UV_TEST"})
            names, icon = [each.name for each in pictures if not record.exists(each)], "IMAGE_DATA"
        for name in names:
            button(layout, "add_region", stack, text=name, icon=icon, translate=False).origin = name


class Regions:
    bl_label = "Regions"
    layout: UILayout

    @classmethod
    def poll(cls, context: Context) -> bool:
        stack = live_stack(context)
        if stack is None or stack.owner.type == "CURVE":
            return False
        return stack.task.has_gains or stack.source != "IMAGE"

    def draw(self, context: Context) -> None:
        stack, layout = live_stack(context), self.layout
        assert stack
        if stack.task.has_gains:
            _draw_buttons(layout.column(align=True), stack)
            active, column = stack.active_region(), layout.column(align=True)
            for region in stack.record.regions:
                _draw_row(column.row(align=True), context, stack, region, region is active)
            if active:
                _draw_sliders(layout.column(align=True), context, stack)
        _draw_masks(layout, context, stack)


def _draw_buttons(layout: UILayout, stack: StoredStack) -> None:
    if painting.painted_region(stack):
        button(layout, "finish_painting", stack, icon="CHECKMARK", depress=True)
    elif can_paint(stack):
        row = layout.row(align=True)
        button(row, "paint_region", stack, text="Paint More").detail = "MORE"
        button(row, "paint_region", stack, text="Paint Less").detail = "LESS"
    row = layout.row(align=True)
    button(row, "add_region", stack, text="From Selection")
    row.menu(DETAIL_LAYERS_MT_add_region.__name__, text="", icon="DOWNARROW_HLT")


def _draw_row(
    row: UILayout, context: Context, stack: StoredStack, region: Region, is_active: bool
) -> None:
    icon = "RADIOBUT_ON" if is_active else "RADIOBUT_OFF"
    button(row, "choose_region", stack, text="", icon=icon, depress=is_active).name = region.name
    if is_active:
        row.prop(sliders.scene_sliders(context), "region_name", text="")
    else:
        button(row, "choose_region", stack, text=region.name, translate=False).name = region.name
    icon = "HIDE_ON" if region.hidden else "HIDE_OFF"
    button(row, "hide_region", stack, text="", icon=icon).name = region.name
    button(row, "remove_region", stack, text="", icon="X").name = region.name


def _draw_sliders(layout: UILayout, context: Context, stack: StoredStack) -> None:
    region = stack.active_region()
    assert region
    layout.active = region in stack.shown_regions()
    for band in reversed(BANDS):
        if band in stack.bands:
            layout.prop(sliders.scene_sliders(context), f"region_{band}", slider=True)
    row = layout.row(align=True)
    if can_paint(stack):
        is_painted = painting.painted_region(stack) is region
        button(row, "paint_region", stack, text="Paint", depress=is_painted).detail = "SAME"
    button(row, "invert_region", stack, depress=region.inverted)


def _draw_masks(layout: UILayout, context: Context, stack: StoredStack) -> None:
    """A stack with gains shows only the masks that it has, from a script or an older file."""
    mix = sliders.scene_sliders(context)
    if stack.record.mask or not stack.task.has_gains:
        layout.prop(mix, "mask", icon="GROUP_VERTEX")
    if not stack.task.has_gains:
        column = layout.column(align=True)
        button(column, "create_mask", stack, text="From Selection").origin = "SELECTION"
        button(column, "create_mask", stack, text="From Sculpt Mask").origin = "SCULPT_MASK"
    for index, label in finest_first(stack):
        if stack.record.layers[index].mask:
            layout.prop(mix, f"mask_{index}", text=label, icon="GROUP_VERTEX")
