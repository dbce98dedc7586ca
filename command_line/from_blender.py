"""What Blender's scene shows, as parts."""

from __future__ import annotations

from pathlib import PureWindowsPath
from typing import Any

import bpy
import numpy as np
from bpy.types import Image, Mesh

from ..scene.access import images
from ..scene.access.buffers import Geometry, active_color, read, read_attribute
from .console import captured
from .formats.images.kinds import kind_of
from .formats.model import Channel, Column, Material, Part
from .formats.side_files import UDIM, SideFile, missing, safe_name
from .losses import BUILT_IN_ATTRIBUTES
from .to_blender import NORMALS, SOCKETS, shader_of


def shape_of(name: str, data: Geometry, points: np.ndarray) -> Part:
    """The faces, loose edges and smooth normals of a mesh."""
    part = Part(name, Column(points.astype(np.float64)))
    if isinstance(data, Mesh) and data.edges:
        loose = np.ones(len(data.edges), bool)
        if data.polygons:
            part.corners = read_attribute(data, ".corner_vert")
            part.face_starts = read(data.polygons, "loop_start", 1, np.int32)
            loose[read_attribute(data, ".corner_edge")] = False
            if data.normals_domain != "FACE":
                normals = read(data.corner_normals, "vector", 3).astype(np.float64)
                part.normals = Channel(Column(normals), np.arange(len(normals)))
        part.edges = read_attribute(data, ".edge_verts")[loose]
    return part


def texture_of(image: Image) -> SideFile | None:
    """The image as a file, unless it is missing."""
    if image.is_dirty or not image.packed_files:
        try:
            with captured():
                if image.source == "GENERATED":
                    images.write_pixels(image, images.read_pixels(image))
                image.pack()
        except RuntimeError:
            return None
    tiled = image.source == "TILED"
    tiles = {
        one.tile_number if tiled else 0: bytes(one.packed_file.data)
        for one in image.packed_files
        if one.packed_file
    }
    if not tiles:
        return None
    stem = safe_name(PureWindowsPath(image.name.replace(UDIM, "")).stem)
    if tiled:
        stem += f".{UDIM}"
    return SideFile(stem + kind_of(next(iter(tiles.values()))).suffix, tiles)


def image_nodes(material: bpy.types.Material) -> list[Any]:
    nodes = material.node_tree.nodes if material.node_tree else ()
    return [node for node in nodes if getattr(node, "image", None)]


def color_node(material: bpy.types.Material) -> Any:
    """The node of the colour texture, if any. It may reach the shader through other nodes."""
    shader = shader_of(material)
    direct = {
        role: getattr(getattr(shader, name), "node_image", None) for role, name in SOCKETS.items()
    }
    others = (node for node in image_nodes(material) if node not in direct.values())
    colored = (node for node in others if not images.color_space(node.image).is_data)
    return direct["color"] or next(colored, None)


class SceneParts:
    """The visible objects as `parts`, with modifiers and shape keys applied.

    `extras` names what they have that parts cannot hold.
    """

    def __init__(self) -> None:
        self.parts: list[Part] = []
        self.warnings: list[str] = []
        self.extras: list[str] = []
        self._materials: dict[str, Material] = {}
        self._textures: dict[str, SideFile | None] = {}
        for instance in bpy.context.evaluated_depsgraph_get().object_instances:
            obj: Any = instance.object
            if obj.type in {"MESH", "POINTCLOUD"}:
                self._add(obj, obj.data, instance.matrix_world)
            elif obj.type == "CURVE" and (mesh := obj.to_mesh()) and not mesh.polygons:
                self._add(obj, mesh, instance.matrix_world)  # One with faces has an instance too.

    def _add(self, obj: Any, data: Geometry, matrix: Any) -> None:
        if not len(data.vertices if isinstance(data, Mesh) else data.points):
            return
        part = shape_of(obj.name, data, read_attribute(data, "position"))
        part.places = [np.array(matrix, np.float64)]
        self._add_attributes(part, data)
        if isinstance(data, Mesh) and len(part.corners):
            self._add_materials(part, obj, data)
        self.parts.append(part)

    def _add_attributes(self, part: Part, data: Geometry) -> None:
        color = active_color(data) or next((one.name for one in data.color_attributes), "")
        uv = next((one.name for one in getattr(data, "uv_layers", ()) if one.active_render), "")
        for attribute in data.attributes:
            name, kind, on_points = attribute.name, attribute.data_type, attribute.domain == "POINT"
            if name in BUILT_IN_ATTRIBUTES or name.startswith(".") or not len(attribute.data):  # type: ignore[attr-defined]
                continue
            is_normal = name == NORMALS and part.is_cloud and kind == "FLOAT_VECTOR"
            if name in (color, uv) or is_normal:
                values = read_attribute(data, name).astype(np.float64)
                column = Column(values, linear=kind == "FLOAT_COLOR")
                channel = Channel(column, None if on_points else np.arange(len(values)))
                setattr(part, {color: "colors", uv: "uvs"}.get(name, "normals"), channel)
            elif on_points and kind in {"FLOAT", "INT"}:
                part.attributes[name] = read_attribute(data, name).view
            else:
                self.extras.append(f"the attribute {name}")

    def _add_materials(self, part: Part, obj: Any, mesh: Mesh) -> None:
        slots = [slot.material for slot in obj.material_slots]
        part.materials = [self._material(material.original) for material in slots if material]
        if part.materials:
            filled = [material is not None for material in slots]
            material_of_slot = np.where(filled, np.cumsum(filled) - 1, -1)
            slot_of_face = read(mesh.polygons, "material_index", 1, np.int32)
            part.face_materials = material_of_slot[slot_of_face.clip(0, len(slots) - 1)]

    def _material(self, source: bpy.types.Material) -> Material:
        if source.name_full not in self._materials:
            shader = shader_of(source)
            found = {
                role: getattr(getattr(shader, name), "image", None)
                for role, name in SOCKETS.items()
            }
            found["color"] = getattr(color_node(source), "image", None)
            others = [node.image for node in image_nodes(source)]
            self.extras += [
                f"the texture {one.name}" for one in others if one not in found.values()
            ]
            maps = {
                role: file
                for role, image in found.items()
                if image and (file := self._texture(image))
            }
            self._materials[source.name_full] = Material(
                source.name,
                (*((1.0, 1.0, 1.0) if "color" in maps else shader.base_color[:3]), shader.alpha),
                tuple(value * shader.emission_strength for value in shader.emission_color[:3]),
                min(shader.roughness, 1),
                shader.metallic,
                maps,
            )
        return self._materials[source.name_full]

    def _texture(self, image: Image) -> SideFile | None:
        if image.name_full not in self._textures:
            self._textures[image.name_full] = texture_of(image)
            if self._textures[image.name_full] is None:
                self.warnings.append(missing("texture", image.filepath or image.name))
        return self._textures[image.name_full]
