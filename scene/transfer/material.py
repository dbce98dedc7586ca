"""Wiring baked maps into an object's materials."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, cast

import bpy
from bpy.types import Image, Material, Mesh, Node, NodeSocket, NodeTree, Object

from ...core.errors import DetailLayersError
from ..access import image_files, objects, udim
from ..nodes.builder import Builder, Input
from ..stacks import kinds
from .maps import OPENGL
from .meshes import KEY
from .paint import color_inputs

_GAP = 300  # Between the user's nodes and ours, in the editor.
_GLTF = "glTF Material Output"  # The exporter takes occlusion from a group of this name.


def has_maps(obj: Object | None) -> bool:
    baked = obj.get(KEY, {}) if obj else {}
    sets = (each.get("images", {}) for each in (baked, *baked.get("sets", ())))
    return all(maps.get(OPENGL, maps.get("normal")) and maps.get("displacement") for maps in sets)


def require_maps(obj: Object) -> None:
    objects.require_object_mode(obj)
    if not has_maps(obj):
        raise DetailLayersError(f'"{obj.name}" has no maps. Bake them first.')


def fits_gltf(obj: Object) -> bool:
    """Blender's exporter drops faces of a mesh on which several materials have UDIM tiles."""
    materials = {slot.material for slot in obj.material_slots}
    sets = obj[KEY].get("sets") or [obj[KEY]] * len(materials)
    return sum(udim.is_tiled(each["images"]["normal"]) for each in sets) < 2


def use_maps(obj: Object) -> list[str]:
    """Put the object's latest maps into its materials. Returns what else had to change."""
    require_maps(obj)
    baked, slots, notes = obj[KEY], obj.material_slots, []
    if not slots:
        cast(Mesh, obj.data).materials.append(None)
    sets = {index: each["images"] for each in baked.get("sets", ()) for index in each["slots"]}
    sets = sets or dict.fromkeys(range(len(slots)), baked["images"])
    wanted = {slot.material: sets[index] for index, slot in enumerate(slots) if index in sets}
    for old, maps in wanted.items():
        material = old or _new_material(obj.name, baked.get("roughness", 0.5))
        others = (other for other in bpy.data.objects if other.data != obj.data)
        if old and (old.library or any(old.name in other.material_slots for other in others)):
            material = old.copy()
            notes.append(f'"{old.name}" is used elsewhere, so the maps went into a copy of it.')
        for slot in slots:
            if slot.material == old:
                slot.material = material
        notes += _wire(material, baked, {kind: image for kind, image in maps.items() if image})
    if not fits_gltf(obj):
        notes.append(
            "Blender's glTF export drops faces if several materials have UDIM tiles. For glTF, "
            "use one material or one tile."
        )
    stack = kinds.object_stacks(obj).get("POSITION")
    if stack and baked["own_layers"]:
        gains = zip(stack.record.layers, stack.gains()["gain"], strict=True)
        kept = [0.0 if layer.name in baked["own_layers"] else gain for layer, gain in gains]
        stack.set_gains({"gain": kept})
        notes.append("The baked layers were set to 0, so that their detail does not show twice.")
    return notes


def _new_material(name: str, roughness: float) -> Material:
    material = bpy.data.materials.new(name)
    for node in _tree(material).nodes:
        if node.type == "BSDF_PRINCIPLED":
            cast(Any, node.inputs["Roughness"]).default_value = roughness
    return material


def _tree(material: Material) -> NodeTree:
    if material.node_tree is None or bpy.app.version < (5, 0):
        material.use_nodes = True
    return cast(NodeTree, material.node_tree)


def _wire(material: Material, baked: Mapping[str, Any], maps: dict[str, Image]) -> list[str]:
    tree = _tree(material)
    for node in [node for node in tree.nodes if node.get(KEY)]:
        tree.nodes.remove(node)
    theirs, colored = list(tree.nodes), color_inputs(material)[:1]
    # On the source itself, the colour that it has is sharper, and keeps its sliders.
    if not colored or (baked["own_layers"] and colored[0].is_linked):
        maps.pop("color", None)
    build = Builder(tree)
    textures = _textures(build, baked["uv_map"], maps)
    normal, displacement = _relief_nodes(build, baked, textures)
    links = [(normal, node.inputs["Normal"]) for node in theirs if _is_shader(node)]
    notes = [] if links else [f'"{material.name}" has no shader to take the normal map. Link it.']
    links += [
        (displacement, n.inputs["Displacement"]) for n in theirs if n.type == "OUTPUT_MATERIAL"
    ]
    if "color" in textures:
        links.append((textures["color"], colored[0]))
        tree.nodes.active = textures["color"].node  # Solid shading shows this one.
    if "cavity" in textures:
        links.append((textures["cavity"], _occlusion_input(build)))
    _place([node for node in tree.nodes if node not in theirs], theirs)
    for output, socket in links:
        if socket.is_linked:
            notes.append(f'In "{material.name}", the maps replaced the link to {socket.name}.')
        tree.links.new(output, socket)
    # With BOTH, the normals under the map stay those of the mesh before it is displaced.
    material.displacement_method = "DISPLACEMENT" if baked["split"] else "BOTH"
    return notes


def _is_shader(node: Node) -> bool:
    return "Normal" in node.inputs and any(socket.type == "SHADER" for socket in node.outputs)


def _textures(build: Builder, uv_map: str, maps: dict[str, Image]) -> dict[str, NodeSocket]:
    """The output of an image node for each map that a material takes."""
    if OPENGL in maps:
        maps["normal"] = maps[OPENGL]
    place, outputs = {"Vector": build.node("ShaderNodeUVMap", uv_map=uv_map).outputs[0]}, {}
    for kind in ("color", "normal", "displacement", "cavity"):
        if image := maps.get(kind):
            outputs[kind] = build.node("ShaderNodeTexImage", place, image=image).outputs[0]
            if udim.is_tiled(image):  # The glTF exporter reads no packed tiles.
                image_files.give_copy(image)
    return outputs


def _occlusion_input(build: Builder) -> NodeSocket:
    """Renders ignore it. It is there for the glTF exporter."""
    for node in build.tree.nodes:
        group = getattr(node, "node_tree", None)
        if group and group.name.startswith(_GLTF) and "Occlusion" in node.inputs:
            return node.inputs["Occlusion"]
    groups: Any = (one for one in bpy.data.node_groups if one.name.startswith(_GLTF))
    group = next((one for one in groups if "Occlusion" in one.interface.items_tree), None)
    if group is None:
        group = bpy.data.node_groups.new(_GLTF, "ShaderNodeTree")
        cast(Any, group).interface.new_socket("Occlusion", socket_type="NodeSocketFloat")
    return build.node("ShaderNodeGroup", node_tree=group).inputs["Occlusion"]


def _relief_nodes(
    build: Builder, baked: Mapping[str, Any], textures: dict[str, NodeSocket]
) -> tuple[NodeSocket, NodeSocket]:
    """The outputs for the normal and for the displacement."""
    uv_map, color, height = baked["uv_map"], textures["normal"], textures["displacement"]
    normal = build.node("ShaderNodeNormalMap", {"Color": color}, uv_map=uv_map)
    if hasattr(normal, "base"):  # Newer versions ask, whatever the material's method.
        normal.base = "DISPLACED" if baked["split"] else "ORIGINAL"
    inputs: dict[str, Input] = {"Height": height, "Midlevel": 0.0, "Scale": 1.0}
    displacement = build.node("ShaderNodeDisplacement", inputs, space="OBJECT")
    return normal.outputs[0], displacement.outputs[0]


def _place(ours: list[Node], theirs: list[Node]) -> None:
    """Mark our nodes, and put them left of the others: the UV map, the images, and the rest."""
    left, heights = min((node.location.x for node in theirs), default=0), [0, 0, 0]
    for node in ours:
        column = {"UVMAP": 2, "TEX_IMAGE": 1}.get(node.type, 0)
        node[KEY], node.location = True, (left - _GAP * (column + 1), heights[column])
        heights[column] -= _GAP
