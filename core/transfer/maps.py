"""Maps of a source's layers and of its colour, on the UVs of a mesh."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, cross, dots, lengths, rows, smoothstep, sum_by, unit
from ..geometry.triangles import area_vectors
from .align import SAMPLES, bend, face_alike
from .colors import Colors
from .locate import Hits, Locator
from .pose import Pairing, Pose
from .shape import Shape, size_of
from .soundness import Samples, Soundness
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

    def areas(self) -> Array:
        first, second, third = self.points.astype(np.float64).transpose(1, 0, 2)
        return lengths(cross(second - first, third - first)) / 2


class Detail(NamedTuple):
    """A source: its `shape` with every layer at gain 1, and those `(count, n, 3)` layers.

    `amounts` mix them in. Of that mix, a mesh has `triangles` with `(t, 3, 3)` corner `normals`.
    `displaced` and `shaded` say which layers go into the displacement and into the normal map.
    """

    shape: Shape
    layers: Array
    sizes: Array
    amounts: Array
    triangles: Array
    normals: Array
    displaced: Array
    shaded: Array

    def offset(self, chosen: Array) -> Array:
        """What the chosen layers add to the mix."""
        return np.einsum("kn,kni->ni", self.amounts[chosen], self.layers[chosen])


def at_rest(
    canvas: Canvas, vertices: Array, detail: Detail, target: Shape, pairing: Pairing
) -> tuple[Canvas, float]:
    """A posed canvas laid back onto the source, and how many times larger it is in its pose.

    Maps in tangent space fit every pose. `vertices` are the target's at the canvas's corners.
    """
    layers = np.array([pairing.hits.of(layer) for layer in detail.layers])
    base = pairing.hits.of(detail.shape.points) - layers.sum(axis=0)
    pose = Pose(detail.shape, target, pairing, base, layers)
    # A bend leaves an even offset, which the second pass takes away.
    heights = pose.narrow(dots(pose.offsets(pose.rest), target.normals)[:, None]) / pose.scale
    points = pose.rest + heights * pose.turned_back(target.normals, np.arange(len(base)))
    signs = canvas.tangents[..., 3] * np.where(pose.is_mirrored(), -1, 1)[vertices]
    tangents = np.dstack([pose.turned_back(canvas.tangents[..., :3], vertices), signs])
    normals = pose.turned_back(canvas.normals, vertices)
    return Canvas(rows(points, vertices), normals, tangents, canvas.uvs), pose.scale


class Baker:
    """With `own`, the canvas has the source's triangles, and is its mix without the baked layers.

    Another canvas stands in for the base: if every layer is baked, the maps also make up for its
    flat faces. `form` is how far it differs from the source in form, or 0; that is never baked.
    A canvas `at_rest` comes with `paired`, which says which triangles have a place on the source.
    """

    def __init__(
        self,
        detail: Detail,
        colors: Colors | None,
        canvas: Canvas,
        own: bool,
        heights: bool,
        paired: Array | None = None,
    ) -> None:
        self._detail, self._colors, self._canvas, self._paired = detail, colors, canvas, paired
        shape, baked = detail.shape, detail.displaced | detail.shaded
        mix = shape.points - detail.layers.sum(axis=0) + detail.offset(np.ones_like(baked))
        self._shown = self._above = _vertex_normals(detail, mix)
        self._own, self.form, self._sign, size = own, 0.0, np.ones((len(mix), 1)), shape.size
        if not own:
            samples = _samples(canvas)
            size = min(size, size_of(samples.points))
            if paired is None:
                self.form, shift = _form_change(detail, samples, size)
            else:
                face_alike(shape, *samples[:2], size)
            if self.form:
                mix += shift
                self._above = _vertex_normals(detail, mix)
            facing = np.bincount(shape.surface.part, dots(self._shown, shape.normals))
            self._sign = np.copysign(1, facing)[shape.surface.part, None]  # It may be inside out.
        displaced = mix - detail.offset(baked & ~detail.displaced)
        self._locator = Locator(shape, displaced, detail.triangles, size)
        by_place = not own and paired is None
        self._soundness = Soundness(shape, self._locator, samples) if by_place else None
        # Heights count from the canvas, unless layers that are not baked lie between.
        self._rise = None if own or baked.all() else detail.offset(detail.displaced)
        # Unless the canvas is all that lies under the normal map, the map holds only a turn.
        self._below = None
        if not detail.shaded[baked if own else slice(None)].all():
            self._below = self._sign * _vertex_normals(detail, mix - detail.offset(detail.shaded))
        self._masks = self._sign * _masks(detail, heights)
        self.channels = 4 + self._masks.shape[1] + (3 if colors else 0)

    def bake(
        self, triangles: Array, texels: Texels, share: float, progress: Callable[[float], None]
    ) -> tuple[Array, float]:
        """`(channels, size, size)` maps of some `triangles`, which are this `share` of the canvas.

        The channels are the normal as a colour, the displacement, those of `_masks`, and any linear
        colour. Also returns the share of the texels that found the source.
        """
        count = len(texels.triangle)
        # Where the source is finer than the texels, one sample for each would alias.
        across = math.ceil(math.sqrt(2 * len(self._sign) * share / count))
        if self._colors:
            across = max(across, round(math.sqrt(self._colors.pixel_count * share) / texels.size))
        across = min(max(across, 1), _MOST_SAMPLES)
        offsets = (np.array(list(itertools.product(np.arange(across), repeat=2))) + 0.5) / across
        values = np.zeros((self.channels + 1, count), np.float32)
        for start in range(0, count, _CHUNK):
            progress(start / count)
            part = slice(start, start + _CHUNK)
            own, hits = triangles[texels.triangle[part]], None
            for offset in offsets - 0.5:
                sample, hits = self._sample(own, texels.weights(part, offset), hits)
                values[:, part] += sample.T / across**2
        values[:3] = unit(values[:3].T).T / 2 + 0.5
        cavity = 3 + self._masks.shape[1]
        values[4:cavity] += 0.5
        values[cavity] = 1 + values[cavity].clip(-1, 0)
        return texels.pictures(values[:-1]), float(values[-1].mean())

    def _sample(self, triangle: Array, weights: Array, near: Hits | None) -> tuple[Array, Hits]:
        """For each place on the canvas: the raw values of the channels and the trust, and its hit.

        `near` are the hits of other places in the same texels.
        """
        point, normal, tangent = (_blend(weights, rows(of, triangle)) for of in self._canvas[:3])
        direction, locator = unit(normal), self._locator

        def values(hits: Hits) -> Array:
            rise = hits.of(locator.points) - point if self._rise is None else hits.of(self._rise)
            wanted = _in_frame(self._normal(hits, direction), tangent, normal)
            return np.column_stack([wanted, dots(rise, direction), hits.of(self._masks)])

        if self._own:
            # Layers also move sideways, so the mix above a texel is not where that texel went. Only
            # where the ray strays far is that the better answer.
            above = locator.walk(point, direction, triangle)
            hits = Hits(rows(self._detail.triangles, triangle), weights, triangle)
            goal = hits.of(locator.points)
            stray = lengths(above.of(locator.points) - goal) / (lengths(goal - point) + 1e-30)
            share, trust = smoothstep(stray, *_STRAY)[:, None], np.ones(len(point))
            relief = share * values(above) + (1 - share) * values(hits)
        else:
            hits = locator.cast(point, direction, near)
            trust = locator.trust(hits, point, direction)
            if self._soundness:
                trust *= self._soundness.at(point, direction)
            if self._paired is not None:
                trust *= rows(self._paired, triangle)
            relief = trust[:, None] * values(hits)
            relief[:, 2] += 1 - trust
        colors = [self._colors.at(hits)] if self._colors else []
        return np.column_stack([relief, *colors, trust]), hits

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


def _samples(canvas: Canvas) -> Samples:
    """Of the curved surface that the canvas's flat faces stand for."""
    random, areas = np.random.default_rng(0), canvas.areas() + 1e-30
    chosen = random.choice(len(areas), SAMPLES, p=areas / areas.sum())
    weights = random.dirichlet(np.ones(3), SAMPLES)
    corners, normals = canvas.points[chosen], canvas.normals[chosen]
    points = _blend(weights, corners)
    points += _blend(weights * dots(corners - points[:, None], normals) / 2, normals)
    normals = unit(_blend(weights, normals))
    return Samples(points, normals, np.sqrt(2 * areas[chosen]), np.ones(SAMPLES))


def _form_change(detail: Detail, samples: Samples, size: float) -> tuple[float, Array]:
    """How far these samples are from the source's form, or 0 for a copy; and the shift to them."""
    shape = detail.shape
    shift = shape.smoothed(bend(shape, detail.layers, *samples[:2], size)[0], _FORM_REACH * size)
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


def _masks(detail: Detail, each: bool) -> Array:
    """`(n, channels)`: with `each`, the height of every baked layer, and last how convex they are.

    At gain 1 the heights reach about ±0.5, and the last channel ±1. It adds up heights over widths,
    so that a pore is as dark as a fold of its shape.
    """
    baked, base = detail.displaced | detail.shaded, detail.shape.points - detail.layers.sum(axis=0)
    heights, amounts = (
        dots(detail.layers[baked], _vertex_normals(detail, base)),
        detail.amounts[baked],
    )
    slopes = heights / detail.sizes[baked, None]
    masks = [(amounts * slopes).sum(axis=0) / _tallest(slopes.sum(axis=0))]
    if each:
        masks[:0] = [
            amount * own / (2 * _tallest(own)) for amount, own in zip(amounts, heights, strict=True)
        ]
    return np.column_stack(masks)


def _tallest(heights: Array) -> float:
    return max(float(np.quantile(np.abs(heights), _HEIGHT_RANGE)), 1e-30)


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
