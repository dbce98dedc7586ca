"""Small pieces that several panels draw."""

from __future__ import annotations

import textwrap
from typing import Any, Literal

import bpy
from bpy.types import Context, UILayout

from ..scene.access import objects
from ..scene.stacks.stored_stack import StoredStack
from ..state.properties import scene_options

# In pixels at an interface scale of 1: the box with its icon, and a letter on average.
_MARGINS, _LETTER = 88, 5.9
_SHORTEST_LINE = 12  # Letters, so that most words stay whole in the narrowest sidebar.


def notice(
    layout: UILayout, context: Context, text: str, icon: Literal["INFO", "ERROR"] = "INFO"
) -> None:
    """A message, wrapped to the sidebar's width."""
    assert context.region and context.preferences
    width = context.region.width / context.preferences.system.ui_scale
    column = layout.box().column(align=True)
    column.scale_y = 0.8
    letters = max(int((width - _MARGINS) / _LETTER), _SHORTEST_LINE)
    for number, line in enumerate(textwrap.wrap(text, letters)):
        column.label(text=line, icon="BLANK1" if number else icon)


def button(layout: UILayout, name: str, stack: StoredStack, **looks: Any) -> Any:
    """A button for an operator on this stack."""
    operator: Any = layout.operator(f"detail_layers.{name}", **looks)
    operator.source = "ALL" if stack.source == "IMAGE" else stack.source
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
