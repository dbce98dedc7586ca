"""Painting a region with Blender's weight brush, without the colours that would hide the relief."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from typing import Any

import bpy
from bpy.types import Context, Object, SpaceView3D

from ...core.errors import DetailLayersError
from ...scene.access import objects
from ...scene.access.record import Region
from ...scene.regions import editing
from ...scene.stacks import kinds
from ...scene.stacks.stored_stack import StoredStack

_POLLING = 0.2  # Seconds. No event tells that the user has left Weight Paint Mode.


@dataclass
class _Before:
    """What painting changed. `opacities` are those of the weight overlay, by viewport."""

    identity: int
    mode: Any
    opacities: dict[int, float]


_before: list[_Before] = []  # At most one.


def _viewports() -> list[SpaceView3D]:
    spaces = (
        space for screen in bpy.data.screens for area in screen.areas for space in area.spaces
    )
    return [space for space in spaces if isinstance(space, SpaceView3D)]


def painted_region(stack: StoredStack) -> Region | None:
    """The region that the brush paints now."""
    obj = stack.owner
    if not (isinstance(obj, Object) and obj.mode == "WEIGHT_PAINT" and obj.vertex_groups.active):
        return None
    name = obj.vertex_groups.active.name
    return next((region for region in stack.record.regions if region.mask == name), None)


def start(context: Context, obj: Object, region: Region) -> None:
    if region.mask not in obj.vertex_groups:
        raise DetailLayersError(f'"{region.name}" has no vertex group to paint. Add a new region.')
    obj.vertex_groups.active = obj.vertex_groups[region.mask]
    if not _before:
        shown = {each.as_pointer(): each.overlay.weight_paint_mode_opacity for each in _viewports()}
        _before.append(_Before(obj.session_uid, obj.mode, shown))
        if not bpy.app.timers.is_registered(watch):
            bpy.app.timers.register(watch, first_interval=_POLLING)
    if isinstance(context.space_data, SpaceView3D):
        context.space_data.overlay.weight_paint_mode_opacity = 0
    if obj.mode != "WEIGHT_PAINT":
        bpy.ops.object.mode_set(mode="WEIGHT_PAINT")
    settings: Any = context.tool_settings  # Blender 5 moved the shared weight to each mode.
    paint = settings.weight_paint
    shared = getattr(paint, "unified_paint_settings", None) or settings.unified_paint_settings
    if holder := shared if shared.use_unified_weight else paint.brush:
        holder.weight = 0 if region.inverted else 1


def finish(obj: Object) -> None:
    """Return to the mode from before painting."""
    mode: Any = _before[0].mode if _before else "OBJECT"
    bpy.ops.object.mode_set(mode="OBJECT")
    _end(obj)
    if mode not in ("OBJECT", "WEIGHT_PAINT"):
        bpy.ops.object.mode_set(mode=mode)


def _end(obj: Object | None) -> None:
    forget()
    with contextlib.suppress(DetailLayersError):  # The panel reports a damaged record.
        for stack in kinds.object_stacks(obj).values() if objects.is_supported(obj) else ():
            editing.after_painting(stack)


def watch() -> float | None:
    if not _before:
        return None
    obj = next((each for each in bpy.data.objects if each.session_uid == _before[0].identity), None)
    if obj and obj.mode == "WEIGHT_PAINT":
        return _POLLING
    _end(obj)
    return None


def forget() -> None:
    """Bring the weight colours back."""
    opacities = _before.pop().opacities if _before else {}
    for space in _viewports() if opacities else ():
        if space.as_pointer() in opacities:
            space.overlay.weight_paint_mode_opacity = opacities[space.as_pointer()]
