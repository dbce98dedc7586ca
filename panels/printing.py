"""The 3D Print subpanel."""

from __future__ import annotations

from bpy.types import Context, Object, UILayout

from ..core.tasks.table import EMBOSS, FIT_TO_PRINTER
from ..operators import solve
from ..operators.state import sliders
from ..operators.state.properties import scene_options
from ..scene.access import objects
from .widgets import length


class Printing:
    bl_label = "3D Print"
    bl_options = {"DEFAULT_CLOSED"}
    layout: UILayout

    @classmethod
    def poll(cls, context: Context) -> bool:
        target, position = sliders.target(context), scene_options(context).source == "POSITION"
        is_mesh = objects.is_supported(target) and target.type == "MESH"
        return is_mesh and position and not solve.running()

    def draw(self, context: Context) -> None:
        layout, target, options = self.layout, sliders.target(context), scene_options(context)
        assert isinstance(target, Object)
        layout.use_property_split, layout.use_property_decorate = True, False
        if stack := sliders.shown_stack(context):
            layout.label(text=f"Printed size: {length(stack, max(target.dimensions[:]))}")
        layout.prop(options, "nozzle")
        layout.operator(FIT_TO_PRINTER.operator)
        layout.separator()
        for name in ("normal_map", "height_map"):
            layout.label(text=options.bl_rna.properties[name].name)
            layout.template_ID(options, name, open="image.open", text="")
        if options.height_map:
            layout.prop(options, "depth")
        layout.prop(options, "spacing")
        layout.operator(EMBOSS.operator)
