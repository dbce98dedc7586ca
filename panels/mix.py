"""The subpanels for a stack that exists."""

from __future__ import annotations

from typing import Any, cast

import bpy
from bl_ui.utils import PresetPanel
from bpy.types import Context, Image, UILayout

from ..jobs.assembly import presets
from ..operators import solve
from ..operators.state import sliders
from ..scene import preset_folders
from ..scene.stacks.stored_stack import StoredStack
from .widgets import button, length, prefix, throttled


def _live_stack(context: Context) -> StoredStack | None:
    stack = None if solve.running() else sliders.shown_stack(context)
    return stack if stack and not throttled(stack, stack.obstacle) else None


def _finest_first(stack: StoredStack) -> list[tuple[int, str]]:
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
        stack = _live_stack(context)
        return stack is not None and stack.task.has_gains

    def draw(self, context: Context) -> None:
        stack, column = _live_stack(context), self.layout.column(align=True)
        assert stack
        channels, record = prefix(context, stack), stack.record
        for index, label in _finest_first(stack):
            row = column.row(align=True)
            mix = sliders.scene_sliders(context)
            row.prop(mix, f"{channels}gains", index=index, text=label, slider=True)
            solo = record.solo.get("layer") == index
            icon = "SOLO_ON" if solo else "SOLO_OFF"
            button(row, "solo", stack, text="", icon=icon, depress=solo).layer = index
            if stack.source != "IMAGE" and stack.owner.type != "CURVE":
                viewed = record.view.get("layer") == index
                button(
                    row, "view_layer", stack, text="", icon="HIDE_OFF", depress=viewed
                ).layer = index
        if isinstance(sliders.target(context), Image):
            button(self.layout, "layer_images", stack, icon="RENDERLAYERS")


class Animation:
    """The stored properties themselves, which take keyframes and drivers like any other."""

    bl_label = "Animation"
    bl_options = {"DEFAULT_CLOSED"}
    layout: UILayout

    @classmethod
    def poll(cls, context: Context) -> bool:
        stack = _live_stack(context)
        return stack is not None and stack.source != "IMAGE"

    def draw(self, context: Context) -> None:
        stack, layout = _live_stack(context), self.layout
        assert stack
        button(layout, "keyframe", stack, icon="KEY_HLT")
        titles = ["Lightness", "Chroma"] if "chroma" in stack.channels else [stack.animated_title]
        if stack.task.rest != 1:  # Then the stored value is not what the kind calls it.
            titles = ["Stored Value"]
        for channel, title in zip(stack.channels, titles, strict=True):
            column = layout.column(align=True)
            column.label(text=title)
            column.use_property_split = True
            layers = _finest_first(stack)
            if stack.task.has_gains and stack.has_strength:
                layers.insert(0, (len(layers), "Denoise"))
            for index, label in layers:
                if found := stack.animated_property(index, channel):
                    column.prop(*found, text=label if len(stack.bands) > 1 else "Layer")


class Mask:
    bl_label = "Mask"
    bl_options = {"DEFAULT_CLOSED"}
    layout: UILayout

    @classmethod
    def poll(cls, context: Context) -> bool:
        stack = _live_stack(context)
        return stack is not None and stack.source != "IMAGE" and stack.owner.type != "CURVE"

    def draw(self, context: Context) -> None:
        stack, layout, mix = _live_stack(context), self.layout, sliders.scene_sliders(context)
        assert stack
        layout.prop(mix, "mask", text="", icon="GROUP_VERTEX")
        column = layout.column(align=True)
        button(column, "create_mask", stack, text="From Selection").origin = "SELECTION"
        button(column, "create_mask", stack, text="From Sculpt Mask").origin = "SCULPT_MASK"
        if len(stack.bands) > 1:
            header, body = layout.panel("detail_layers_layer_masks", default_closed=True)
            header.label(text="Per Layer")
            if body:
                body.use_property_split, body.use_property_decorate = True, False
                for index, label in _finest_first(stack):
                    body.prop(mix, f"mask_{index}", text=label)
