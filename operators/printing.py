"""Emboss and Fit to Printer."""

from typing import cast

import bpy
from bpy.props import FloatProperty
from bpy.types import Context, Object

from ..core.tasks.table import EMBOSS, FIT_TO_PRINTER
from ..scene.access import objects
from ..scene.printing import emboss, fit
from ..scene.stacks import groups
from ..scene.stacks.stored_stack import StoredStack, Target
from .solve import Background
from .state.properties import scene_options


class DETAIL_LAYERS_OT_emboss(Background[StoredStack], bpy.types.Operator):
    bl_idname = EMBOSS.operator
    bl_label = EMBOSS.title
    bl_description = EMBOSS.summary

    @classmethod
    def require(cls, target: Target) -> None:
        super().require(target)
        emboss.original_of(target)

    def _request(self, context: Context, target: Target) -> emboss.EmbossRequest:
        options, self._replaced = scene_options(context), target.name
        maps = options.normal_map, options.height_map
        depth = options.depth if options.height_map else 0  # The panel shows it only then.
        return emboss.EmbossRequest(cast(Object, target), *maps, depth, options.spacing)

    def _present(self, context: Context, stack: StoredStack) -> None:
        """Hide the object that was active, which would flicker through the new one."""
        view_layer = objects.view_layer()
        for obj in list(view_layer.objects.selected):
            obj.select_set(False)
        if replaced := view_layer.objects.get(self._replaced):
            replaced.hide_set(True)
            replaced.hide_render = True
        view_layer.objects.active = stack.owner
        stack.owner.select_set(True)
        scene_options(context).source = "POSITION"
        for warning in stack.record.warnings:
            self.report({"INFO"}, warning)


class DETAIL_LAYERS_OT_fit_to_printer(Background[StoredStack], bpy.types.Operator):
    bl_idname = FIT_TO_PRINTER.operator
    bl_label = "Fit to Printer"
    bl_description = FIT_TO_PRINTER.summary

    nozzle: FloatProperty(
        name="Nozzle",
        description="Width of the nozzle or pixel. 0 takes that in the panel",
        subtype="DISTANCE",
        min=0,
        options={"SKIP_SAVE"},
    )

    @classmethod
    def require(cls, target: Target) -> None:
        super().require(target)
        fit.require_fittable(groups.find(target, "POSITION"))

    def _request(self, context: Context, target: Target) -> fit.FitRequest:
        stack = fit.require_fittable(groups.find(target, "POSITION"))
        return fit.FitRequest(stack, self.nozzle or scene_options(context).nozzle)

    def _present(self, context: Context, stack: StoredStack) -> None:
        scene_options(context).source = "POSITION"
        gains = stack.gains()["gain"]
        raised, dropped = sum(gain > 1 for gain in gains), gains.count(0)
        self.report({"INFO"}, f"Of {len(gains)} layers, raised {raised} and dropped {dropped}")


CLASSES = (DETAIL_LAYERS_OT_emboss, DETAIL_LAYERS_OT_fit_to_printer)
