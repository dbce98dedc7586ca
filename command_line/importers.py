"""Reading models through Blender. Its importers misread some text, so they get a plain copy."""

from __future__ import annotations

import codecs
import functools
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path

import bpy

from ..core.errors import DetailLayersError
from ..formats.ply import PlyFile
from ..scene.access import objects
from ..scene.display import cloud_preview
from .console import captured
from .document import TRUNCATED, Document
from .ply_mesh import PlyMesh


def _reader(importer: Callable[[Path, Path], PlyFile | None]) -> Callable[[Path], Document]:
    """A reader, from a function that imports a path and may use a second one for the copy."""

    @functools.wraps(importer)
    def read(path: Path) -> Document:
        with captured() as log, tempfile.TemporaryDirectory(prefix="detail-layers-") as folder:
            try:
                ply = importer(path, Path(folder) / path.name)
            except RuntimeError as error:
                cause = str(error).removeprefix("Error: ").strip().splitlines()[0].rstrip(".")
                raise DetailLayersError(
                    f"Blender cannot read it ({cause}). Export it again."
                ) from error
            if "Invalid vertex index" in log():
                raise DetailLayersError(
                    "Some faces use vertices that are missing. Export it again."
                )
            if bpy.context.object and bpy.context.object.mode != "OBJECT":
                bpy.ops.object.mode_set(mode="OBJECT")
        found = _models()
        return Document(found, ply=PlyMesh(ply, found[0]) if ply else None)

    return read


def _models() -> list[bpy.types.Object]:
    shapes = {bone.custom_shape for obj in bpy.data.objects if obj.pose for bone in obj.pose.bones}
    found = [
        obj
        for obj in objects.scene().objects
        if objects.is_supported(obj) and not cloud_preview.is_preview(obj) and obj not in shapes
    ]
    if not found:
        raise DetailLayersError(
            "No mesh or point cloud was found in it. Check its contents and type."
        )
    return found


@_reader
def read_blend(path: Path, _copy: Path) -> None:
    bpy.ops.wm.open_mainfile(filepath=str(path), load_ui=False, use_scripts=False)


@_reader
def read_ply(path: Path, copy: Path) -> PlyFile:
    ply = PlyFile(_without_mark(path.read_bytes()))
    copy.write_bytes(ply.content())
    bpy.ops.wm.ply_import(filepath=str(copy))
    return ply


@_reader
def read_obj(path: Path, copy: Path) -> None:
    content = _without_mark(path.read_bytes()).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    _require_whole_obj(content)
    content = re.sub(rb"(?m)^mtllib[ \t]+(.+)", lambda line: _library(line[1], path, copy), content)
    copy.write_bytes(content + b"\n")
    bpy.ops.wm.obj_import(filepath=str(copy))


@_reader
def read_stl(path: Path, copy: Path) -> None:
    original = path.read_bytes()
    copy.write_bytes(_whole_stl(original, _without_mark(original)))
    bpy.ops.wm.stl_import(filepath=str(copy))


@_reader
def read_gltf(path: Path, _copy: Path) -> None:
    original = path.read_bytes()
    if (content := _without_mark(original)) == original:
        bpy.ops.import_scene.gltf(filepath=str(path))
        return
    # A glTF file finds its buffers and textures beside itself.
    with tempfile.NamedTemporaryFile(dir=path.parent, prefix=".", suffix=path.suffix) as beside:
        beside.write(content)
        beside.flush()
        bpy.ops.import_scene.gltf(filepath=beside.name)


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
        raise DetailLayersError(TRUNCATED)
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
        raise DetailLayersError(TRUNCATED)
    return original[:size]
