"""The main panel."""

from __future__ import annotations

from bpy.types import Context, Object, SpaceImageEditor, SpaceView3D, UILayout

from ..core.errors import DetailLayersError
from ..core.gains import BANDS
from ..jobs.tasks import SOLVES
from ..operators import outliers, solve
from ..scene.access import images, objects
from ..scene.display import cloud_preview
from ..scene.stacks import kinds
from ..scene.stacks.image_stack import SOURCE_KEY
from ..scene.stacks.stored_stack import StoredStack
from ..state import sliders
from ..state.properties import scene_options
from .widgets import button, length, notice, prefix, rested


class Main:
    bl_label = "Detail Layers"
    layout: UILayout

    def draw(self, context: Context) -> None:
        layout, target = self.layout, sliders.target(context)
        options = scene_options(context)
        if worker := solve.running():
            layout.progress(factor=worker.fraction, text=worker.stage)
            layout.label(text="Press Esc to cancel")
            return
        if isinstance(context.space_data, SpaceImageEditor) and target is None:
            notice(layout, context, "Open an image.")
            return
        try:
            stack = kinds.find_stack(target, options.source)
            if isinstance(target, Object):
                layout.row().prop(options, "source", expand=True)
                _draw_display(layout, context, target)
                if stack is None:
                    kinds.kind_for(target, options.source).require_solvable(target, options.source)
        except DetailLayersError as error:
            notice(layout, context, str(error))
            return
        if stack:
            _draw_stack(layout, context, stack)
            return
        column = layout.column()
        column.scale_y = 1.4
        row = layout.row(align=True)
        for task in SOLVES:
            (column if task.has_gains else row).operator(task.operator)
        if isinstance(target, Object) and objects.has_no_edges(target):
            row = layout.row(align=True)
            row.operator("detail_layers.select_outliers")
            if outliers.are_selected(target):
                row.operator("detail_layers.delete_outliers", text="Delete", icon="TRASH")


def _draw_display(layout: UILayout, context: Context, obj: Object) -> None:
    assert isinstance(context.space_data, SpaceView3D)
    shading = context.space_data.shading
    if objects.is_cloud(obj):
        if objects.has_no_edges(obj):
            text = "Show Colors" if objects.color_names(obj) else "Show Points"
            shown = bool(cloud_preview.find(obj))
            layout.operator("detail_layers.show_colors", text=text, icon="COLOR", depress=shown)
    elif (
        scene_options(context).source == "COLOR"
        and objects.color_names(obj)
        and (shading.type, shading.color_type) != ("SOLID", "VERTEX")
    ):
        layout.operator("detail_layers.show_colors", icon="COLOR")


def _draw_stack(layout: UILayout, context: Context, stack: StoredStack) -> None:
    record, mix = stack.record, sliders.scene_sliders(context)
    obstacle = rested(stack, stack.obstacle)
    body = layout.column()
    body.enabled = not obstacle
    if stack.task.has_gains:
        if "chroma" in stack.channels:
            body.row().prop(scene_options(context), "channel", expand=True)
        column = body.column(align=True)
        for band in reversed(BANDS):
            if band in stack.bands:
                column.prop(mix, prefix(context, stack) + band, slider=True)
        row = body.row(align=True)
        row.popover("DETAIL_LAYERS_PT_presets", text="Presets")
        button(row, "reset", stack)
    else:
        body.prop(mix, "strength", text=f"{stack.task.title} Strength", slider=True)
        if record.noise:
            level = f"{record.noise * 255:.1f} of 255"
            level = length(stack, record.noise) if stack.source == "POSITION" else level
            body.label(text=f"Noise level: {level}")
    if stack.source == "IMAGE":
        source = stack.data.get(SOURCE_KEY)
        if source and images.uses(objects.view_layer().objects.active, source):
            button(layout, "replace_texture", stack, icon="MATERIAL")
    row = layout.row(align=True)
    button(row, "apply", stack, icon="CHECKMARK")
    button(row, "remove", stack, icon="X")
    # Notices come last, so that none moves a slider under the pointer.
    if problem := obstacle or rested(stack, stack.staleness):
        notice(layout, context, problem, "ERROR")
        if not objects.why_linked(stack.owner, stack.data):
            layout.operator(stack.task.operator, text=f"{stack.task.title} Again")
    for text in [] if obstacle else filter(None, [stack.caution(), *record.warnings]):
        notice(layout, context, text)
