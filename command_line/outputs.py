"""Writing what is in Blender's scene."""

from __future__ import annotations

import hashlib
import os
import tempfile
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path, PurePosixPath

import bpy
from bpy.types import Mesh, Object, PointCloud

from ..core.errors import DetailLayersError
from ..formats import table
from ..formats.gltf.container import Container
from ..formats.side_files import UDIM, Output, SideFile, Source
from ..scene.access import objects
from ..scene.access.buffers import read_attribute, write_attribute
from .console import captured
from .from_blender import Shown, texture_of
from .image_codec import CODEC
from .inputs import cause_of


def require_free(options: Namespace, path: Path, may_be_input: bool) -> None:
    if not path.exists():
        return
    if path.is_dir():
        raise DetailLayersError(f"{path} is a folder. Give a file name.")
    inputs = [*(other for other, _ in options.pairs), options.other]
    is_input = any(other and other.exists() and path.samefile(other) for other in inputs)
    if not options.overwrite or (is_input and not may_be_input):
        state = "is an input" if is_input else "exists"
        raise DetailLayersError(f"{path} {state}. Choose another name, or pass --overwrite.")


def save_scene(output: Output) -> list[str]:
    """Fill in the output, and return the warnings. Blender writes to a scratch folder."""
    target = table.format_of(output.path)
    if target not in _EXPORTERS:
        shown = Shown()
        return shown.warnings + table.export(shown.parts, shown.extras, target, output, CODEC)
    with tempfile.TemporaryDirectory(prefix="detail-layers-") as folder:
        suffix = ".glb" if target is table.GLTF else output.suffix
        draft = Path(folder) / "draft" / (output.path.stem + suffix)
        draft.parent.mkdir()
        try:
            with captured():
                _EXPORTERS[target](draft)
        except RuntimeError as error:
            raise DetailLayersError(f"Blender could not write it: {cause_of(error)}.") from error
        if not draft.is_file():
            raise DetailLayersError("Blender did not write it. Check that the disk has room.")
        output.content = content = draft.read_bytes()
        if output.suffix == ".gltf":
            file = Container()
            file.read(content, Source(draft))
            file.save(output)
        for path in draft.parent.rglob("*") if output.suffix != ".usdz" else ():
            if path.is_file() and path != draft:
                name = path.relative_to(draft.parent).as_posix()
                if output.place(SideFile(name, {0: path.read_bytes()})) != output.folder / name:
                    raise DetailLayersError(
                        f"A texture would replace {output.folder / name}. Use another folder."
                    )
    return []


def _write_blend(path: Path) -> None:
    if bpy.data.filepath:  # Relative paths would lead nowhere from the output's folder.
        bpy.ops.file.make_paths_absolute()
    bpy.ops.wm.save_as_mainfile(filepath=str(path), copy=True, relative_remap=False, compress=True)


def _write_glb(path: Path) -> None:
    meshes = _meshes()
    bpy.ops.export_scene.gltf(
        filepath=str(path),
        export_normals=any(mesh.polygons and mesh.normals_domain != "FACE" for mesh in meshes),
        export_vertex_color="ACTIVE",
        export_cameras=True,
        export_lights=True,
        export_extras=True,
        export_attributes=True,
        use_mesh_edges=True,
        use_mesh_vertices=True,
    )


def _write_fbx(path: Path) -> None:
    _meshes()
    _unpack_textures(path.parents[1])
    bpy.ops.export_scene.fbx(
        filepath=str(path),
        path_mode="COPY",
        embed_textures=True,
        add_leaf_bones=False,
        use_custom_props=True,
        use_mesh_edges=True,
        prioritize_active_color=True,
    )


def _write_usd(path: Path) -> None:
    _meshes()
    _unpack_textures(path.parents[1])
    here = os.getcwd()
    try:
        bpy.ops.wm.usd_export(
            filepath=str(path),
            export_animation=bool(bpy.data.actions),
            convert_world_material=False,
        )
    finally:
        os.chdir(here)  # After a USDZ, Blender goes to $PWD instead.


_EXPORTERS: dict[table.FileFormat, Callable[[Path], None]] = {
    table.BLEND: _write_blend,
    table.GLTF: _write_glb,
    table.FBX: _write_fbx,
    table.USD: _write_usd,
}


def _unpack_textures(folder: Path) -> None:
    """The exporters tell textures apart by file name, so each gets one that follows its content."""
    for image in list(bpy.data.images):
        if image.users > image.use_fake_user and (file := texture_of(image)):
            digest = hashlib.sha256(b"".join(file.tiles.values())).hexdigest()[:8]
            name = PurePosixPath(file.name).name.replace(".", f"_{digest}.", 1)
            for tile, content in file.tiles.items():
                (folder / name.replace(UDIM, str(tile))).write_bytes(content)
            image.unpack(method="REMOVE")
            image.filepath = str(folder / name)


def _meshes() -> list[Mesh]:
    """The exporters skip PointCloud objects without a word, so such a one gets a mesh double."""
    for obj in list(objects.scene().objects):
        if isinstance(obj.data, PointCloud):
            _replace_by_mesh(obj, obj.data)
    return [obj.data for obj in objects.scene().objects if isinstance(obj.data, Mesh)]


def _replace_by_mesh(obj: Object, data: PointCloud) -> None:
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
