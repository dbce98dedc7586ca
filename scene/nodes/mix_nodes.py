"""The node group that mixes attribute layers."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from bpy.types import Attribute, NodeSocket, NodeTree, Object

from ..access.record import Record
from . import region_nodes
from .builder import GroupBuilder, Input
from .cage_nodes import interpolated_from_base
from .color_nodes import Gamut, shifted, shifted_splat
from .region_nodes import GAIN_LIMITS, LayerSockets


def input_name(kind: str, index: int, count: int) -> str:
    """The name of a layer's "gain", "chroma" or "mask" input. Number 1 is the finest layer."""
    return f"{kind.title()} {count - index}"


def position_group(record: Record) -> NodeTree:
    nodes = GroupBuilder("Detail Layers Position")
    inputs = {"Geometry": nodes.geometry, "Offset": change(nodes, record)}
    return nodes.finish(nodes.node("GeometryNodeSetPosition", inputs).outputs[0])


def color_group(
    record: Record, attribute: Attribute, gamut: Gamut, fixed: str = "", cage: Object | None = None
) -> NodeTree:
    """`fixed` names a layer that is added as it is. On Multires, `cage` has the base's faces."""
    nodes = GroupBuilder("Detail Layers Color")
    source = nodes.attribute(record.attribute, "FLOAT_COLOR")[0]
    total = change(nodes, record)
    if fixed:
        total = nodes.vector("ADD", total, nodes.attribute(fixed, "FLOAT_VECTOR")[0])
    color = shifted(nodes, source, total, record.space, gamut)
    if cage:
        color = interpolated_from_base(nodes, color, attribute, cage)
    return nodes.finish(nodes.store(nodes.geometry, attribute, color))


def splat_group(record: Record, limits: tuple[float, float]) -> NodeTree:
    nodes, store = GroupBuilder("Detail Layers Color"), "GeometryNodeStoreNamedAttribute"
    source = nodes.attribute(record.attribute, "FLOAT_COLOR")[0]
    color = shifted_splat(nodes, source, change(nodes, record), record.space, limits)
    # Only a colour socket has room for the opacity. Storing nothing then brings the type back.
    inputs: dict[str, Input] = {"Geometry": nodes.geometry, "Name": record.attribute}
    points = nodes.node(store, inputs | {"Value": color}, data_type="FLOAT_COLOR").outputs[0]
    inputs |= {"Geometry": points, "Selection": False}
    return nodes.finish(nodes.node(store, inputs, data_type="FLOAT4").outputs[0])


def region_group(record: Record, copies: Mapping[str, str]) -> NodeTree:
    """Adds only the regions, from attributes that are `copies` of the layers, by their names."""
    nodes = GroupBuilder("Detail Regions")
    layers = _layers(nodes, record, lambda name: nodes.attribute(copies[name], "FLOAT_VECTOR")[0])
    offset, reach = region_nodes.change(nodes, record, layers, (0, 0, 0))
    inputs = {"Geometry": nodes.geometry, "Selection": reach, "Offset": offset}
    return nodes.finish(nodes.node("GeometryNodeSetPosition", inputs).outputs[0])


def change(
    nodes: GroupBuilder, record: Record, read: Callable[[str], NodeSocket] | None = None
) -> Input:
    """The sum of the layers, each times its mask and its gain − 1, and of what regions change.

    `read` gets a layer by its name.
    """
    total: Input = (0, 0, 0)
    layers = _layers(nodes, record, read or (lambda name: nodes.attribute(name, "FLOAT_VECTOR")[0]))
    for layer in layers:
        factor = nodes.vector("SUBTRACT", layer.gains, (1, 1, 1))
        amount = nodes.vector("MULTIPLY", factor, layer.weight)
        added = nodes.vector("MULTIPLY_ADD", layer.values, amount, total)
        total = nodes.switch("VECTOR", factor, total, added)
    return region_nodes.change(nodes, record, layers, total)[0] if record.regions else total


def _layers(
    nodes: GroupBuilder, record: Record, read: Callable[[str], NodeSocket]
) -> list[LayerSockets]:
    """No switch asks a field, so a missing mask and a gain of 1 cost nothing per point."""
    layers, count = [], len(record.layers)
    # Finest first, and always three inputs each: then keyframes find theirs in a rebuilt group.
    for index in reversed(range(count)):
        gain = nodes.input(input_name("gain", index, count), "Float", **GAIN_LIMITS)
        chroma = nodes.input(
            input_name("chroma", index, count),
            "Float",
            hide_in_modifier=record.space != "OKLAB",
            **GAIN_LIMITS,
        )
        mask = nodes.input(input_name("mask", index, count), "String")
        chroma = chroma if record.space == "OKLAB" else gain
        weight, exists = nodes.attribute(mask, "FLOAT")
        weight = nodes.clamp(nodes.math("ADD", weight, nodes.math("SUBTRACT", 1, exists)), 0, 1)
        masked = nodes.node("FunctionNodeStringLength", {0: mask}).outputs[0]
        weight = nodes.switch("FLOAT", masked, 1, weight)
        layer, gains = record.layers[index], nodes.combine(gain, chroma, chroma)
        layers.append(LayerSockets(layer.band, read(layer.name), gains, weight))
    return layers
