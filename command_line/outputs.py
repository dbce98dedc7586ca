"""Writing files, each all at once or not at all."""

from __future__ import annotations

import contextlib
import filecmp
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import bpy
import numpy as np

from ..core.arrays import Array
from ..core.color_spaces import to_linear, to_srgb
from ..core.errors import DetailLayersError
from ..jobs.pixels import decode
from ..scene.access import images, objects
from ..scene.access.buffers import read_attribute, write_attribute
from .console import captured
from .inputs import IMAGES, Document


@contextlib.contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A path of the same name in a hidden folder. All that is written there moves into place."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".detail-layers-", dir=path.parent) as folder:
        draft = Path(folder) / (path.stem + path.suffix.lower())
        with captured():
            try:
                yield draft
            except RuntimeError as error:
                raise DetailLayersError(f"Blender could not write {path}: {error}") from error
        if not draft.is_file():
            raise DetailLayersError(f"Blender did not write {path}. Check that the disk has room.")
        moves = {
            file: path.parent / file.relative_to(folder)
            for file in Path(folder).rglob("*")
            if file.is_file() and file != draft
        }
        for file, place in moves.items():
            foreign = place.exists() and not file.name.startswith(path.stem)
            if foreign and not filecmp.cmp(file, place, shallow=False):
                raise DetailLayersError(f"A texture would replace {place}. Use another folder.")
        for file, place in (*moves.items(), (draft, path)):
            place.parent.mkdir(exist_ok=True)
            os.replace(file, place)


def image_for(original: Any, pixels: Array, path: Path) -> Any:
    """An image of these pixels to save. Reusing the original keeps its depth and its channels."""
    linear = original[images.RAW_ENCODING] == "linear"
    if linear != (path.suffix.lower() == ".exr"):
        colors, alpha = pixels[..., :3], pixels[..., 3:]
        pixels[..., :3] = (
            to_srgb(decode(pixels, "linear", "premultiplied"))
            if linear
            else to_linear(colors) * alpha
        )
        original = bpy.data.images.new(
            "Out", *original.size, alpha=True, float_buffer=not linear, is_data=True
        )
    elif original.is_float and path.suffix.lower() == ".png":  # The 16-bit writer divides by alpha.
        pixels[..., :3] *= np.where(pixels[..., 3:] > 0, pixels[..., 3:], 1)
    images.write_pixels(original, pixels)
    return original


def save_image(image: Any, path: Path) -> None:
    """Write an image's numbers as they are, in 16 bits where it has them and the format allows."""
    image.file_format = IMAGES[path.suffix.lower()]
    image.save(filepath=str(path), quality=95 if image.file_format == "JPEG" else 0)


def save(document: Document, path: Path) -> None:
    suffix = path.suffix.lower()
    with staged(path) as draft:
        if suffix in IMAGES:
            save_image(document.image, draft)
        elif suffix == ".blend":
            _save_blend(draft)
        elif suffix == ".ply" and document.ply:
            draft.write_bytes(document.ply.content())
        else:
            _export(document.objects, draft)


def _save_blend(draft: Path) -> None:
    # Relative paths would be one folder off once the draft has moved.
    if bpy.data.filepath:
        bpy.ops.file.make_paths_absolute()
    bpy.ops.wm.save_as_mainfile(filepath=str(draft), copy=True, relative_remap=False, compress=True)


def _export(models: list[Any], draft: Path) -> None:
    suffix, filepath = draft.suffix, str(draft)
    meshes = [_as_mesh(obj).data for obj in models if obj.type != "CURVE"]
    has_colors = any(mesh.color_attributes for mesh in meshes)
    smooth = any(mesh.polygons and mesh.normals_domain != "FACE" for mesh in meshes)
    if suffix == ".ply":
        bpy.ops.wm.ply_export(filepath=filepath)
    elif suffix == ".stl":
        bpy.ops.wm.stl_export(filepath=filepath)
    elif suffix == ".obj":
        _unpack_textures(models, draft)
        bpy.ops.wm.obj_export(
            filepath=filepath,
            export_colors=has_colors,
            export_normals=smooth,
            export_materials=any(mesh.materials for mesh in meshes),
            path_mode="COPY",
        )
    else:
        bpy.ops.export_scene.gltf(
            filepath=filepath,
            export_format="GLB" if suffix == ".glb" else "GLTF_SEPARATE",
            export_normals=smooth,
            export_vertex_color="ACTIVE",
            use_mesh_edges=True,
            use_mesh_vertices=True,
        )


def _unpack_textures(models: list[Any], draft: Path) -> None:
    """OBJ can only name files, so write the textures that exist only inside Blender."""
    for number, image in enumerate({image: 0 for obj in models for image in images.textures(obj)}):
        if image.packed_file:
            suffix = {kind: suffix for suffix, kind in IMAGES.items()}.get(
                image.file_format, ".png"
            )
            path = draft.with_name(f"{draft.stem}_{number}{suffix}")
            path.write_bytes(image.packed_file.data)
            image.filepath_raw = str(path)
            image.unpack(method="REMOVE")


def _as_mesh(obj: Any) -> Any:
    """The exporters skip PointCloud objects without a word, so such a one gets a mesh double."""
    if obj.type == "MESH":
        return obj
    mesh = bpy.data.meshes.new(obj.name)
    mesh.vertices.add(objects.point_count(obj))
    for attribute in obj.data.attributes:
        if attribute.data_type in {"FLOAT", "INT", "FLOAT_VECTOR", "FLOAT_COLOR", "BYTE_COLOR"}:
            if attribute.name not in mesh.attributes:
                mesh.attributes.new(attribute.name, attribute.data_type, "POINT")
            write_attribute(mesh, attribute.name, read_attribute(obj.data, attribute.name))
    if mesh.color_attributes:
        mesh.attributes.active_color_name = objects.color_name(obj)
    double = bpy.data.objects.new(obj.name, mesh)
    double.matrix_world = np.array(obj.matrix_world).T
    bpy.context.scene.collection.objects.link(double)
    bpy.data.objects.remove(obj)
    return double
