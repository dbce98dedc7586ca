"""Showing a colour mix on Multires as it will be after Apply.

Colours belong to the base mesh, and Multires interpolates them. No modifier that changes colours
can come before it, and the mix of interpolated colours is not the interpolated mix. So the mix is
taken at the base's vertices, and interpolated again by subdividing a cage with the base's faces.
"""

from __future__ import annotations

from typing import cast

import bpy
import numpy as np
from bpy.types import Attribute, Mesh, NodeSocket, Object

from ..access import multires, objects
from ..access.buffers import read, read_attribute, write_attribute
from .builder import CARRIER, GroupBuilder, Input

TOPOLOGY = "topology"  # On the cage's mesh: that of the base that it fits.
_MOST_LEVELS = 11  # Of the Subdivide Mesh node.


def new_cage(name: str, base: Mesh) -> Object:
    """An object for no scene, with the base's vertices, edges and faces in their order."""
    mesh = bpy.data.meshes.new(name)
    for part in ("vertices", "edges", "loops", "polygons"):
        getattr(mesh, part).add(len(getattr(base, part)))
    starts = read(base.polygons, "loop_start", 1, np.int32)
    mesh.polygons.foreach_set("loop_start", starts)
    for attribute in ("position", ".edge_verts", ".corner_vert", ".corner_edge"):
        write_attribute(mesh, attribute, read_attribute(base, attribute))
    mesh[TOPOLOGY] = multires.topology(base)
    cage = bpy.data.objects.new(name, mesh)
    cage.hide_viewport = cage.hide_render = True  # Append may put it into a scene.
    return cage


def interpolated_from_base(
    nodes: GroupBuilder, color: NodeSocket, attribute: Attribute, cage: Object
) -> NodeSocket:
    """`color` stays as it is on a mesh that is no level of the cage."""
    nodes.tree[CARRIER] = cage
    index = nodes.node("GeometryNodeInputIndex").outputs[0]
    if attribute.domain == "POINT":  # Every level starts with the base's vertices.
        on_base = _sample(nodes, nodes.geometry, "POINT", color, index)
    else:
        on_base = _at_base_corners(nodes, color, objects.point_count(cage))
    level = _level(nodes, cage)
    base = nodes.node("GeometryNodeObjectInfo", {"Object": cage}).outputs["Geometry"]
    inputs = {"Mesh": nodes.store(base, attribute, on_base), "Level": level}
    fine = nodes.node("GeometryNodeSubdivideMesh", inputs).outputs[0]
    stored = nodes.attribute(attribute.name, "FLOAT_COLOR")[0]
    return nodes.switch("RGBA", level, color, _sample(nodes, fine, attribute.domain, stored, index))


def _sample(
    nodes: GroupBuilder, geometry: Input, domain: str, color: Input, index: Input
) -> NodeSocket:
    inputs = {"Geometry": geometry, "Value": color, "Index": index}
    node = nodes.node("GeometryNodeSampleIndex", inputs, data_type="FLOAT_COLOR", domain=domain)
    return node.outputs[0]


def _at_base_corners(nodes: GroupBuilder, color: NodeSocket, base_count: int) -> NodeSocket:
    """For each corner of the cage, the colour of the level's corner that lies on it.

    Each face of a level that touches a base vertex has one such corner, and they come in order.
    """
    index = nodes.node("GeometryNodeInputIndex").outputs[0]
    is_base = nodes.math("LESS_THAN", index, base_count)
    touches = nodes.node("GeometryNodeFieldOnDomain", {0: is_base}, domain="POINT").outputs[0]
    inputs: dict[str, Input] = {"Geometry": nodes.geometry, "Selection": touches}
    faces = nodes.node("GeometryNodeSeparateGeometry", inputs, domain="FACE").outputs[0]
    vertex = nodes.node("GeometryNodeVertexOfCorner").outputs[0]
    lowest = nodes.node("GeometryNodeCornersOfFace", {"Weights": vertex}).outputs["Corner Index"]
    inputs = {"Index": lowest, "Value": color}
    of_face = nodes.node(
        "GeometryNodeFieldAtIndex", inputs, data_type="FLOAT_COLOR", domain="CORNER"
    ).outputs[0]
    return _sample(nodes, faces, "FACE", of_face, index)


def _level(nodes: GroupBuilder, cage: Object) -> Input:
    """The level that has as many vertices as the group's input, or 0."""
    size = nodes.node("GeometryNodeAttributeDomainSize", {0: nodes.geometry}).outputs[0]
    found: Input = 0
    for level in range(1, _MOST_LEVELS + 1):
        count = multires.vertex_count(cast(Mesh, cage.data), level)
        found = nodes.math("MULTIPLY_ADD", nodes.math("COMPARE", size, count, 0.5), level, found)
    return found
