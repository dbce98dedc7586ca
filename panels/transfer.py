"""The Transfer and Bake subpanel."""

from __future__ import annotations

from bpy.types import Context, Object, UILayout

from ..core.errors import DetailLayersError
from ..core.tasks.table import BAKE, TRANSFER
from ..operators import solve, transfer
from ..operators.state import sliders
from ..operators.state.properties import scene_options
from ..scene import modifiers
from ..scene.access import objects
from ..scene.transfer import maps, material
from ..scene.transfer.meshes import KEY
from .widgets import notice


class Transfer:
    bl_label = "Transfer and Bake"
    bl_options = {"DEFAULT_CLOSED"}
    layout: UILayout

    @classmethod
    def poll(cls, context: Context) -> bool:
        target, position = sliders.target(context), scene_options(context).source == "POSITION"
        return objects.is_supported(target) and position and not solve.running()

    def draw(self, context: Context) -> None:
        layout, target = self.layout, sliders.target(context)
        assert isinstance(target, Object)
        try:
            if source := transfer.other_selected(target):
                layout.label(text=f"From {source.name}", icon="OBJECT_DATA")
            transfer.bake_source(target)
        except DetailLayersError as error:
            hint = "Select an object that has layers, and then with Shift this one."
            notice(layout, context, str(error) if len(context.selected_objects) > 1 else hint)
        else:
            if source:
                _offer_vertices(layout, context, target)
            layout.operator(TRANSFER.operator)
            layout.separator()
            _draw_bake(layout, context, target)
        if material.has_maps(target):
            for note in target[KEY]["warnings"].splitlines():
                notice(layout, context, note)
            layout.operator("detail_layers.use_maps", icon="MATERIAL")


def _offer_vertices(layout: UILayout, context: Context, target: Object) -> None:
    if modifier := modifiers.subdividing(target):
        notice(layout, context, f'Transfer cannot move the vertices that "{modifier.name}" adds.')
        column = layout.column(align=True)
        column.operator("detail_layers.use_multires", icon="MOD_MULTIRES")
        column.operator("detail_layers.applied_copy", icon="DUPLICATE")


def _draw_bake(layout: UILayout, context: Context, target: Object) -> None:
    try:
        maps.require_canvas(target)
    except DetailLayersError as error:
        notice(layout, context, str(error))
    else:
        options, column = transfer.bake_options(context), layout.column()
        column.row(align=True).prop(options, "bands")
        for name in ("size", "split", "heights", "directx"):
            column.prop(options, name)
    layout.operator(BAKE.operator)
