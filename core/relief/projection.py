"""An orthographic map of the values on a mesh or cloud."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from ..arrays import Array, cross, dots, lengths, rows, unit
from ..errors import DetailLayersError
from ..raster import fragments

_SIDES = 1600, 4096  # Pixels along the longer side, at least and at most.
_PER_SPACING = 3  # Pixels, within those limits.
_OPEN = 0.35  # The length of the mean normal from which a surface has one side to be seen from.
_SQUARE = np.cos(np.radians(10))  # A view this close to an axis is taken along it.
_STEEP = np.cos(np.radians(30))  # One this close to Z is from above or below.
_STRAY = 0.001  # The share of a cloud's points, on each side, that may lie far outside the picture.
_CLOSED = 0.6  # A cloud closes up at the cell size at which this share has a filled neighbour.
_DISC = 2  # The radius of a point, in such cells.
_SHEET = 6  # Points up to this many cells behind the nearest are on the same sheet.


class Map(NamedTuple):
    """`(rows, columns)` values, top row first and NaN where there is none, and a pixel's width."""

    values: Array
    pixel: float


def facing(normals: Array, heights: Array) -> Array:
    """The direction from which a surface is best seen: an open one's front, or else a broad side.

    Of the two broad sides of a closed one, such as a tablet, it takes that with more relief. The
    lengths of the `normals` say how much each counts.
    """
    total, units = normals.sum(axis=0, dtype=np.float64), unit(normals)
    if lengths(total) > _OPEN * lengths(normals).sum():
        return unit(total)
    axis = np.linalg.eigh(np.einsum("ni,nj->ij", units, units, dtype=np.float64))[1][:, 2]
    shown = dots(normals, axis) * dots(units, axis) ** 2
    return axis if np.sum(shown * np.abs(heights)) >= 0 else -axis


def view_axes(back: Array) -> Array:
    """Right, up and `back` as rows. Z is up in the picture, or Y in a view from above or below."""
    back = unit(back)
    nearest = np.abs(back).argmax()
    if abs(back[nearest]) > _SQUARE:
        back = np.eye(3)[nearest] * np.sign(back[nearest])
    right = unit(np.cross(np.eye(3)[1 if abs(back[2]) > _STEEP else 2], back))
    return np.array([right, np.cross(back, right), back])


def project(points: Array, triangles: Array, values: Array, window: Array | None = None) -> Map:
    """The nearest surface at each pixel, for `points` whose axes are right, up and toward the eye.

    Without `triangles` they are a cloud. `window` has the lowest and the highest x and y to show.
    """
    is_valid = np.isfinite(points).all(axis=1)
    triangles = triangles[is_valid[triangles].all(axis=1)]
    if len(triangles):
        is_valid = np.bincount(triangles.ravel(), minlength=len(points)) > 0
    low, high = _bounds(points[is_valid, :2], 0 if len(triangles) else _STRAY)
    if window is not None:
        low, high = np.maximum(low, window[0]), np.minimum(high, window[1])
    if not (high > low).all():
        raise DetailLayersError("No surface shows from this side. Choose another view.")
    extent = high - low
    pixel = float(extent.max() / np.clip(_PER_SPACING * len(points) ** 0.5, *_SIDES))
    shape = np.ceil(extent[::-1] / pixel).astype(int)
    places = (points - (low[0], high[1], 0)) * (1, -1, 1) / pixel - (0.5, 0.5, 0)
    if len(triangles):
        return Map(_of_mesh(places, triangles, values, shape), pixel)
    return Map(_of_cloud(places[is_valid], values[is_valid], shape), pixel)


def _bounds(points: Array, stray: float) -> tuple[Array, Array]:
    low, high = np.quantile(points, (stray, 1 - stray), axis=0)
    margin = (high - low) / 10
    return np.maximum(low - margin, points.min(axis=0)), np.minimum(
        high + margin, points.max(axis=0)
    )


def _of_mesh(places: Array, triangles: Array, values: Array, shape: Array) -> Array:
    nearest, found = np.full(shape.prod(), -np.inf), np.full(shape.prod(), np.nan, np.float32)
    table = np.column_stack([places, values])
    for row, column, triangle in fragments(rows(places[:, :2].copy(), triangles), *shape):
        first, second, third = (rows(table, corner) for corner in rows(triangles, triangle).T)
        one, other = second - first, third - first
        x, y = column - first[:, 0], row - first[:, 1]
        area = cross(one[:, :3], other[:, :3])[:, 2]
        area[area == 0] = np.inf
        along_one = ((x * other[:, 1] - y * other[:, 0]) / area).clip(0, 1)
        along_other = ((y * one[:, 0] - x * one[:, 1]) / area).clip(0, 1)
        depth, value = (
            first[:, k] + along_one * one[:, k] + along_other * other[:, k] for k in (2, 3)
        )
        at = row * shape[1] + column
        np.maximum.at(nearest, at, depth)
        shows = depth >= nearest[at]
        found[at[shows]] = value[shows]
    return found.reshape(shape)


def _of_cloud(places: Array, values: Array, shape: Array) -> Array:
    """Each cell gets a weighted mean of the points around it that are on the nearest sheet."""
    inside = ((places[:, 1::-1] >= -0.5) & (places[:, 1::-1] <= shape - 0.5)).all(axis=1)
    if not inside.any():
        raise DetailLayersError("No points are in this view. Choose another.")
    places, values = places[inside] + (0.5, 0.5, 0), values[inside]
    cell = _closing_cell(places[:, :2], shape)
    height, width = (shape / cell).astype(int) + 2 * _DISC + 1
    x, y, depth = places.T / cell
    home = (y.astype(np.int64) + _DISC) * width + x.astype(np.int64) + _DISC
    reach = range(-_DISC, _DISC + 1)
    steps = [step for step in itertools.product(reach, reach) if np.hypot(*step) < _DISC + 0.5]
    own = np.full(height * width, -np.inf)
    np.maximum.at(own, home, depth)
    nearest = np.max([np.roll(own, down * width + right) for down, right in steps], axis=0)
    sums, weights = np.zeros((2, height * width))
    for down, right in steps:
        at = home + down * width + right
        weight = np.exp(-2 * ((right + 0.5 - x % 1) ** 2 + (down + 0.5 - y % 1) ** 2))
        weight *= depth > nearest[at] - _SHEET
        sums += np.bincount(at, weight * values, len(sums))
        weights += np.bincount(at, weight, len(sums))
    cells = (sums / np.where(weights > 0, weights, np.nan)).reshape(height, width)
    return enlarged(cells[_DISC:, _DISC:], shape, np.array([cell, cell]))


def _closing_cell(places: Array, shape: Array) -> float:
    cell = 1.0
    while cell < shape.max():
        filled = np.zeros((shape / cell).astype(int) + 1, bool)
        filled[tuple((places[:, ::-1] / cell).astype(np.int64).T)] = True
        pairs = (filled[1:] & filled[:-1]).sum(), (filled[:, 1:] & filled[:, :-1]).sum()
        if min(pairs) >= _CLOSED * filled.sum():
            break
        cell *= 2**0.25
    return cell


def of_grid(values: Array, spacing: Array) -> Map:
    """A height map whose rows and columns are `spacing` apart, in square pixels and never small."""
    extent = spacing * values.shape
    pixel = float(spacing.min() / np.ceil(_SIDES[0] * spacing.min() / extent.max()))
    return Map(enlarged(values, np.round(extent / pixel).astype(int), spacing / pixel), pixel)


def enlarged(values: Array, shape: Array, factors: Array) -> Array:
    """Linear interpolation onto `shape` pixels, of which each value spans `factors`."""
    for count, factor in zip(shape, factors, strict=True):
        at = ((np.arange(count) + 0.5) / factor - 0.5).clip(0, len(values) - 1)
        before, after = values[np.floor(at).astype(int)], values[np.ceil(at).astype(int)]
        mixed = before + (after - before) * (at % 1).astype(np.float32)[:, None]
        values = np.where(np.isnan(mixed), values[np.round(at).astype(int)], mixed).T
    return values
