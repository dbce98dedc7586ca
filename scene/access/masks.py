"""Finding and making the masks that limit where layers act."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import DetailLayersError
from . import objects
from .buffers import add_attribute, free_name, read_attribute, write_attribute

ORIGINS = ("SELECTION", "SCULPT_MASK")
_SCALARS = {"FLOAT", "INT", "BOOLEAN"}


def names(obj: Any) -> list[str]:
    """The vertex groups and the single-number point attributes."""
    attributes = [
        attribute.name
        for attribute in getattr(obj.data, "attributes", ())
        if attribute.domain == "POINT"
        and attribute.data_type in _SCALARS
        and attribute.name[0] != "."
    ]
    return [group.name for group in obj.vertex_groups] + attributes


def usable(obj: Any, source: str, name: str) -> str:
    """The name to bind for this mask. Shape keys take only groups, so an attribute is copied."""
    if not name:
        return name
    if name not in names(obj):
        raise DetailLayersError(
            f'"{obj.name}" has no vertex group or point attribute "{name}". '
            f"Use one of: {', '.join(names(obj)) or 'there are none'}."
        )
    if name in obj.vertex_groups or not objects.uses_keys(obj, source):
        return name
    return _store(obj, f"{name} Mask", read_attribute(obj.data, name))


def create(obj: Any, origin: str) -> str:
    """A new mask that is 1 on the selection, or on what the sculpt mask leaves free."""
    if origin not in ORIGINS:
        raise DetailLayersError(f"Unknown origin {origin!r}. Use one of: {', '.join(ORIGINS)}.")
    if obj.type == "CURVE":
        raise DetailLayersError("Curves cannot have masks. Convert the curve to a mesh first.")
    selection = ".select_vert" if obj.type == "MESH" else ".selection"
    name = selection if origin == "SELECTION" else ".sculpt_mask"
    if name not in obj.data.attributes or not (values := read_attribute(obj.data, name)).any():
        raise DetailLayersError(
            "Nothing is selected. Select some points in Edit Mode first."
            if origin == "SELECTION"
            else "There is no sculpt mask. Paint one in Sculpt Mode first."
        )
    return _store(obj, "Detail Mask", values if origin == "SELECTION" else 1 - values)


def _store(obj: Any, title: str, weights: Array) -> str:
    name = free_name(title, obj.data.attributes, obj.vertex_groups)
    weights = np.clip(np.nan_to_num(weights.astype(np.float32)), 0, 1)
    if obj.type != "MESH":
        add_attribute(obj.data, name, "FLOAT", "POINT")
        write_attribute(obj.data, name, weights)
        return name
    group = obj.vertex_groups.new(name=name)
    levels = np.round(weights * 255).astype(np.uint8)  # A group takes one weight per call.
    for level in np.unique(levels[levels > 0]):
        group.add(np.flatnonzero(levels == level).tolist(), level / 255, "REPLACE")
    return name
