"""Where a glTF document puts its meshes, and its materials as far as other formats have them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ..model import Y_UP, Material, damaged
from .container import Container, Json

_EXTRAS = {
    "animations": "animation",
    "skins": "skins",
    "cameras": "cameras",
    "extensions": "lights or other extensions",
}
_GLOSSY = "KHR_materials_pbrSpecularGlossiness"


class Instance(NamedTuple):
    node: Json
    place: Array  # 4 × 4, into a world where Z is up.
    is_shown: bool  # Whether it is in the default scene.


def _matrix(translation: Array, rotation: Array, scale: Array) -> Array:
    x, y, z, w = np.divide(rotation, np.linalg.norm(rotation) or 1)
    skew = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    matrix = np.eye(4)
    matrix[:3, :3] = (np.eye(3) + 2 * w * skew + 2 * skew @ skew) * scale
    matrix[:3, 3] = translation
    return matrix


_REST = {"translation": (0, 0, 0), "rotation": (0, 0, 0, 1), "scale": (1, 1, 1)}


def _worlds(nodes: list[Json]) -> dict[int, tuple[Array, int]]:
    """The world matrix of each node, and its root."""
    children = {child for node in nodes for child in node.get("children", ())}
    waiting = [(root, Y_UP, root) for root in range(len(nodes)) if root not in children]
    found: dict[int, tuple[Array, int]] = {}
    while waiting:
        number, parent, root = waiting.pop()
        if number not in found:
            node = nodes[number]
            own = _matrix(*(np.array(node.get(name, rest), float) for name, rest in _REST.items()))
            own = np.array(node["matrix"], float).reshape(4, 4).T if "matrix" in node else own
            found[number] = parent @ own, root
            waiting += [(child, found[number][0], root) for child in node.get("children", ())]
    if len(found) < len(nodes) or not all(np.isfinite(world).all() for world, _ in found.values()):
        raise damaged("nodes")
    return found


def instances(file: Container) -> Iterator[Instance]:
    """Each node with a mesh, once for each place.

    A skinned mesh is where its first joint has it, which is right as long as it is not posed.
    """
    document = file.json
    nodes, scenes = document.get("nodes", []), document.get("scenes")
    worlds = _worlds(nodes)
    shown = scenes[document.get("scene", 0)].get("nodes") if scenes else None
    roots = set(worlds) if not shown else {worlds[number][1] for number in shown}
    for number, node in enumerate(nodes):
        if "mesh" not in node:
            continue
        world, root = worlds[number]
        if "skin" in node:
            skin = document["skins"][node["skin"]]
            world = worlds[skin["joints"][0]][0]
            if "inverseBindMatrices" in skin:
                bound = file.values(skin["inverseBindMatrices"])[0].reshape(4, 4).T
                world = world @ np.nan_to_num(bound)
        copies = node.get("extensions", {}).get("EXT_mesh_gpu_instancing", {}).get("attributes", {})
        given = {
            name: file.values(copies[name.upper()]) for name in _REST if name.upper() in copies
        }
        for at in range(min(map(len, given.values()), default=1)):
            steps = (
                given[name][at] if name in given else np.array(rest) for name, rest in _REST.items()
            )
            yield Instance(node, world @ np.nan_to_num(_matrix(*steps)), root in roots)


def color_map(entry: Json) -> Json:
    """How a material names its base colour texture, or {}."""
    glossy = entry.get("extensions", {}).get(_GLOSSY, {})
    base = entry.get("pbrMetallicRoughness", {})
    return glossy.get("diffuseTexture") or base.get("baseColorTexture") or {}


def material(file: Container, number: int) -> Material:
    entry = file.json["materials"][number]
    base, glossy = entry.get("pbrMetallicRoughness", {}), entry.get("extensions", {}).get(_GLOSSY)
    color = (glossy or {}).get("diffuseFactor") or base.get("baseColorFactor", (1, 1, 1, 1))
    red, green, blue, alpha = map(float, color)
    opaque = entry.get("alphaMode", "OPAQUE") == "OPAQUE"
    result = Material(
        str(entry.get("name") or f"Material_{number}"),
        (red, green, blue, 1.0 if opaque else alpha),
        tuple(np.reshape(entry.get("emissiveFactor", (0, 0, 0)), 3).astype(float).tolist()),
        float(base.get("roughnessFactor", 1)),
        float(base.get("metallicFactor", 0 if glossy else 1)),
        opaque=opaque,
    )
    for role, use in (
        ("color", color_map(entry)),
        ("color fallback", base.get("baseColorTexture")),
        ("emission", entry.get("emissiveTexture")),
        ("normal", entry.get("normalTexture")),
        ("occlusion", entry.get("occlusionTexture")),
        ("roughness", base.get("metallicRoughnessTexture")),
        ("metallic", result.metallic and base.get("metallicRoughnessTexture")),
    ):
        texture = file.json["textures"][use["index"]] if use else {}
        # An extension may offer the same picture in another format.
        sources = [one.get("source") for one in (texture, *texture.get("extensions", {}).values())]
        found = [file.images[source] for source in sources if source in file.images]
        if role != "color fallback" or result.maps.get("color") not in found:
            result.maps |= zip((role, f"{role} alternative"), found, strict=False)
    return result


def variants(primitive: Json) -> list[int]:
    """The numbers of the materials that a primitive can be switched to."""
    mappings = primitive.get("extensions", {}).get("KHR_materials_variants", {}).get("mappings", ())
    return [mapping["material"] for mapping in mappings]


def transformed_uvs(uvs: Array, use: Json) -> Array:
    """UVs as a texture sees them, with v upward."""
    if change := use.get("extensions", {}).get("KHR_texture_transform"):
        cos, sin = np.cos(change.get("rotation", 0)), np.sin(change.get("rotation", 0))
        uvs = uvs * change.get("scale", 1) @ [[cos, -sin], [sin, cos]] + change.get("offset", 0)
    return uvs * (1, -1) + (0, 1)


def uv_set(use: Json) -> str:
    change = use.get("extensions", {}).get("KHR_texture_transform", {})
    return f"TEXCOORD_{change.get('texCoord', use.get('texCoord', 0))}"


def notices(document: Json) -> list[str]:
    """What the document says about itself, which only glTF keeps."""
    asset, found = document.get("asset", {}), []
    if asset.get("copyright"):
        found.append("the copyright notice")
    if asset.get("extras") or document.get("extras"):
        found.append("the file's extras")
    return found


def extras(document: Json) -> list[str]:
    """What other formats do not get."""
    found = [title for name, title in _EXTRAS.items() if document.get(name)]
    found += notices(document)
    if len(document.get("scenes", ())) > 1:
        found.append("other scenes")
    entries = [entry for kind in ("nodes", "meshes") for entry in document.get(kind, ())]
    if any(entry.get("extras") for entry in entries):
        found.append("extras")
    for entry in document.get("materials", ()):
        found += entry.get("extensions", ())
    return found
