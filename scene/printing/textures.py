"""Finding the normal, height and bump maps of a material, and unplugging them."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import bpy
import numpy as np
from bpy.types import Image, Material

from ...core.emboss.texture import Extension, Kind

_OUTPUT_INPUTS = ("Surface", "Displacement")
_MAP_INPUTS = {"NORMAL_MAP": "Color", "BUMP": "Height", "DISPLACEMENT": "Height"}  # By node type.


@dataclass(unsafe_hash=True)
class Use:
    """How a material shows an image as relief. See `Texture` for `scale` and `strength`.

    `mapping` has the rows of a `(2, 3)` matrix that takes a UV and a 1 to the place in the image.
    Without a `uv_map`, that for rendering is meant.
    """

    image: Image
    kind: Kind
    scale: float = 1.0
    strength: float = 1.0
    in_scene_units: bool = True
    uv_map: str = ""
    mapping: tuple[float, ...] = (1, 0, 0, 0, 1, 0)
    extension: Extension = "REPEAT"
    is_shown: bool = True
    fault: str = ""  # Why it cannot be embossed, with the remedy.


_Path = tuple[Any, ...]  # The group nodes through which a node tree was entered.


def _source(socket: Any, path: _Path) -> tuple[Any, _Path]:
    """Follow an input through reroutes and groups, to a real node's output or an open input."""
    links = [link for link in socket.links or () if not link.is_muted]
    if not links:
        return socket, path
    node, output = links[0].from_node, links[0].from_socket
    if node.mute or node.type == "REROUTE":
        inner = [link.from_socket for link in node.internal_links if link.to_socket == output]
        return _source(inner[0], path) if inner else (socket, path)
    if node.type == "GROUP_INPUT" and path:
        return _source(path[-1].inputs[list(node.outputs).index(output)], path[:-1])
    for end in getattr(getattr(node, "node_tree", None), "nodes", ()):
        if end.type == "GROUP_OUTPUT" and end.is_active_output:
            return _source(end.inputs[list(node.outputs).index(output)], (*path, node))
    return output, path


def _upstream(socket: Any, path: _Path, seen: set[Any]) -> Iterator[tuple[Any, _Path]]:
    """The nodes that lead to an input, nearest first. It does not go past an image."""
    output, path = _source(socket, path)
    if output.is_output and (output.node, path) not in seen:
        seen.add((output.node, path))
        yield output.node, path
        for each in output.node.inputs if output.node.type != "TEX_IMAGE" else ():
            yield from _upstream(each, path, seen)


def _value(socket: Any, path: _Path) -> Any:
    """An input's value, if it is set there, on a group or by a Value node."""
    source, _ = _source(socket, path)
    return (source if not source.is_output or source.node.type == "VALUE" else socket).default_value


def uses_of(material: Material | None) -> list[Use]:
    """The images that reach the material's output as normals, bump or displacement."""
    tree: Any = material.node_tree if material else None
    if not (output := tree and tree.get_output_node("ALL")):
        return []
    seen: set[Any] = set()
    nodes = [found for name in _OUTPUT_INPUTS for found in _upstream(output.inputs[name], (), seen)]
    uses = [use for node, path in nodes if (use := _use_by(node, path))]
    # One map may feed several shaders, as a coat.
    return list({(use.image, use.kind): use for use in uses[::-1]}.values())[::-1]


def _use_by(node: Any, path: _Path) -> Use | None:
    if node.type not in _MAP_INPUTS:
        return None
    socket = node.inputs[_MAP_INPUTS[node.type]]
    between = list(_upstream(socket, path, set()))
    textures = [(one, at) for one, at in between if one.type == "TEX_IMAGE" and one.image]
    if not textures:
        return None

    def value(name: str) -> float:
        return float(_value(node.inputs[name], path))

    texture, texture_path = textures[0]
    use = Use(texture.image, "normal", extension=texture.extension)
    if node.type == "NORMAL_MAP":
        use.scale = value("Strength")
        if node.space != "TANGENT":
            use.fault = "is not in tangent space. Bake it in tangent space first."
    elif node.type == "BUMP":
        use.kind, use.strength = "bump", min(value("Strength"), 1)
        use.scale = value("Distance") * (-1 if node.invert else 1)
    else:
        use.kind, use.scale, use.in_scene_units = "height", value("Scale"), node.space == "WORLD"
    others = {one.type for one, _ in between} - {"TEX_IMAGE", "SEPARATE_COLOR", "RGBTOBW"}
    # Nodes before a normal map mostly reverse its green, which is found from its pixels.
    if len({one.image for one, _ in textures}) > 1 or (others and use.kind != "normal"):
        use.fault = "goes through other nodes. Bake their result, or give the map yourself."
    _follow_coordinates(use, texture.inputs["Vector"], texture_path)
    return use if use.scale and use.strength else None


def _follow_coordinates(use: Use, socket: Any, path: _Path) -> None:
    output, path = _source(socket, path)
    node = output.node
    if not output.is_output or (node.type == "TEX_COORD" and output.name == "UV"):
        return
    if node.type == "UVMAP":
        use.uv_map = node.uv_map
    elif node.type == "MAPPING" and node.vector_type in {"POINT", "TEXTURE"}:
        offset, angles, scale = (
            _value(node.inputs[name], path) for name in ("Location", "Rotation", "Scale")
        )
        cosine, sine = np.cos(angles[2]), np.sin(angles[2])
        matrix = np.array([[cosine, -sine, offset[0]], [sine, cosine, offset[1]], [0, 0, 1]])
        matrix[:2, :2] *= np.broadcast_to(scale, 3)[:2]
        if node.vector_type == "TEXTURE":
            matrix = np.linalg.pinv(matrix)
        use.mapping = tuple((np.reshape(use.mapping, (2, 3)) @ matrix).ravel())
        _follow_coordinates(use, node.inputs["Vector"], path)
    else:
        use.fault = "is not placed by UVs. Bake it to a UV map first."


def without_maps(material: Material | None, names: Collection[str], undo: ExitStack) -> Any:
    """The material, or a copy in which the images of these names are no relief. Its nodes stay."""
    if not (material and any(use.image.name in names for use in uses_of(material))):
        return material
    copy = material.copy()
    undo.callback(bpy.data.materials.remove, copy)
    copy.name = f"{material.name} Embossed"
    _unplug(copy.node_tree, (), names, undo)
    return copy


def _showing(tree: Any, path: _Path, names: Collection[str]) -> list[Any]:
    """The nodes that make relief of these images, and the group nodes that hold any."""
    return [
        node
        for node in getattr(tree, "nodes", ())
        if ((use := _use_by(node, path)) and use.image.name in names)
        or _showing(getattr(node, "node_tree", None), (*path, node), names)
    ]


def _unplug(tree: Any, path: _Path, names: Collection[str], undo: ExitStack) -> None:
    for node in _showing(tree, path, names):
        if node.type in _MAP_INPUTS:
            for link in node.outputs[0].links:
                tree.links.remove(link)
        else:  # Other materials may use that group.
            node.node_tree = node.node_tree.copy()
            undo.callback(bpy.data.node_groups.remove, node.node_tree)
            _unplug(node.node_tree, (*path, node), names, undo)
