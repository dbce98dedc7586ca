"""Loading a file into an empty Blender."""

from __future__ import annotations

from pathlib import Path

import bpy

from ..core.errors import DetailLayersError
from .console import captured
from .document import Document
from .file_formats import format_of


def start_empty() -> None:
    with captured():
        bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)


def load(path: Path) -> Document:
    if not path.is_file():
        raise DetailLayersError("There is no such file. Check the path.")
    read = format_of(path).read
    if path.stat().st_size == 0:
        raise DetailLayersError("The file is empty. Export or copy it again.")
    start_empty()
    return read(path.resolve())
