"""Making custom normals follow the geometry.

Blender has two kinds. The usual one is stored relative to the faces and turns with them. The "free"
kind, since 4.5, is a fixed vector that would hide every change. While layers exist it is replaced
by the usual kind, with the same directions.
"""

from __future__ import annotations

from bpy.types import Mesh

from .buffers import add_attribute, drop_attribute, free_name, read, read_attribute, write_attribute

_NAME = "custom_normal"
_SHARP = "sharp_edge"


def attach(data: Mesh) -> dict[str, str]:
    """Convert free normals. Returns the names of the backups, which is empty if there were none."""
    is_free = _NAME in data.attributes and data.attributes[_NAME].data_type == "FLOAT_VECTOR"
    if not (is_free and data.polygons):
        return {}
    corner_normals = read(data.corner_normals, "vector", 3)
    backup = {}
    for name in (_NAME, _SHARP):  # Setting normals marks edges sharp.
        backup[name] = (
            free_name(f"Detail Backup {name}", data.attributes) if name in data.attributes else ""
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
    forget(data, backup)


def forget(data: Mesh, backup: dict[str, str]) -> None:
    for copy in backup.values():
        drop_attribute(data, copy)


def _copy(data: Mesh, source: str, target: str) -> None:
    if source in data.attributes:
        attribute = data.attributes[source]
        add_attribute(data, target, attribute.data_type, attribute.domain)
        write_attribute(data, target, read_attribute(data, source))
