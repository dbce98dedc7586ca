"""Keeping custom normals alike across the seams at which a mesh is split, as glTF files are.

Each side's normals turn with its own faces, so they would part. The corners that agree get a common
number, by which a modifier averages them while the layers are live, and Apply does so for good.
"""

from __future__ import annotations

import zlib
from typing import Any, cast

import bpy
import numpy as np
from bpy.types import Mesh, NodesModifier, NodeSocket, NodeTree, Object

from ...core.arrays import Array, dots, sum_by, unit
from .buffers import add_attribute, drop_attribute, read, read_attribute, write_attribute

NAME = "Detail Seams"
AGREE = np.cos(np.radians(1))  # Blender stores custom normals this coarsely on small corners.
_MOST_NORMALS = 8  # At one place.
# The modifier's normals would not turn with these, so it goes after them.
_DEFORMING = {"ARMATURE", "CURVE", "DISPLACE", "HOOK", "LATTICE", "MESH_DEFORM", "SIMPLE_DEFORM"}


def _places(data: Mesh, vertices: Array) -> Array:
    """A number for each of these vertices, which is the same where they coincide."""
    points = read_attribute(data, "position")[vertices] + np.float32(0)  # Adding 0 turns −0 into 0.
    return np.unique(points.view("V12").ravel(), return_inverse=True)[1]


def _agreeing(data: Mesh) -> tuple[Array, Array]:
    """The corners that agree with one of another vertex at their place, and their sets."""
    uses = np.bincount(read_attribute(data, ".corner_edge"), minlength=len(data.edges))
    border = np.unique(read_attribute(data, ".edge_verts")[uses == 1])
    place, places = np.full(len(data.vertices), -1), _places(data, border)
    place[border] = np.where(np.bincount(places)[places] > 1, places, -1)
    vertex = read_attribute(data, ".corner_vert")
    corners = np.flatnonzero(place[vertex] >= 0)
    if len(corners) == 0:
        return corners, corners
    vertex, normals = vertex[corners], read(data.corner_normals, "vector", 3)[corners]
    leader, left = np.arange(len(corners)), np.arange(len(corners))
    for _ in range(_MOST_NORMALS):
        _, first, own = np.unique(place[vertex[left]], return_index=True, return_inverse=True)
        lead = left[first][own]
        agrees = (dots(normals[left], normals[lead]) > AGREE) | (lead == left)
        leader[left[agrees]] = lead[agrees]
        left = left[~agrees]
    across = np.isin(leader, leader[vertex != vertex[leader]])
    return corners[across], leader[across]


def mark(data: Mesh) -> bool:
    """Returns whether there are such seams."""
    corners, sets = _agreeing(data)
    if len(corners) == 0:
        return False
    numbers = np.zeros(len(data.loops), np.int32)
    # Each mesh starts elsewhere, so that the numbers stay apart if it is joined to another.
    numbers[corners] = sets + 1 + zlib.crc32(read_attribute(data, "position").tobytes()) // 4
    add_attribute(data, NAME, "INT", "CORNER")
    write_attribute(data, NAME, numbers)
    if hasattr(bpy.types, "GeometryNodeSetMeshNormal"):  # Since Blender 4.5.
        group = _node_group()
        for obj in _users(data):
            active, modifier = (
                obj.modifiers.active,
                cast(NodesModifier, obj.modifiers.new(NAME, "NODES")),
            )
            modifier.node_group, modifier.show_expanded = group, False
            modifier.show_in_editmode = False
            place = next(k for k, other in enumerate(obj.modifiers) if other.type not in _DEFORMING)
            obj.modifiers.move(obj.modifiers.find(modifier.name), place)
            obj.modifiers.active = active or modifier
    return True


def _users(data: Mesh) -> list[Object]:
    return [obj for obj in bpy.data.objects if obj.data == data and not obj.library]


def _node_group() -> NodeTree:
    group: Any = bpy.data.node_groups.new(NAME, "GeometryNodeTree")
    group.is_modifier = group[NAME] = True
    for side in ("INPUT", "OUTPUT"):
        group.interface.new_socket("Geometry", in_out=side, socket_type="NodeSocketGeometry")

    def add(kind: str, links: dict[str, NodeSocket], **properties: str) -> Any:
        node = group.nodes.new(kind)
        node.location.x = 200 * len(group.nodes)
        for name, value in properties.items():
            setattr(node, name, value)
        for name, socket in links.items():
            group.links.new(socket, node.inputs[name])
        return node

    mesh, own = (add(kind, {}).outputs[0] for kind in ("NodeGroupInput", "GeometryNodeInputNormal"))
    named = add("GeometryNodeInputNamedAttribute", {}, data_type="INT")
    named.inputs["Name"].default_value = NAME
    links = {"Value": own, "Group ID": named.outputs[0]}
    total = add("GeometryNodeAccumulateField", links, data_type="FLOAT_VECTOR", domain="CORNER")
    common = add("ShaderNodeVectorMath", {"Vector": total.outputs["Total"]}, operation="NORMALIZE")
    links = {"Switch": named.outputs[0], "False": own, "True": common.outputs[0]}
    links = {
        "Mesh": mesh,
        "Custom Normal": add("GeometryNodeSwitch", links, input_type="VECTOR").outputs[0],
    }
    # The other kind of normals would make each move of a slider five times slower.
    result = add("GeometryNodeSetMeshNormal", links, mode="FREE", domain="CORNER")
    add("NodeGroupOutput", {"Geometry": result.outputs[0]})
    return cast(NodeTree, group)


def close(data: Mesh) -> None:
    """Give the marked corners their common normal, where they still meet."""
    if NAME not in data.attributes or not data.has_custom_normals:
        return
    numbers, normals = read_attribute(data, NAME), read(data.corner_normals, "vector", 3)
    corners = np.flatnonzero(numbers)
    places = _places(data, read_attribute(data, ".corner_vert")[corners])
    keys, sets = np.unique(places.astype(np.int64) << 32 | numbers[corners], return_inverse=True)
    common = unit(sum_by(sets, normals[corners], len(keys)))[sets]
    if len(corners):
        normals[corners] = common
        data.normals_split_custom_set(normals)


def unmark(data: Mesh) -> None:
    drop_attribute(data, NAME)
    for obj in _users(data):
        for modifier in list(obj.modifiers):
            if (group := getattr(modifier, "node_group", None)) and NAME in group:
                obj.modifiers.remove(modifier)
                if group.users == 0:
                    bpy.data.node_groups.remove(group)
