"""The edges of regions: feathering them, and keeping what they change level with the surroundings.

To feather `values` over a `width` is to take `max_y (values(y) − distance(x, y) / width)` at each
`x`. Nothing is lowered, and the result falls by at most 1 over that width.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .arrays import Array, lengths, rows, smoothstep

_ROUNDING = 1e-6  # Of a weight.
_HALVINGS = 9  # Of the cells that sample a rim, from the size of the region down.
_MOST_CELLS = 200  # Every point is compared with each of them.
_SLACK = 0.5  # Cells. The sheet may miss a cell, so that texture on the rim does not ripple it.
_CHUNK = 1 << 11  # Points. Their distances to all cells stay in the cache.
_HASH = np.array([1, 2_097_143, 2_097_143**2], np.int64)


def _cell_keys(points: Array, size: float, shift: float = 0.0) -> Array:
    cells = np.floor(points / size + shift).astype(np.int64)
    return np.einsum("ni,i->n", cells, _HASH[: points.shape[1]])


def seam_edges(points: Array, gap: float) -> Array:
    """`(e, 2)` edges between points that coincide to well within `gap`."""
    found = []
    for shift in (0.25, 0.75):  # A pair that one grid splits shares a cell of the other.
        keys = _cell_keys(points, gap, shift)
        order = np.argsort(keys)
        same = np.flatnonzero(np.diff(keys[order]) == 0)
        found.append(np.column_stack([order[same], order[same + 1]]))
    return np.vstack(found)


def feathered(values: Array, points: Array, edges: Array, width: float) -> Array:
    """Feather along the `(e, 2)` edges. Distances are straight, so the meshing does not show."""
    result, origin = values.astype(np.float32), np.arange(len(values))
    links = np.vstack([edges, edges[:, ::-1]])
    tails, heads = links[result[links[:, 1]] < 1].T.copy()
    raised = result > 0
    while raised.any():
        active = np.flatnonzero(raised[tails])
        origins, targets = origin[tails[active]], heads[active]
        offers = values[origins] - lengths(rows(points, targets) - rows(points, origins)) / width
        better = np.flatnonzero(offers > result[targets] + _ROUNDING)
        better = better[np.argsort(offers[better])]  # Of several for one point, the last counts.
        result[targets[better]], origin[targets[better]] = offers[better], origins[better]
        raised = np.zeros(len(values), bool)
        raised[targets[better]] = True
    return result


def feathered_pixels(values: Array, passable: Array, width: float) -> Array:
    """Feather an image. Pixels that are not `passable` take a value, but do not pass it on."""
    result = values.astype(np.float32)
    for image, gates in ((result, passable), (result.T, passable.T)):
        for lines, open_lines in ((image, gates), (image[::-1], gates[::-1])):
            for before, is_open, line in zip(lines, open_lines, lines[1:], strict=False):
                offer = before * is_open
                np.maximum(line, offer - 1 / width, out=line)
                np.maximum(line[1:], offer[:-1] - 2**0.5 / width, out=line[1:])
                np.maximum(line[:-1], offer[1:] - 2**0.5 / width, out=line[:-1])
    return result


def shares(weights: Sequence[Array], ramps: Sequence[Sequence[float] | None]) -> Array:
    """`(regions, n)`: each region's share of one band. Where they overlap, the shares add up to 1.

    A ramp names the weights between which the band fades in. Without one, the weight is the share.
    """
    pairs = zip(weights, ramps, strict=True)
    own = np.array([smoothstep(weight, *ramp) if ramp else weight for weight, ramp in pairs])
    return own / np.maximum(own.sum(axis=0), 1)


class Rim:
    """The values that a layer has just around a region, as means over cells of a grid."""

    def __init__(self, points: Array, values: Array, inside: Array) -> None:
        self._places, self._values, self._size = points[:0], values[:0], 1.0
        if inside.all() or not inside.any():
            return
        low, high = points[inside].min(axis=0), points[inside].max(axis=0)
        size = float((high - low).max() or lengths(points[~inside] - low).min() or 1) * 2
        near = ((points >= low - size) & (points <= high + size)).all(axis=1)
        inner, outer, values = points[inside], points[near & ~inside], values[near & ~inside]
        for _ in range(_HALVINGS):
            inner_keys, outer_keys = _cell_keys(inner, size), _cell_keys(outer, size)
            mixed = np.intersect1d(inner_keys, outer_keys)
            if len(mixed) > _MOST_CELLS:
                break
            kept = np.isin(outer_keys, mixed)
            inner, outer, values = inner[np.isin(inner_keys, mixed)], outer[kept], values[kept]
            if len(mixed) >= max(len(self._places), 1):
                cell = np.searchsorted(mixed, outer_keys[kept])
                self._places, self._values = _means(outer, cell), _means(values, cell)
                self._size = size
            size /= 2

    def level_at(self, points: Array) -> Array:
        """The `(n, channels)` values of a smooth sheet through the rim, or 0 without a rim.

        The sheet is Hardy's multiquadric interpolant, with a constant term.
        """
        level, count = np.zeros((len(points), self._values.shape[1]), np.float32), len(self._places)
        if not count:
            return level
        system = np.pad(
            self._basis(self._places) - _SLACK * np.eye(count), (0, 1), constant_values=1
        )
        system[-1, -1] = 0
        solution = np.linalg.solve(system, np.pad(self._values, ((0, 1), (0, 0))))
        factors, constant = solution[:-1].astype(np.float32), solution[-1]
        for start in range(0, len(points), _CHUNK):
            part = slice(start, start + _CHUNK)
            level[part] = np.einsum("cn,ci->in", self._basis(points[part]), factors).T + constant
        return level

    def _basis(self, points: Array) -> Array:
        """`(cells, n)`: the rounded distance of each point from each cell, in cells."""
        squares = np.ones((len(self._places), len(points)), np.float32)
        for own, places in zip(points.T / self._size, self._places.T / self._size, strict=True):
            squares += np.square(own - places[:, None])
        return np.sqrt(squares, out=squares)


def _means(values: Array, cell: Array) -> Array:
    sums = np.column_stack([np.bincount(cell, column) for column in values.T])
    return (sums / np.bincount(cell)[:, None]).astype(np.float32)
