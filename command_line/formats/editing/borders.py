"""Keeping the files of a batch together where they share a border.

Each file is solved alone, and leaves a record of how its border moved. A later file that has the
same border moves it in the same way, and spreads the difference from its own solution inward.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse.csgraph import dijkstra, laplacian
from scipy.sparse.linalg import splu

from ....core.arrays import Array, dots, mean_by, unit
from ....core.graph import unique_edges, weighted_graph
from ....core.image.tiling import period_of
from ....core.tasks.assembly.seams import seam_gap
from .bodies import Body, face_edges

_REACH = 24  # Edges or pixels from the border, at which the difference has faded.
_LINES = 16  # Height maps that overlap by up to this many rows or columns share a border.
_SAME_SIDE = 0.5  # A cosine. Meshes that leave a border the same way are versions, and no tiles.


class _Rim(NamedTuple):
    """The `(n, 3)` border of a mesh before the edit, the way into the mesh, and the edit."""

    points: Array
    inward: Array
    shifts: Array


class _Strip(NamedTuple):
    """The first or last lines of a height map before the edit, and the edit."""

    levels: Array
    changes: Array


class Borders:
    """The borders of the files so far. Nothing else of those files is kept."""

    def __init__(self) -> None:
        self._rims: list[_Rim] = []
        self._strips: dict[tuple[int, bool], list[_Strip]] = {}  # By axis, and whether it is last.

    def fit_mesh(self, body: Body, shift: Array) -> None:
        """Change the `(vertices, 3)` shift of a body so that it meets the earlier ones."""
        border = body.border()
        if len(border) == 0:
            return
        ends, place = face_edges(body.surface), body.welded.number
        gap, first = seam_gap(body.points[ends[border]]), body.welded.first
        points, edges = body.points[first], place[ends]
        rim = np.unique(edges[border])
        rim = rim[np.isfinite(points[rim]).all(axis=1)]
        inward = _inward(points, edges, rim)
        wanted = self._shifts_at(points[rim], inward, gap)
        if (shared := np.isfinite(wanted[:, 0])).any():
            place = body.places()  # This also joins seams that have rounding errors.
            vertices = first[rim[shared]]
            difference = wanted[shared] - shift[vertices]
            shift += _spread(len(first), place[ends], place[vertices], difference)[place]
        self._rims.append(_Rim(points[rim], inward, shift[first[rim]]))

    def _shifts_at(self, points: Array, inward: Array, gap: float) -> Array:
        """How earlier meshes moved these border points. NaN for those that they do not have."""
        shifts, tree = np.full(points.shape, np.nan), scipy.spatial.cKDTree(points)
        for rim in self._rims:
            distances, own = tree.query(rim.points, distance_upper_bound=gap)
            met = np.isfinite(distances)
            if met.any() and dots(rim.inward[met], inward[own[met]]).mean() < _SAME_SIDE:
                shifts[own[met]] = rim.shifts[met]
        return shifts

    def fit_heights(self, levels: Array, change: Array) -> None:
        """Change the `change` of a height map so that it meets the earlier ones.

        Two maps are neighbours if one repeats the last heights of the other, or continues them.
        """
        difference = np.full(levels.shape, np.nan)
        sides = [(axis, is_last) for axis in (0, 1) for is_last in (False, True)]
        for axis, is_last in sides:
            own, changes, target = (
                _inward_lines(one, axis, is_last) for one in (levels, change, difference)
            )
            for strip in self._strips.get((axis, not is_last), ()):
                if count := _overlap(own, strip.levels):
                    target[:count] = strip.changes[:count][::-1] - changes[:count]
                elif _continues(own, strip.levels):
                    target[0] = _step_to_close(_Strip(own, changes), strip)
        if (shared := np.isfinite(difference)).any():
            _spread_on_grid(change, shared, difference)
        for side in sides:
            strip = _Strip(*(_inward_lines(one, *side).copy() for one in (levels, change)))
            self._strips.setdefault(side, []).append(strip)


def _inward(points: Array, edges: Array, rim: Array) -> Array:
    """For each of the `rim` vertices, the direction toward the middle of its neighbours."""
    start, end = np.vstack([edges, edges[:, ::-1]]).T
    near = np.isin(start, rim, kind="table")
    steps = np.nan_to_num(points[end[near]] - points[start[near]])
    return unit(mean_by(np.searchsorted(rim, start[near]), steps, len(rim)))


def _inward_lines(image: Array, axis: int, is_last: bool) -> Array:
    """A view of the lines at one side of an image, the outermost first."""
    lines = image.swapaxes(0, axis)
    return (lines[::-1] if is_last else lines)[:_LINES]


def _overlap(own: Array, other: Array) -> int:
    """How many lines two strips have in common. Level ground, such as the sea, proves nothing."""
    known = own[0][np.isfinite(own[0])]
    if len(known) and np.ptp(known):
        for count in range(1, min(len(own), len(other)) + 1):
            if np.array_equal(own[:count], other[:count][::-1], equal_nan=True):
                return count
    return 0


def _continues(own: Array, other: Array) -> bool:
    """Whether two strips join as the ends of a picture that tiles would."""
    return own.shape == other.shape and all(period_of(np.vstack([own, other[::-1]])[..., None]))


def _step_to_close(own: _Strip, other: _Strip) -> Array:
    """What to add to the first line, so that the join is as much smoother or rougher as the rest.

    A third difference is the part of a step that the slopes on its two sides do not explain.
    """
    levels, changes = (np.vstack([far[::-1], near]) for far, near in zip(other, own, strict=True))
    before, after = (np.diff(lines, 3, axis=0) for lines in (levels, levels + changes))
    join = len(other.levels) - 2
    old, new = (
        np.nansum(np.delete(one, range(join - 1, join + 2), 0) ** 2) for one in (before, after)
    )
    return (after[join] - before[join] * np.sqrt(new / old if old else 1)) / 2


def _spread_on_grid(change: Array, shared: Array, difference: Array) -> None:
    """Add the difference at the `shared` pixels to the change, and fade it out around them."""
    near = scipy.ndimage.maximum_filter(shared, 2 * _REACH + 3)
    number = np.full(near.shape, -1, np.int32)
    number[near] = np.arange(count := np.count_nonzero(near))
    edges = []
    for lines in (number, number.T):
        linked = (lines[:-1] >= 0) & (lines[1:] >= 0)
        edges.append(np.column_stack([lines[:-1][linked], lines[1:][linked]]))
    change[near] += _spread(count, np.vstack(edges), number[shared], difference[shared, None])[:, 0]


def _spread(count: int, edges: Array, fixed: Array, values: Array) -> Array:
    """The harmonic `(count, channels)` function that has these values at the `fixed` vertices.

    It is 0 from `_REACH` edges on. Narrow differences thus fade at once, and wide ones slowly.
    """
    edges = unique_edges(edges, count)
    links = weighted_graph(count, edges, np.ones(len(edges))).adjacency
    steps = dijkstra(links, indices=fixed, min_only=True, limit=_REACH)
    result, free = (
        np.zeros((count, values.shape[1])),
        np.flatnonzero((steps > 0) & (steps < _REACH)),
    )
    result[fixed] = values
    if len(free):
        rows = sparse.csr_matrix(laplacian(links), dtype=np.float64)[free]
        result[free] = splu(rows[:, free].tocsc()).solve(-(rows @ result))
    return result
