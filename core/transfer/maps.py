"""Normal, displacement and height maps of a source's layers, on the UVs of a mesh."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array, cross, dots, lengths, rows, smoothstep, sum_by, unit
from ..geometry.triangles import area_vectors
from ..progress import Reporter
from .align import SAMPLES, bend
from .locate import Hits, Locator
from .shape import Shape, size_of
from .texels import Texels

_CHUNK = 1 << 15  # Texels at a time, which stay in the cache.
_MOST_SAMPLES = 4  # Across a texel.
_SAME_FORM = 0.002  # Of the size: how far a target may stray beyond the relief, and be a copy.
_FORM_REACH = 0.03  # Of the size. It rounds off the kinks of the bend, which would show in normals.
_STRAY = (2, 1)  # How far a ray may land from where its texel went, in the length of that move.
_HEIGHT_RANGE = 0.995  # The quantile of a layer's heights that is white, and its negative black.


class Canvas(NamedTuple):
    """The corners `(t, 3, …)` of the mesh that gets the maps. `tangents` end with their sign."""

    points: Array
    normals: Array
    tangents: Array
    uvs: Array


class Detail(NamedTuple):
    """A source: its `shape` with every layer at gain 1, and those `(count, n, 3)` layers.

    `amounts` mix them in. Of that mix, a mesh has `triangles` with `(t, 3, 3)` corner `normals`.
    `displaced` and `shaded` say which layers go into the displacement and into the normal map.
    """

    shape: Shape
    layers: Array
    amounts: Array
    triangles: Array
    normals: Array
    displaced: Array
    shaded: Array

    def offset(self, chosen: Array) -> Array:
        """What the chosen layers add to the mix."""
        return np.einsum("kn,kni->ni", self.amounts[chosen], self.layers[chosen])


class Baker:
    """With `own`, the canvas has the source's triangles, and is its mix without the baked layers.

    Another canvas stands in for the base: if every layer is baked, the maps also make up for its
    flat faces. `form` is how far it differs from the source in form, or 0; that is never baked.
    """

    def __init__(self, detail: Detail, canvas: Canvas, texels: Texels, own: bool) -> None:
        self._detail, self._canvas, self._texels = detail, canvas, texels
        shape, baked = detail.shape, detail.displaced | detail.shaded
        mix = shape.points - detail.layers.sum(axis=0) + detail.offset(np.ones_like(baked))
        self._shown = self._above = _vertex_normals(detail, mix)
        self._own, self.form, self._sign, size = own, 0.0, np.ones((len(mix), 1)), shape.size
        if not own:
            points, normals = _samples(canvas, texels)
            size = min(size, size_of(points))
            self.form, shift = _form_change(detail, points, normals, size)
            if self.form:
                mix += shift
                self._above = _vertex_normals(detail, mix)
            facing = np.bincount(shape.surface.part, dots(self._shown, shape.normals))
            self._sign = np.copysign(1, facing)[shape.surface.part, None]  # It may be inside out.
        displaced = mix - detail.offset(baked & ~detail.displaced)
        self._locator = Locator(shape, displaced, detail.triangles, size)
        # Heights count from the canvas, unless layers that are not baked lie between.
        self._rise = None if own or baked.all() else detail.offset(detail.displaced)
        # Unless the canvas is all that lies under the normal map, the map holds only a turn.
        self._below = None
        if not detail.shaded[baked if own else slice(None)].all():
            self._below = self._sign * _vertex_normals(detail, mix - detail.offset(detail.shaded))

    def bake(self, heights: bool, reporter: Reporter) -> tuple[Array, float]:
        """`(channels, size, size)` maps, and the share of the texels that found the source.

        The channels are the normal as a colour, the displacement, and with `heights` one for each
        baked layer, around mid-grey.
        """
        count, vertices = len(self._texels.triangle), len(self._sign)
        masks = self._sign * (_heights(self._detail) if heights else np.empty((vertices, 0)))
        # Where the source is finer than the texels, one sample for each would alias.
        across = min(math.ceil(math.sqrt(2 * vertices / count)), _MOST_SAMPLES)
        offsets = np.array(list(itertools.product(np.arange(across), repeat=2)))
        values = np.zeros((5 + masks.shape[1], count), np.float32)
        for start in range(0, count, _CHUNK):
            reporter.stage("Baking", 0.3 + 0.65 * start / count)
            part = slice(start, start + _CHUNK)
            for offset in (offsets + 0.5) / across - 0.5:
                values[:, part] += self._sample(part, offset, masks).T / across**2
        values[:3] = unit(values[:3].T).T / 2 + 0.5
        values[4:-1] += 0.5
        return self._texels.pictures(values[:-1]), float(values[-1].mean())

    def _sample(self, part: slice, offset: Array, masks: Array) -> Array:
        """For each texel: the normal in tangent space, the displacement, masks, and the trust."""
        triangle, weights = self._texels.triangle[part], self._texels.weights(part, offset)
        point, normal, tangent = (_blend(weights, rows(of, triangle)) for of in self._canvas[:3])
        direction, locator = unit(normal), self._locator

        def values(hits: Hits) -> Array:
            rise = hits.of(locator.points) - point if self._rise is None else hits.of(self._rise)
            wanted = _in_frame(self._normal(hits, direction), tangent, normal)
            return np.column_stack([wanted, dots(rise, direction), hits.of(masks)])

        if not self._own:
            hits = locator.cast(point, direction)
            trust = locator.trust(hits, point, direction)[:, None]
            flat = np.arange(4 + masks.shape[1]) == 2
            return np.hstack([trust * values(hits) + (1 - trust) * flat, trust])
        # Layers also move sideways, so the mix above a texel is not where that texel went. Only
        # where the ray strays far is that the better answer.
        hits = locator.walk(point, direction, triangle)
        moved = Hits(rows(self._detail.triangles, triangle), weights, triangle)
        goal = moved.of(locator.points)
        stray = lengths(hits.of(locator.points) - goal) / (lengths(goal - point) + 1e-30)
        trust = smoothstep(stray, *_STRAY)[:, None]
        return np.hstack([trust * values(hits) + (1 - trust) * values(moved), np.ones_like(trust)])

    def _normal(self, hits: Hits, direction: Array) -> Array:
        """What the normal map is to make of the canvas's normals, `direction`."""
        sign = rows(self._sign, hits.vertices[:, 0])
        if self._below is not None:
            return _turned(sign * hits.of(self._above), hits.of(self._below), direction)
        if len(self._detail.triangles) == 0:
            return sign * hits.of(self._above)
        # The corner normals know of sharp edges and custom normals.
        shown = sign * _blend(hits.weights, rows(self._detail.normals, hits.triangles))
        return _turned(shown, hits.of(self._shown), hits.of(self._above)) if self.form else shown


def _samples(canvas: Canvas, texels: Texels) -> tuple[Array, Array]:
    """Points and normals of the curved surface that the canvas's flat faces stand for."""
    chosen = np.random.default_rng(0).integers(len(texels.triangle), size=SAMPLES)
    weights = texels.weights(chosen, np.zeros(2)).clip(0, 1)
    weights /= weights.sum(axis=1, keepdims=True)
    corners, normals = (of[texels.triangle[chosen]] for of in canvas[:2])
    points = _blend(weights, corners)
    points += _blend(weights * dots(corners - points[:, None], normals) / 2, normals)
    return points, unit(_blend(weights, normals))


def _form_change(detail: Detail, points: Array, normals: Array, size: float) -> tuple[float, Array]:
    """How far these samples are from the source's form, or 0 for a copy; and the shift to them."""
    shape = detail.shape
    shift = shape.smoothed(bend(shape, detail.layers, points, normals, size)[0], _FORM_REACH * size)
    form, relief = (
        float(np.quantile(np.abs(dots(vectors, shape.normals)), 0.9))
        for vectors in (shift, detail.layers.sum(axis=0))
    )
    return form if form > relief + _SAME_FORM * size else 0.0, shift


def _vertex_normals(detail: Detail, points: Array) -> Array:
    """Those of the source, with its vertices at `points`. Faces count by angle, as in Blender."""
    surface, triangles = detail.shape.surface, detail.triangles
    if len(triangles) == 0:
        centred = points - points.mean(axis=0)
        mean = surface.ring_mean(centred)
        moments = surface.ring_mean((centred[:, :, None] * centred[:, None]).reshape(-1, 9))
        normals = np.linalg.eigh(moments.reshape(-1, 3, 3) - mean[:, :, None] * mean[:, None])[1]
        return normals[..., 0] * np.copysign(1, dots(normals[..., 0], surface.normals))[:, None]
    faces, normals = unit(area_vectors(points, triangles)), np.zeros_like(points)
    for k in range(3):
        tip, *ends = (rows(points, triangles[:, k - step]) for step in range(3))
        angles = np.arccos(dots(unit(ends[0] - tip), unit(ends[1] - tip)).clip(-1, 1))
        normals += sum_by(triangles[:, k], angles[:, None] * faces, len(points))
    return unit(normals)


def _heights(detail: Detail) -> Array:
    """`(n, baked layers)` heights, from about −0.5 to 0.5 at gain 1."""
    heights = dots(
        detail.layers, _vertex_normals(detail, detail.shape.points - detail.layers.sum(axis=0))
    )
    white = np.quantile(np.abs(heights), _HEIGHT_RANGE, axis=1, keepdims=True)
    heights *= detail.amounts / np.maximum(2 * white, 1e-30)
    return np.ascontiguousarray(heights[detail.displaced | detail.shaded].T)


def _blend(weights: Array, corners: Array) -> Array:
    return np.einsum("mk,mkc->mc", weights, corners)


def _turned(vectors: Array, start: Array, end: Array) -> Array:
    """By the smallest rotation that takes the directions `start` to `end`."""
    start, end = unit(start), unit(end)
    half = unit(start + end)
    mirrored = vectors - 2 * dots(vectors, half)[:, None] * half
    return mirrored - 2 * dots(mirrored, end)[:, None] * end


def _in_frame(vectors: Array, tangent: Array, normal: Array) -> Array:
    """The inverse of the Normal Map node, which blends its frame and does not straighten it."""
    along, across = tangent[:, :3], np.sign(tangent[:, 3:]) * cross(normal, tangent[:, :3])
    duals = [cross(across, normal), cross(normal, along), cross(along, across)]
    volume = dots(duals[2], normal)
    found = unit(
        np.column_stack([dots(vectors, dual) for dual in duals]) * np.sign(volume)[:, None]
    )
    found[lengths(found) < 0.5] = 0, 0, 1
    return found
