"""The node group that mixes attribute layers."""

from __future__ import annotations

from collections.abc import Callable

from bpy.types import Attribute, NodeSocket, NodeTree, Object

from ...core.gains import HIGHEST_GAIN, LOWEST_GAIN
from ..access.record import Record
from .builder import GroupBuilder, Input
from .cage_nodes import interpolated_from_base
from .color_nodes import Gamut, shifted, shifted_splat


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


def change(
    nodes: GroupBuilder, record: Record, read: Callable[[str], NodeSocket] | None = None
) -> Input:
    """The sum of the layers, each times its mask and its gain − 1. `read` gets one by its name."""
    total: Input = (0, 0, 0)
    count = len(record.layers)
    limits = {"default_value": 1.0, "min_value": LOWEST_GAIN, "max_value": HIGHEST_GAIN}
    # Finest first, and always three inputs each: then keyframes find theirs in a rebuilt group.
    for index in reversed(range(count)):
        gain = nodes.input(input_name("gain", index, count), "Float", **limits)
        chroma = nodes.input(
            input_name("chroma", index, count),
            "Float",
            hide_in_modifier=record.space != "OKLAB",
            **limits,
        )
        mask = nodes.input(input_name("mask", index, count), "String")
        chroma = chroma if record.space == "OKLAB" else gain
        factor = nodes.vector("SUBTRACT", nodes.combine(gain, chroma, chroma), (1, 1, 1))
        weight, exists = nodes.attribute(mask, "FLOAT")
        weight = nodes.clamp(nodes.math("ADD", weight, nodes.math("SUBTRACT", 1, exists)), 0, 1)
        # Neither switch asks a field, so a missing mask and a gain of 1 cost nothing per point.
        masked = nodes.node("FunctionNodeStringLength", {0: mask}).outputs[0]
        weight = nodes.switch("VECTOR", masked, factor, nodes.vector("MULTIPLY", factor, weight))
        name = record.layers[index].name
        layer = read(name) if read else nodes.attribute(name, "FLOAT_VECTOR")[0]
        added = nodes.vector("MULTIPLY_ADD", layer, weight, total)
        total = nodes.switch("VECTOR", factor, total, added)
    return total
