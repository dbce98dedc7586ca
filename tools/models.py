"""Making Blender objects, and reading what Blender makes of them, without the code under test."""

from __future__ import annotations

from typing import Any

import bpy
import numpy as np

from tools.measures import Array

FIELDS = {
    "FLOAT_VECTOR": ("vector", 3),
    "FLOAT2": ("vector", 2),
    "FLOAT4": ("vector", 4),
    "FLOAT_COLOR": ("color", 4),
    "BYTE_COLOR": ("color_srgb", 4),
    "INT32_2D": ("value", 2),
    "INT16_2D": ("value", 2),
}


def link(data: Any) -> Any:
    obj = bpy.data.objects.new("Model", data)
    bpy.context.scene.collection.objects.link(obj)
    bpy.context.view_layer.objects.active = obj
    return obj


def add_mesh(points: Any, faces: Any = (), edges: Any = ()) -> Any:
    mesh = bpy.data.meshes.new("Model")
    mesh.from_pydata(*(np.asarray(part).tolist() for part in (points, edges, faces)))
    return link(mesh)


def paint(
    obj: Any, data_type: str = "FLOAT_COLOR", domain: str = "POINT", colors: Any = None
) -> None:
    if colors is None:
        points = values(obj.data, "position")
        if domain == "CORNER":
            points = points[[loop.vertex_index for loop in obj.data.loops]]
        colors = 0.5 + 0.08 * np.sin(points[:, [0, 1, 2, 0]] * [14, 11, 17, 5])
    attribute = obj.data.color_attributes.new("Col", data_type, domain)
    attribute.data.foreach_set(FIELDS[data_type][0], np.ravel(colors).astype(np.float32))
    obj.data.attributes.active_color_name = obj.data.attributes.default_color_name = "Col"


def add_texture(obj: Any, image: Any) -> None:
    """Give the object a material with this base colour."""
    material = bpy.data.materials.new("Paint")
    material.use_nodes = True
    tree = material.node_tree
    node = tree.nodes.new("ShaderNodeTexImage")
    node.image, node.name = image, "Base Color"
    tree.links.new(node.outputs[0], tree.nodes["Principled BSDF"].inputs["Base Color"])
    obj.data.materials.append(material)


def texture(obj: Any) -> Any:
    return obj.active_material.node_tree.nodes["Base Color"].image


def sculpt(obj: Any, levels: int) -> Any:
    """Give the object a Multires modifier with bumps on its top level."""
    bpy.context.view_layer.objects.active = obj
    obj.modifiers.new("Multires", "MULTIRES")
    for _ in range(levels):
        bpy.ops.object.multires_subdivide(modifier="Multires")
    shape = bpy.data.objects.new("Shape", bpy.data.meshes.new_from_object(evaluated(obj)))
    bpy.context.scene.collection.objects.link(shape)
    points = values(shape.data, "position")
    points *= 1 + 0.05 * np.sin(points * [9, 11, 13]).prod(axis=1, keepdims=True)
    shape.data.attributes["position"].data.foreach_set("vector", points.ravel())
    with bpy.context.temp_override(object=obj, selected_editable_objects=[obj, shape]):
        bpy.ops.object.multires_reshape(modifier="Multires")
    bpy.data.meshes.remove(shape.data)
    return obj


def as_point_cloud(obj: Any) -> Any:
    tree = bpy.data.node_groups.new("To Points", "GeometryNodeTree")
    for way in ("INPUT", "OUTPUT"):
        tree.interface.new_socket("Geometry", in_out=way, socket_type="NodeSocketGeometry")
    first, middle, last = map(
        tree.nodes.new, ("NodeGroupInput", "GeometryNodeMeshToPoints", "NodeGroupOutput")
    )
    tree.links.new(first.outputs[0], middle.inputs[0])
    tree.links.new(middle.outputs[0], last.inputs[0])
    obj.modifiers.new("Points", "NODES").node_group = tree
    instances = bpy.context.evaluated_depsgraph_get().object_instances
    data = next(item.object.data.copy() for item in instances if item.object.type == "POINTCLOUD")
    bpy.data.objects.remove(obj)
    return link(data)


def values(data: Any, name: str) -> Array:
    attribute = data.attributes[name]
    field, width = FIELDS.get(attribute.data_type, ("value", 1))
    result = np.empty(len(attribute.data) * width, np.float32)
    attribute.data.foreach_get(field, result)
    return result.reshape(-1, width)


def evaluated(obj: Any) -> Any:
    return obj.evaluated_get(bpy.context.evaluated_depsgraph_get())


def shown(obj: Any, source: str = "POSITION") -> Array:
    return values(evaluated(obj).data, "position" if source == "POSITION" else "Col")


def pixels(image: Any) -> Array:
    """Those of a packed image with UDIM tiles come tile after tile."""
    if image.source != "TILED":
        return np.array(image.pixels[:])
    found = []
    for tile in sorted(image.packed_files, key=lambda tile: tile.tile_number):
        single = bpy.data.images.new("Tile", 1, 1)
        single.pack(data=tile.packed_file.data, data_len=tile.packed_file.size)
        single.source = "FILE"
        found += single.pixels[:]
        bpy.data.images.remove(single)
    return np.array(found)


def look(obj: Any) -> dict[str, list[float]]:
    """The positions, colours and texture that an object shows, as plain numbers."""
    shape = evaluated(obj)
    data = shape.to_mesh() if obj.type == "CURVE" else shape.data
    names = [name for name in ("position", "Col", "radiance:base") if name in data.attributes]
    found = {name: values(data, name) for name in names}
    if obj.active_material:
        found["texture"] = pixels(texture(obj))
    return {name: each.astype(float).round(6).ravel().tolist() for name, each in found.items()}


def snapshot(obj: Any) -> dict[str, Any]:
    """All that Remove or a failure must leave as it was."""
    data, keys = obj.data, getattr(obj.data, "shape_keys", None)
    return {
        "attributes": {name: values(data, name).tobytes() for name in data.attributes.keys()},  # noqa: SIM118
        "active": [
            getattr(data.attributes, f"{kind}_color_name", "") for kind in ("active", "default")
        ],
        "keys": [
            (key.name, key.value, key.mute, key.vertex_group, [point.co[:] for point in key.data])
            for key in (keys.key_blocks if keys else ())
        ],
        "active key": getattr(obj.active_shape_key, "name", None),
        "properties": [dict(data.items()), dict(obj.items()), obj.display_type],
        "names": [
            group.keys()
            for group in (
                obj.modifiers,
                obj.vertex_groups,
                bpy.data.node_groups,
                bpy.data.objects,
                bpy.data.materials,
            )
        ],
        "shown": shown(obj).tobytes(),
    }
