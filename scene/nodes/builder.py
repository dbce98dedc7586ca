"""Building node trees in code, and reaching the inputs of a Geometry Nodes modifier."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, cast

import bpy
from bpy.types import ID, Attribute, Node, NodesModifier, NodeSocket, NodeTree, Object, bpy_struct

from ..access import animation

Input = NodeSocket | ID | float | str | tuple[float, ...]  # A socket to link from, or a value.

CARRIER = "detail_layers_carrier"  # On a group, the object that holds data for it alone.
_PINNED = {"MULTIRES", "SOFT_BODY"}
_COLUMN, _ROW = 220, 180  # The spacing of nodes in the editor.


class Builder:
    """Adds nodes to a tree."""

    def __init__(self, tree: NodeTree) -> None:
        self.tree = tree

    def node(
        self, kind: str, inputs: Mapping[Any, Input] | None = None, **properties: object
    ) -> Node:
        node = self.tree.nodes.new(kind)
        for name, value in properties.items():
            setattr(node, name, value)
        column = 0.0
        for key, value in (inputs or {}).items():
            if isinstance(value, NodeSocket):
                self.tree.links.new(value, node.inputs[key])
                column = max(column, cast(Node, value.node).location.x + _COLUMN)
            else:
                node.inputs[key].default_value = value
        above = sum(other.location.x == column for other in self.tree.nodes)
        node.location = column, -_ROW * above
        return node

    def math(self, operation: str, *values: Input) -> NodeSocket:
        inputs = dict(enumerate(values))
        return self.node("ShaderNodeMath", inputs, operation=operation).outputs[0]

    def vector(self, operation: str, *values: Input) -> NodeSocket:
        inputs = dict(enumerate(values))
        node = self.node("ShaderNodeVectorMath", inputs, operation=operation)
        return node.outputs["Value" if operation in {"DOT_PRODUCT", "LENGTH"} else "Vector"]

    def combine(self, *parts: Input) -> NodeSocket:
        return self.node("ShaderNodeCombineXYZ", dict(enumerate(parts))).outputs[0]

    def separate(self, vector: Input) -> list[NodeSocket]:
        return list(self.node("ShaderNodeSeparateXYZ", {0: vector}).outputs)

    def clamp(self, value: Input, lowest: float, highest: float) -> NodeSocket:
        return self.node("ShaderNodeClamp", {0: value, 1: lowest, 2: highest}).outputs[0]

    def attribute(self, name: Input, data_type: str) -> tuple[NodeSocket, NodeSocket]:
        """The value of a named attribute, and whether it exists."""
        node = self.node("GeometryNodeInputNamedAttribute", {"Name": name}, data_type=data_type)
        return node.outputs["Attribute"], node.outputs["Exists"]

    def store(self, geometry: Input, like: Attribute, value: Input) -> NodeSocket:
        """The geometry, with the value in an attribute of this name, type and domain."""
        return self.node(
            "GeometryNodeStoreNamedAttribute",
            {"Geometry": geometry, "Name": like.name, "Value": value},
            data_type=like.data_type,
            domain=like.domain,
        ).outputs[0]

    def switch(self, kind: str, condition: Input, false: Input, true: Input) -> NodeSocket:
        """Choose between two values. A vector as the `condition` is true unless it is zero."""
        inputs = {"Switch": condition, "False": false, "True": true}
        return self.node("GeometryNodeSwitch", inputs, input_type=kind).outputs[0]


class GroupBuilder(Builder):
    """A new node group for a modifier, from `geometry` to what is passed to `finish`."""

    def __init__(self, name: str) -> None:
        super().__init__(bpy.data.node_groups.new(name, "GeometryNodeTree"))
        cast(bpy.types.GeometryNodeTree, self.tree).is_modifier = True
        self._inputs = self.node("NodeGroupInput")
        _interface(self.tree).new_socket(
            "Geometry", in_out="OUTPUT", socket_type="NodeSocketGeometry"
        )
        self.geometry = self.input("Geometry", "Geometry")

    def input(self, name: str, kind: str, **properties: object) -> NodeSocket:
        socket = _interface(self.tree).new_socket(
            name, in_out="INPUT", socket_type=f"NodeSocket{kind}"
        )
        for key, value in properties.items():
            setattr(socket, key, value)
        return self._inputs.outputs[name]

    def finish(self, geometry: NodeSocket) -> NodeTree:
        self.node("NodeGroupOutput", {0: geometry})
        return self.tree


def _interface(tree: NodeTree | None) -> Any:
    """The stubs know too few of its socket types."""
    assert tree
    return tree.interface


def add_modifier(obj: Object, name: str) -> NodesModifier:
    return cast(NodesModifier, obj.modifiers.new(name, "NODES"))


def add_early_modifier(obj: Object, name: str) -> NodesModifier:
    """Add it as early as Blender allows, where the layers still match the points."""
    modifiers = obj.modifiers
    active, modifier = modifiers.active, add_modifier(obj, name)
    modifiers.active = active or modifier
    after = [k + 1 for k, other in enumerate(modifiers) if other.type in _PINNED]
    modifiers.move(modifiers.find(modifier.name), max(after, default=0))
    return modifier


def remove_modifier(obj: Object, modifier: NodesModifier) -> None:
    """With its keyframes and drivers, and its group unless that has other users."""
    group = modifier.node_group
    animation.drop(obj, modifier.path_from_id())
    obj.modifiers.remove(modifier)
    drop_if_unused(group)


def input_names(modifier: NodesModifier) -> list[str]:
    items = _interface(modifier.node_group).items_tree if modifier.node_group else ()
    return [item.name for item in items if item.name != "Geometry"]


def input_property(modifier: NodesModifier, name: str) -> tuple[bpy_struct, str] | None:
    """The owner and the path of a modifier's input, which moved in Blender 5.2."""
    socket = _interface(modifier.node_group).items_tree.get(name)
    if socket is None:
        return None
    if hasattr(modifier, "properties"):
        return getattr(modifier.properties.inputs, socket.identifier), "value"
    return modifier, f'["{socket.identifier}"]'


def input_path(modifier: NodesModifier, name: str) -> str:
    """The path of the input's keyframes, or "" if there is no such input."""
    if (found := input_property(modifier, name)) is None:
        return ""
    owner, path = found
    return owner.path_from_id(path) if path == "value" else owner.path_from_id() + path


def get_input(modifier: NodesModifier, name: str, default: object) -> Any:
    found = input_property(modifier, name)
    return found[0].path_resolve(found[1]) if found else default


def set_input(modifier: NodesModifier, name: str, value: object) -> None:
    found = input_property(modifier, name)
    if found is None or found[0].path_resolve(found[1]) == value:
        return
    owner, path = found
    if path == "value":
        setattr(owner, path, value)
    else:
        owner[path[2:-2]] = value
    cast(Object, modifier.id_data).update_tag()


def carrier_of(group: NodeTree | None) -> Object | None:
    return group.get(CARRIER) if group else None


def drop_if_unused(group: NodeTree | None) -> None:
    if group and group.users == 0:
        drop(group)


def drop(group: NodeTree) -> None:
    """Remove a group, and its carrier unless another group needs that."""
    carrier = carrier_of(group)
    bpy.data.node_groups.remove(group)
    if carrier and carrier.users == len(carrier.users_collection):
        bpy.data.batch_remove([carrier, cast(ID, carrier.data)])
