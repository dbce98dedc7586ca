"""Wiring baked maps into an object's materials."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, cast

import bpy
from bpy.types import Material, Mesh, Node, NodeSocket, NodeTree, Object

from ...core.errors import DetailLayersError
from ..access import objects
from ..nodes.builder import Builder, Input
from ..stacks import kinds
from .maps import KEY

_GAP = 300  # Between the user's nodes and ours, in the editor.


def has_maps(obj: Object | None) -> bool:
    images = obj.get(KEY, {}).get("images", {}) if obj else {}
    return bool(images.get("normal") and images.get("displacement"))


def require_maps(obj: Object) -> None:
    objects.require_object_mode(obj)
    if not has_maps(obj):
        raise DetailLayersError(f'"{obj.name}" has no maps. Bake them first.')


def use_maps(obj: Object) -> list[str]:
    """Put the object's latest maps into its materials. Returns what else had to change."""
    require_maps(obj)
    baked, slots, notes = obj[KEY], obj.material_slots, []
    if not slots:
        cast(Mesh, obj.data).materials.append(None)
    for old in dict.fromkeys(slot.material for slot in slots):
        material = old or bpy.data.materials.new(obj.name)
        others = (other for other in bpy.data.objects if other.data != obj.data)
        if old and (old.library or any(old.name in other.material_slots for other in others)):
            material = old.copy()
            notes.append(f'"{old.name}" is used elsewhere, so the maps went into a copy of it.')
        for slot in slots:
            if slot.material == old:
                slot.material = material
        notes += _wire(material, baked)
    stack = kinds.object_stacks(obj).get("POSITION")
    if stack and baked["own_layers"]:
        gains = zip(stack.record.layers, stack.gains()["gain"], strict=True)
        kept = [0.0 if layer.name in baked["own_layers"] else gain for layer, gain in gains]
        stack.set_gains({"gain": kept})
        notes.append("The baked layers were set to 0, so that their detail does not show twice.")
    return notes


def _wire(material: Material, baked: Mapping[str, Any]) -> list[str]:
    if material.node_tree is None or bpy.app.version < (5, 0):
        material.use_nodes = True
    tree = cast(NodeTree, material.node_tree)
    for node in [node for node in tree.nodes if node.get(KEY)]:
        tree.nodes.remove(node)
    theirs = list(tree.nodes)
    normal, displacement = _nodes(Builder(tree), baked)
    ours = [node for node in tree.nodes if node not in theirs]
    _place(ours, theirs)
    links = [(normal, node.inputs["Normal"]) for node in theirs if _is_shader(node)]
    notes = [] if links else [f'"{material.name}" has no shader to take the normal map. Link it.']
    links += [
        (displacement, n.inputs["Displacement"]) for n in theirs if n.type == "OUTPUT_MATERIAL"
    ]
    for output, socket in links:
        if socket.is_linked:
            notes.append(f'In "{material.name}", the maps replaced the link to {socket.name}.')
        tree.links.new(output, socket)
    # With BOTH, the normals under the map stay those of the mesh before it is displaced.
    material.displacement_method = "DISPLACEMENT" if baked["split"] else "BOTH"
    return notes


def _is_shader(node: Node) -> bool:
    return "Normal" in node.inputs and any(socket.type == "SHADER" for socket in node.outputs)


def _nodes(build: Builder, baked: Mapping[str, Any]) -> tuple[NodeSocket, NodeSocket]:
    """The outputs for the normal and for the displacement."""
    uv_map, images = baked["uv_map"], baked["images"]
    place = {"Vector": build.node("ShaderNodeUVMap", uv_map=uv_map).outputs[0]}
    color = build.node("ShaderNodeTexImage", place, image=images["normal"]).outputs[0]
    height = build.node("ShaderNodeTexImage", place, image=images["displacement"]).outputs[0]
    normal = build.node("ShaderNodeNormalMap", {"Color": color}, uv_map=uv_map)
    if hasattr(normal, "base"):  # Newer versions ask, whatever the material's method.
        normal.base = "DISPLACED" if baked["split"] else "ORIGINAL"
    inputs: dict[str, Input] = {"Height": height, "Midlevel": 0.0, "Scale": 1.0}
    displacement = build.node("ShaderNodeDisplacement", inputs, space="OBJECT")
    return normal.outputs[0], displacement.outputs[0]


def _place(ours: list[Node], theirs: list[Node]) -> None:
    """Mark our nodes, and move them left of the others."""
    left = min((node.location.x for node in theirs), default=0)
    width = max(node.location.x for node in ours)
    for row, node in enumerate(ours):
        node[KEY] = True
        node.location = left - _GAP + 1.4 * (node.location.x - width), -_GAP * (row % 2 == 0)
