"""Selecting the outliers of clouds, and deleting them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import bmesh
import bpy
import numpy as np
from bpy.types import Mesh, Object, PointCloud

from ..core.arrays import Array
from ..core.errors import DetailLayersError
from ..core.tasks.assembly.outliers import OutlierSearch
from ..core.tasks.job import Result
from .access import objects
from .access.buffers import (
    add_attribute,
    drop_attribute,
    free_name,
    read_attribute,
    write_attribute,
)
from .nodes import builder
from .pending import Handle, Pending
from .runs import frame_of


def require_cloud(obj: Object) -> None:
    objects.require_object_mode(obj)
    if not objects.has_no_edges(obj) or objects.point_count(obj) == 0:
        raise DetailLayersError(
            "Outliers are found in point clouds only. On a mesh, Denoise removes spikes, and "
            "Select > Select Linked finds loose parts."
        )


def _selection(obj: Object) -> str:
    return ".select_vert" if obj.type == "MESH" else ".selection"


class OutlierRequest(Pending[int]):
    """It stores a selection. The clouds are searched as one."""

    def __init__(self, clouds: Sequence[Object]) -> None:
        for obj in clouds:
            require_cloud(obj)
        self._search = OutlierSearch(_in_space_of_first(clouds))
        self.job = self._search.job
        self._handles = [Handle(obj) for obj in clouds]
        self._fingerprints = [objects.source_fingerprint(obj, "POSITION", "") for obj in clouds]

    def _clouds(self) -> list[Object]:
        return [handle.find() for handle in self._handles]

    def target(self) -> Object:
        return self._clouds()[0]

    def store(self, result: Result) -> int:
        """Select the outliers, and return how many they are."""
        clouds, masks = self._clouds(), self._search.masks(result)
        for obj, fingerprint in zip(clouds, self._fingerprints, strict=True):
            require_cloud(obj)
            if objects.source_fingerprint(obj, "POSITION", "") != fingerprint:
                raise DetailLayersError(f'"{obj.name}" was edited during the run. Run it again.')
        for obj, mask in zip(clouds, masks, strict=True):
            data, name = objects.geometry_of(obj), _selection(obj)
            drop_attribute(data, name)
            add_attribute(data, name, "BOOLEAN", "POINT")
            write_attribute(data, name, mask)
        return sum(int(mask.sum()) for mask in masks)


def _in_space_of_first(clouds: Sequence[Object]) -> list[Array]:
    """The `(points, 3)` positions of each cloud, in scene units."""
    first = clouds[0]
    stretch = objects.stretch(first)
    from_world = np.linalg.inv(frame_of(first, stretch))
    positions = [objects.transformed(objects.positions(first), stretch)]
    for obj in clouds[1:]:
        place = from_world @ np.array(obj.matrix_world, np.float64)
        positions.append(objects.positions(obj) @ place[:3, :3].T + place[:3, 3])
    return positions


def selected_points(obj: Object) -> Array:
    """Whether each point of a cloud is selected."""
    data, name = objects.geometry_of(obj), _selection(obj)
    if name not in data.attributes:
        return np.zeros(objects.point_count(obj), bool)
    return read_attribute(data, name) > 0


def delete_selected(obj: Object) -> int:
    """Delete the selected outliers, and return how many they were."""
    require_cloud(obj)
    chosen = selected_points(obj)
    if not 0 < chosen.mean() < 0.5:  # An import, or undo, leaves all points selected.
        raise DetailLayersError("The selection is not of outliers. Press Select Outliers first.")
    delete_points(obj, chosen)
    return int(chosen.sum())


def delete_points(obj: Object, chosen: Array) -> None:
    """The other points of the cloud keep all their attributes."""
    data = objects.geometry_of(obj)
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
