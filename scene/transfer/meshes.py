"""Temporary meshes, and the arrays of their triangles that Transfer, Bake and Emboss need."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import bpy
import numpy as np
from bpy.types import Mesh, Object

from ...core.arrays import Array, rows
from ...core.errors import DetailLayersError
from ..access import multires, seams
from ..access.buffers import read, read_attribute, write_attribute

KEY = "detail_layers_maps"  # On an object with baked maps, and on the nodes that show them.


@contextlib.contextmanager
def temporary(mesh: Mesh) -> Iterator[Mesh]:
    try:
        yield mesh
    finally:
        bpy.data.meshes.remove(mesh)


def layered(obj: Object) -> contextlib.AbstractContextManager[Mesh]:
    """The mesh that position layers are on. It must not be changed."""
    assert isinstance(obj.data, Mesh)
    return multires.sculpted(obj) if multires.find(obj) else contextlib.nullcontext(obj.data)


@contextlib.contextmanager
def moved(obj: Object, positions: Array) -> Iterator[Mesh]:
    """The mesh that the layers are on, with its vertices at the given positions."""
    assert isinstance(obj.data, Mesh)
    sculpted = len(positions) != len(obj.data.vertices)
    with multires.sculpted(obj) if sculpted else temporary(obj.data.copy()) as mesh:
        write_attribute(mesh, "position", positions)
        mesh.update()
        seams.close(mesh)
        yield mesh


def triangles(mesh: Mesh) -> tuple[Array, Array]:
    """The vertices of the mesh's triangles, and the normals of their corners."""
    corners = read(mesh.loop_triangles, "loops", 3, np.int32)
    normals = read(mesh.corner_normals, "vector", 3)
    return read_attribute(mesh, ".corner_vert")[corners], rows(normals, corners)


def triangle_materials(mesh: Mesh, obj: Object) -> Array:
    """The object's material slot for each triangle of a mesh that stands for it."""
    faces = read(mesh.loop_triangle_polygons, "value", 1, np.int32)
    if "material_index" not in mesh.attributes:
        return np.zeros_like(faces)
    return read_attribute(mesh, "material_index")[faces].clip(
        0, max(len(obj.material_slots), 1) - 1
    )


def uv_arrays(mesh: Mesh, obj: Object, only_active: bool = False) -> dict[str, Array]:
    """Those of `core.transfer.layout`, or none for a mesh without UVs."""
    if not (mesh.polygons and (active := mesh.uv_layers.active)):
        return {}
    names = dict.fromkeys([active.name, *([] if only_active else mesh.uv_layers.keys())])
    corners = read(mesh.loop_triangles, "loops", 3, np.int32)
    return {
        "uv_maps": np.array([rows(read_attribute(mesh, name), corners) for name in names]),
        "uv_vertices": read_attribute(mesh, ".corner_vert")[corners],
        "uv_materials": triangle_materials(mesh, obj),
    }


def evaluated(obj: Object) -> contextlib.AbstractContextManager[Mesh]:
    """The mesh as it is shown, with its modifiers."""
    graph = bpy.context.evaluated_depsgraph_get()
    shown = obj.evaluated_get(graph)
    return temporary(
        bpy.data.meshes.new_from_object(shown, preserve_all_data_layers=True, depsgraph=graph)
    )


def canvas(mesh: Mesh, uv_map: str) -> dict[str, Array]:
    """The arrays of a `Canvas`, with Blender's own tangents."""
    if not mesh.polygons or uv_map not in mesh.uv_layers:
        raise DetailLayersError("The target's modifiers leave no faces with UVs. Turn them off.")
    vertices, normals = triangles(mesh)
    corners = read(mesh.loop_triangles, "loops", 3, np.int32)
    positions, uvs = read_attribute(mesh, "position"), rows(read_attribute(mesh, uv_map), corners)
    with contextlib.ExitStack() as keep:
        if read(mesh.polygons, "loop_total", 1, np.int32).max() > 4:  # These get no tangents.
            mesh = keep.enter_context(temporary(bpy.data.meshes.new("Triangles")))
            mesh.from_pydata(positions.tolist(), [], vertices.tolist(), shade_flat=False)
            mesh.normals_split_custom_set(normals.reshape(-1, 3).tolist())
            mesh.uv_layers.new(name=uv_map)
            write_attribute(mesh, uv_map, uvs)
            corners = np.arange(corners.size).reshape(-1, 3)
        mesh.calc_tangents(uvmap=uv_map)
        parts = read(mesh.loops, "tangent", 3), read(mesh.loops, "bitangent_sign", 1)
    tangents = rows(np.column_stack(parts), corners)
    return {
        "points": rows(positions, vertices),
        "normals": normals,
        "tangents": tangents,
        "uvs": uvs,
    }
