"""Finding and making the masks that limit where layers act."""

from __future__ import annotations

import numpy as np
from bpy.types import Mesh, Object

from ...core.arrays import Array
from ...core.choices import one_of
from ...core.errors import DetailLayersError
from . import multires, objects
from .buffers import Geometry, add_attribute, free_name, read_attribute, write_attribute

ORIGINS = ("SELECTION", "SCULPT_MASK")
_SCALARS = {"FLOAT", "INT", "BOOLEAN"}
_LEVELS = 255  # A group takes one weight per call, so weights are rounded to this many steps.


def names(obj: Object) -> list[str]:
    """The vertex groups and the single-number point attributes."""
    attributes = [
        attribute.name
        for attribute in getattr(obj.data, "attributes", ())
        if attribute.domain == "POINT"
        and attribute.data_type in _SCALARS
        and attribute.name[0] != "."
    ]
    return [group.name for group in obj.vertex_groups] + attributes


def require_known(obj: Object, name: str) -> None:
    if name not in names(obj):
        raise DetailLayersError(
            f'"{obj.name}" has no vertex group or point attribute "{name}". '
            f"Use one of: {', '.join(names(obj)) or 'there are none'}."
        )


def renamed(obj: Object, before: list[str]) -> dict[str, str]:
    """The new name of each mask that was renamed since `names` returned `before`.

    A rename is assumed if as many names have appeared as have gone. A mask without any weight is
    taken for a new one.
    """
    now = names(obj)
    gone = [name for name in before if name not in now]
    new = [name for name in now if name not in before]
    if len(gone) != len(new):
        return {}
    return {
        old: name
        for old, name in zip(gone, new, strict=True)
        if objects.in_edit_mode(obj) or weights(obj, objects.geometry_of(obj), name).any()
    }


def weights(obj: Object, data: Geometry, mask: str) -> Array:
    """A mask's weight from 0 to 1 for each point of the object's data, or of a Multires level.

    A mask that does not exist gives 1 everywhere.
    """
    values = np.ones(len(data.vertices if isinstance(data, Mesh) else data.points), np.float32)
    if mask in obj.vertex_groups and isinstance(data, Mesh):
        group = obj.vertex_groups[mask].index
        values[:] = [
            sum(each.weight for each in vertex.groups if each.group == group)
            for vertex in data.vertices
        ]
    elif mask in data.attributes:
        values[:] = read_attribute(data, mask)
    return values.clip(0, 1)


def copy_to_group(obj: Object, attribute: str) -> str:
    """A new vertex group with the attribute's values. Returns its name."""
    if objects.in_edit_mode(obj):
        objects.require_object_mode(obj)
    return _store(obj, f"{attribute} Mask", read_attribute(objects.geometry_of(obj), attribute))


def create(obj: Object, origin: str) -> str:
    """A new mask that is 1 on the selection, or on what the sculpt mask leaves free."""
    origin, data = one_of("origin", origin, ORIGINS), objects.geometry_of(obj)
    if obj.type == "CURVE":
        raise DetailLayersError("Curves cannot have masks. Convert the curve to a mesh first.")
    if origin == "SCULPT_MASK" and multires.find(obj):
        raise DetailLayersError(
            "Blender keeps the sculpt mask of Multires from add-ons. "
            "Paint a vertex group in Weight Paint Mode, or use a selection."
        )
    selection = ".select_vert" if obj.type == "MESH" else ".selection"
    name = selection if origin == "SELECTION" else ".sculpt_mask"
    if name not in data.attributes or not (values := read_attribute(data, name)).any():
        raise DetailLayersError(
            "Nothing is selected. Select some points in Edit Mode first."
            if origin == "SELECTION"
            else "There is no sculpt mask. Paint one in Sculpt Mode first."
        )
    return _store(obj, "Detail Mask", values if origin == "SELECTION" else 1 - values)


def _store(obj: Object, title: str, weights: Array) -> str:
    data = objects.geometry_of(obj)
    name = free_name(title, data.attributes, obj.vertex_groups)
    weights = np.clip(np.nan_to_num(weights.astype(np.float32)), 0, 1)
    if obj.type != "MESH":
        add_attribute(data, name, "FLOAT", "POINT")
        write_attribute(data, name, weights)
        return name
    group = obj.vertex_groups.new(name=name)
    group.add([0], 0, "REPLACE")  # On a mesh without any weight, Blender ignores the group.
    levels = np.round(weights * _LEVELS).astype(np.uint8)
    for level in np.unique(levels[levels > 0]):
        group.add(np.flatnonzero(levels == level).tolist(), level / _LEVELS, "REPLACE")
    return name
