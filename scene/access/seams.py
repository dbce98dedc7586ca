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

from ...core.arrays import Array, sum_by, unit
from ...core.tasks.assembly.seams import agreeing_normals, coincident, seam_gap
from .buffers import add_attribute, drop_attribute, read, read_attribute, write_attribute

NAME = "Detail Seams"
# The modifier's normals would not turn with these, so it goes after them.
_DEFORMING = {"ARMATURE", "CURVE", "DISPLACE", "HOOK", "LATTICE", "MESH_DEFORM", "SIMPLE_DEFORM"}


def border_edges(data: Mesh) -> Array:
    """The `(edges, 2)` vertices of the edges that have one face."""
    uses = np.bincount(read_attribute(data, ".corner_edge"), minlength=len(data.edges))
    return read_attribute(data, ".edge_verts")[uses == 1]


def _places(data: Mesh, edges: Array, vertices: Array) -> Array:
    """A label for each of the vertices, shared where they coincide. `edges` is the border."""
    points = read_attribute(data, "position")
    return coincident(points[vertices].astype(np.float64), seam_gap(points[edges]))


def _agreeing(data: Mesh) -> tuple[Array, Array]:
    """The corners whose normals agree across a seam, and a label that those which agree share."""
    edges = border_edges(data)
    border = np.unique(edges)
    place, places = np.full(len(data.vertices), -1), _places(data, edges, border)
    place[border] = np.where(np.bincount(places)[places] > 1, places, -1)
    vertex = read_attribute(data, ".corner_vert")
    corners = np.flatnonzero(place[vertex] >= 0)
    if len(corners) == 0:
        return corners, corners
    vertex = vertex[corners]
    leader = agreeing_normals(place[vertex], read(data.corner_normals, "vector", 3)[corners])
    across = np.isin(leader, leader[vertex != vertex[leader]])
    return corners[across], leader[across]


def mark(data: Mesh) -> bool:
    """Number the corners that agree across seams, and add the modifier. False if there are none."""
    corners, sets = _agreeing(data)
    if len(corners) == 0:
        return False
    numbers = np.zeros(len(data.loops), np.int32)
    # Each mesh starts at another number, so that the numbers stay apart if it is joined to another.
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
    places = _places(data, border_edges(data), read_attribute(data, ".corner_vert")[corners])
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
