"""Meshes that share a border, as the tiles of a scan do."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from typing import cast

import numpy as np
from bpy.types import Mesh, Object

from ...core.arrays import Array, sum_by, unit
from ...core.tasks.assembly.seams import agreeing_normals, coincident, seam_gap, touching_sets
from . import objects
from .buffers import read, read_attribute
from .seams import border_edges


def _in_world(obj: Object, vertices: Array) -> Array:
    matrix = np.array(obj.matrix_world, np.float64)
    return objects.positions(obj)[vertices] @ matrix[:3, :3].T + matrix[:3, 3]


def _border(obj: Object) -> Array:
    """The `(edges, 2, 3)` ends of the edges that have one face, in the world."""
    if not isinstance(obj.data, Mesh) or not obj.data.polygons:
        return np.empty((0, 2, 3))
    return _in_world(obj, border_edges(obj.data))


def surfaces(chosen: Sequence[Object], linked: Iterable[Sequence[Object]]) -> list[list[Object]]:
    """The objects in sets that touch, in their order. Each list of `linked` is in one set too."""
    if len(chosen) < 2:
        return [[obj] for obj in chosen]
    objects.view_layer().update()
    number = {obj: index for index, obj in enumerate(chosen)}
    links = [[number[obj] for obj in each] for each in linked]
    sets = touching_sets([_border(obj) for obj in chosen], links)
    return [[chosen[index] for index in each] for each in sets]


@contextlib.contextmanager
def shading_kept(tiles: Sequence[Object]) -> Iterator[None]:
    """Custom normals turn with each tile's own faces. Where they agreed, make them agree again."""
    objects.view_layer().update()
    tiles = [obj for obj in tiles if getattr(obj.data, "has_custom_normals", False)]
    if len(tiles) < 2:
        yield
        return
    meshes = [cast(Mesh, obj.data) for obj in tiles]
    turns = [np.array(obj.matrix_world, np.float64)[:3, :3] for obj in tiles]
    vertices = [read_attribute(mesh, ".corner_vert") for mesh in meshes]
    corners = [np.flatnonzero(np.isin(vertices[k], border_edges(m))) for k, m in enumerate(meshes)]
    owner = np.repeat(np.arange(len(tiles)), list(map(len, corners)))

    def normals() -> Array:
        own = [read(m.corner_normals, "vector", 3)[corners[k]] for k, m in enumerate(meshes)]
        return unit(np.vstack([own[k] @ np.linalg.inv(turn) for k, turn in enumerate(turns)]))

    points = np.vstack([_in_world(obj, vertices[k][corners[k]]) for k, obj in enumerate(tiles)])
    places = coincident(points, seam_gap(np.concatenate([_border(obj) for obj in tiles])))
    leaders = agreeing_normals(places, normals())
    agree = np.isin(leaders, leaders[owner != owner[leaders]])
    yield
    common = sum_by(leaders, normals(), len(leaders))[leaders]
    for k, mesh in enumerate(meshes):
        if (chosen := agree[owner == k]).any():
            values = read(mesh.corner_normals, "vector", 3)
            values[corners[k][chosen]] = unit(common[owner == k][chosen] @ turns[k])
            mesh.normals_split_custom_set(values)
