"""Small pieces that several panels draw."""

from __future__ import annotations

import textwrap
from typing import Any

import bpy

from ..scene.stacks.stored_stack import StoredStack


def notice(layout: Any, context: Any, text: str, icon: str = "INFO") -> None:
    """A message, wrapped to the sidebar's width."""
    width = context.region.width / context.preferences.system.ui_scale
    column = layout.box().column(align=True)
    column.scale_y = 0.8
    for number, line in enumerate(textwrap.wrap(text, max(int((width - 88) / 5.9), 12))):
        column.label(text=line, icon="BLANK1" if number else icon)


def button(layout: Any, name: str, stack: StoredStack, **looks: Any) -> Any:
    """A button for an operator on this stack."""
    operator = layout.operator(f"detail_layers.{name}", **looks)
    operator.source = "ALL" if stack.source == "IMAGE" else stack.source
    return operator


def length(context: Any, stack: StoredStack, value: float) -> str:
    """A size in the scene's units, or in pixels."""
    if stack.source == "IMAGE":
        return f"{value:.3g} px"
    units = context.scene.unit_settings
    if units.system == "NONE":
        return f"{value:.3g}"
    value *= units.scale_length
    return str(bpy.utils.units.to_string(units.system, "LENGTH", value, precision=2))


def prefix(context: Any, stack: StoredStack) -> str:
    """The start of the names of the sliders for the chosen channel."""
    channel = context.scene.detail_layers.channel
    return f"{channel.lower()}_" if "chroma" in stack.channels and channel != "BOTH" else ""
