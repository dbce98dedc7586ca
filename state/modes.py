"""Doing in Object Mode what a button asks for in another mode, and returning there."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import bpy
from bpy.types import Context

# An undo step in these holds only the mesh or the paint, and so not the layers.
_OWN_UNDO = {"EDIT", "TEXTURE_PAINT"}
_REST = 0.3  # Seconds. A slider that stays this long has been let go.
_TOOLS = ("TRANSFORM_OT", "SCULPT_OT", "PAINT_OT", "MESH_OT")


def tool_is_running(context: Context) -> bool:
    """Whether a grab or a stroke holds data that a write would change."""
    running = context.window.modal_operators if context.window else ()
    return any(operator.bl_idname.startswith(_TOOLS) for operator in running)


def _push(message: str) -> None:
    if not bpy.app.background:
        bpy.ops.ed.undo_push(message=message)


@contextlib.contextmanager
def same_mode(context: Context, step: str) -> Iterator[None]:
    """A stroke holds no gains, so undo needs a step after it to take them from."""
    if context.mode == "SCULPT":
        _push(f"Before {step}")
    yield


@contextlib.contextmanager
def object_mode(context: Context, step: str = "") -> Iterator[None]:
    """A block that writes names its undo `step`, which then takes no stroke or edit with it."""
    obj = context.view_layer.objects.active if context.view_layer else None
    if obj is None or (mode := obj.mode) == "OBJECT":
        yield
        return
    if step and mode not in _OWN_UNDO:
        _push(f"Before {step}")
    bpy.ops.object.mode_set(mode="OBJECT")
    try:
        if step and mode in _OWN_UNDO:
            _push(f"Before {step}")
        yield
        if step and mode in _OWN_UNDO:
            _push(step)
    finally:
        bpy.ops.object.mode_set(mode=mode)


def before_slider(context: Context) -> None:
    """Blender makes no undo step for a slider outside Object Mode, so Ctrl+Z would take a stroke.

    One step before the drag and one after it let Ctrl+Z go from the second to the first.
    """
    if bpy.app.background or context.mode == "OBJECT":
        return
    if bpy.app.timers.is_registered(after_slider):
        bpy.app.timers.unregister(after_slider)
    else:
        _push("Before Detail Slider")
    bpy.app.timers.register(after_slider, first_interval=_REST)


def after_slider() -> None:
    manager = bpy.context.window_manager
    window = manager.windows[0] if manager and manager.windows else None
    with bpy.context.temp_override(window=window):
        if not tool_is_running(bpy.context):
            _push("Detail Slider")
