"""Building node trees in code, and reaching the inputs of a Geometry Nodes modifier."""

from __future__ import annotations

from typing import Any

import bpy


class Builder:
    """Adds nodes to a tree. An input is a socket to link from, or a value."""

    def __init__(self, tree: Any) -> None:
        self.tree = tree

    def node(self, kind: str, inputs: dict[Any, Any] | None = None, **properties: Any) -> Any:
        node = self.tree.nodes.new(kind)
        for name, value in properties.items():
            setattr(node, name, value)
        column = 0
        for key, value in (inputs or {}).items():
            if isinstance(value, bpy.types.NodeSocket):
                self.tree.links.new(value, node.inputs[key])
                column = max(column, value.node.location.x + 220)
            else:
                node.inputs[key].default_value = value
        above = sum(other.location.x == column for other in self.tree.nodes)
        node.location = column, -180 * above
        return node

    def math(self, operation: str, *values: Any) -> Any:
        inputs = dict(enumerate(values))
        return self.node("ShaderNodeMath", inputs, operation=operation).outputs[0]

    def vector(self, operation: str, *values: Any) -> Any:
        inputs = dict(enumerate(values))
        node = self.node("ShaderNodeVectorMath", inputs, operation=operation)
        return node.outputs["Value" if operation in {"DOT_PRODUCT", "LENGTH"} else "Vector"]

    def combine(self, *parts: Any) -> Any:
        return self.node("ShaderNodeCombineXYZ", dict(enumerate(parts))).outputs[0]

    def separate(self, vector: Any) -> list[Any]:
        return list(self.node("ShaderNodeSeparateXYZ", {0: vector}).outputs)

    def clamp(self, value: Any, lowest: float, highest: float) -> Any:
        return self.node("ShaderNodeClamp", {0: value, 1: lowest, 2: highest}).outputs[0]

    def attribute(self, name: Any, data_type: str) -> tuple[Any, Any]:
        """The value of a named attribute, and whether it exists."""
        node = self.node("GeometryNodeInputNamedAttribute", {"Name": name}, data_type=data_type)
        return node.outputs["Attribute"], node.outputs["Exists"]

    def switch(self, kind: str, condition: Any, false: Any, true: Any) -> Any:
        """A vector as the `condition` counts as true unless it is zero."""
        inputs = {"Switch": condition, "False": false, "True": true}
        return self.node("GeometryNodeSwitch", inputs, input_type=kind).outputs[0]


class GroupBuilder(Builder):
    """A new node group for a modifier, from `geometry` to what is passed to `finish`."""

    def __init__(self, name: str) -> None:
        super().__init__(bpy.data.node_groups.new(name, "GeometryNodeTree"))
        self.tree.is_modifier = True
        self._inputs = self.node("NodeGroupInput")
        self.tree.interface.new_socket(
            "Geometry", in_out="OUTPUT", socket_type="NodeSocketGeometry"
        )
        self.geometry = self.input("Geometry", "Geometry")

    def input(self, name: str, kind: str, **properties: Any) -> Any:
        socket = self.tree.interface.new_socket(
            name, in_out="INPUT", socket_type=f"NodeSocket{kind}"
        )
        for key, value in properties.items():
            setattr(socket, key, value)
        return self._inputs.outputs[name]

    def finish(self, geometry: Any) -> Any:
        self.node("NodeGroupOutput", {0: geometry})
        return self.tree


def input_property(modifier: Any, name: str) -> tuple[Any, str] | None:
    """The owner and the path of a modifier's input, which moved in Blender 5.2."""
    socket = modifier.node_group.interface.items_tree.get(name)
    if socket is None:
        return None
    if hasattr(modifier, "properties"):
        return getattr(modifier.properties.inputs, socket.identifier), "value"
    return modifier, f'["{socket.identifier}"]'


def get_input(modifier: Any, name: str, default: Any) -> Any:
    found = input_property(modifier, name)
    return found[0].path_resolve(found[1]) if found else default


def set_input(modifier: Any, name: str, value: Any) -> None:
    found = input_property(modifier, name)
    if found is None or found[0].path_resolve(found[1]) == value:
        return
    owner, path = found
    if path == "value":
        owner.value = value
    else:
        owner[path[2:-2]] = value
    modifier.id_data.update_tag()


def drop_if_unused(group: Any) -> None:
    if group and group.users == 0:
        bpy.data.node_groups.remove(group)
