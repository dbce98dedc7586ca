"""Making custom normals follow the geometry.

Blender has two kinds. The usual one is stored relative to the faces and turns with them. The "free"
kind, since 4.5, is a fixed vector that would hide every change. While layers exist it is replaced
by the usual kind, with the same directions.
"""

from __future__ import annotations

from bpy.types import Mesh

from . import seams
from .buffers import add_attribute, drop_attribute, free_name, read, read_attribute, write_attribute

_NAME = "custom_normal"
_SHARP = "sharp_edge"
_BACKUP = "Detail Backup "


def attach(data: Mesh) -> dict[str, str]:
    """Convert free normals, and mark the seams. Returns the names of the backups.

    The result is empty if nothing was done, as when earlier layers have done it.
    """
    was_attached = any(one.name.startswith((_BACKUP, seams.NAME)) for one in data.attributes)
    if not (data.has_custom_normals and data.polygons):
        return {}
    backup = {_NAME: ""} if not was_attached and seams.mark(data) else {}
    if _NAME in data.attributes and data.attributes[_NAME].data_type == "FLOAT_VECTOR":
        corner_normals = read(data.corner_normals, "vector", 3)
        for name in (_NAME, _SHARP):  # Setting normals marks edges sharp.
            backup[name] = (
                free_name(_BACKUP + name, data.attributes) if name in data.attributes else ""
            )
            _copy(data, name, backup[name])
        drop_attribute(data, _NAME)
        data.normals_split_custom_set(corner_normals)
    return backup


def restore(data: Mesh, backup: dict[str, str]) -> None:
    if backup[_NAME] in data.attributes:
        for name, copy in backup.items():
            drop_attribute(data, name)
            _copy(data, copy, name)
    _drop(data, backup)


def forget(data: Mesh, backup: dict[str, str]) -> None:
    """Keep the normals of the applied mix."""
    seams.close(data)
    _drop(data, backup)


def _drop(data: Mesh, backup: dict[str, str]) -> None:
    seams.unmark(data)
    for copy in backup.values():
        drop_attribute(data, copy)


def _copy(data: Mesh, source: str, target: str) -> None:
    if source in data.attributes:
        attribute = data.attributes[source]
        add_attribute(data, target, attribute.data_type, attribute.domain)
        write_attribute(data, target, read_attribute(data, source))
