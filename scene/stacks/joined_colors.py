"""Mending the colour attributes and colour layers of a mesh that Join has made."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, cast

import numpy as np
from bpy.types import Mesh

from ...core.arrays import Array
from ...core.color.mixing import gamut, shifted
from ..access import working_space
from ..access.buffers import add_attribute, read, read_attribute, transaction, write
from ..access.record import Record
from .node_stack import NodeStack


def vertices_of(mesh: Mesh, attribute: str) -> Array:
    """The vertex of each of the attribute's elements."""
    if mesh.attributes[attribute].domain == "CORNER":
        return read_attribute(mesh, ".corner_vert")
    return np.arange(len(mesh.vertices))


def tidy(stack: NodeStack) -> None:
    """Give the source and the layers one domain, and the node group their type."""
    mesh, source = cast(Mesh, stack.data), stack.record.attribute
    merge_domains(mesh, [source, *stack.stored_names()])
    with transaction() as undo:
        for name in stack.stored_names():
            layer = stack.read_layer(name)
            # Formats 1 and 2 kept layers as colours, which Join fills with white where absent.
            if (white := (layer == 1).all(axis=1, keepdims=True)).any():
                stack.write_layer(name, np.where(white, 0, layer), undo)
        if not stack.stores_like(mesh.attributes[source]):
            stack.reconnect(undo)


def merge_domains(mesh: Mesh, names: list[str]) -> None:
    """If any of these attributes is on corners, put them all there.

    Blender 5 does that for each name by itself. Blender 4 keeps one attribute for each domain,
    under the same name, and fills in white or zero for the parts that had the other.
    """
    if not any(each.domain == "CORNER" for each in _named(mesh, names)):
        return
    active = mesh.attributes.active_color_name, mesh.attributes.default_color_name
    for name in names:
        if any(each.domain == "POINT" for each in _named(mesh, [name])):
            _move_to_corners(mesh, name)
    mesh.attributes.active_color_name, mesh.attributes.default_color_name = active


def _named(mesh: Mesh, names: Iterable[str]) -> list[Any]:
    return [each for each in mesh.attributes if each.name in names]


def _move_to_corners(mesh: Mesh, name: str) -> None:
    twins = _named(mesh, [name])
    types = {each.data_type for each in twins}
    is_color = "FLOAT_VECTOR" not in types
    field, width = ("color", 4) if is_color else ("vector", 3)
    merged = np.full((len(mesh.loops), width), float(is_color), np.float32)
    for twin in twins:
        is_twin_color = twin.data_type != "FLOAT_VECTOR"
        values = read(twin.data, *(("color", 4) if is_twin_color else ("vector", 3)))[:, :width]
        if twin.domain == "POINT":
            values = values[read_attribute(mesh, ".corner_vert")]
        is_own = (values != float(is_twin_color)).any(axis=1)
        merged[is_own] = values[is_own]
    while twins := _named(mesh, [name]):
        mesh.attributes.remove(twins[0])
    add_attribute(mesh, name, max(types), "CORNER")  # Bytes only if all are.
    write(_named(mesh, [name])[0].data, field, merged)


def apply_to_part(mesh: Mesh, part: slice, left: Mesh, entry: Record, change: Array) -> None:
    """Write the colours of the mesh that a part was, moved by `change`, into the joined mesh."""
    name = entry.attribute
    merge_domains(mesh, [name])
    if name not in mesh.attributes:
        return
    colors = working_space.to_rec709(read(_named(left, [name])[0].data, "color", 4))
    colors[:, :3] = shifted(colors[:, :3], change, entry.space, gamut(colors[:, :3]))
    vertex = vertices_of(mesh, name)
    inside = (part.start <= vertex) & (vertex < part.stop)
    if left.attributes[name].domain == "POINT":
        colors = colors[vertex[inside] - part.start]
    elements = _named(mesh, [name])[0].data
    joined = read(elements, "color", 4)
    joined[inside] = working_space.from_rec709(colors)
    write(elements, "color", joined)
    mesh.update_tag()
