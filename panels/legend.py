"""The eyes of the layers, and the legend of the heights that they show."""

from __future__ import annotations

from bpy.types import Context, UILayout

from ..core.relief import legend
from ..operators.state import sliders
from ..scene.access import objects
from ..scene.display import layer_view
from ..scene.stacks.stored_stack import StoredStack
from .widgets import button


def draw_eye(row: UILayout, stack: StoredStack, index: int) -> None:
    if stack.source != "IMAGE" and stack.owner.type != "CURVE":
        is_on = index in layer_view.layers_on_show(stack)
        eye = button(row, "view_layer", stack, text="", icon="HIDE_OFF", depress=is_on)
        eye.layer, eye.extend = index, True


def draw_legend(layout: UILayout, context: Context, stack: StoredStack) -> None:
    if "heights" not in stack.record.view:
        return
    mix, column = sliders.scene_sliders(context), layout.column(align=True)
    if stack.has_strength and len(stack.record.layers) - 1 in layer_view.layers_on_show(stack):
        column.label(text="Moved outward, at strength 1")
    row = column.row(align=True)
    row.scale_y = 0.6
    for rank in range(sliders.SWATCHES):
        row.prop(mix, f"swatch_{rank}", text="")
    low, _, high = legend.labels(layer_view.shown_range(stack), layer_view.scene_unit())
    ends = column.split()
    ends.label(text=low)
    right = ends.row()
    right.alignment = "RIGHT"
    right.label(text=high)
    controls = layout.column(align=True)
    controls.enabled = not objects.is_being_edited(stack.owner)
    controls.prop(mix, "view_contrast", slider=True)
    controls.prop(mix, "view_range")
    row = controls.row(align=True)
    row.prop(mix, "view_gray", toggle=True)
    if objects.is_cloud(stack.owner):
        row.prop(mix, "view_flipped", toggle=True)
    layout.operator("detail_layers.save_picture", icon="IMAGE_DATA")
