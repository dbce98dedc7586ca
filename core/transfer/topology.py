"""Whether two meshes have one topology, and which vertex is which.

A file format may split vertices at seams, reorder vertices and faces, and cut quads into triangles.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Array, lengths
from ..geometry.triangles import fans
from ..solvers.engine.compiling import kernel
from .shape import Shape

_ALIKE = 0.98  # Of the vertices and edges. Welding may treat a few differently in another pose.
_MOST_STEPS = 100  # For each face and each seed. Only a mesh with many symmetries takes them all.
_NEARNESS = 0.1  # How much moving a mesh counts against a fit, beside stretching it.
_DELAYS = 3  # How often a quad whose diagonal is in doubt waits for its neighbours to settle it.
_CLEARLY = 0.9  # A fit is clearly the best if it costs less than this share of the next.


class _Faces:
    """The faces of a shape. A corner stands also for the side that starts at it."""

    def __init__(self, shape: Shape, corner_vertices: Array, face_starts: Array) -> None:
        self.points = (shape.points - shape.points.mean(axis=0)) / shape.size
        self.own_vertices, self.starts = corner_vertices, face_starts.astype(np.int64)
        self.index = shape.surface.index.astype(np.int64)
        self.vertex = self.index[corner_vertices]
        self.sizes = np.diff(self.starts, append=len(self.vertex))
        self.following = np.arange(1, len(self.vertex) + 1, dtype=np.int64)
        self.following[self.starts + self.sizes - 1] = self.starts

    @cached_property
    def twin(self) -> Array:
        """The side that runs against each, or −1 unless exactly two faces meet there."""
        start, end = self.vertex, self.vertex[self.following]
        keys = _edge_keys(start, end)
        order = np.argsort(keys)
        same = np.concatenate([[False], np.diff(keys[order]) == 0, [False]])
        first = np.flatnonzero(same[1:-1] & ~same[:-2] & ~same[2:])
        pairs = np.stack([order[first], order[first + 1]])
        pairs = pairs[:, start[pairs[0]] != start[pairs[1]]]
        twin = np.full(len(keys), -1, np.int64)
        twin[pairs] = pairs[::-1]
        return twin

    def pieces(self) -> list[Array]:
        """The corners of each set of faces that hang together by their sides."""
        face, inner = np.repeat(np.arange(len(self.starts)), self.sizes), self.twin >= 0
        ends = face[inner], face[self.twin[inner]]
        links = sparse.csr_matrix((np.ones(len(ends[0]), bool), ends), (len(self.starts),) * 2)
        piece = connected_components(links, directed=False)[1][face]
        return np.split(np.argsort(piece, kind="stable"), np.cumsum(np.bincount(piece))[:-1])

    def middles(self, sides: Array) -> Array:
        ends = self.vertex[sides], self.vertex[self.following[sides]]
        return (self.points[ends[0]] + self.points[ends[1]]) / 2


def same_vertices(
    source: Shape, source_model: Mapping[str, Array], target: Shape, model: Mapping[str, Array]
) -> Array | None:
    """The source's vertex for each of the target's, or −1. None if their topologies differ."""
    for counts in (
        (len(source.points), len(target.points)),
        (len(source.surface.triangles), len(target.surface.triangles)),
    ):
        if min(counts) <= _ALIKE * max(counts):
            return None
    theirs = _Faces(source, source_model["corner_vertices"], source_model["face_starts"])
    ours = _Faces(target, model["corner_vertices"], model["face_starts"])
    if len(theirs.starts) <= len(ours.starts):
        found = _embedding(theirs, ours, target)
        return None if found is None else _paired(found, np.arange(len(found)), len(ours.points))
    return _embedding(ours, theirs, source)


def _embedding(whole: _Faces, cut: _Faces, shape: Shape) -> Array | None:
    """For each vertex of `whole` its own in `cut`, whose `shape` may have the faces cut up."""
    triangles = _Faces(shape, *_as_triangles(cut))
    edges = np.sort(_edge_keys(cut.vertex, cut.vertex[cut.following]))
    for found in _proposals(whole, cut, triangles):
        wanted = np.sort(_edge_keys(found[whole.vertex], found[whole.vertex[whole.following]]))
        kept = edges[np.searchsorted(edges, wanted).clip(max=len(edges) - 1)] == wanted
        distinct = np.count_nonzero(np.bincount(found[found >= 0]))
        if kept.mean() > _ALIKE and distinct > _ALIKE * len(found):
            return found
    return None


def _proposals(whole: _Faces, cut: _Faces, triangles: _Faces) -> Iterator[Array]:
    """By the order of the vertices, by that of the faces, and by a search."""
    count = len(whole.points)
    if len(whole.index) == len(cut.index):
        yield _paired(whole.index, cut.index, count)
    fanned = fans(whole.vertex, whole.starts).ravel()
    if len(fanned) == len(triangles.vertex):
        yield _paired(fanned, triangles.vertex, count)
    if min(whole.vertex.min(), cut.vertex.min()) >= 0:
        yield _search(whole, cut, triangles)


def _as_triangles(faces: _Faces) -> tuple[Array, Array]:
    corners = fans(faces.own_vertices, faces.starts).ravel()
    return corners, np.arange(0, len(corners), 3)


def _edge_keys(start: Array, end: Array) -> Array:
    return np.minimum(start, end) << 32 | np.maximum(start, end)


def _paired(keys: Array, values: Array, count: int) -> Array:
    """The value for each key below `count`, or −1."""
    table = np.full(count, -1, np.int64)
    table[keys[keys >= 0]] = values[keys >= 0]
    return table


def _search(whole: _Faces, cut: _Faces, triangles: _Faces) -> Array:
    """Lay each piece onto one of its size, starting at its most unusual vertex.

    A tube or a grid fits in many ways. If most of the mesh has no clear best, nothing is found.
    """
    sizes, valence = np.repeat(whole.sizes, whole.sizes), np.bincount(whole.vertex)[whole.vertex]
    free: dict[int, list[Array]] = {}
    for sides in triangles.pieces():
        free.setdefault(len(sides) // 3, []).append(sides)
    keys = _edge_keys(triangles.vertex, triangles.vertex[triangles.following])
    is_edge = np.isin(keys, _edge_keys(cut.vertex, cut.vertex[cut.following]))
    found = np.full(len(whole.points), -1, np.int64)
    trial, taken = found.copy(), np.zeros(len(cut.points), bool)
    arrays = (
        *(whole.points, whole.vertex, whole.following, whole.twin, sizes),
        *(triangles.points, triangles.vertex, triangles.twin, is_edge),
        *(
            trial,
            taken,
            np.zeros(len(sizes), bool),
            np.empty(((_DELAYS + 1) * len(sizes) + 1, 3), np.int32),
        ),
    )
    guessed = 0
    for corners in whole.pieces():
        count, seeds = round(np.sum(1 - 2 / sizes[corners])), corners[sizes[corners] <= 4]
        if not (len(seeds) and (alike := free.get(count))):
            continue
        seed = seeds[np.bincount(valence[seeds])[valence[seeds]].argmin(keepdims=True)]
        sides = np.concatenate(alike)
        sides = sides[np.argsort(lengths(triangles.middles(sides) - whole.middles(seed)))]
        steps = _MOST_STEPS * (count + len(sides) // 3)
        side, is_clear = _best_start(seed[0], sides, steps, found, *arrays)
        free[count] = [piece for piece in alike if side not in piece]
        guessed += 0 if is_clear else len(corners)
    return found if 2 * guessed < len(sizes) else np.full_like(found, -1)


@kernel
def _best_start(
    seed: int,
    starts: Array,
    steps: int,
    found: Array,
    points: Array,
    vertex: Array,
    following: Array,
    twin: Array,
    sizes: Array,
    other_points: Array,
    other_vertex: Array,
    other_twin: Array,
    is_edge: Array,
    trial: Array,
    taken: Array,
    seen: Array,
    queue: Array,
) -> tuple[int, bool]:
    """Lay the side `seed` on each of the triangles' sides `starts`, and go on from face to face.

    Of the starts that meet no contradiction, the one that stretches the edges least is returned,
    or −1, and whether it is clearly the best. Its vertices go into `found`. The last four arrays
    are work space, and stay blank.
    """

    def after(side: int) -> int:
        return side - 2 if side % 3 == 2 else side + 1

    def distance(first: Array, i: int, second: Array, j: int) -> float:
        x, y, z = first[i, 0] - second[j, 0], first[i, 1] - second[j, 1], first[i, 2] - second[j, 2]
        return np.sqrt(x * x + y * y + z * z) + 1e-30

    def stretch(a: int, b: int, other_a: int, other_b: int) -> float:
        own = distance(points, vertex[a], points, vertex[b])
        other = distance(other_points, other_vertex[other_a], other_points, other_vertex[other_b])
        return abs(own - other) / (own + other)

    best, least, runner_up = -1, np.inf, np.inf
    corners, sides = np.empty(4, np.int64), np.empty((2, 4), np.int64)
    for start in starts:
        queue[0, 0], queue[0, 1], queue[0, 2] = seed, start, 0
        done, length, cost, fits = 0, 1, 0.0, True
        while fits and done < length:
            corners[0], first, delays = queue[done, 0], queue[done, 1], queue[done, 2]
            done += 1
            size = sizes[corners[0]]
            if seen[corners[0]] or size > 4:
                continue
            for k in range(1, size):
                corners[k] = following[corners[k - 1]]
            second, third = after(first), after(after(first))
            sides[0, 0], sides[0, 1], sides[0, 2], way = first, second, third, 0
            if size == 4:  # Either of the triangle's other sides may be the quad's diagonal.
                across, beyond = other_twin[third], other_twin[second]
                sides[0, 2], sides[0, 3] = after(across), after(after(across))
                sides[1, 0], sides[1, 1] = first, after(beyond)
                sides[1, 2], sides[1, 3] = after(after(beyond)), third
                way, lowest, highest = -1, np.inf, 0.0
                for option in range(2):
                    diagonal = beyond if option else across
                    if diagonal < 0:
                        highest = np.inf
                        continue
                    misfit = 10.0 * is_edge[diagonal]
                    for k in range(4):
                        known, there = trial[vertex[corners[k]]], other_vertex[sides[option, k]]
                        if known != there and (known >= 0 or taken[there]):
                            misfit = np.inf
                        for j in range(k):
                            misfit += stretch(
                                corners[j], corners[k], sides[option, j], sides[option, k]
                            )
                    if misfit < lowest:
                        way, lowest = option, misfit
                    highest = max(highest, misfit)
                if way >= 0 and 3 * lowest > highest and delays < _DELAYS:
                    queue[length] = queue[done - 1]
                    queue[length, 2] = delays + 1
                    length += 1
                    continue
            fits = way >= 0
            for k in range(size if fits else 0):
                corner, side = corners[k], sides[way, k]
                here, there = vertex[corner], other_vertex[side]
                if trial[here] < 0 and not taken[there]:
                    trial[here], taken[there] = there, True
                fits &= trial[here] == there and (twin[corner] < 0) == (other_twin[side] < 0)
                seen[corner] = True
                cost += stretch(corner, following[corner], side, after(side))
                cost += _NEARNESS * distance(points, here, other_points, there)
                if twin[corner] >= 0 and not seen[twin[corner]]:
                    queue[length, 0], queue[length, 1] = twin[corner], other_twin[side]
                    queue[length, 2] = 0
                    length += 1
        keep = fits and cost < least
        if fits:
            runner_up = min(runner_up, max(cost, least))
        if keep:
            best, least = start, cost
        for entry in range(done):
            corner = queue[entry, 0]
            for _ in range(min(sizes[corner], 4)):
                here = vertex[corner]
                if trial[here] >= 0:
                    if keep:
                        found[here] = trial[here]
                    taken[trial[here]], trial[here] = False, -1
                seen[corner], corner = False, following[corner]
        steps -= done // 2
        if steps < 0:
            break
    return best, least < _CLEARLY * runner_up
