"""Writing models through Blender."""

from __future__ import annotations

from pathlib import Path
from typing import Literal

import bpy
from bpy.types import Mesh, Object

from ..scene.access import images, objects
from ..scene.access.buffers import read_attribute, write_attribute
from .document import Document

# Blender names its other image formats by their suffix.
_SUFFIXES = {"OPEN_EXR": "exr", "TARGA": "tga"}


def write_blend(_document: Document, path: Path) -> None:
    # Relative paths would be one folder off once the file has moved into place.
    if bpy.data.filepath:
        bpy.ops.file.make_paths_absolute()
    bpy.ops.wm.save_as_mainfile(filepath=str(path), copy=True, relative_remap=False, compress=True)


def write_ply(document: Document, path: Path) -> None:
    if document.ply:
        path.write_bytes(document.ply.content())
    else:
        _meshes(document)
        bpy.ops.wm.ply_export(filepath=str(path))


def write_stl(document: Document, path: Path) -> None:
    _meshes(document)
    bpy.ops.wm.stl_export(filepath=str(path))


def write_obj(document: Document, path: Path) -> None:
    _unpack_textures(document.objects, path)
    meshes = _meshes(document)
    bpy.ops.wm.obj_export(
        filepath=str(path),
        export_colors=any(mesh.color_attributes for mesh in meshes),
        export_normals=_any_smooth(meshes),
        export_materials=any(mesh.materials for mesh in meshes),
        path_mode="COPY",
    )


def write_gltf(
    document: Document, path: Path, form: Literal["GLB", "GLTF_SEPARATE"] = "GLTF_SEPARATE"
) -> None:
    bpy.ops.export_scene.gltf(
        filepath=str(path),
        export_format=form,
        export_normals=_any_smooth(_meshes(document)),
        export_vertex_color="ACTIVE",
        use_mesh_edges=True,
        use_mesh_vertices=True,
    )


def write_glb(document: Document, path: Path) -> None:
    write_gltf(document, path, "GLB")


def _meshes(document: Document) -> list[Mesh]:
    """Make the objects fit for an exporter, and return their meshes."""
    return [_as_mesh(obj) for obj in document.objects if obj.type != "CURVE"]


def _any_smooth(meshes: list[Mesh]) -> bool:
    return any(mesh.polygons and mesh.normals_domain != "FACE" for mesh in meshes)


def _unpack_textures(models: list[Object], draft: Path) -> None:
    """OBJ can only name files, so write the textures that exist only inside Blender."""
    for number, image in enumerate({image: 0 for obj in models for image in images.textures(obj)}):
        if image.packed_file:
            suffix = _SUFFIXES.get(image.file_format, image.file_format.lower())
            path = draft.with_name(f"{draft.stem}_{number}.{suffix}")
            path.write_bytes(image.packed_file.data)
            image.filepath_raw = str(path)
            image.unpack(method="REMOVE")


def _as_mesh(obj: Object) -> Mesh:
    """The exporters skip PointCloud objects without a word, so such a one gets a mesh double."""
    data = objects.geometry_of(obj)
    if isinstance(data, Mesh):
        return data
    mesh = bpy.data.meshes.new(obj.name)
    mesh.vertices.add(objects.point_count(obj))
    for attribute in data.attributes:
        if attribute.data_type in {"FLOAT", "INT", "FLOAT_VECTOR", "FLOAT_COLOR", "BYTE_COLOR"}:
            if attribute.name not in mesh.attributes:
                mesh.attributes.new(attribute.name, attribute.data_type, "POINT")
            write_attribute(mesh, attribute.name, read_attribute(data, attribute.name))
    if mesh.color_attributes:
        mesh.attributes.active_color_name = objects.color_name(obj)
    double = bpy.data.objects.new(obj.name, mesh)
    double.matrix_world = obj.matrix_world
    objects.scene().collection.objects.link(double)
    bpy.data.objects.remove(obj)
    return mesh
