"""Finding and making the masks that limit where layers act."""

from __future__ import annotations

import numpy as np
from bpy.types import Mesh, Object, VertexGroup

from ...core.arrays import Array
from ...core.choices import one_of
from ...core.errors import DetailLayersError
from . import multires, objects
from .buffers import (
    Geometry,
    add_attribute,
    drop_attribute,
    free_name,
    read_attribute,
    write_attribute,
)
from .record import Region

ORIGINS = ("SELECTION", "SCULPT_MASK")
_SCALARS = {"FLOAT", "INT", "BOOLEAN"}
_LEVELS = 1023  # A group takes one weight per call, so weights are rounded to this many steps.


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
    return store(obj, f"{attribute} Mask", read_attribute(objects.geometry_of(obj), attribute))


def region_weights(obj: Object, data: Geometry, region: Region) -> Array:
    """Like `weights`, but a region whose mask is gone is empty."""
    own = weights(obj, data, region.mask)
    if region.mask not in obj.vertex_groups and region.mask not in data.attributes:
        own[:] = 0
    return 1 - own if region.inverted else own


def require_maskable(obj: Object) -> None:
    if obj.type == "CURVE":
        raise DetailLayersError(
            "Curves cannot have regions or masks. Convert the curve to a mesh first."
        )


def marked(obj: Object, origin: str) -> Array:
    """For each point, how far it is in the "SELECTION" or under the "SCULPT_MASK"."""
    origin, data = one_of("origin", origin, ORIGINS), objects.geometry_of(obj)
    if origin == "SCULPT_MASK" and multires.find(obj):
        raise DetailLayersError(
            "Blender keeps the sculpt mask of Multires from add-ons. "
            "Use Paint More or Paint Less, or a selection."
        )
    selection = ".select_vert" if obj.type == "MESH" else ".selection"
    name = selection if origin == "SELECTION" else ".sculpt_mask"
    if name not in data.attributes:
        return np.zeros(objects.point_count(obj), np.float32)
    return read_attribute(data, name).astype(np.float32)


def require_marked(values: Array, origin: str) -> None:
    if not values.any():
        raise DetailLayersError(
            "Nothing is selected. Select some points in Edit Mode first."
            if origin == "SELECTION"
            else "There is no sculpt mask. Paint one in Sculpt Mode first."
        )


def drop(obj: Object, name: str) -> None:
    if name in obj.vertex_groups:
        obj.vertex_groups.remove(obj.vertex_groups[name])
    else:
        drop_attribute(objects.geometry_of(obj), name)


def store(obj: Object, title: str, weights: Array) -> str:
    """A new vertex group, or on a point cloud an attribute. Returns its name."""
    data = objects.geometry_of(obj)
    name = free_name(title, data.attributes, obj.vertex_groups)
    weights = np.clip(np.nan_to_num(weights.astype(np.float32)), 0, 1)
    if obj.type != "MESH":
        add_attribute(data, name, "FLOAT", "POINT")
        write_attribute(data, name, weights)
        return name
    active = obj.vertex_groups.active
    group = obj.vertex_groups.new(name=name)
    obj.vertex_groups.active = active or group
    group.add([0], 0, "REPLACE")  # On a mesh without any weight, Blender ignores the group.
    weights = np.round(weights * _LEVELS) / _LEVELS
    write_group(group, weights, weights > 0)
    return name


def write_group(group: VertexGroup, weights: Array, chosen: Array) -> None:
    """Give the `chosen` vertices their weights."""
    order = np.flatnonzero(chosen)
    order = order[np.argsort(weights[order])]
    for run in np.split(order, np.flatnonzero(np.diff(weights[order])) + 1) if len(order) else ():
        group.add(run.tolist(), float(weights[run[0]]), "REPLACE")
