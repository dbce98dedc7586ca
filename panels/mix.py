"""The subpanels for a stack that exists."""

from __future__ import annotations

from typing import Any, cast

import bpy
from bl_ui.utils import PresetPanel
from bpy.types import Context, Image, UILayout

from ..core.tasks.assembly import presets
from ..operators import solve
from ..operators.state import sliders
from ..scene import preset_folders
from ..scene.stacks.stored_stack import StoredStack
from .legend import draw_eye, draw_legend
from .widgets import button, length, prefix, throttled


def live_stack(context: Context) -> StoredStack | None:
    stack = None if solve.running() else sliders.shown_stack(context)
    return stack if stack and not throttled(stack, stack.obstacle) else None


def finest_first(stack: StoredStack) -> list[tuple[int, str]]:
    layers = zip(stack.record.layers, stack.sizes(), strict=False)
    labels = [length(stack, size) if size else layer.name for layer, size in layers]
    return list(enumerate(labels))[::-1]


class DETAIL_LAYERS_PT_presets(PresetPanel, bpy.types.Panel):
    bl_label = "Presets"
    bl_description = "Ready-made and saved gains"
    preset_subdir = preset_folders.SUBDIR
    preset_operator = "script.execute_preset"
    preset_add_operator = "detail_layers.add_preset"

    def path_menu(self, *arguments: Any, **options: Any) -> None:
        """Blender's list of the presets, without those that do not suit the stack."""
        stack = sliders.shown_stack(bpy.context)

        def suits(file_name: str) -> bool:
            return stack is None or presets.suits(stack.layout, presets.title_of(file_name))

        bpy.types.Menu.path_menu(cast(Any, self), *arguments, filter_path=suits, **options)


class Layers:
    bl_label = "Layers"
    layout: UILayout

    @classmethod
    def poll(cls, context: Context) -> bool:
        stack = live_stack(context)
        return stack is not None and stack.task.has_gains

    def draw(self, context: Context) -> None:
        stack, column = live_stack(context), self.layout.column(align=True)
        assert stack
        channels, record = prefix(context, stack), stack.record
        for index, label in finest_first(stack):
            band = stack.bands[index]
            if stack.bands[index + 1 : index + 2] not in ([], [band]):
                column.separator()
            row = column.row(align=True)
            mix = sliders.scene_sliders(context)
            row.prop(
                mix, f"{channels}gains", index=index, text=f"{band.title()}  {label}", slider=True
            )
            solo = record.solo.get("layer") == index
            icon = "SOLO_ON" if solo else "SOLO_OFF"
            button(row, "solo", stack, text="", icon=icon, depress=solo).layer = index
            draw_eye(row, stack, index)
        if isinstance(sliders.target(context), Image):
            button(self.layout, "layer_images", stack, icon="RENDERLAYERS")
        draw_legend(self.layout, context, stack)
