"""Parts as objects in Blender."""

from __future__ import annotations

from pathlib import PurePosixPath
from typing import Any, cast

import bpy
import numpy as np
from bpy.types import Image, Mesh, Object
from bpy_extras.node_shader_utils import PrincipledBSDFWrapper
from mathutils import Matrix

from ..core.color_spaces import to_linear
from ..scene.access import images, objects
from ..scene.access.buffers import (
    add_attribute,
    drop_attribute,
    free_name,
    read_attribute,
    write,
    write_attribute,
)
from .formats import convert
from .formats.model import Channel, Material, Part
from .formats.scratch import scratch_folder
from .formats.side_files import SideFile

# The wrapper's name for the texture of each role.
SOCKETS = {
    "color": "base_color_texture",
    "emission": "emission_color_texture",
    "normal": "normalmap_texture",
    "roughness": "roughness_texture",
    "metallic": "metallic_texture",
    "alpha": "alpha_texture",
    "specular": "specular_texture",
}
NORMALS = "normal"  # The attribute in which Blender's own importers keep a cloud's.


def add_parts(parts: list[Part], warnings: list[str]) -> list[Object]:
    """Far from the origin, the object holds the offset, so that float32 keeps the detail."""
    made: dict[Any, Any] = {}  # Blender's material or image for each of ours.
    added = []
    for part in convert.separate(parts):
        part = convert.finite(part, warnings)
        origin = convert.far_origin(part.positions.values)
        mesh = _mesh(part, origin)
        for material in part.materials:
            if material not in made:
                made[material] = _material(material, made)
            mesh.materials.append(made[material])
        if part.materials and (part.material_of_faces() < 0).any():
            mesh.materials.append(None)
        for place in part.places:
            added.append(bpy.data.objects.new(part.name, mesh))
            added[-1].matrix_world = Matrix(place.tolist()) @ Matrix.Translation(origin.tolist())
            objects.scene().collection.objects.link(added[-1])
    objects.view_layer().update()
    return added


def _mesh(part: Part, origin: np.ndarray) -> Mesh:
    mesh = bpy.data.meshes.new(part.name)
    mesh.vertices.add(len(part.positions.values))
    write_attribute(mesh, "position", part.positions.values - origin)
    mesh.edges.add(len(part.edges))
    write(mesh.edges, "vertices", part.edges, np.int32)
    if len(part.corners):
        _add_faces(mesh, part)
    if part.colors:
        _add_colors(mesh, part.colors)
    if part.normals:  # As an attribute for now, so that they follow the faces through `validate`.
        normals = part.normals.column.values
        if len(part.corners):
            _store(mesh, NORMALS, "FLOAT_VECTOR", "CORNER", normals[part.corner_rows(part.normals)])
        elif part.normals.corners is None:
            _store(mesh, NORMALS, "FLOAT_VECTOR", "POINT", normals)
    for name, read in part.attributes.items():
        values = read()
        is_integer = values.dtype.kind in "iu" and values.itemsize <= 4
        _store(mesh, name, "INT" if is_integer else "FLOAT", "POINT", values)
    if len(part.corners) or len(part.edges):
        mesh.validate(clean_customdata=False)  # It drops faces that Blender cannot have.
    if part.normals and mesh.polygons:
        normals = read_attribute(mesh, NORMALS)
        drop_attribute(mesh, NORMALS)
        mesh.normals_split_custom_set(normals)
    elif not part.smooth:
        mesh.shade_flat()
    return mesh


def _store(mesh: Mesh, name: str, kind: Any, domain: Any, values: np.ndarray) -> str:
    """Add an attribute. Returns its name, which differs if that one is taken or too long."""
    name = free_name(name[:60], mesh.attributes)
    add_attribute(mesh, name, kind, domain)
    write_attribute(mesh, name, values)
    return name


def _add_faces(mesh: Mesh, part: Part) -> None:
    mesh.loops.add(len(part.corners))
    mesh.polygons.add(len(part.face_starts))
    write_attribute(mesh, ".corner_vert", part.corners)
    write(mesh.polygons, "loop_start", part.face_starts, np.int32)
    mesh.update(calc_edges=True)
    if part.materials:  # Faces without a material get the empty slot after the others.
        slots = part.material_of_faces() % (len(part.materials) + 1)
        _store(mesh, "material_index", "INT", "FACE", slots)
    if part.uvs:
        uvs = part.uvs.column.values[part.corner_rows(part.uvs)]
        _store(mesh, "UVMap", "FLOAT2", "CORNER", uvs)
        mesh.uv_layers.active_index = 0
        mesh.uv_layers[0].active_render = True


def _add_colors(mesh: Mesh, channel: Channel) -> None:
    values = channel.column.values
    colors = np.ones((len(values), 4))
    colors[:, : values.shape[1]] = values
    if not channel.column.linear:
        colors[:, :3] = to_linear(colors[:, :3])
    if channel.corners is None:
        name = _store(mesh, "Col", "FLOAT_COLOR", "POINT", colors)
    else:
        name = _store(mesh, "Col", "FLOAT_COLOR", "CORNER", colors[channel.corners])
    mesh.attributes.active_color_name = mesh.attributes.default_color_name = name


def shader_of(material: bpy.types.Material, is_readonly: bool = True) -> Any:
    """Blender's view of a material as a plain Principled shader, which the stubs do not know."""
    return cast(Any, PrincipledBSDFWrapper)(material, is_readonly=is_readonly)


def _material(source: Material, made: dict[Any, Any]) -> bpy.types.Material:
    material = bpy.data.materials.new(source.name)
    if material.node_tree is None:  # Before Blender 5.
        material.use_nodes = True
    shader = shader_of(material, is_readonly=False)
    shader.base_color, shader.alpha = source.color[:3], source.color[3]
    shader.roughness, shader.metallic = source.roughness, source.metallic
    if any(source.emission):
        shader.emission_color, shader.emission_strength = source.emission, 1
    for role, file in source.maps.items():
        if role in SOCKETS:
            if file not in made:
                made[file] = packed_image(file)
                images.color_space(made[file]).is_data = not any(
                    source.maps.get(colored) is file for colored in ("color", "emission")
                )
            getattr(shader, SOCKETS[role]).image = made[file]
    return material


def packed_image(file: SideFile) -> Image:
    name = PurePosixPath(file.name).name
    with scratch_folder() as folder:
        (folder / name).write_bytes(file.content)
        image = bpy.data.images.load(str(folder / name))
        image.pack()
    image.filepath_raw = f"//{name}"
    return image
