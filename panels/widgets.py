"""Small pieces that several panels draw."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, Literal

import blf
import bpy
from bpy.types import Context, UILayout

from ..operators.state.properties import scene_options
from ..scene.access import objects
from ..scene.stacks.stored_stack import StoredStack

_MARGINS = 92  # Pixels at an interface scale of 1: the tabs, and the box with its icon.
_PAUSE_FACTOR = 50  # A check is repeated only after this many times its own duration.
_checked: dict[tuple[str, str], tuple[object, float, str]] = {}


def throttled(stack: StoredStack, check: Callable[[], str]) -> str:
    """The answer of one of the stack's checks, which may be a little old if it is slow."""
    data, record, now = stack.data, stack.record, time.monotonic()
    state = getattr(data, "is_dirty", None), getattr(stack.owner, "mode", None)
    run = record.fingerprint, record.storage.get("token"), record.warnings
    slot, key = (check.__name__, stack.source), (stack.owner.session_uid, run, state)
    last, due, answer = _checked.get(slot, (None, 0.0, ""))
    if key != last or now >= due:
        answer = check()
        _checked[slot] = key, now + _PAUSE_FACTOR * (time.monotonic() - now), answer
    return answer


def notice(
    layout: UILayout, context: Context, text: str, icon: Literal["INFO", "ERROR"] = "INFO"
) -> None:
    """A message, wrapped to the sidebar's width."""
    assert context.region and context.preferences
    scale = context.preferences.system.ui_scale
    blf.size(0, context.preferences.ui_styles[0].widget.points * scale)
    lines: list[str] = []
    for word in text.split():
        longer = f"{lines[-1]} {word}" if lines else ""
        if longer and blf.dimensions(0, longer)[0] <= context.region.width - _MARGINS * scale:
            lines[-1] = longer
        else:
            lines.append(word)
    column = layout.box().column(align=True)
    column.scale_y = 0.8
    for number, line in enumerate(lines):
        column.label(text=line, icon="BLANK1" if number else icon)


def button(layout: UILayout, name: str, stack: StoredStack, **looks: Any) -> Any:
    """A button for an operator on this stack."""
    operator: Any = layout.operator(f"detail_layers.{name}", **looks)
    operator.source = "COLOR" if stack.source == "IMAGE" else stack.source
    return operator


def length(stack: StoredStack, value: float) -> str:
    """A size in the scene's units, or in pixels."""
    if stack.source == "IMAGE":
        return f"{value:.3g} px"
    units = objects.scene().unit_settings
    if units.system == "NONE":
        return f"{value:.3g}"
    value *= units.scale_length
    return str(bpy.utils.units.to_string(units.system, "LENGTH", value, precision=2))


def prefix(context: Context, stack: StoredStack) -> str:
    """The start of the names of the sliders for the chosen channel."""
    channel = scene_options(context).channel
    return f"{channel.lower()}_" if "chroma" in stack.channels and channel != "BOTH" else ""
