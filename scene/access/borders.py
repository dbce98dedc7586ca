"""Which meshes share a border, as the tiles of a scan do."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from bpy.types import Mesh, Object

from ...core.arrays import Array, lengths
from . import objects
from .buffers import read_attribute

# Edge lengths. Vertices that the solver welds nearly always fall into one cell of this width, and
# a border has many of them.
_CELL = 1e-2


def _rim(obj: Object) -> Array:
    """The `(n, 2, 3)` ends, in the world, of the edges that have one face."""
    mesh = obj.data
    if not isinstance(mesh, Mesh) or not mesh.polygons:
        return np.empty((0, 2, 3))
    uses = np.bincount(read_attribute(mesh, ".corner_edge"), minlength=len(mesh.edges))
    matrix = np.array(obj.matrix_world, np.float64)
    ends = objects.positions(obj)[read_attribute(mesh, ".edge_verts")[uses == 1]]
    return ends[np.isfinite(ends).all(axis=(1, 2))] @ matrix[:3, :3].T + matrix[:3, 3]


def _touching(chosen: Sequence[Object]) -> list[list[Object]]:
    """Pairs that have the middle of a border edge in common."""
    rims = [_rim(obj) for obj in chosen]
    edges, owner = np.concatenate(rims), np.repeat(np.arange(len(rims)), list(map(len, rims)))
    sizes = lengths(edges[:, 0] - edges[:, 1])
    if not sizes.any():
        return []
    # Shifted by an odd share of a cell, so that round coordinates do not lie between two.
    cells = np.floor(edges.mean(axis=1) / (_CELL * np.median(sizes[sizes > 0])) + np.pi)
    order = np.lexsort(cells.T)
    same = ~np.diff(cells[order], axis=0).any(axis=1)
    pairs = np.column_stack([owner[order[:-1]], owner[order[1:]]])[same]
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
