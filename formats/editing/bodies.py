"""Which parts are solved as one surface, and their arrays in one numbering."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...core.arrays import Array, lengths
from ...core.graph import face_sides
from ...core.weld import weld, weld_near
from ..convert import transformed
from ..model import Column, Part
from ..polygons import following
from ..text import offsets

_SEAM_GAP = 1e-3  # Edge lengths. Border vertices this close are a seam with rounding errors.


def _joined(arrays: list[Array]) -> Array:
    """One after the other. If only one has entries, it is not copied."""
    filled = [array for array in arrays if len(array)] or arrays[:1]
    return filled[0] if len(filled) == 1 else np.concatenate(filled)


class Rows:
    """The rows that parts use of their columns, each once, in one run.

    `numbers` gives, for each part, where the rows that it asked for are in that run, or −1.
    """

    def __init__(self, wanted: list[tuple[Part, Column, Array]]) -> None:
        self.blocks: list[tuple[Part, Column, Array, slice]] = []
        self.numbers: dict[Part, Array] = {}
        self.count = 0
        users: dict[Column, list[tuple[Part, Array]]] = {}
        for part, column, rows in wanted:
            users.setdefault(column, []).append((part, rows))
        for column, requests in users.items():
            asked = _joined([rows for _, rows in requests])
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
            self.blocks.append(
                (requests[0][0], column, rows, slice(self.count, self.count + len(rows)))
            )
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
    return _joined([part.corners, part.edges.ravel()])


class Body:
    """Parts as one model in the world. `vertices` are the rows of their positions."""

    def __init__(self, parts: list[Part]) -> None:
        self.parts = parts
        self.name = parts[0].name + (f" and {len(parts) - 1} more" if len(parts) > 1 else "")
        self.name = parts[0].name if len({part.name for part in parts}) == 1 else self.name
        self.vertices = Rows([(part, part.positions, rows_of(part)) for part in parts])
        own = [(self.vertices.numbers[part], len(part.corners), part.is_cloud) for part in parts]
        self.corners = _joined([numbers[:count] for numbers, count, _ in own])
        lines = [numbers[count : count if cloud else None] for numbers, count, cloud in own]
        self.lines = np.concatenate(lines).reshape(-1, 2)
        self.face_starts = offsets(np.concatenate([part.face_sizes for part in parts]))
        self.face_starts = self.face_starts.astype(np.int32)
        self.points = self.current_points()

    def current_points(self) -> Array:
        blocks = []
        for part, column, rows, _ in self.vertices.blocks:
            place = solving_place(part)
            blocks.append(transformed(column.values[rows], place[:3, :3]) + place[:3, 3])
        return _joined(blocks)

    def move(self, shift: Array) -> None:
        for part, column, rows, span in self.vertices.blocks:
            back = np.linalg.inv(solving_place(part)[:3, :3])
            column.write(rows, column.values[rows] + transformed(shift[span], back))

    def per_vertex(self, values: dict[Column, Array], default: float) -> Array:
        """Numbers that are given for the rows of positions."""
        result = np.full(len(self.points), default, np.float32)
        for _, column, rows, span in self.vertices.blocks:
            if column in values:
                result[span] = values[column][rows]
        return result

    @property
    def has_triangles(self) -> bool:
        """Whether it has faces, and all are triangles."""
        triples = len(self.corners) == 3 * len(self.face_starts) > 0
        return triples and bool((np.diff(self.face_starts) == 3).all())

    @property
    def sides(self) -> Array:
        if self.has_triangles:
            return face_sides(self.corners.reshape(-1, 3))
        after = following(self.face_starts, len(self.corners))
        return np.stack([self.corners, self.corners[after]], axis=1)

    @cached_property
    def welded(self) -> tuple[Array, Array]:
        return weld(self.points)

    def joints(self, side_owners: Array | int = 0) -> tuple[Array, Array]:
        """A number for each vertex that is the same across seams, and those that lie on a border.

        A side is on a border if no other face of its owner has it.
        """
        first, number = self.welded
        points, ends = self.points[first], np.sort(number[self.sides], axis=1)
        once, side = weld(np.column_stack([ends, np.broadcast_to(side_owners, len(ends))]))
        rim = ends[once[np.bincount(side) == 1]]
        size = lengths(points[rim[:, 0]] - points[rim[:, 1]])
        border = np.unique(rim[np.isfinite(size)])
        if len(border) == 0:
            return number, border
        near = weld_near(points, border, _SEAM_GAP * float(np.median(size[np.isfinite(size)])))[1]
        return near[number], near[border]


def groups(parts: list[Part]) -> list[list[Part]]:
    """Parts go together if they are one object, use the same vertices, or share a border.

    So do all clouds, which writers cut into chunks of any shape.
    """
    if len(parts) < 2:
        return [parts] if parts else []
    kinds = ["cloud" if part.is_cloud else (part.owner, len(part.corners) > 0) for part in parts]
    numbers = {kind: number for number, kind in enumerate(dict.fromkeys(kinds))}
    owners = np.array([numbers[kind] for kind in kinds])
    whole = Body(parts)
    vertices = [whole.vertices.numbers[part] for part in parts]
    vertex, owner = np.concatenate(vertices), np.repeat(owners, list(map(len, vertices)))
    links = [(owner, len(numbers) + vertex)]
    if len(numbers) > 1 and len(whole.corners):
        side_owners = np.repeat(owners, [len(part.corners) for part in parts])
        joint, border = whole.joints(side_owners)
        met = np.isin(joint[whole.corners], border, kind="table") if len(border) else slice(0)
        links.append((side_owners[met], len(numbers) + len(joint) + joint[whole.corners[met]]))
    starts, ends = (np.concatenate(side) for side in zip(*links, strict=True))
    size = len(numbers) + 2 * len(whole.points)
    graph = sparse.csr_matrix((np.ones(len(starts), bool), (starts, ends)), (size, size))
    found: dict[int, list[Part]] = {}
    for part, label in zip(
        parts, connected_components(graph, directed=False)[1][owners], strict=True
    ):
        found.setdefault(label, []).append(part)
    return list(found.values())
