"""Making the layers of a texture agree on both sides of its UV seams.

Islands are solved apart, so each sees half of a feature on a seam, and the halves differ. Each side
takes half of that difference, which fades out over the width of the layer's features.
"""

from __future__ import annotations

import numpy as np
import scipy
from scipy import sparse

from ...arrays import Array, lengths
from ...weld import weld
from ..job import Job, Result
from ..table import TASKS

_SAME_PLACE = 1e-2  # Of an edge's length. Tiles with their own transforms meet no better.
_BAND = 16  # Rows at a time, which stay in the cache.
_ROUNDS = 3  # On each grid. More hardly narrow the gap.


def stitched(job: Job, result: Result) -> Result:
    """Raw layers stay raw. Data and normals need not agree across a seam, so they stay too."""
    if not TASKS[job.task].has_gains or result.space != "OKLAB":
        return result
    pixels = job.arrays["pixels"]
    shape = pixels.shape[:2]
    points = _seam_points(job.arrays["uv_triangles"], job.arrays["uv_positions"], shape)
    if len(points) == 0:
        return result
    left_out = np.array([~np.isfinite(row).all(axis=1) for row in pixels])
    left_out |= (job.alpha != "ignored") & (pixels[..., 3] == 0)
    levels = [_Level(points, shape, level) for level in range(_depth(max(result.sizes)))]
    for layer, size in zip(result.layers, result.sizes, strict=True):
        _close(layer.reshape(*shape, 3), levels[: _depth(size)])
        layer[np.flatnonzero(left_out)] = 0
    return result


def _seam_points(uvs: Array, positions: Array, shape: tuple[int, ...]) -> Array:
    """Rows and columns, a pixel apart. The second half are the other sides of the first."""
    finite = np.isfinite(uvs).all(axis=(1, 2)) & np.isfinite(positions).all(axis=(1, 2))
    uvs, positions = uvs[finite].astype(np.float64), positions[finite]
    uvs = (uvs - np.floor(uvs.mean(axis=1, keepdims=True)))[..., ::-1] * shape
    label = weld(uvs.reshape(-1, 2))[1].reshape(-1, 3).astype(np.int64)
    other = np.roll(label, 1, axis=1)
    keys = (np.minimum(label, other) << 32 | np.maximum(label, other)).ravel()
    _, first, uses = np.unique(keys, return_index=True, return_counts=True)
    face, corner = np.divmod(first[uses == 1, None], 3)
    ends, places = uvs[face, corner - (0, 1)], positions[face, corner - (0, 1)]
    if len(ends) < 2:
        return np.empty((0, 2))
    own, middles = np.arange(len(ends)), places.mean(axis=1)
    gaps, nearest = scipy.spatial.cKDTree(middles).query(middles, 2)
    partner = np.where(nearest[:, 0] == own, nearest[:, 1], nearest[:, 0])
    along = places[:, 1] - places[:, 0]
    meet = (gaps[:, 1] < _SAME_PLACE * lengths(along)) & (own < partner)
    turned = ((along * along[partner]).sum(axis=1) < 0)[:, None, None]
    sides = np.stack([ends, np.where(turned, ends[partner, ::-1], ends[partner])])[:, meet]
    longest = np.abs(sides[:, :, 1] - sides[:, :, 0]).max(axis=(0, 2), initial=0)
    counts = np.ceil(np.minimum(longest, max(shape))).astype(np.int64)
    edge = np.repeat(np.arange(len(counts)), counts)
    share = (np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge] + 0.5) / counts[edge]
    start, end = sides[:, edge, 0], sides[:, edge, 1]
    return (start + share[:, None] * (end - start)).reshape(-1, 2)


class _Level:
    """The seams on a grid whose cells are 2**level pixels wide, with two points to a cell."""

    def __init__(self, points: Array, shape: tuple[int, ...], level: int) -> None:
        cell, stride = 2**level, 2 ** max(level - 1, 0)
        self.shape = (*(-(-count // cell) for count in shape), 3)
        self._chosen = np.arange(len(points)).reshape(2, -1)[:, ::stride].ravel()
        self._nodes, self._sampler = _sampler(points[self._chosen] / cell, self.shape)
        # A cell that the seam only grazes moves less than its points ask for.
        totals = self._sampler.T @ np.ones(len(self._chosen), np.float32)
        self._shares = 1 / np.maximum(totals, np.float32(cell / stride / 2))

    def _values(self, grid: Array) -> Array:
        """Channel by channel, for which sparse products are several times faster."""
        return grid.reshape(-1, 3).take(self._nodes, axis=0).T.copy()

    def sample(self, grid: Array) -> Array:
        return np.array([self._sampler @ values for values in self._values(grid)])

    def narrow(self, grid: Array, beneath: Array | None = None) -> None:
        """Change the grid so that, with what lies beneath at the points, both sides are alike."""
        for channel, values in enumerate(self._values(grid)):
            below = 0 if beneath is None else beneath[channel, self._chosen]
            for _ in range(_ROUNDS):
                one, other = np.split(below + self._sampler @ values, 2)
                half = (other - one) / 2
                values += self._shares * (np.append(half, -half) @ self._sampler)
            grid.reshape(-1, 3)[self._nodes, channel] = values


def _depth(size: float) -> int:
    return int(np.log2(max(size, 2)))


def _close(layer: Array, levels: list[_Level]) -> None:
    """From a grid as coarse as the layer to the pixels, each closes what is left of the gap."""
    own, grid = levels[0].sample(layer), None
    for level in levels[:0:-1]:
        grid, coarser = np.zeros(level.shape, np.float32), grid
        if coarser is not None:
            _add_doubled(grid, coarser)
        level.narrow(grid, own)
    if grid is not None:
        _add_doubled(layer, grid)
    levels[0].narrow(layer)


def _sampler(points: Array, shape: tuple[int, ...]) -> tuple[Array, sparse.csr_matrix]:
    """The cells that bilinear sampling at these points reads, and its matrix on them."""
    low = np.floor(points.T - 0.5)
    down, right = (points.T - 0.5 - low).astype(np.float32)
    ends = np.stack([low, low + 1], axis=1).astype(np.int64)
    rows, columns = (ends[k].clip(0, shape[k] - 1) for k in (0, 1))
    cells = (rows[:, None] * shape[1] + columns).reshape(4, -1).T.ravel()
    weights = (np.stack([1 - down, down])[:, None] * np.stack([1 - right, right])).reshape(4, -1)
    number = np.zeros(shape[0] * shape[1], np.int32)
    number[cells] = 1
    nodes = np.flatnonzero(number)
    number[nodes] = np.arange(len(nodes))
    entries = weights.T.ravel(), number[cells], np.arange(0, len(cells) + 1, 4)
    return nodes, sparse.csr_matrix(entries, (len(points), len(nodes)))


def _add_doubled(fine: Array, coarse: Array) -> None:
    """Add a grid with cells twice as wide, interpolated bilinearly."""
    for start in range(0, len(coarse), _BAND):
        rows = np.arange(start - 1, start + _BAND + 1).clip(0, len(coarse) - 1)
        if (band := coarse[rows]).any():
            band = np.pad(np.moveaxis(band, 2, 0).copy(), ((0, 0), (0, 0), (1, 1)), "edge")
            part = fine[2 * start : 2 * (start + _BAND)]
            for channel, values in enumerate(band):  # Several times faster than all at once.
                doubled = _halves(_halves(values.T).T)
                part[..., channel] += doubled[: len(part), : part.shape[1]]


def _halves(rows: Array) -> Array:
    """Two rows for each but the first and the last."""
    own, others = 0.75 * rows[1:-1], 0.25 * rows
    result = np.empty_like(rows, shape=(2 * len(own), rows.shape[1]))
    np.add(own, others[:-2], out=result[::2])
    np.add(own, others[2:], out=result[1::2])
    return result
