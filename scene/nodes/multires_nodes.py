"""The node groups that show layers on whichever level Multires gives them.

The layers are attributes of a carrier: an object in no scene, with the top level's vertices.
"""

from __future__ import annotations

import bpy
import numpy as np
from bpy.types import NodeSocket, NodeTree, Object

from ...core.arrays import Array
from ..access import objects, sketches
from ..access.buffers import add_attribute, read_attribute, write_attribute
from ..access.record import Record
from .builder import CARRIER, GroupBuilder, Input
from .mix_nodes import change

MOVED = "detail_layers_moved"  # On the output's edges, which exporters skip, after more sculpting.
_LEVEL = "Level"
_ROUNDING = 1e-5  # Of the largest coordinate. Levels and versions of Blender agree better.


def new_carrier(name: str, points: Array, levels: Array) -> Object:
    mesh = bpy.data.meshes.new(name)
    mesh.vertices.add(len(points))
    write_attribute(mesh, "position", points)
    add_attribute(mesh, _LEVEL, "INT", "POINT")
    write_attribute(mesh, _LEVEL, levels)
    carrier = bpy.data.objects.new(name, mesh)
    carrier.hide_viewport = carrier.hide_render = True  # Append may put it into a scene.
    return carrier


def tolerance(points: Array) -> float:
    return _ROUNDING * sketches.largest_coordinate(points)


class _Sampler(GroupBuilder):
    """Reads the carrier at the level that has as many vertices as the input, or else zeros."""

    def __init__(self, name: str, carrier: Object) -> None:
        super().__init__(name)
        self.tree[CARRIER] = carrier
        counts = np.bincount(read_attribute(objects.geometry_of(carrier), _LEVEL)).cumsum().tolist()
        size = self.node("GeometryNodeAttributeDomainSize", {0: self.geometry}).outputs[0]
        self.level: Input = 0
        for level, count in enumerate(counts):
            fits = self.math("COMPARE", size, count, 0.5)
            self.level = self.math("MULTIPLY_ADD", fits, level, self.level)
        whole = self.node("GeometryNodeObjectInfo", {"Object": carrier}).outputs["Geometry"]
        finer = self.math("GREATER_THAN", self.attribute(_LEVEL, "FLOAT")[0], self.level)
        part = self.node("GeometryNodeDeleteGeometry", {0: whole, "Selection": finer}).outputs[0]
        self._points = self.switch("GEOMETRY", fits, part, whole)
        self._index = self.node("GeometryNodeInputIndex").outputs[0]

    def sample(self, name: str, data_type: str = "FLOAT_VECTOR") -> NodeSocket:
        value = self.attribute(name, data_type)[0]
        inputs = {"Geometry": self._points, "Value": value, "Index": self._index}
        return self.node("GeometryNodeSampleIndex", inputs, data_type=data_type).outputs[0]


def mix_group(record: Record, carrier: Object) -> NodeTree:
    nodes = _Sampler("Detail Layers Multires", carrier)
    position = nodes.node("GeometryNodeInputPosition").outputs[0]
    gap = nodes.vector("LENGTH", nodes.vector("SUBTRACT", position, nodes.sample("position")))
    far = nodes.math("GREATER_THAN", gap, tolerance(objects.positions(carrier)))
    inputs: dict[str, Input] = {"Geometry": nodes.geometry, "Selection": far, "Attribute": 1}
    far_count = nodes.node("GeometryNodeAttributeStatistic", inputs).outputs["Sum"]
    marked = nodes.node(
        "GeometryNodeStoreNamedAttribute",
        {0: nodes.geometry, "Name": MOVED},
        data_type="BOOLEAN",
        domain="EDGE",
    ).outputs[0]
    moved = nodes.math("MULTIPLY", far_count, nodes.level)
    inputs = {
        "Geometry": nodes.switch("GEOMETRY", moved, nodes.geometry, marked),
        "Offset": change(nodes, record, nodes.sample),
    }
    return nodes.finish(nodes.node("GeometryNodeSetPosition", inputs).outputs[0])


def view_group(attribute: str, data_type: str, carrier: Object) -> NodeTree:
    """Copies an attribute from the carrier."""
    nodes = _Sampler("Detail Layers View", carrier)
    values = nodes.sample(attribute, data_type)
    inputs: dict[str, Input] = {"Geometry": nodes.geometry, "Name": attribute, "Value": values}
    store = nodes.node("GeometryNodeStoreNamedAttribute", inputs, data_type=data_type)
    return nodes.finish(store.outputs[0])
