"""Loading a file into an empty Blender."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import bpy
from bpy.types import Image, Object

from ..core.errors import DetailLayersError
from ..scene.access import images, objects
from ..scene.display import cloud_preview
from . import to_blender
from .console import captured
from .files import Document, read
from .formats import convert, mtl, table
from .formats.model import no_geometry
from .formats.scratch import scratch_folder
from .formats.side_files import Output, missing

_SKIPPED = {
    table.FBX: "constraints, NURBS, subdivision, vertex caches, layered textures and audio",
    table.USD: "invisible and proxy prims, variants, subdivision, normals of points and physics",
}


def start_empty() -> None:
    with captured():
        bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)


def load_raw_image(path: Path) -> Image:
    """An image whose pixels are the file's numbers, without colour management."""
    with captured():
        image = bpy.data.images.load(str(path))
        images.color_space(image).is_data = True
        image.alpha_mode = "CHANNEL_PACKED"
        if not all(image.size):
            raise DetailLayersError("Blender cannot read this image. Save it again as PNG.")
    return image


def load(
    path: Path, columns: Sequence[str] = (), target: table.FileFormat = table.BLEND
) -> Document:
    document = read(path, columns)
    to_scene(document, target)
    return document


def to_scene(document: Document, target: table.FileFormat) -> None:
    """Load the model as it is now. What will not reach the `target` goes to the warnings."""
    start_empty()
    if (model := document.model) and document.format is not table.GLTF:
        mtl.find_normal_maps(model.parts)
        to_blender.add_parts(model.parts, document.warnings)
        parts = list(convert.separate(model.parts))
        document.warnings += table.losses(
            replace(target, holds=table.BLEND.holds), parts, model.extras
        )
    else:
        _import_document(document, target)
        document.warnings += _tidy_import(document.format, target)
        _note_textures(document)
    bone_shapes = _bone_shapes()
    document.objects = [
        obj
        for obj in objects.scene().objects
        if objects.is_supported(obj) and not cloud_preview.is_preview(obj)
        if obj not in bone_shapes
    ]
    if target is not table.BLEND:
        _remove_helpers(document.format)
    if not document.objects:
        raise no_geometry()


def _import_document(document: Document, target: table.FileFormat) -> None:
    path = document.source.path.resolve()
    unpacked_size = path.stat().st_size if path.suffix.lower() == ".usdz" else 0
    with captured(), scratch_folder(unpacked_size) as folder:
        if document.model:  # glTF, with its side files inside, so that Blender has none to find.
            output = Output(path := folder / "model.glb")
            document.model.save(output)
            output.commit()
            document.warnings += table.losses(target, [], document.model.beyond_blender)
        _import(path, document.format)


def _note_textures(document: Document) -> None:
    """Count the scene's image files as inputs, and warn of those that are missing."""
    for image in bpy.data.images:
        if image.source == "FILE" and image.users and not image.packed_file:
            file = Path(bpy.path.abspath(image.filepath, library=image.library))
            document.source.read_paths.add(file.resolve())
            if not file.is_file():
                document.warnings.append(missing("texture", image.filepath))


def _bone_shapes() -> set[Object]:
    bones = (bone for obj in bpy.data.objects if obj.pose for bone in obj.pose.bones)
    return {bone.custom_shape for bone in bones if bone.custom_shape}


def _remove_helpers(source: table.FileFormat) -> None:
    """Exporters would write bone shapes, and the prototypes of USD instances, as models."""
    for shape in _bone_shapes():
        bpy.data.objects.remove(shape)
    if source is table.USD:
        scene = objects.scene().collection
        for prototypes in [one for one in scene.children if one.hide_viewport]:
            scene.children.unlink(prototypes)


def _tidy_import(source: table.FileFormat, target: table.FileFormat) -> list[str]:
    """Remove what would hide the edit. Returns the warnings."""
    lost = []
    for obj in objects.scene().objects if source is table.USD else ():
        for cache in [one for one in obj.modifiers if one.type == "MESH_SEQUENCE_CACHE"]:
            obj.modifiers.remove(cache)
            lost.append(f"the animated points of {obj.name}")
    warnings = table.losses(target, [], lost)
    if source in _SKIPPED:
        warnings.insert(0, f"Blender's {source.name} importer skips any {_SKIPPED[source]}.")
    return warnings


def _import(path: Path, file_format: table.FileFormat) -> None:
    filepath = str(path)
    importers = {
        table.BLEND: lambda: bpy.ops.wm.open_mainfile(
            filepath=filepath, load_ui=False, use_scripts=False
        ),
        table.GLTF: lambda: bpy.ops.import_scene.gltf(filepath=filepath),
        table.USD: lambda: bpy.ops.wm.usd_import(filepath=filepath),
        table.FBX: lambda: _import_fbx(filepath),
    }
    try:
        importers[file_format]()
    except RuntimeError as error:
        raise DetailLayersError(
            f"Blender cannot read it ({cause_of(error)}). Export it again."
        ) from error
    if bpy.context.object and bpy.context.object.mode != "OBJECT":
        bpy.ops.object.mode_set(mode="OBJECT")


def _import_fbx(filepath: str) -> None:
    if bpy.app.version >= (4, 5):
        bpy.ops.wm.fbx_import(filepath=filepath)  # The newer importer reads FBX as text too.
    else:  # Its search would take any texture of the same name from any subfolder.
        bpy.ops.import_scene.fbx(filepath=filepath, use_image_search=False)


def cause_of(error: RuntimeError) -> str:
    """What went wrong in an operator, without the traceback that Blender may put before it."""
    lines = str(error).strip().splitlines() or [""]
    if "Traceback" in lines[0]:
        lines = [line for line in lines[::-1] if "Error" in line.partition(":")[0]] or lines[-1:]
    return lines[0].removeprefix("Error: ").strip().rstrip(".")
