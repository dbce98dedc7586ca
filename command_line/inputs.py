"""Loading a file into an empty Blender."""

from __future__ import annotations

import codecs
import os
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import bpy

from ..core.errors import DetailLayersError
from ..formats.ply import PlyFile
from ..scene.access import images, objects
from ..scene.display import cloud_preview
from .console import captured
from .ply_mesh import PlyMesh

MODELS = (".ply", ".obj", ".stl", ".glb", ".gltf", ".blend")
IMAGES = {
    ".png": "PNG",
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".exr": "OPEN_EXR",
}
_TRUNCATED = "The file is truncated or damaged. Export or copy it again."
_IMAGE_ENDS = {".png": b"IEND", ".jpg": b"\xff\xd9", ".jpeg": b"\xff\xd9"}


@dataclass
class Document:
    """What was loaded: an image, or objects. `ply` is there if they came from a PLY file."""

    objects: list[Any]
    image: Any = None
    ply: PlyMesh | None = None


def start_empty() -> None:
    with captured():
        bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)


def load(path: Path) -> Document:
    suffix = path.suffix.lower()
    if not path.is_file():
        raise DetailLayersError("There is no such file. Check the path.")
    if suffix not in (*MODELS, *IMAGES):
        raise DetailLayersError(f"Unknown file type. Use one of: {', '.join((*MODELS, *IMAGES))}.")
    if path.stat().st_size == 0:
        raise DetailLayersError("The file is empty. Export or copy it again.")
    start_empty()
    if suffix in IMAGES:
        return Document([], _load_image(path.resolve(), suffix))
    with captured() as log, tempfile.TemporaryDirectory(prefix="detail-layers-") as folder:
        try:
            ply = _import(path.resolve(), suffix, Path(folder) / path.name)
        except RuntimeError as error:
            cause = str(error).removeprefix("Error: ").strip().splitlines()[0].rstrip(".")
            raise DetailLayersError(
                f"Blender cannot read it ({cause}). Export it again."
            ) from error
        if "Invalid vertex index" in log():
            raise DetailLayersError("Some faces use vertices that are missing. Export it again.")
        if bpy.context.object and bpy.context.object.mode != "OBJECT":
            bpy.ops.object.mode_set(mode="OBJECT")
    shapes = {bone.custom_shape for obj in bpy.data.objects if obj.pose for bone in obj.pose.bones}
    found = [
        obj
        for obj in bpy.context.scene.objects
        if objects.is_supported(obj) and not cloud_preview.is_preview(obj) and obj not in shapes
    ]
    if not found:
        raise DetailLayersError(
            "No mesh or point cloud was found in it. Check its contents and type."
        )
    return Document(found, ply=PlyMesh(ply, found[0]) if ply else None)


def _import(path: Path, suffix: str, copy: Path) -> PlyFile | None:
    """Blender's importers misread some text silently, so they get a plain copy of it."""
    if suffix == ".blend":
        bpy.ops.wm.open_mainfile(filepath=str(path), load_ui=False, use_scripts=False)
        return None
    original = path.read_bytes()
    content = _without_mark(original)
    if suffix == ".ply":
        ply = PlyFile(content)
        copy.write_bytes(ply.content())
        bpy.ops.wm.ply_import(filepath=str(copy))
        return ply
    if suffix == ".obj":
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        _require_whole_obj(content)
        copy.write_bytes(
            re.sub(rb"(?m)^mtllib[ \t]+(.+)", lambda line: _library(line[1], path, copy), content)
            + b"\n"
        )
        bpy.ops.wm.obj_import(filepath=str(copy))
    elif suffix == ".stl":
        copy.write_bytes(_whole_stl(original, content))
        bpy.ops.wm.stl_import(filepath=str(copy))
    elif content == original:
        bpy.ops.import_scene.gltf(filepath=str(path))
    else:  # A glTF file finds its buffers and textures beside itself.
        with tempfile.NamedTemporaryFile(dir=path.parent, prefix=".", suffix=suffix) as beside:
            beside.write(content)
            beside.flush()
            bpy.ops.import_scene.gltf(filepath=beside.name)
    return None


def _without_mark(content: bytes) -> bytes:
    """Without a byte-order mark, and in UTF-8 if that mark said UTF-16."""
    if content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return content.decode("utf-16", errors="replace").encode()
    return content.removeprefix(codecs.BOM_UTF8)


def _library(name: bytes, path: Path, copy: Path) -> bytes:
    """Copy an OBJ's materials with absolute texture paths. Returns the line that names them."""
    library = path.parent / os.fsdecode(name.strip().strip(b'"'))
    if not library.is_file():
        return b""

    def absolute(line: re.Match[bytes]) -> bytes:
        words = line[2].split(b" ")
        for start in range(len(words)):  # Options come first, and the name may hold spaces.
            texture = library.parent / os.fsdecode(
                b" ".join(words[start:]).strip().replace(b"\\", b"/")
            )
            if texture.is_file():
                return b" ".join([line[1], *words[:start], os.fsencode(texture)])
        return line[0]

    moved = copy.with_name(library.name)
    content = _without_mark(library.read_bytes())
    moved.write_bytes(
        re.sub(rb"(?mi)^[ \t]*(map_\w+|bump|disp|refl|norm)[ \t]+(.+)", absolute, content)
    )
    return b"mtllib " + os.fsencode(moved.name)


def _require_whole_obj(content: bytes) -> None:
    """OBJ has no end mark. A cut shows only in the last line."""
    last = content.rstrip().rpartition(b"\n")[2].split()
    needed = {b"v": 4, b"vn": 4, b"vt": 3, b"f": 4}.get(last[0] if last else b"", 0)
    if len(last) < needed or (last and last[-1].endswith(b"/")):
        raise DetailLayersError(_TRUNCATED)
    if last[:1] == [b"v"] and not content.endswith(b"\n") and b"\nf " not in content:
        raise DetailLayersError(
            "The file ends within its vertices, so it looks truncated. Copy it again, or if it is "
            "a whole point cloud, add a line break at its end."
        )
    if re.search(rb"(?m)^v\s+-?\d+,\d", content[:10_000]):
        raise DetailLayersError("The numbers have decimal commas. Export the file with points.")


def _whole_stl(original: bytes, text: bytes) -> bytes:
    size = 84 + 50 * int.from_bytes(original[80:84], "little")
    if text.lstrip()[:5].lower() == b"solid" and b"endsolid" in text[-1000:].lower():
        return text.lstrip().lower()
    if len(original) < size:
        raise DetailLayersError(_TRUNCATED)
    return original[:size]


def _load_image(path: Path, suffix: str) -> Any:
    """Load without any conversion, so that what is not changed is written back exactly."""
    if _IMAGE_ENDS.get(suffix, b"") not in path.read_bytes()[20:]:
        raise DetailLayersError(_TRUNCATED)
    with captured():
        image = bpy.data.images.load(str(path))
        image.colorspace_settings.is_data = True
        image.alpha_mode = "CHANNEL_PACKED"
        if not all(image.size):
            raise DetailLayersError("Blender cannot read this image. Save it again as PNG.")
    image[images.RAW_ENCODING] = "linear" if image.file_format == "OPEN_EXR" else "srgb"
    return image
