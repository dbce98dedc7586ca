"""What is in Blender's scene and will not be in a file."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import bpy
from bpy.types import Action

from ..scene.access import objects
from .formats import table
from .to_blender import NORMALS

BUILT_IN_ATTRIBUTES = {
    "position",
    "material_index",
    "sharp_face",
    "sharp_edge",
    "custom_normal",
    "uv_seam",
}
_OBJECTS = {
    "ARMATURE": "armatures",
    "CAMERA": "cameras",
    "LIGHT": "lights",
    "CURVES": "hair curves",
    "VOLUME": "volumes",
    "SPEAKER": "speakers",
    "GPENCIL": "drawings",
    "GREASEPENCIL": "drawings",
}
_SCENE = {"armatures", "cameras", "lights", "animation", "shape keys", "custom properties"}
_KEPT = {
    table.GLTF: _SCENE,
    table.FBX: _SCENE | {"cached animation"},
    table.USD: _SCENE | {"cached animation", "hair curves", "volumes", "vertex groups"},
}
_PLAIN_NODES = {"OUTPUT_MATERIAL", "BSDF_PRINCIPLED", "TEX_IMAGE", "NORMAL_MAP", "REROUTE"}
_PLAIN_NODES |= {"TEX_COORD", "UVMAP", "VERTEX_COLOR", "ATTRIBUTE"}
_CHANNEL_NODES = {"MAPPING", "SEPARATE_COLOR", "MATH", "VECT_MATH"}
_KEPT_NODES = {
    table.GLTF: _CHANNEL_NODES | {"MIX", "GROUP", "MIX_SHADER", "EMISSION", "BSDF_TRANSPARENT"},
    table.FBX: {"MAPPING"},
    table.USD: _CHANNEL_NODES | {"DISPLACEMENT"},
}


def of_scene(target: table.FileFormat) -> list[str]:
    """What the target loses, apart from textures. For our own writers, `SceneParts` adds more."""
    models: list[Any] = list(objects.scene().objects)
    bones = {bone.name for armature in bpy.data.armatures for bone in armature.bones}
    groups = {group.name for obj in models for group in obj.vertex_groups}
    nodes = [node for material in materials() for node in material.node_tree.nodes]
    has = {_OBJECTS[obj.type]: True for obj in models if obj.type in _OBJECTS} | {
        "animation": bpy.data.actions,
        "cached animation": any(file.users for file in bpy.data.cache_files),
        "shape keys": any(keys.users for keys in bpy.data.shape_keys),
        "vertex groups": groups - bones,
        "custom properties": any(
            set(obj.keys()) - {*obj.bl_rna.properties.keys()} for obj in models
        ),
    }
    found = [name for name, there in has.items() if there and name not in _KEPT.get(target, ())]
    known = _PLAIN_NODES | _KEPT_NODES.get(target, set())
    linked = (node for node in nodes if any(socket.is_linked for socket in node.outputs))
    found += [f"the {node.bl_label} node" for node in linked if node.type not in known]
    return found + [loss for obj in models for loss in _of_object(obj, target)]


def _of_object(obj: Any, target: table.FileFormat) -> Iterator[str]:
    hidden = not obj.visible_get()
    if target not in _KEPT:
        if hidden and objects.is_supported(obj):
            yield f"the hidden object {obj.name}"
        return
    if target is table.USD and obj.hide_render:
        yield f"the hidden object {obj.name}"
    elif hidden or obj.hide_render:
        yield "which objects are hidden"
    if target is table.GLTF and obj.type == "LIGHT" and obj.data.type == "AREA":
        yield "area lights"
    if not has_attributes(obj):
        return
    is_cloud = objects.has_no_edges(obj)
    if target is table.USD and not is_cloud and not obj.data.polygons:
        yield "lines"
    if is_cloud and objects.color_names(obj) and "cloud colours" not in target.holds:
        yield "cloud colours"
    named = {*objects.color_names(obj), *getattr(obj.data, "uv_layers", {}).keys()}
    for one in own_attributes(obj):
        if one.name == NORMALS and is_cloud and target is not table.USD:
            yield "cloud normals"
        elif one.name not in named and not _keeps(one, target):
            yield f"the attribute {one.name}"


def _keeps(attribute: Any, target: table.FileFormat) -> bool:
    if target is table.GLTF:
        return attribute.name.startswith("_") or fits_gltf(attribute)
    return attribute.name == "crease_edge" or (target is table.USD and attribute.domain != "EDGE")


def fits_gltf(attribute: Any) -> bool:
    return attribute.domain == "POINT" and attribute.data_type in {"FLOAT", "INT"}


def has_attributes(obj: Any) -> bool:
    return obj.type in {"MESH", "POINTCLOUD"}


def own_attributes(obj: Any) -> list[Any]:
    """Without those that Blender or its USD importer keeps for itself."""
    return [
        one
        for one in obj.data.attributes
        if one.name not in BUILT_IN_ATTRIBUTES and not one.name.startswith((".", "skel:"))
    ]


def shaping_modifiers(obj: Any) -> list[Any]:
    return [one for one in obj.modifiers if one.type != "ARMATURE" and one.show_viewport]


def materials() -> list[Any]:
    slots = (slot for obj in objects.scene().objects for slot in obj.material_slots)
    return [one for one in dict.fromkeys(slot.material for slot in slots) if one and one.node_tree]


def spare_actions() -> list[Action]:
    """The clips that do not play in the scene."""
    playing = set()
    for kind in ("objects", "shape_keys", "cameras", "lights", "armatures"):
        for data in filter(None, (one.animation_data for one in getattr(bpy.data, kind))):
            tracks = [track for track in data.nla_tracks if not track.mute]
            playing |= {data.action, *(strip.action for one in tracks for strip in one.strips)}
    return [action for action in bpy.data.actions if action not in playing]
