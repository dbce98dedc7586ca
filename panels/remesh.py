"""A warning in Blender's own Remesh panels, whose tools ignore the mix."""

from __future__ import annotations

import bpy
from bpy.types import Context, Panel

from ..scene.access import objects, record

_PANELS = ("DATA_PT_remesh", "VIEW3D_PT_sculpt_voxel_remesh", "VIEW3D_PT_sculpt_dyntopo")


def _draw(panel: Panel, context: Context) -> None:
    obj = context.object
    if panel.layout and objects.is_supported(obj) and record.exists(objects.data_of(obj)):
        column = panel.layout.box().column(align=True)
        column.label(text="This ignores the detail mix.", icon="ERROR")
        column.label(text="Apply Detail Layers first.", icon="BLANK1")


def _panels() -> list[type[Panel]]:
    return [getattr(bpy.types, name) for name in _PANELS if hasattr(bpy.types, name)]


def register() -> None:
    for panel in _panels():
        panel.append(_draw)


def unregister() -> None:
    for panel in _panels():
        panel.remove(_draw)
