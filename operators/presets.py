"""Operators for presets."""

import bpy
from bl_operators.presets import AddPresetBase
from bpy.props import EnumProperty
from bpy.types import Context

from .. import api
from ..core.tasks.assembly import presets
from ..scene import preset_folders
from ..scene.stacks.stored_stack import Target
from .base import StackAction


class DETAIL_LAYERS_OT_add_preset(AddPresetBase, bpy.types.Operator):  # type: ignore[misc]
    """Save the gains as a preset, or remove one of yours"""

    bl_idname, bl_label = "detail_layers.add_preset", "Add Preset"
    preset_menu = "DETAIL_LAYERS_PT_presets"
    preset_subdir = preset_folders.SUBDIR
    preset_defines = ["stack = bpy.context.scene.detail_layers_mix"]
    preset_values = [f"stack.{name}" for name in presets.SAVED_SLIDERS]


class DETAIL_LAYERS_OT_paper_gains(StackAction, bpy.types.Operator):
    """Set the gains of the coarse, medium or fine edit in the research paper"""

    bl_idname, bl_label, any_mode = "detail_layers.paper_gains", "Paper Gains", True
    preset: EnumProperty(name="Edit", items=[(name, name, "") for name in presets.PAPER_PRESETS])

    def act(self, context: Context, target: Target) -> None:
        api.set_gains(target, self.chosen, preset=self.preset)


CLASSES = (DETAIL_LAYERS_OT_add_preset, DETAIL_LAYERS_OT_paper_gains)
