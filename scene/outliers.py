"""Selecting the stray points of a cloud, and deleting the selection."""

from __future__ import annotations

from typing import cast

import bmesh
import bpy
import numpy as np
from bpy.types import Mesh, Object, PointCloud

from ..core.arrays import Array
from ..core.errors import DetailLayersError
from ..core.progress import Progress
from ..jobs.job import Job, Result
from ..jobs.memory import require_memory
from ..jobs.settings import Settings
from .access import objects
from .access.buffers import (
    add_attribute,
    drop_attribute,
    free_name,
    read_attribute,
    write_attribute,
)
from .nodes import builder


def require_cloud(obj: Object) -> None:
    objects.require_object_mode(obj)
    if not objects.has_no_edges(obj) or objects.point_count(obj) == 0:
        raise DetailLayersError(
            "Outliers are found in point clouds only. On a mesh, Denoise removes spikes, and "
            "Select > Select Linked finds loose parts."
        )


def _selection(obj: Object) -> str:
    return ".select_vert" if obj.type == "MESH" else ".selection"


class OutlierRequest:
    """Like `runs.Request`. What it stores is the selection, and it returns how many that holds."""

    def __init__(self, obj: Object) -> None:
        require_cloud(obj)
        require_memory("select_outliers", "POSITION", objects.point_count(obj), Settings(), True)
        positions = objects.transformed(objects.positions(obj), objects.stretch(obj))
        self.job = Job("select_outliers", "POSITION", Settings(), {"positions": positions})
        self._name, self._identity = obj.name, obj.session_uid
        self._fingerprint = objects.source_fingerprint(obj, "POSITION", "")

    def target(self) -> Object:
        for obj in bpy.data.objects:
            if obj.session_uid == self._identity:
                return obj
        raise DetailLayersError(f'"{self._name}" was deleted during the run.')

    def run(self, progress: Progress | None = None) -> int:
        from ..jobs.runner import run  # This loads SciPy.

        return self.store(run(self.job, progress))

    def store(self, result: Result) -> int:
        require_cloud(obj := self.target())
        if objects.source_fingerprint(obj, "POSITION", "") != self._fingerprint:
            raise DetailLayersError(f'"{self._name}" was edited during the run. Run it again.')
        data, name, chosen = objects.geometry_of(obj), _selection(obj), result.layers.ravel() > 0
        drop_attribute(data, name)
        add_attribute(data, name, "BOOLEAN", "POINT")
        write_attribute(data, name, chosen)
        return int(chosen.sum())


def delete_selected(obj: Object) -> int:
    """Returns how many points went. All that the others carry stays."""
    require_cloud(obj)
    data, name = objects.geometry_of(obj), _selection(obj)
    chosen: Array = read_attribute(data, name) > 0 if name in data.attributes else np.zeros(1, bool)
    if not 0 < chosen.mean() < 0.5:  # An import, or undo, leaves all points selected.
        raise DetailLayersError("The selection is not of outliers. Press Select Outliers first.")
    if isinstance(data, Mesh):
        mesh = bmesh.new()
        try:
            mesh.from_mesh(data)
            mesh.verts.ensure_lookup_table()
            bmesh.ops.delete(mesh, geom=[mesh.verts[k] for k in np.flatnonzero(chosen).tolist()])
            mesh.to_mesh(data)
        finally:
            mesh.free()
        data.update()
    else:
        _replace_without(data, chosen)
    return int(chosen.sum())


def _replace_without(cloud: PointCloud, chosen: Array) -> None:
    """Only nodes can take points from a PointCloud, so it gets a copy of what they make."""
    attribute = free_name("Outlier", cloud.attributes)  # Nodes cannot read the selection itself.
    add_attribute(cloud, attribute, "BOOLEAN", "POINT")
    write_attribute(cloud, attribute, chosen)
    build = builder.GroupBuilder("Detail Layers Outliers")
    inputs = {"Geometry": build.geometry, "Selection": build.attribute(attribute, "BOOLEAN")[0]}
    group = build.finish(build.node("GeometryNodeDeleteGeometry", inputs).outputs[0])
    stand_in = bpy.data.objects.new("Detail Layers Outliers", cloud)
    try:
        objects.scene().collection.objects.link(stand_in)
        builder.add_modifier(stand_in, "Delete").node_group = group
        evaluated = stand_in.evaluated_get(bpy.context.evaluated_depsgraph_get())
        kept = cast(PointCloud, evaluated.data).copy()
    finally:
        bpy.data.batch_remove([stand_in, group])
        drop_attribute(cloud, attribute)
    drop_attribute(kept, attribute)
    kept.materials.clear()  # Nodes drop those that no point names.
    for material in cloud.materials:
        kept.materials.append(material)
    for key, value in cloud.items():
        kept[key] = value
    name = cloud.name
    cloud.user_remap(kept)
    bpy.data.batch_remove([cloud])
    kept.name = name
