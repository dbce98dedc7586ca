"""The table of file formats."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

from ..core.errors import DetailLayersError
from . import exporters, image_files, importers
from .document import Document

# "layers" are live ones. "image" is an image by itself, and no texture of a model.
Content = Literal["faces", "clouds", "colors", "image", "layers"]


@dataclass(frozen=True)
class FileFormat:
    """`read` fills an empty Blender. `write` gets a path in a folder of its own."""

    name: str
    suffixes: tuple[str, ...]
    holds: tuple[Content, ...]
    read: Callable[[Path], Document]
    write: Callable[[Document, Path], None]


_MODEL: tuple[Content, ...] = ("faces", "clouds", "colors")


def _image(
    name: str, suffixes: tuple[str, ...], kind: image_files.Kind, end: bytes = b""
) -> FileFormat:
    read, write = partial(image_files.read, end=end), partial(image_files.write, kind=kind)
    return FileFormat(name, suffixes, ("image",), read, write)


FORMATS = (
    FileFormat("PLY", (".ply",), _MODEL, importers.read_ply, exporters.write_ply),
    FileFormat("OBJ", (".obj",), _MODEL, importers.read_obj, exporters.write_obj),
    FileFormat("STL", (".stl",), ("faces",), importers.read_stl, exporters.write_stl),
    FileFormat("GLB", (".glb",), _MODEL, importers.read_gltf, exporters.write_glb),
    FileFormat("glTF", (".gltf",), _MODEL, importers.read_gltf, exporters.write_gltf),
    _image("PNG", (".png",), "PNG", end=b"IEND"),
    _image("JPEG", (".jpg", ".jpeg"), "JPEG", end=b"\xff\xd9"),
    _image("TIFF", (".tif", ".tiff"), "TIFF"),
    _image("OpenEXR", (".exr",), "OPEN_EXR"),
    FileFormat(
        ".blend",
        (".blend",),
        (*_MODEL, "image", "layers"),
        importers.read_blend,
        exporters.write_blend,
    ),
)


def suffixes(*contents: Content) -> list[str]:
    """Those of the formats that hold all of this."""
    able = [each for each in FORMATS if set(contents) <= set(each.holds)]
    return [suffix for each in able for suffix in each.suffixes]


def format_of(path: Path) -> FileFormat:
    for each in FORMATS:
        if path.suffix.lower() in each.suffixes:
            return each
    raise DetailLayersError(f"Unknown file type. Use one of: {', '.join(suffixes())}.")
