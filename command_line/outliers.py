"""Deleting the strays of a file's clouds, for `denoise --remove-outliers`."""

from __future__ import annotations

from typing import TypeVar

import bmesh
import bpy
import numpy as np
from bpy.types import Mesh, Object, PointCloud

from ..core.arrays import Array
from ..core.errors import DetailLayersError
from ..core.geometry.denoise.outliers import find_outliers
from ..formats.editing.bodies import Body
from ..formats.model import Part
from ..scene.access import objects
from ..scene.access.buffers import add_attribute, drop_attribute, free_name, write_attribute
from ..scene.nodes import builder
from ..scene.transfer.source import frame_of

_Cloud = TypeVar("_Cloud")


def from_parts(parts: list[Part]) -> int:
    """Drop the outliers of the clouds, which count as one. Returns how many there were."""
    body = Body(_some([part for part in parts if part.is_cloud]))
    strays = _find(body.points)
    for part in body.parts:
        if (own := strays[body.vertices.numbers[part]]).any():
            part.kept = ~own
    return int(strays.sum())


def from_objects(models: list[Object]) -> int:
    """The same in Blender."""
    clouds = [obj for obj in models if objects.has_no_edges(obj)]
    clouds = _some(list({obj.data: obj for obj in clouds}.values()))
    frames = [(objects.positions(obj), frame_of(obj, np.eye(3))) for obj in clouds]
    points = [own @ frame[:3, :3].T + frame[:3, 3] for own, frame in frames]
    strays = _find(np.vstack(points))
    for obj, own in zip(clouds, np.split(strays, np.cumsum(list(map(len, points)))), strict=False):
        if own.any():
            objects.require_local(obj)
            data = objects.geometry_of(obj)
            if isinstance(data, Mesh):
                _delete_vertices(data, own)
            else:
                _delete_points(data, own)
    return int(strays.sum())


def _some(clouds: list[_Cloud]) -> list[_Cloud]:
    if not clouds:
        raise DetailLayersError(
            "Only point clouds have outliers, and this is a mesh. Leave out --remove-outliers: "
            "denoising flattens its spikes."
        )
    return clouds


def _find(points: Array) -> Array:
    strays, finite = np.zeros(len(points), bool), np.isfinite(points).all(axis=1)
    strays[finite] = find_outliers(points[finite])
    return strays


def _delete_vertices(mesh: Mesh, strays: Array) -> None:
    edited = bmesh.new()
    edited.from_mesh(mesh)
    chosen = [vertex for vertex, stray in zip(edited.verts, strays, strict=True) if stray]
    bmesh.ops.delete(edited, geom=chosen)
    edited.to_mesh(mesh)
    edited.free()


def _delete_points(cloud: PointCloud, strays: Array) -> None:
    """Only Geometry Nodes can, in every version. Their result takes the data's place."""
    mark = free_name("Outlier", cloud.attributes)
    add_attribute(cloud, mark, "BOOLEAN", "POINT")
    write_attribute(cloud, mark, strays)
    build = builder.GroupBuilder("Delete Outliers")
    inputs = {"Geometry": build.geometry, "Selection": build.attribute(mark, "BOOLEAN")[0]}
    tree = build.finish(build.node("GeometryNodeDeleteGeometry", inputs).outputs[0])
    helper = bpy.data.objects.new("Outliers", cloud)
    objects.scene().collection.objects.link(helper)
    builder.add_modifier(helper, "Delete").node_group = tree
    left = objects.geometry_of(helper.evaluated_get(bpy.context.evaluated_depsgraph_get())).copy()
    drop_attribute(left, mark)
    name = cloud.name
    cloud.user_remap(left)
    bpy.data.batch_remove([helper, tree, cloud])
    left.name = name
