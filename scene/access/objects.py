"""Reading an object for a job, and the reasons for which one cannot be used."""

from __future__ import annotations

from typing import TypeGuard, cast

import bpy
import numpy as np
from bpy.types import ID, Curve, Key, Mesh, Object, PointCloud, ShapeKey

from ...core.arrays import Array
from ...core.errors import DetailLayersError
from ...core.tasks.job import Source
from . import record, unrecorded
from .buffers import (
    Geometry,
    active_color,
    fingerprint,
    read,
    read_attribute,
    write,
    write_attribute,
)
from .mirrors import mirror_planes

SOURCES: tuple[Source, ...] = ("POSITION", "COLOR")

_SPLAT_COLOR = "radiance:base"
_NO_INDICES = np.empty(0, np.int32)
_FLAT = 1e-7  # A scale this far below the largest is zero in float32.
_UNIFORM = 1e-6  # Scales this close differ only by the rounding of a rotated float32 matrix.


def is_supported(obj: object) -> TypeGuard[Object]:
    return isinstance(obj, Object) and obj.type in {"MESH", "POINTCLOUD", "CURVE"}


def data_of(obj: Object) -> Geometry | Curve:
    """The data of a supported object."""
    return cast(Geometry | Curve, obj.data)


def geometry_of(obj: Object) -> Geometry:
    """The data of a supported object that is no curve."""
    return cast(Geometry, obj.data)


def shape_keys(obj: Object) -> Key | None:
    return getattr(obj.data, "shape_keys", None)


def is_cloud(obj: Object) -> bool:
    return obj.type == "POINTCLOUD" or (isinstance(obj.data, Mesh) and not obj.data.polygons)


def is_splats(obj: Object) -> bool:
    return getattr(obj.data, "type", "") == "GAUSSIAN_SPLAT"


def has_no_edges(obj: Object) -> bool:
    return is_cloud(obj) and not getattr(obj.data, "edges", ())


def in_edit_mode(obj: Object) -> bool:
    """Whether the data is out of reach, even if another of its objects is the one being edited."""
    return getattr(obj.data, "is_editmode", False)


def is_being_edited(obj: Object) -> bool:
    return obj.mode != "OBJECT" or in_edit_mode(obj)


def require_supported(obj: object) -> Object:
    if not is_supported(obj):
        raise DetailLayersError("Select a mesh, a point cloud or a poly curve.")
    return obj


def require_local(target: object) -> Object:
    obj = require_supported(target)
    if reason := why_linked(obj, data_of(obj)):
        raise DetailLayersError(reason)
    return obj


def why_linked(*blocks: ID) -> str:
    if any(block.library or block.override_library for block in blocks):
        return f'"{blocks[0].name}" is linked from another file. Make it local first.'
    return ""


def require_object_mode(target: object) -> None:
    obj = require_local(target)
    if is_being_edited(obj):
        raise DetailLayersError(f'"{obj.name}" is being edited. Switch to Object Mode first.')


def point_count(obj: Object) -> int:
    data = data_of(obj)
    if isinstance(data, Curve):
        return sum(len(spline.points) for spline in data.splines)
    return len(data.points if isinstance(data, PointCloud) else data.vertices)


def color_names(obj: Object) -> list[str]:
    """The colour attributes that are the user's own."""
    data = data_of(obj)
    if isinstance(data, Curve):
        return []
    if is_splats(obj):
        return [_SPLAT_COLOR] if _SPLAT_COLOR in data.attributes else []
    records = record.load(data)
    ours = set(unrecorded.names(data, "COLOR", records.get("COLOR")))
    for entry in records.values():
        ours |= {layer.name for layer in entry.layers} | {entry.view.get("attribute", "")}
    return [color.name for color in data.color_attributes if color.name not in ours]


def color_name(obj: Object, wanted: str = "") -> str:
    """The wanted colour attribute, or else the one that has layers, the active one or the first."""
    names, data = color_names(obj), geometry_of(obj)
    if not names:
        raise DetailLayersError(
            f'"{obj.name}" has no colour attribute. Use Position, or edit its texture as an image.'
        )
    if wanted and wanted not in names:
        raise DetailLayersError(f'No colour attribute "{wanted}". Use one of: {", ".join(names)}.')
    layered = getattr(record.load(data).get("COLOR"), "attribute", "")
    return next(name for name in (wanted, layered, active_color(data), names[0]) if name in names)


def read_key(key: ShapeKey) -> Array:
    return read(key.points or key.data, "co", 3)  # Curves have only the slow path.


def write_key(key: ShapeKey, points: Array) -> None:
    write(key.points or key.data, "co", points)


def own_positions(obj: Object) -> Array:
    """The positions that the data itself holds, whatever its shape keys say."""
    data = data_of(obj)
    if isinstance(data, Curve):
        return np.vstack([read(spline.points, "co", 4)[:, :3] for spline in data.splines])
    if point_count(obj) == 0:
        return np.empty((0, 3), np.float32)
    return read_attribute(data, "position")


def set_own_positions(obj: Object, points: Array) -> None:
    data = data_of(obj)
    if isinstance(data, Curve):
        for spline in data.splines:
            weighted = read(spline.points, "co", 4)
            weighted[:, :3], points = np.split(points, [len(weighted)])
            write(spline.points, "co", weighted)
    elif len(points):
        write_attribute(data, "position", points)
    if isinstance(data, Mesh):
        data.update()


def positions(obj: Object) -> Array:
    """The positions before any shape key or modifier."""
    keys = shape_keys(obj)
    return read_key(keys.reference_key) if keys else own_positions(obj)


def source_fingerprint(obj: Object, source: Source, attribute: str) -> str:
    """A checksum of the source. The gains and the object's other source do not change it."""
    data = geometry_of(obj)
    if point_count(obj) == 0 or (source == "COLOR" and attribute not in data.attributes):
        return ""
    values = positions(obj) if source == "POSITION" else read_attribute(data, attribute)
    return fingerprint_of(obj, values)


def fingerprint_of(obj: Object, values: Array) -> str:
    """`source_fingerprint`, for source values that have been read already."""
    return fingerprint(values, np.array(element_counts(obj), "<i8"))


def element_counts(obj: Object) -> list[int]:
    return [len(getattr(obj.data, name, ())) for name in ("edges", "polygons", "splines")]


def view_layer() -> bpy.types.ViewLayer:
    return cast(bpy.types.ViewLayer, bpy.context.view_layer)


def scene() -> bpy.types.Scene:
    return cast(bpy.types.Scene, bpy.context.scene)


def linear_part(obj: Object) -> Array:
    """The `(3, 3)` part of the object's transform, as of the last update."""
    matrix = obj.matrix_world if obj.parent or obj.constraints else obj.matrix_basis
    return np.array(matrix.to_3x3(), np.float64)


def stretch(obj: Object) -> Array:
    """The object's transform without rotation and offset: from its own units to the scene's."""
    view_layer().update()
    _, scales, axes = np.linalg.svd(linear_part(obj))
    if scales[-1] <= _FLAT * scales[0]:
        raise DetailLayersError(f'"{obj.name}" has a scale of zero on some axis. Change its scale.')
    if scales[0] - scales[-1] <= _UNIFORM * scales[0]:
        return np.eye(3) * np.float32(scales[0])
    return axes.T @ np.diag(scales) @ axes


def transformed(vectors: Array, matrix: Array) -> Array:
    """Vectors times a symmetric matrix. Uniform scales, the usual case, take the short way."""
    if np.array_equal(matrix, np.eye(3)):
        return vectors
    if np.array_equal(matrix, matrix[0, 0] * np.eye(3)):
        return vectors * np.float32(matrix[0, 0])
    return np.einsum("...i,ij->...j", vectors, matrix.astype(np.float32))


def model_arrays(
    obj: Object, matrix: Array, color: str = "", mesh: Mesh | None = None
) -> dict[str, Array]:
    """The arrays of a `Job`, of the object's data or of a `mesh` that stands for it."""
    data = mesh or data_of(obj)
    points = read_attribute(mesh, "position") if mesh else positions(obj)
    arrays = {
        "positions": transformed(points, matrix),
        "edges": _NO_INDICES.reshape(0, 2),
        "corner_vertices": _NO_INDICES,
        "face_starts": _NO_INDICES,
        "mirrors": mirror_planes(obj, matrix),
    }
    if isinstance(data, Curve):
        return arrays | {"edges": _spline_edges(data)}
    if isinstance(data, Mesh) and data.edges:
        arrays["edges"] = read_attribute(data, ".edge_verts")
        if data.polygons:
            arrays["corner_vertices"] = read_attribute(data, ".corner_vert")
            arrays["face_starts"] = read(data.polygons, "loop_start", 1, np.int32)
    if color:
        on_corners = data.attributes[color].domain == "CORNER"
        arrays["corner_colors" if on_corners else "colors"] = read_attribute(data, color)
    return arrays


def _spline_edges(curve: Curve) -> Array:
    edges, start = [], 0
    for spline in curve.splines:
        index = start + np.arange(len(spline.points), dtype=np.int32)
        start += len(index)
        ring = np.stack([index, np.roll(index, -1)], axis=1)
        edges.append(ring if spline.use_cyclic_u else ring[:-1])
    return np.vstack(edges)
