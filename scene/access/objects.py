"""Reading an object for a job, and the reasons for which one cannot be used."""

from __future__ import annotations

from typing import Any

import bpy
import numpy as np

from ...core.arrays import Array
from ...core.errors import DetailLayersError
from ...jobs.settings import SOURCES
from . import record
from .buffers import fingerprint, read, read_attribute
from .mirrors import mirror_planes

_NO_INDICES = np.empty(0, np.int32)


def is_supported(obj: Any) -> bool:
    return isinstance(obj, bpy.types.Object) and obj.type in {"MESH", "POINTCLOUD", "CURVE"}


def is_cloud(obj: Any) -> bool:
    return obj.type == "POINTCLOUD" or (obj.type == "MESH" and not obj.data.polygons)


def uses_keys(obj: Any, source: str) -> bool:
    return source == "POSITION" and obj.type != "POINTCLOUD"


def require_supported(obj: Any) -> None:
    if not is_supported(obj):
        raise DetailLayersError("Select a mesh, a point cloud or a poly curve.")


def require_local(obj: Any) -> None:
    require_supported(obj)
    if any(block.library or block.override_library for block in (obj, obj.data)):
        raise DetailLayersError(f'"{obj.name}" is linked from another file. Make it local first.')


def require_object_mode(obj: Any) -> None:
    require_local(obj)
    if obj.mode != "OBJECT" or getattr(obj.data, "is_editmode", False):
        raise DetailLayersError(f'"{obj.name}" is being edited. Switch to Object Mode first.')


def require_editable(obj: Any, source: str) -> None:
    """Refuse an object whose layers cannot be written or removed now."""
    if source not in SOURCES:
        raise DetailLayersError(f"Unknown source {source!r}. Use one of: {', '.join(SOURCES)}.")
    require_object_mode(obj)
    if not uses_keys(obj, source) and obj.data.users - obj.data.use_fake_user > 1:
        raise DetailLayersError(
            f'"{obj.name}" shares its data with other objects, which would not get the live mix. '
            "Use Object > Relations > Make Single User first."
        )
    record.load(obj.data)


def require_solvable(obj: Any, source: str) -> None:
    """Refuse, beyond that, what the layers could not be built from or shown on."""
    require_editable(obj, source)
    if obj.type == "CURVE" and any(spline.type != "POLY" for spline in obj.data.splines):
        raise DetailLayersError("Only poly curves work. Set the spline type to Poly first.")
    if point_count(obj) == 0:
        raise DetailLayersError(f'"{obj.name}" has no points. Choose an object that has some.')
    if not uses_keys(obj, source):
        return
    if obj.data.shape_keys and not obj.data.shape_keys.use_relative:
        raise DetailLayersError("The object has absolute shape keys. Make them relative first.")
    if any(modifier.type == "MULTIRES" and modifier.total_levels for modifier in obj.modifiers):
        raise DetailLayersError(
            "The detail is in the Multires modifier, out of reach. Apply the modifier on a copy."
        )


def point_count(obj: Any) -> int:
    if obj.type == "CURVE":
        return sum(len(spline.points) for spline in obj.data.splines)
    return len(obj.data.vertices if obj.type == "MESH" else obj.data.points)


def color_names(obj: Any) -> list[str]:
    """The colour attributes that are the user's own."""
    if obj.type == "CURVE":
        return []
    ours = set()
    for entry in record.load(obj.data).values():
        ours |= {layer.name for layer in entry.layers} | {entry.view.get("attribute")}
    return [color.name for color in obj.data.color_attributes if color.name not in ours]


def color_name(obj: Any, wanted: str = "") -> str:
    """The wanted colour attribute, or else the one that has layers, the active one or the first."""
    names = color_names(obj)
    if not names:
        raise DetailLayersError(
            f'"{obj.name}" has no colour attribute. Use Position, or edit its texture as an image.'
        )
    if wanted and wanted not in names:
        raise DetailLayersError(f'No colour attribute "{wanted}". Use one of: {", ".join(names)}.')
    layered = getattr(record.load(obj.data).get("COLOR"), "attribute", "")
    active = getattr(obj.data.attributes, "active_color_name", "")
    return next(name for name in (wanted, layered, active, names[0]) if name in names)


def key_points(key: Any) -> Any:
    return key.points if len(key.points) else key.data  # Curves have only the slow path.


def own_positions(obj: Any) -> Array:
    """The positions that the data itself holds, whatever its shape keys say."""
    if obj.type == "CURVE":
        return np.vstack([read(spline.points, "co", 4)[:, :3] for spline in obj.data.splines])
    if point_count(obj) == 0:
        return np.empty((0, 3), np.float32)
    return read_attribute(obj.data, "position")


def positions(obj: Any) -> Array:
    """The positions before any shape key or modifier."""
    keys = getattr(obj.data, "shape_keys", None)
    return read(key_points(keys.reference_key), "co", 3) if keys else own_positions(obj)


def source_fingerprint(obj: Any, source: str, attribute: str) -> str:
    """It changes when the source is edited. The gains and the other source do not count."""
    if point_count(obj) == 0 or (source == "COLOR" and attribute not in obj.data.attributes):
        return ""
    values = positions(obj) if source == "POSITION" else read_attribute(obj.data, attribute)
    return fingerprint_of(obj, values)


def fingerprint_of(obj: Any, values: Array) -> str:
    """The same, for source values that have been read already."""
    counts = [len(getattr(obj.data, name, ())) for name in ("edges", "polygons", "splines")]
    return fingerprint(values, np.array(counts, "<i8"))


def stretch(obj: Any) -> Array:
    """The object's transform without rotation and offset: from its own units to the scene's."""
    bpy.context.view_layer.update()
    matrix = obj.matrix_world if obj.parent or obj.constraints else obj.matrix_basis
    _, scales, axes = np.linalg.svd(np.array(matrix.to_3x3(), np.float64))
    if scales[-1] <= 1e-7 * scales[0]:
        raise DetailLayersError(f'"{obj.name}" has a scale of zero on some axis. Change its scale.')
    if scales[0] - scales[-1] <= 1e-6 * scales[0]:
        return np.eye(3) * np.float32(scales[0])
    return axes.T @ np.diag(scales) @ axes


def transformed(vectors: Array, matrix: Array) -> Array:
    """Vectors times a symmetric matrix. Uniform scales, the usual case, take the short way."""
    if np.array_equal(matrix, np.eye(3)):
        return vectors
    if np.array_equal(matrix, matrix[0, 0] * np.eye(3)):
        return vectors * np.float32(matrix[0, 0])
    return np.einsum("...i,ij->...j", vectors, matrix.astype(np.float32))


def model_arrays(obj: Any, matrix: Array, color: str = "") -> dict[str, Array]:
    """The arrays of a `Job`."""
    data = obj.data
    arrays = {
        "positions": transformed(positions(obj), matrix),
        "edges": _NO_INDICES.reshape(0, 2),
        "corner_vertices": _NO_INDICES,
        "face_starts": _NO_INDICES,
        "mirrors": mirror_planes(obj, matrix),
    }
    if obj.type == "CURVE":
        arrays["edges"] = _spline_edges(data)
    elif obj.type == "MESH" and data.edges:
        arrays["edges"] = read_attribute(data, ".edge_verts")
        if data.polygons:
            arrays["corner_vertices"] = read_attribute(data, ".corner_vert")
            arrays["face_starts"] = read(data.polygons, "loop_start", 1, np.int32)
    if color:
        on_corners = data.attributes[color].domain == "CORNER"
        arrays["corner_colors" if on_corners else "colors"] = read_attribute(data, color)
    return arrays


def _spline_edges(curve: Any) -> Array:
    edges, start = [], 0
    for spline in curve.splines:
        index = start + np.arange(len(spline.points), dtype=np.int32)
        start += len(index)
        ring = np.stack([index, np.roll(index, -1)], axis=1)
        edges.append(ring if spline.use_cyclic_u else ring[:-1])
    return np.vstack(edges)
