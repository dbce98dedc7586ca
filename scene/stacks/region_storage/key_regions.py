"""The modifier that adds regions to layers in shape keys.

Shape keys can only be summed, so they cannot blend regions that overlap, and nodes cannot read
them. So the modifier reads hidden copies of the layers, and drivers tell it the keys' values.
"""

from __future__ import annotations

from typing import cast

import bpy
from bpy.types import FCurve, NodesModifier, Object
from bpy.utils import escape_identifier

from ...access import animation, objects
from ...access.buffers import add_attribute, drop_attribute, write_attribute
from ...nodes import builder, mix_nodes
from ..object_stack import ObjectStack
from . import region_inputs

TITLE = "Detail Regions"
_TAG = "detail_layers_regions"  # On the node group.
_COPY = ".detail_layer_"


def find(obj: Object) -> NodesModifier | None:
    for modifier in obj.modifiers:
        if _TAG in (getattr(modifier, "node_group", None) or {}):
            return cast(NodesModifier, modifier)
    return None


def copy_layers(stack: ObjectStack) -> None:
    mesh = objects.geometry_of(stack.owner)
    _drop_copies(stack.owner)
    for index, layer in enumerate(stack.record.layers[: len(stack.bands)]):
        add_attribute(mesh, f"{_COPY}{index}", "FLOAT_VECTOR", "POINT")
        write_attribute(mesh, f"{_COPY}{index}", stack.read_layer(layer.name))


def _drop_copies(obj: Object) -> None:
    mesh = objects.geometry_of(obj)
    for name in [each.name for each in mesh.attributes if each.name.startswith(_COPY)]:
        drop_attribute(mesh, name)


def connect(stack: ObjectStack) -> None:
    """Make the modifier, or give it a node group for the regions and layers of the record."""
    obj, layers = stack.owner, stack.record.layers
    if (modifier := find(obj)) is None:
        modifier = builder.add_early_modifier(obj, TITLE)
        modifier.show_in_editmode = False  # That mode does not show the other layers either.
    replaced, paths = modifier.node_group, region_inputs.paths(modifier)
    stack_inputs = [name for name in builder.input_names(modifier) if name.startswith("Gain ")]
    for name in stack_inputs:
        animation.drop(obj, builder.input_path(modifier, name))
    copies = {layer.name: f"{_COPY}{index}" for index, layer in enumerate(layers)}
    group = mix_nodes.region_group(stack.record, copies)
    group[_TAG] = True
    modifier.node_group = group
    builder.drop_if_unused(replaced)
    animation.move(obj, region_inputs.moves(paths, modifier))
    for index, layer in enumerate(layers):
        _drive(obj, modifier, mix_nodes.input_name("gain", index, len(layers)), layer.name)


def _drive(obj: Object, modifier: NodesModifier, name: str, key: str) -> None:
    driver = cast(FCurve, obj.driver_add(builder.input_path(modifier, name))).driver
    assert driver
    variable = driver.variables.new()
    variable.name = "value"
    variable.targets[0].id_type, variable.targets[0].id = "KEY", objects.shape_keys(obj)
    variable.targets[0].data_path = f'key_blocks["{escape_identifier(key)}"].value'
    driver.expression = "value + 1"  # Simple enough for Blender to evaluate it without Python.


def disconnect(obj: Object) -> None:
    """Take the modifier off the object and off its linked duplicates, and delete the copies."""
    for user in bpy.data.objects if objects.data_of(obj).users > 1 else [obj]:
        if user.data == obj.data and (modifier := find(user)):
            builder.remove_modifier(user, modifier)
    if obj.type == "MESH":
        _drop_copies(obj)
