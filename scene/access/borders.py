"""Meshes that share a border, as the tiles of a scan do."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from typing import cast

import numpy as np
from bpy.types import Mesh, Object

from ...core.arrays import Array, dots, lengths, sum_by, unit
from . import objects
from .buffers import read, read_attribute
from .seams import AGREE

# Edge lengths. Vertices that the solver welds nearly always fall into one cell of this width, and
# a border has many of them.
_CELL = 1e-2


def _rim_edges(mesh: Mesh) -> Array:
    """The `(n, 2)` vertices of the edges that have one face."""
    uses = np.bincount(read_attribute(mesh, ".corner_edge"), minlength=len(mesh.edges))
    return read_attribute(mesh, ".edge_verts")[uses == 1]


def _placed(obj: Object, vertices: Array) -> Array:
    matrix = np.array(obj.matrix_world, np.float64)
    return objects.positions(obj)[vertices] @ matrix[:3, :3].T + matrix[:3, 3]


def _rim(obj: Object) -> Array:
    """The `(n, 2, 3)` ends of those edges, in the world."""
    if not isinstance(obj.data, Mesh) or not obj.data.polygons:
        return np.empty((0, 2, 3))
    ends = _placed(obj, _rim_edges(obj.data))
    return ends[np.isfinite(ends).all(axis=(1, 2))]


def _cells(points: Array, edges: Array) -> Array:
    """A number for each point, which is the same where they coincide."""
    sizes = lengths(edges[:, 0] - edges[:, 1])
    width = _CELL * np.median(sizes[sizes > 0]) if sizes.any() else 1
    # Shifted by an odd share of a cell, so that round coordinates do not lie between two.
    return np.unique(np.floor(points / width + np.pi), axis=0, return_inverse=True)[1].ravel()


def _touching(chosen: Sequence[Object]) -> list[list[Object]]:
    """Pairs that have the middle of a border edge in common."""
    rims = [_rim(obj) for obj in chosen]
    edges, owner = np.concatenate(rims), np.repeat(np.arange(len(rims)), list(map(len, rims)))
    cells = _cells(edges.mean(axis=1), edges)
    order = np.argsort(cells)
    pairs = np.column_stack([owner[order[:-1]], owner[order[1:]]])[np.diff(cells[order]) == 0]
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    return [[chosen[one], chosen[other]] for one, other in set(map(tuple, pairs.tolist()))]


def surfaces(chosen: Sequence[Object], joined: Iterable[Sequence[Object]]) -> list[list[Object]]:
    """The objects in sets, in their order. Each list of `joined` ends up in one set as well."""
    objects.view_layer().update()
    label = {obj: number for number, obj in enumerate(chosen)}
    for linked in (*joined, *(_touching(chosen) if len(chosen) > 1 else ())):
        merged = {label[obj] for obj in linked}
        label = {obj: min(merged) if old in merged else old for obj, old in label.items()}
    return [[obj for obj in chosen if label[obj] == each] for each in sorted(set(label.values()))]


@contextlib.contextmanager
def shading_kept(tiles: Sequence[Object]) -> Iterator[None]:
    """Custom normals turn with each tile's own faces. Those that agreed are made to again."""
    objects.view_layer().update()
    tiles = [obj for obj in tiles if getattr(obj.data, "has_custom_normals", False)]
    if len(tiles) < 2:
        yield
        return
    meshes = [cast(Mesh, obj.data) for obj in tiles]
    turns = [np.array(obj.matrix_world, np.float64)[:3, :3] for obj in tiles]
    vertices = [read_attribute(mesh, ".corner_vert") for mesh in meshes]
    corners = [np.flatnonzero(np.isin(vertices[k], _rim_edges(m))) for k, m in enumerate(meshes)]
    owner = np.repeat(np.arange(len(tiles)), list(map(len, corners)))

    def normals() -> Array:
        own = [read(m.corner_normals, "vector", 3)[corners[k]] for k, m in enumerate(meshes)]
        return unit(np.vstack([own[k] @ np.linalg.inv(turn) for k, turn in enumerate(turns)]))

    points = np.vstack([_placed(obj, vertices[k][corners[k]]) for k, obj in enumerate(tiles)])
    cells, before = _cells(points, np.concatenate(list(map(_rim, tiles)))), normals()
    first = np.unique(cells, return_index=True)[1][cells]
    agree = dots(before, before[first]) > AGREE
    agree &= np.isin(cells, cells[agree & (owner != owner[first])])
    yield
    common = sum_by(cells, normals() * agree[:, None], len(cells))[cells]
    for k, mesh in enumerate(meshes):
        if (chosen := agree[owner == k]).any():
            values = read(mesh.corner_normals, "vector", 3)
            values[corners[k][chosen]] = unit(common[owner == k][chosen] @ turns[k])
            mesh.normals_split_custom_set(values)
