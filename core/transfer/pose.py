"""A target that has the source's topology or UV layout, in any pose."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import Array, cross, dots, lengths, mean_by, rows, sum_by, unit
from ..geometry.passes import normal_sums
from ..graph import edge_vectors
from .layout import same_places
from .locate import REACH, Hits, Locator
from .shape import Shape
from .topology import same_vertices

_SAMPLES = 12_000
_NEARLY_ALL = 0.995  # Of the vertices. A posed hand is more than the rest.
_IN_PLACE = 0.01  # Of the size: how far beyond the relief a vertex may be, and not be posed.
_WIDEST_RELIEF = 0.03  # Of the size. A wider change of shape is taken for the pose.
_SLIDING = 0.25  # A move that leaves the surface by less than this share of itself is along it.
_ROUNDS = 2  # The turns depend on the relief that the target has, and the other way round.
_REWEIGHTINGS = 6
_POLAR_STEPS = 8  # Newton's, which then have converged for any stretch of a pose.


class Pairing(NamedTuple):
    """The `hits` of the target's vertices on the source, which count where they are `found`.

    `means` names what the two have in common. Unless `posed`, the target lies where the source is.
    """

    hits: Hits
    found: Array
    means: str
    posed: bool


def pair(
    source: Shape, source_model: Mapping[str, Array], target: Shape, model: Mapping[str, Array]
) -> Pairing | None:
    """Match by topology or by UV layout. None means that the two must be matched by place."""
    if not source.surface.kind == target.surface.kind == "mesh":
        return None
    relief = rows(source_model["layers"].sum(axis=0), source.origins)
    leeway = lengths(relief)[:, None] + _IN_PLACE * source.size
    if (vertices := same_vertices(source, source_model, target, model)) is not None:
        found, vertices = vertices >= 0, vertices.clip(0)
        hits = Hits(vertices[:, None], np.ones((len(vertices), 1)), vertices)
        stayed = lengths(hits.of(source.points) - target.points) < hits.of(leeway)[:, 0]
        return Pairing(hits, found, "topology", stayed[found].mean() < _NEARLY_ALL)
    if places := same_places(source, source_model, target, model):
        pairing = Pairing(*places, "UV layout", True)
        # Any two grids or balls have alike UVs. If one lies on the other, that is what is meant.
        return None if _lies_on(source, leeway, target, pairing) else pairing
    return None


def _lies_on(source: Shape, leeway: Array, target: Shape, pairing: Pairing) -> bool:
    """Whether the pose leaves the target on the source's surface, or only slides it along that."""
    reach = REACH * source.size
    starts, ends = (
        [end(shape.points, axis=0) for shape in (source, target)] for end in (np.min, np.max)
    )
    if (np.maximum(*starts) > np.minimum(*ends) + reach).any():
        return False
    chosen = np.flatnonzero(pairing.found)
    chosen = chosen[:: len(chosen) // _SAMPLES + 1]
    points, normals = target.points[chosen], target.normals[chosen]
    moves = lengths(pairing.hits.of(source.points)[chosen] - points)
    sliding = np.minimum(_SLIDING * moves, reach)
    locator = Locator(source, source.points, source.surface.triangles, source.size)
    near = np.zeros(len(points), bool)
    for hits in (locator.cast(points, side) for side in (normals, -normals)):
        heights = np.abs(dots(hits.of(source.points) - points, normals))  # Even past a border.
        near |= heights < np.maximum(hits.of(leeway)[:, 0], sliding)
    return bool(near.mean() > _NEARLY_ALL)


class Pose:
    """How the surface around each target vertex has turned and grown since it lay on the source.

    `rest` is where it lay: on the source's `base`, plus what the target has overall of the
    `(count, n, 3)` layers. Both are given at the target's vertices.
    """

    def __init__(
        self, source: Shape, target: Shape, pairing: Pairing, base: Array, layers: Array
    ) -> None:
        self._source, self._target, self._pairing = source, target, pairing
        self._found = pairing.found[:, None].astype(np.float64)
        self._reach = max(_WIDEST_RELIEF * target.size, target.surface.spacing)
        self._cover = np.maximum(target.smoothed(self._found, self._reach), 1e-6)
        self._narrow_points = self.narrow(target.points)
        self._fit(base)
        narrow = [self.narrow(values) for values in (base, *layers)]
        for _ in range(_ROUNDS):
            own, *heights = (dots(self.turned(each), target.normals) for each in narrow)
            wanted = dots(self._narrow_points, target.normals) - own
            shares = _robust_shares(np.array(heights)[:, pairing.found], wanted[pairing.found])
            self.rest = base + np.einsum("k,kni->ni", shares, layers)
            self._fit(self.rest)

    def _fit(self, rest: Array) -> None:
        """Find the turns that take the edges and normals at `rest` to the target's."""
        target, found = self._target, self._pairing.found
        before, after = _area_normals(self._source, target, self._pairing, rest)
        areas = np.column_stack([lengths(after), lengths(before)])
        now, then = target.smoothed(areas / target.surface.graph.areas[:, None], self._reach).T
        self.scale = float(np.sqrt(np.median(now[found] / np.maximum(then[found], 1e-30))))
        edges = target.surface.edges[found[target.surface.edges].all(axis=1)]
        theirs, ours = (unit(edge_vectors(points, edges)) for points in (rest, target.points))
        products = (ours[:, [k]] * theirs for k in range(3))
        fits = np.hstack([sum(sum_by(end, row, len(rest)) for end in edges.T) for row in products])
        fits *= 2 / np.maximum(np.bincount(edges.ravel(), minlength=len(rest)), 1)[:, None]
        fits += (unit(after)[:, :, None] * unit(before)[:, None]).reshape(-1, 9)
        self._turns = _nearest_turns(target.smoothed(fits, self._reach / 2).reshape(-1, 3, 3))

    def turned(self, vectors: Array) -> Array:
        """`(n, 3)` vectors on the source, as they are on the target."""
        return self.scale * np.einsum("nij,nj->ni", self._turns, vectors)

    def turned_back(self, vectors: Array, vertices: Array) -> Array:
        """`(…, 3)` directions at these target vertices, as they are on the source."""
        return np.einsum("...ji,...j->...i", rows(self._turns, vertices), vectors)

    def is_mirrored(self) -> Array:
        """At each vertex, whether the pose is a reflection."""
        return dots(cross(self._turns[:, 0], self._turns[:, 1]), self._turns[:, 2]) < 0

    def narrow(self, values: Array) -> Array:
        """The part of `(n, channels)` values that is too narrow to be pose."""
        values = values - values.mean(axis=0)
        return values - self._target.smoothed(values * self._found, self._reach) / self._cover

    def offsets(self, rest: Array) -> Array:
        """The narrow part of the way from these points on the source, once posed, to the target."""
        return (self._narrow_points - self.turned(self.narrow(rest))) * self._found


def _area_normals(
    source: Shape, target: Shape, pairing: Pairing, rest: Array
) -> tuple[Array, Array]:
    """Those of the target's vertices at rest and in the pose, both toward the outside."""
    surface, found = target.surface, pairing.found
    triangles = surface.triangles[found[surface.triangles].all(axis=1)]
    before, after = (normal_sums(each, triangles, False) for each in (rest, target.points))
    outside = pairing.hits.of(source.normals)
    measures = [
        dots(before, outside),
        dots(after, target.normals),
        dots(outside, target.normals),
        lengths(target.points - rest),
    ]
    means = mean_by(surface.part, np.column_stack(measures), surface.part_count)[surface.part]
    # An open part that stayed in its place, but faces the other way, only has its faces flipped.
    flipped = (means[:, 2] < -0.5) & (means[:, 3] < REACH * source.size)
    after[flipped] *= -1
    return before * np.copysign(1, means[:, :1]), after * np.copysign(1, means[:, 1:2])


def _robust_shares(columns: Array, wanted: Array) -> Array:
    """The shares of `(count, n)` columns that add up to `wanted`, except where joints bend it."""
    weights = np.ones(len(wanted))
    for _ in range(_REWEIGHTINGS):
        products = np.einsum("kn,jn->kj", columns * weights, columns)
        products += 1e-4 * np.diag(products.diagonal() + 1e-30)
        shares = np.linalg.solve(products, dots(columns, weights * wanted)).clip(0, 1)
        misses = (wanted - np.einsum("k,kn->n", shares, columns)) ** 2
        weights = 1 / (1 + misses / (np.median(misses) + 1e-30))
    return shares


def _nearest_turns(matrices: Array) -> Array:
    """The orthogonal factors of `(n, 3, 3)` matrices, by Newton's iteration (Higham 1986)."""
    matrices = matrices + 1e-9 * np.eye(3)
    for _ in range(_POLAR_STEPS):
        cofactors = np.stack([cross(matrices[:, k - 2], matrices[:, k - 1]) for k in range(3)], 1)
        cofactors *= np.copysign(1, dots(cofactors[:, 0], matrices[:, 0]))[:, None, None]
        matrices = unit(matrices.reshape(-1, 9)) + unit(cofactors.reshape(-1, 9))
        matrices = matrices.reshape(-1, 3, 3)
    return matrices * (3**0.5 / 2)
