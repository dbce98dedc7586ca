"""Which parts are solved as one surface, and their arrays in one numbering."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ....core.graph import face_sides
from ....core.tasks.assembly.seams import coincident, seam_gap, touching_sets
from ....core.tasks.assembly.tiles import Tile, join_tiles, surface_name
from ....core.weld import weld
from ..convert import transformed
from ..model import NO_INDICES, Column, Part
from ..polygons import following
from ..text import offsets


def _concatenated(arrays: list[Array]) -> Array:
    """If only one of the arrays has entries, it is not copied."""
    filled = [array for array in arrays if len(array)] or arrays[:1]
    return filled[0] if len(filled) == 1 else np.concatenate(filled)


class Block(NamedTuple):
    """The `rows` of one column, which have the numbers in `span`. `part` is its first user."""

    part: Part
    column: Column
    rows: Array
    span: slice


class Rows:
    """One numbering for the rows that parts use of their columns. Parts may share a column.

    It is made from requests: a part, a column, and rows of that column or −1. `numbers` has for
    each part the number of each row that it asked for, or −1.
    """

    def __init__(self, wanted: list[tuple[Part, Column, Array]]) -> None:
        self.blocks: list[Block] = []
        self.numbers: dict[Part, Array] = {}
        self.count = 0
        users: dict[Column, list[tuple[Part, Array]]] = {}
        for part, column, rows in wanted:
            users.setdefault(column, []).append((part, rows))
        for column, requests in users.items():
            asked = _concatenated([rows for _, rows in requests])
            asked = asked[asked >= 0] if (gaps := asked.min(initial=0) < 0) else asked
            low = int(asked.min()) if len(asked) else 0
            used = np.zeros(asked.max(initial=0) - low + 1, bool)
            used[asked - low if low else asked] = True
            number = np.cumsum(used, dtype=np.int32) + (self.count - 1)
            in_place = not (gaps or low or self.count) and used.all()
            for part, rows in requests:
                if in_place:
                    self.numbers[part] = rows.astype(np.int32, copy=False)
                else:
                    self.numbers[part] = number.take(rows - low, mode="clip")
                    self.numbers[part][rows < 0] = -1
            rows = np.flatnonzero(used) + low
            span = slice(self.count, self.count + len(rows))
            self.blocks.append(Block(requests[0][0], column, rows, span))
            self.count += len(rows)


def solving_place(part: Part) -> Array:
    """Where a part is solved: at its first instance, unless that squashes it flat."""
    scales = np.linalg.svd(part.places[0][:3, :3], compute_uv=False)
    return part.places[0] if scales[-1] > 1e-7 * scales[0] else np.eye(4)


def rows_of(part: Part) -> Array:
    """The points of a cloud, or else the vertex of each corner and of each end of a line."""
    if part.is_cloud:
        count = len(part.positions.values)
        return np.arange(count) if part.kept is None else np.flatnonzero(part.kept)
    return _concatenated([part.corners, part.edges.ravel()])


def _in_world(block: Block) -> Array:
    place = solving_place(block.part)
    return transformed(block.column.values[block.rows], place[:3, :3]) + place[:3, 3]


def face_edges(tile: Tile) -> Array:
    """The `(corners, 2)` vertices of the edge that starts at each corner."""
    corners = tile.corner_vertices
    if has_only_triangles(tile):
        return face_sides(corners.reshape(-1, 3))
    return np.stack([corners, corners[following(tile.face_starts, len(corners))]], axis=1)


def has_only_triangles(tile: Tile) -> bool:
    triples = len(tile.corner_vertices) == 3 * len(tile.face_starts) > 0
    return triples and bool((np.diff(tile.face_starts) == 3).all())


class Welding(NamedTuple):
    """The `first` vertex at each distinct position, and each vertex's `number` among those."""

    first: Array
    number: Array


class Body:
    """Parts as one `surface` in the world, and the way back to their columns.

    The parts that share a column of positions are one of its `tiles`, whose `edges` are only the
    loose ones. `vertices` numbers the rows of those columns as the surface does.
    """

    def __init__(self, parts: list[Part]) -> None:
        self.name = surface_name([part.name for part in parts])
        users: dict[Column, list[Part]] = {}
        for part in parts:
            users.setdefault(part.positions, []).append(part)
        self.parts = [part for each in users.values() for part in each]
        self.vertices = Rows([(part, part.positions, rows_of(part)) for part in self.parts])
        self.tiles = [self._tile(block, users[block.column]) for block in self.vertices.blocks]
        self.surface = join_tiles(self.tiles)
        self.points, self.corners = self.surface.positions, self.surface.corner_vertices

    def _tile(self, block: Block, parts: list[Part]) -> Tile:
        corners, edges = [], []
        for part in parts:
            numbers = NO_INDICES if part.is_cloud else self.vertices.numbers[part]
            if block.span.start:
                numbers = numbers - block.span.start
            corners.append(numbers[: len(part.corners)])
            edges.append(numbers[len(part.corners) :])
        return Tile(
            positions=_in_world(block),
            corner_vertices=_concatenated(corners),
            face_starts=offsets(np.concatenate([one.face_sizes for one in parts])).astype(np.int32),
            edges=np.concatenate(edges).reshape(-1, 2),
            is_reflected=bool(np.linalg.det(solving_place(block.part)) < 0),
        )

    def current_points(self) -> Array:
        """`(vertices, 3)` in the world. `points` stays as it was before `move`."""
        return _concatenated([_in_world(block) for block in self.vertices.blocks])

    def move(self, shift: Array) -> None:
        for part, column, rows, span in self.vertices.blocks:
            back = np.linalg.inv(solving_place(part)[:3, :3])
            column.write(rows, column.values[rows] + transformed(shift[span], back))

    def per_vertex(self, values: dict[Column, Array], default: float) -> Array:
        """A number for each vertex, from `values` for the rows of the columns of positions."""
        result = np.full(len(self.points), default, np.float32)
        for _, column, rows, span in self.vertices.blocks:
            if column in values:
                result[span] = values[column][rows]
        return result

    @cached_property
    def welded(self) -> Welding:
        finite = np.isfinite(self.points).all(axis=1)
        if finite.all():
            return Welding(*weld(self.points))
        apart = np.where(finite, -1, np.arange(len(finite)))  # Missing points are not one point.
        return Welding(*weld(np.column_stack([self.points, apart])))

    def border(self, owners: Array | int = 0) -> Array:
        """The corners whose edge is in no other face of their owner. `owners` is per corner."""
        ends = np.sort(self.welded.number[face_edges(self.surface)], axis=1)
        first, edge = weld(np.column_stack([ends, np.broadcast_to(owners, len(ends))]))
        return first[np.bincount(edge) == 1]

    def places(self) -> Array:
        """A label for each vertex, which is the same on both sides of a seam."""
        first, number = self.welded
        edges = number[face_edges(self.surface)[self.border()]]
        points, border = self.points[first], np.unique(edges)
        labels = np.arange(len(first))
        labels[border] = border[coincident(points[border], seam_gap(points[edges]))]
        return labels[number]


def surfaces(parts: list[Part]) -> list[list[Part]]:
    """The parts in sets that are solved as one.

    Parts go together if they are one object, use the same vertices, or share a border. So do all
    clouds, which writers cut into chunks of any shape.
    """
    keys = {
        part: "cloud" if part.is_cloud else (part.owner, len(part.corners) > 0) for part in parts
    }
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys.values()))}
    if len(numbers) < 2:
        return [parts] if parts else []
    whole = Body(parts)
    owners = np.array([numbers[keys[part]] for part in whole.parts])
    sets = touching_sets(_borders(whole, owners), _sharing_vertices(whole, owners))
    set_of = {owner: index for index, each in enumerate(sets) for owner in each}
    found: list[list[Part]] = [[] for _ in sets]
    for part in parts:
        found[set_of[numbers[keys[part]]]].append(part)
    return found


def _borders(whole: Body, owners: Array) -> list[Array]:
    """For each owner, the `(edges, 2, 3)` ends of its border. `owners` has a number per part."""
    corner_owners = np.repeat(owners, [len(part.corners) for part in whole.parts])
    corners = whole.border(corner_owners)
    corners = corners[np.argsort(corner_owners[corners], kind="stable")]
    counts = np.bincount(corner_owners[corners], minlength=owners.max() + 1)
    return np.split(whole.points[face_edges(whole.surface)[corners]], np.cumsum(counts)[:-1])


def _sharing_vertices(whole: Body, owners: Array) -> list[list[int]]:
    """Pairs of owners that use the same row of positions."""
    vertices = [whole.vertices.numbers[part] for part in whole.parts]
    vertex, owner = np.concatenate(vertices), np.repeat(owners, list(map(len, vertices)))
    one_owner = np.empty(len(whole.points), owners.dtype)
    one_owner[vertex] = owner
    shared = owner != one_owner[vertex]
    return np.unique(np.column_stack([owner[shared], one_owner[vertex[shared]]]), axis=0).tolist()
