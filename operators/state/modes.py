"""Doing in Object Mode what a button asks for in another mode, and returning there."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator

import bpy
from bpy.types import Context

# An undo step in these holds only the mesh or the paint, and so not the layers.
_MODES_WITH_OWN_UNDO = {"EDIT", "TEXTURE_PAINT"}
_POLLING = 0.05  # Seconds. Less than it takes to go from a slider to the next stroke.
_TOOLS = ("TRANSFORM_OT", "SCULPT_OT", "PAINT_OT", "MESH_OT")
# Some versions of Blender leave the group out of a property's path.
_SLIDER = r"(?:detail_layers_mix\.)?((?:\w+_)?(?:fine|medium|coarse|gains)|strength)(?:\[\d+\])?"
_awaiting_undo_step: list[tuple[str, int] | None] = []  # At most one slider.


def tool_is_running(context: Context) -> bool:
    """Whether a grab or a stroke holds data that a write would change."""
    running = context.window.modal_operators if context.window else ()
    return any(operator.bl_idname.startswith(_TOOLS) for operator in running)


def _push(message: str) -> None:
    if not bpy.app.background:
        bpy.ops.ed.undo_push(message=message)


@contextlib.contextmanager
def same_mode(context: Context, step: str) -> Iterator[None]:
    """Act in the user's mode. A sculpt stroke's undo step has no gains, so one is added first."""
    if context.mode == "SCULPT":
        _push(f"Before {step}")
    yield


@contextlib.contextmanager
def object_mode(context: Context, step: str = "") -> Iterator[None]:
    """Switch to Object Mode for the block, and back afterwards.

    A block that changes data passes the name of its undo `step`. Undoing that step then does not
    also undo the stroke or edit before it.
    """
    obj = context.view_layer.objects.active if context.view_layer else None
    if obj is None or (mode := obj.mode) == "OBJECT":
        yield
        return
    if step and mode not in _MODES_WITH_OWN_UNDO:
        _push(f"Before {step}")
    bpy.ops.object.mode_set(mode="OBJECT")
    try:
        if step and mode in _MODES_WITH_OWN_UNDO:
            _push(f"Before {step}")
        yield
        if step and mode in _MODES_WITH_OWN_UNDO:
            _push(step)
    finally:
        bpy.ops.object.mode_set(mode=mode)


def hovered_slider(context: Context) -> tuple[str, int] | None:
    """The name of the slider that is dragged or under the pointer, and its index in a vector."""
    if getattr(context.region, "active_panel_category", "") != "Detail":
        return None
    _, path, index = getattr(context, "property", None) or (None, "", 0)
    found = re.fullmatch(_SLIDER, path)
    return (found[1], index) if found else None


def _held_slider() -> tuple[str, int] | None:
    for window in getattr(bpy.context.window_manager, "windows", ()):
        for area in window.screen.areas:
            for region in (each for each in area.regions if each.type == "UI"):
                with bpy.context.temp_override(window=window, area=area, region=region):
                    if slider := hovered_slider(bpy.context):
                        return slider
    return None


def before_slider(context: Context) -> None:
    """Blender makes no undo step for a slider outside Object Mode, so Ctrl+Z would take a stroke.

    One step before the drag and one after it let Ctrl+Z go from the second to the first. No event
    tells when a drag ends, so that is when the pointer leaves the slider, or undo begins.
    """
    if bpy.app.background or context.mode == "OBJECT":
        return
    if not _awaiting_undo_step:
        _push("Before Detail Slider")
        _awaiting_undo_step.append(hovered_slider(context))
        bpy.app.timers.register(watch_slider, first_interval=_POLLING, persistent=True)


def watch_slider() -> float | None:
    if _awaiting_undo_step and _awaiting_undo_step[0] and _held_slider() == _awaiting_undo_step[0]:
        return _POLLING
    after_slider()
    return None


def forget_slider() -> None:
    _awaiting_undo_step.clear()


def after_slider() -> None:
    if not _awaiting_undo_step:
        return
    _awaiting_undo_step.clear()
    manager = bpy.context.window_manager
    window = manager.windows[0] if manager and manager.windows else None
    with bpy.context.temp_override(window=window):
        if not tool_is_running(bpy.context):
            _push("Detail Slider")
