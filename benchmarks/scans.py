"""The scans that the benchmarks run on, read by MeshLab."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pymeshlab

from detail_layers.core.arrays import Array
from detail_layers.core.graph import edge_lengths, face_sides, unique_edges

FOLDER = Path(os.environ.get("DETAIL_LAYERS_DATA", Path(__file__).parents[2] / "shared" / "data"))


def read(name: str | Path) -> Any:
    if not (FOLDER / name).exists():
        sys.exit(f"{FOLDER / name} is missing. Set DETAIL_LAYERS_DATA to the folder of the scans.")
    meshes = pymeshlab.MeshSet()
    meshes.load_new_mesh(str(FOLDER / name))
    return meshes


def arrays(meshes: Any) -> tuple[Array, Array]:
    mesh = meshes.current_mesh()
    return mesh.vertex_matrix(), mesh.face_matrix()


def colors(meshes: Any) -> Array:
    return meshes.current_mesh().vertex_color_matrix()[:, :3]


def mesh_set(points: Array, faces: Array, colors: Array | None = None) -> Any:
    more = (
        {}
        if colors is None
        else {"v_color_matrix": np.column_stack([colors, np.ones(len(colors))])}
    )
    meshes = pymeshlab.MeshSet()
    meshes.add_mesh(pymeshlab.Mesh(points, faces, **more))
    return meshes


def armadillo(subdivisions: int = 0, faces: int = 0) -> tuple[Array, Array]:
    """The armadillo with mean edge 1: decimated to `faces` if given, then Loop-subdivided."""
    meshes = read("armadillo.obj")
    if faces:
        meshes.meshing_decimation_quadric_edge_collapse(targetfacenum=faces, preservetopology=True)
    if subdivisions:
        meshes.meshing_surface_subdivision_loop(
            iterations=subdivisions, threshold=pymeshlab.PercentageValue(0)
        )
    return with_unit_edges(meshes)


def with_unit_edges(meshes: Any) -> tuple[Array, Array]:
    """The points and triangles, scaled to mean edge 1."""
    points, triangles = arrays(meshes)
    edges = unique_edges(face_sides(triangles), len(points))
    return points / edge_lengths(points, edges).mean(), triangles
