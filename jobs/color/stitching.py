"""Making the layers of a texture agree on both sides of its UV seams.

Islands are solved apart, so each sees half of a feature on a seam, and the halves differ. Each side
takes half of that difference, which fades out over the width of the layer's features.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ...core.arrays import Array, lengths
from ...core.weld import weld
from ..job import Job, Result

_SAME_PLACE = 1e-2  # Of an edge's length. Tiles with their own transforms meet no better.
_BAND = 16  # Rows at a time, which stay in the cache.
_ROUNDS = 3  # On each grid. More hardly narrow the gap.


def stitched(job: Job, result: Result) -> Result:
    """Raw layers stay raw. Data and normals need not agree across a seam, so they stay too."""
    if "uv_triangles" not in job.arrays or job.task != "decompose" or result.space != "OKLAB":
        return result
    pixels = job.arrays["pixels"]
    shape = pixels.shape[:2]
    points = _seam_points(job.arrays["uv_triangles"], job.arrays["uv_positions"], shape)
    if len(points) == 0:
        return result
    left_out = np.array([~np.isfinite(row).all(axis=1) for row in pixels])
    left_out |= (job.alpha != "ignored") & (pixels[..., 3] == 0)
    for layer, size, band in zip(result.layers, result.sizes, result.bands, strict=True):
        if band != "noise":
            _close(layer.reshape(*shape, 3), points, size)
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
    gaps, nearest = cKDTree(middles).query(middles, 2)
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


def _close(layer: Array, points: Array, size: float) -> None:
    """From a grid as coarse as the layer to the pixels, each closes what is left of the gap."""
    nodes, sampler = _sampler(points, layer.shape)
    own, grid = sampler @ layer.reshape(-1, 3)[nodes], None
    for level in reversed(range(1, int(np.log2(max(size, 1))))):
        shape = [-(-count >> level) for count in layer.shape[:2]]
        grid, coarser = np.zeros((*shape, 3), np.float32), grid
        if coarser is not None:
            _add_doubled(grid, coarser)
        _narrow(grid, points, own, 2**level)
    if grid is not None:
        _add_doubled(layer, grid)
    _narrow(layer, points, np.zeros_like(own), 1)


def _narrow(grid: Array, points: Array, own: Array, cell: int) -> None:
    """Change the grid so that, added to `own`, it is alike on both sides."""
    nodes, sampler = _sampler(points / cell, grid.shape)
    rows, totals = grid.reshape(-1, 3), sampler.T @ np.ones((len(points), 1))
    for _ in range(_ROUNDS):
        now = own + sampler @ rows[nodes]
        wanted = (np.roll(now, len(now) // 2, axis=0) - now) / 2
        rows[nodes] += sampler.T @ wanted / np.maximum(totals, cell / 2)


def _sampler(points: Array, shape: tuple[int, ...]) -> tuple[Array, sparse.csr_matrix]:
    """The cells that bilinear sampling at these points reads, and its matrix on them."""
    low, share = np.divmod(points - 0.5, 1)
    steps = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
    cells = (low[:, None] + steps).clip(0, np.subtract(shape[:2], 1)).astype(np.int64)
    weights = np.where(steps, share[:, None], 1 - share[:, None]).prod(axis=2)
    nodes, columns = np.unique((cells[..., 0] * shape[1] + cells[..., 1]).ravel(), False, True)
    starts = np.arange(0, weights.size + 1, len(steps))
    return nodes, sparse.csr_matrix((weights.ravel(), columns, starts), (len(points), len(nodes)))


def _add_doubled(fine: Array, coarse: Array) -> None:
    """Add a grid with cells twice as wide, interpolated bilinearly."""
    for start in range(0, len(coarse), _BAND):
        rows = np.arange(start - 1, start + _BAND + 1).clip(0, len(coarse) - 1)
        if (band := coarse[rows]).any():
            band = _halves(np.pad(band, ((0, 0), (1, 1), (0, 0)), "edge").swapaxes(0, 1))
            part = fine[2 * start : 2 * (start + _BAND)]
            part += _halves(band.swapaxes(0, 1).copy())[: len(part), : part.shape[1]]


def _halves(rows: Array) -> Array:
    """Two rows for each but the first and the last."""
    own, others = 0.75 * rows[1:-1], 0.25 * rows
    return np.stack([own + others[:-2], own + others[2:]], axis=1).reshape(-1, *rows.shape[1:])
