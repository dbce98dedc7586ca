"""What the classifier sees: signs of noise at each vertex, around it, and on the whole model.

A sign is a number of at least 0 for each vertex, free of axes and units. The classifier gets its
logarithm, and so can form any ratio. After adding or changing a sign, train the classifiers again.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
import scipy

from ..arrays import Array, dots, lengths, rows, unit
from ..geometry.edges import twins
from ..geometry.triangles import next_sides
from .classifier import SAMPLE
from .filters.faces import triangle_quality
from .filters.means import Means
from .filters.scales import FilteredCloud
from .folds import FoldedFaces
from .residual import Residual

_REACHES = (0, 3, 21)  # Further means over the neighbours, after each of which a sign is read.
_QUANTILES = (0.05, 0.5)  # Noise covers a model evenly, so its calmest part tells the most.
_FLOOR = 0.002  # Added before the logarithm. What is smaller counts as 0.
_CAPS = (0.1, 3)  # Spacings. Heights are read up to each, so that spikes need not decide.
_FLUSH = 0.005  # Radians between two faces that lie in one plane.
_REPEAT, _REPEAT_WINDOW = 0.02, 17  # A length repeats within this share of so many gaps' mean.
_MANY = 1500  # Vertices. Beyond this, their number says nothing.


def mesh_features(
    faces: FoldedFaces, start: Array, odds: Array, state: Array, residual: Residual
) -> list[Array]:
    """`(vertices, k)` blocks, for `faces` that were filtered from the `(vertices, 4)` `start`.

    The filter's `(faces,)` `odds` and `(vertices, WIDTH)` `state` are among them.
    """
    spacing = faces.at_vertices(faces.spacing) + 1e-6
    removed = _removed_signs(faces.points - start, faces.vertex_normals(), spacing, residual)
    on_faces = map(faces.at_vertices, chain(_odds_signs(odds), _face_signs(faces, start)))
    irregular = np.abs(np.diff(faces.faces_at.indptr) - 6).clip(0, 6) + 0.1
    return [*_pooled(faces.ring, chain(removed, on_faces, [irregular])), state]


def cloud_features(cloud: FilteredCloud, residual: Residual) -> list[Array]:
    """`(points, k)` blocks, the filter's state among them."""
    removed = _removed_signs(cloud.shift, cloud.normals, cloud.spacing, residual)
    shape = cloud.thickness_before, cloud.thickness_after, cloud.nearest_gap / cloud.spacing
    return [*_pooled(cloud.means, chain(removed, _odds_signs(cloud.odds), shape)), cloud.state]


def _removed_signs(
    shift: Array, normals: Array, spacing: Array, residual: Residual
) -> Iterator[Array]:
    """How far the filter moved each vertex, and in which octaves."""
    heights = dots(shift, normals)
    depth = np.abs(heights) / spacing
    for cap in _CAPS:
        yield np.minimum(depth, cap)
    yield np.minimum(depth, 1) ** 2
    sideways = lengths(shift - heights[:, None] * normals)
    for size in (sideways, lengths(residual.relief), residual.level, *residual.octaves.T):
        yield np.minimum(size / spacing, _CAPS[-1])
    yield spacing / spacing.mean()


def _odds_signs(odds: Array) -> Iterator[Array]:
    """The filter's own opinion, both ways, since a logarithm resolves only what is near 0."""
    yield scipy.special.expit(odds)
    yield scipy.special.expit(-odds)


def _face_signs(faces: FoldedFaces, start: Array) -> Iterator[Array]:
    """The shape of the input. A modelled asset has flat quads and exact repeats, unlike a scan."""
    _, areas, sides = faces.measure(start)
    yield triangle_quality(areas, sides)
    normals = unit(areas)
    yield lengths(faces.spread(normals) - normals)
    yield lengths(faces.spread(faces.values) - faces.values)
    folded = np.zeros(len(normals), np.float32)
    folded[faces.own] = folded[faces.other] = 1
    yield folded

    twin = twins(faces.triangles, len(start))
    border = (twin == np.arange(len(twin))).reshape(-1, 3)
    beyond = twin.reshape(-1, 3).T // 3
    bends = np.stack([lengths(rows(normals, side) - normals) for side in beyond], axis=1)
    yield border.mean(axis=1)
    yield bends.max(axis=1)
    bends = np.where(border, bends.max(axis=1, keepdims=True), bends)
    yield bends.min(axis=1)
    yield (bends < _FLUSH).mean(axis=1)
    yield _repeated_sides(start, faces.triangles, twin).mean(axis=1)


def _repeated_sides(points: Array, triangles: Array, twin: Array) -> Array:
    """`(faces, 3)`: whether another edge is far nearer to each side's length than by chance."""
    sides = np.flatnonzero(twin >= np.arange(len(twin)))
    starts, ends = (rows(points, triangles.take(at)) for at in (sides, next_sides(sides)))
    length = lengths((ends - starts).astype(np.float64))
    order = np.argsort(length)
    gaps = np.diff(length[order])
    tied = gaps <= _REPEAT * scipy.ndimage.uniform_filter1d(gaps, _REPEAT_WINDOW)
    repeated = np.zeros(len(twin), bool)
    repeated[sides[order]] = np.append(tied, False) | np.append(False, tied)
    return (repeated | repeated[twin]).reshape(-1, 3)


def _pooled(means: Means, signs: Iterator[Array]) -> list[Array]:
    """The logarithms of the signs at each reach, and then those that hold for the whole model."""
    count = len(means.starts) - 1
    blocks, overall = [], [np.log([min(count, _MANY)])]
    while group := list(islice(signs, 4)):
        values = np.zeros((count, 4), np.float32)
        values[:, : len(group)] = np.transpose(group)
        for steps in _REACHES:
            values = means.of(values, steps)
            blocks.append(np.log(np.abs(values[:, : len(group)]) + np.float32(_FLOOR)))
        overall.extend(np.quantile(blocks[-1][:: count // SAMPLE + 1], _QUANTILES, axis=0))
    numbers = np.concatenate(overall).astype(np.float32)
    return [*blocks, np.broadcast_to(numbers, (count, len(numbers)))]
