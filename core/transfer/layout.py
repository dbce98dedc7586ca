"""Whether two meshes have one UV layout, and where on the source that puts the target's vertices.

Of a model it reads `uv_maps`, the `(maps, t, 3, 2)` UVs of its triangles with the active map first,
and those triangles' `uv_vertices` and `uv_materials`.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import scipy

from ..arrays import Array, dots, lengths, rows
from ..graph import edge_lengths
from ..threads import search_threads
from .locate import Hits
from .shape import Shape
from .uv_sets import spanned, uv_areas

_SAMPLES = 2000  # Of the target's triangles, and of its outline.
_NEIGHBORS = (6, 60)  # Triangles that are tried for a point: first few, and then many.
_COVERED = 0.9  # Of the target's triangles and edges, at least.
_MOST_STRETCH = 2  # By a pose, of an edge against the others.
_OUTLINE = 0.7  # The share of the seams and borders that must agree. The rest may be cuts.
# Decimating or subdividing moves UVs by a share of the target's edge, and seams by one of the size.
_SLACK, _DRIFT = 0.1, 0.003
_LOST_RINGS = 2  # The radius, in edges, of a hole in the match that is closed.
_SHEET = 1000  # How far apart UVs are put that share their place but are not the same.


class _Chart:
    """The UV triangles of a shape. Mirrored ones, and those of each material, can lie apart."""

    def __init__(self, shape: Shape, uvs: Array, vertices: Array, materials: Array) -> None:
        vertices, areas = shape.surface.index[vertices], uv_areas(uvs)
        used = (areas != 0) & (vertices >= 0).all(axis=1)
        self.uvs, self.vertices = uvs[used].astype(np.float64), vertices[used]
        self.uvs[..., 0] += _SHEET * (2 * materials + (areas < 0))[used, None]

    def inside(self, corners: Array) -> Array:
        """UVs just inside these corners, and so on their own side of a seam."""
        middles = rows(self.uvs, corners // 3).mean(axis=1)
        return 0.999 * rows(self.uvs.reshape(-1, 2), corners) + 0.001 * middles


class _Finder:
    """Finds places on the source's chart."""

    def __init__(self, chart: _Chart) -> None:
        self._chart = chart
        self._tree = scipy.spatial.cKDTree(chart.uvs.mean(axis=1), balanced_tree=False)

    def find(self, uvs: Array) -> tuple[Hits, Array]:
        """The nearest place to each, and its distance in UV."""
        found, weights = np.zeros(len(uvs), np.intp), np.zeros((len(uvs), 3))
        least, left = np.full(len(uvs), np.inf), np.arange(len(uvs))
        for count in _NEIGHBORS:
            near = self._tree.query(
                uvs[left], range(1, min(count, self._tree.n) + 1), workers=search_threads()
            )
            going = np.arange(len(left))
            for triangles in near[1].T:
                points, triangle = left[going], triangles[going]
                shares, miss = _nearest_in(rows(self._chart.uvs, triangle) - uvs[points, None])
                better = miss < least[points]
                won = points[better]
                found[won], weights[won], least[won] = (
                    triangle[better],
                    shares[better],
                    miss[better],
                )
                going = going[miss > 0]
            left = left[going]
        return Hits(rows(self._chart.vertices, found), weights, found), least


def _nearest_in(corners: Array) -> tuple[Array, Array]:
    """The weights of each triangle's nearest point to the origin, and its distance."""
    weights = spanned(corners[:, [1, 2, 0]], corners[:, [2, 0, 1]])
    weights /= weights.sum(axis=1, keepdims=True)
    miss, outside = np.zeros(len(corners)), np.flatnonzero(weights.min(axis=1) < 0)
    starts = corners[outside]
    sides = starts[:, [1, 2, 0]] - starts
    along = (-dots(starts, sides) / dots(sides, sides)).clip(0, 1)
    gaps = lengths(starts + along[..., None] * sides)
    side = np.arange(len(outside)), gaps.argmin(axis=1)
    weights[outside], miss[outside] = 0, gaps[side]
    weights[outside, side[1]], weights[outside, (side[1] + 1) % 3] = 1 - along[side], along[side]
    return weights, miss


def same_places(
    source: Shape, source_model: Mapping[str, Array], target: Shape, model: Mapping[str, Array]
) -> tuple[Hits, Array] | None:
    """Each target vertex's place on the source, and whether it has one. None if layouts differ."""
    for theirs, charts in _charts(source, source_model, target, model):
        finder = _Finder(theirs)
        for ours in charts:
            if len(ours.uvs) and (found := _matched(source, finder, target, ours)):
                return found
    return None


def _charts(
    source: Shape, source_model: Mapping[str, Array], target: Shape, model: Mapping[str, Array]
) -> Iterator[tuple[_Chart, Iterator[_Chart]]]:
    """The source's active map, with each of the target's. Materials may each fill the square."""
    if not (len(source_model.get("uv_maps", ())) and len(model.get("uv_maps", ()))):
        return
    theirs, ours = (
        np.unique(each["uv_materials"], return_inverse=True)[1] for each in (source_model, model)
    )
    ways = [(theirs, ours)] if 0 < theirs.max(initial=0) == ours.max(initial=0) else []
    for first, second in [*ways, (0 * theirs, 0 * ours)]:
        chart = _Chart(source, source_model["uv_maps"][0], source_model["uv_vertices"], first)
        if len(chart.uvs):
            maps = model["uv_maps"]
            yield chart, (_Chart(target, uvs, model["uv_vertices"], second) for uvs in maps)


def _matched(
    source: Shape, finder: _Finder, target: Shape, chart: _Chart
) -> tuple[Hits, Array] | None:
    """The islands must cover each other, be sewn alike, and not tear or crush the surface."""
    uv_edge = lengths(chart.uvs - chart.uvs[:, [1, 2, 0]]).mean(axis=1)
    some = _some(np.arange(len(chart.uvs)))
    if np.mean(finder.find(chart.uvs[some].mean(axis=1))[1] < _SLACK * uv_edge[some]) < _COVERED:
        return None
    vertices = chart.vertices.ravel()
    corner = np.full(len(target.points), -1)
    corner[vertices] = np.arange(len(vertices))
    hits, miss = finder.find(chart.inside(corner.clip(0)))
    found, places = (corner >= 0) & (miss < uv_edge[corner // 3]), hits.of(source.points)

    edges = target.surface.edges[found[target.surface.edges].all(axis=1)]
    if len(edges) == 0:
        return None
    theirs, ours = edge_lengths(places, edges) + 1e-30, edge_lengths(target.points, edges)
    scale = np.median(theirs / ours)
    kept = np.abs(np.log(theirs / ours / scale)) < np.log(_MOST_STRETCH)
    if kept.mean() < _COVERED:
        return None

    uvs = chart.uvs.reshape(-1, 2)
    seams = _some(np.flatnonzero(lengths(uvs - rows(uvs, corner[vertices])) > 1e-6))
    gaps = lengths(finder.find(chart.inside(seams))[0].of(source.points) - places[vertices[seams]])
    border = _some(target.surface.border[found[target.surface.border]])
    inward = source.distance_to(source.surface.border, source.size)[:, None].clip(max=source.size)
    gaps = np.concatenate([gaps, hits.of(inward)[border, 0]])
    edge = scale * target.edge[np.concatenate([vertices[seams], border])]
    agree = gaps < _SLACK * edge + _DRIFT * source.size
    if len(agree) and agree.mean() < _OUTLINE:
        return None
    # A vertex that is far from all of its neighbours has landed on another island.
    near = theirs < _MOST_STRETCH * scale * target.edge[edges].max(axis=1)
    found = np.bincount(edges[near].ravel(), minlength=len(found)) > 0
    # A few that are lost among others, as on faces without UVs, go with their neighbours.
    donor = np.arange(len(found))
    for lost, other in (target.surface.edges.T, target.surface.edges.T[::-1]) * _LOST_RINGS:
        given = ~found[donor[lost]] & found[donor[other]]
        donor[lost[given]] = donor[other[given]]
    return Hits(*(rows(values, donor) for values in hits)), found[donor]


def _some(items: Array) -> Array:
    return items[:: len(items) // _SAMPLES + 1]
