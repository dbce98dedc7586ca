"""The main panel."""

from __future__ import annotations

import time
from typing import Any

from ..core.errors import DetailLayersError
from ..core.gains import BANDS
from ..operators import solve
from ..scene import runs
from ..scene.access import images, objects
from ..scene.display import cloud_preview
from ..scene.stacks.image_stack import SOURCE_KEY
from ..scene.stacks.stored_stack import StoredStack
from ..state import sliders
from .widgets import button, length, notice, prefix

_checked: dict[tuple[int, str], tuple[float, bool]] = {}


def _is_stale(stack: StoredStack) -> bool:
    """The check reads the whole source, so it gets at most a fiftieth of the time."""
    key, now = (stack.data.session_uid, stack.record.fingerprint), time.monotonic()
    if now >= _checked.get(key, (0, False))[0]:
        stale = stack.is_stale()
        _checked.clear()
        _checked[key] = now + 50 * (time.monotonic() - now), stale
    return _checked[key][1]


class Main:
    bl_label = "Detail Layers"
    layout: Any

    def draw(self, context: Any) -> None:
        layout, target = self.layout, sliders.target(context)
        options = context.scene.detail_layers
        if child := solve.running():
            layout.progress(factor=child.fraction, text=child.stage)
            layout.label(text="Press Esc to cancel")
            return
        if context.space_data.type == "IMAGE_EDITOR" and target is None:
            notice(layout, context, "Open an image.")
            return
        try:
            stack = runs.find_stack(target, options.source)
            if not runs.is_image(target):
                layout.row().prop(options, "source", expand=True)
                _draw_display(layout, context, target)
                if stack is None:
                    objects.require_solvable(target, options.source)
                    if options.source == "COLOR":
                        objects.color_name(target)
        except DetailLayersError as error:
            notice(layout, context, str(error))
            return
        if stack:
            _draw_stack(layout, context, stack)
            return
        column = layout.column()
        column.scale_y = 1.4
        column.operator("detail_layers.decompose")
        row = layout.row(align=True)
        row.operator("detail_layers.denoise")
        row.operator("detail_layers.simplify")


def _draw_display(layout: Any, context: Any, obj: Any) -> None:
    shading = context.space_data.shading
    if objects.is_cloud(obj):
        if not getattr(obj.data, "edges", ()):
            text = "Show Colors" if objects.color_names(obj) else "Show Points"
            shown = bool(cloud_preview.find(obj))
            layout.operator("detail_layers.show_colors", text=text, icon="COLOR", depress=shown)
    elif (
        context.scene.detail_layers.source == "COLOR"
        and objects.color_names(obj)
        and (shading.type, shading.color_type) != ("SOLID", "VERTEX")
    ):
        layout.operator("detail_layers.show_colors", icon="COLOR")


def _draw_stack(layout: Any, context: Any, stack: StoredStack) -> None:
    record, mix = stack.record, context.scene.detail_layers_mix
    problem = stack.damage()
    if not problem and _is_stale(stack):
        problem = "The layers are out of date: the source was edited."
    if problem:
        notice(layout, context, problem, "ERROR")
        layout.operator(f"detail_layers.{record.task}", text=f"{record.task.title()} Again")
    for warning in record.warnings:
        notice(layout, context, warning, "ERROR")
    body = layout.column()
    body.enabled = not stack.damage()
    if record.task == "decompose":
        if "chroma" in stack.channels:
            body.row().prop(context.scene.detail_layers, "channel", expand=True)
        column = body.column(align=True)
        for band in reversed(BANDS):
            if band in stack.bands:
                column.prop(mix, prefix(context, stack) + band, slider=True)
        row = body.row(align=True)
        row.popover("DETAIL_LAYERS_PT_presets", text="Presets")
        button(row, "reset", stack)
    else:
        body.prop(mix, "strength", text=f"{record.task.title()} Strength", slider=True)
        if record.noise:
            level = f"{record.noise * 255:.1f} of 255"
            level = length(context, stack, record.noise) if stack.source == "POSITION" else level
            body.label(text=f"Noise level: {level}")
    if stack.source == "IMAGE":
        source = stack.data.get(SOURCE_KEY)
        if source and images.uses(context.view_layer.objects.active, source):
            button(layout, "replace_texture", stack, icon="MATERIAL")
    row = layout.row(align=True)
    button(row, "apply", stack, icon="CHECKMARK")
    button(row, "remove", stack, icon="X")
