"""What the add-on shows in Blender's own menus and panels."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import bpy
from bpy.types import Context, Image, Menu, Object, Panel, UILayout

from ..core.tasks.table import SOLVES, TASKS
from ..operators.state import sliders
from ..scene.access import objects, record
from ..scene.stacks import kinds
from ..scene.stacks.stored_stack import StoredStack
from .widgets import notice


def _key_stack(obj: Object | None) -> StoredStack | None:
    if not (objects.is_supported(obj) and objects.shape_keys(obj)):
        return None
    try:
        return kinds.find_stack(obj, "POSITION")
    except ValueError:  # The sidebar reports a record that cannot be read.
        return None


def blocks_modifiers(stack: StoredStack) -> bool:
    """Blender applies no modifier to a mesh with shape keys."""
    if not stack.exports_as_morph_targets():
        return False
    return any(
        not each.name.startswith("Detail ") for each in getattr(stack.owner, "modifiers", ())
    )


def _offer_apply(layout: UILayout) -> None:
    button: Any = layout.operator("detail_layers.apply", text="Apply Detail Layers")
    button.source = "POSITION"


def _remesh(panel: Panel, context: Context) -> None:
    obj = context.object
    if panel.layout and objects.is_supported(obj) and record.exists(objects.data_of(obj)):
        column = panel.layout.box().column(align=True)
        column.label(text="This ignores the detail mix.", icon="ERROR")
        column.label(text="Apply Detail Layers first.", icon="BLANK1")


def _modifiers(panel: Panel, context: Context) -> None:
    if panel.layout and (stack := _key_stack(context.object)) and blocks_modifiers(stack):
        notice(panel.layout, context, "Live layers block applying modifiers.")
        _offer_apply(panel.layout)


def _export(menu: Menu, context: Context) -> None:
    stack = _key_stack(context.object)
    if menu.layout and stack and stack.exports_as_morph_targets():
        menu.layout.separator()
        menu.layout.operator_context = "INVOKE_DEFAULT"
        menu.layout.label(text="Live layers export as morph targets", icon="INFO")
        if stack.record.regions:
            menu.layout.label(text="glTF leaves out live regions", icon="ERROR")
        _offer_apply(menu.layout)


class DETAIL_LAYERS_MT_menu(Menu):
    """Blender's search (F3) finds only the operators that are in a menu."""

    bl_label = "Detail Layers"

    def draw(self, context: Context) -> None:
        layout = self.layout
        assert layout
        layout.operator_context = "INVOKE_REGION_WIN"
        sections = [
            [task.operator for task in SOLVES],
            [f"detail_layers.{name}" for name in ("compare", "reset", "apply", "remove")],
        ]
        if not isinstance(sliders.target(context), Image):
            sections[1].append("detail_layers.keyframe")
            sections.append([task.operator for task in TASKS.values() if task not in SOLVES])
        for number, section in enumerate(sections):
            if number:
                layout.separator()
            for name in section:
                layout.operator(name)


def _entry(menu: Menu, _context: Context) -> None:
    if menu.layout:
        menu.layout.separator()
        menu.layout.menu(DETAIL_LAYERS_MT_menu.__name__)


_ADDITIONS: dict[Callable[..., None], tuple[str, ...]] = {
    _remesh: ("DATA_PT_remesh", "VIEW3D_PT_sculpt_voxel_remesh", "VIEW3D_PT_sculpt_dyntopo"),
    _modifiers: ("DATA_PT_modifiers",),
    _export: ("TOPBAR_MT_file_export",),
    _entry: ("VIEW3D_MT_object", "VIEW3D_MT_sculpt", "VIEW3D_MT_edit_mesh", "IMAGE_MT_image"),
}


def _additions() -> Iterator[tuple[type[Panel | Menu], Callable[..., None]]]:
    for draw, names in _ADDITIONS.items():
        yield from ((getattr(bpy.types, name), draw) for name in names if hasattr(bpy.types, name))


def register() -> None:
    for host, draw in _additions():
        host.append(draw)


def unregister() -> None:
    for host, draw in _additions():
        host.remove(draw)
