"""What a file holds once it is in Blender."""

from __future__ import annotations

from dataclasses import dataclass

from bpy.types import Image, Object

from .ply_mesh import PlyMesh

TRUNCATED = "The file is truncated or damaged. Export or copy it again."


@dataclass
class Document:
    """An image, or objects. `ply` is there if they came from a PLY file."""

    objects: list[Object]
    image: Image | None = None
    ply: PlyMesh | None = None
