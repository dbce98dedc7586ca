"""Graphs on the pixels of an image."""

from __future__ import annotations

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..arrays import Array, dots, require_above
from ..choices import IMAGE_GRAPHS, IMAGE_WEIGHTS, one_of
from ..errors import DetailLayersError
from ..graph import Graph, edge_lengths, neighbor_edges, unique_edges, weighted_graph

_PATCH, _WINDOW = 5, 21  # Pixels, as in jmiv2013 §6.2.
_WEAKEST = 1e-8  # Weaker links change nothing, and make the solves ill-conditioned.


def image_graph(
    image: ArrayLike,
    kind: str = "grid4",
    weights: str = "uniform",
    *,
    sigma: float | None = None,
    k: int = 10,
    regions: ArrayLike | None = None,
) -> Graph:
    """The graph of a `(height, width)` or `(height, width, channels)` image, row by row.

    `kind` is "grid4", "grid8", or "nonlocal": the `k` most alike 5×5 patches in a 21×21 window,
    joined with "grid4" (jmiv2013 §6.2). For a difference `d` between two pixels, `weights` is
    "uniform", "gaussian" exp(−d²/σ²) with σ the image's deviation unless given, or "local_gaussian"
    exp(−d²/(σ_i σ_j)) with the deviation of each pixel's 5×5 patch (eccv2010 §3.4). No edge joins
    pixels that differ in `regions`.
    """
    pixels = np.asarray(image, np.float64)
    if pixels.ndim not in (2, 3) or pixels.size == 0 or not np.isfinite(pixels).all():
        raise DetailLayersError("Pass a finite image of shape (height, width[, channels]).")
    kind, weights = one_of("kind", kind, IMAGE_GRAPHS), one_of("weights", weights, IMAGE_WEIGHTS)
    pixels = np.atleast_3d(pixels)
    values = pixels.reshape(-1, pixels.shape[2])
    edges = grid_edges(pixels.shape[:2], diagonal=kind == "grid8")
    if kind == "nonlocal":
        require_above("k", k, 1, or_equal=True)
        alike = neighbor_edges(_alike(pixels, int(k)))
        edges = unique_edges(np.vstack([edges, alike]), len(values))
    if regions is not None:
        if np.shape(regions) != pixels.shape[:2]:
            raise DetailLayersError(f"regions must have the image's shape, {pixels.shape[:2]}.")
        ends = np.ravel(regions)[edges]
        edges = edges[ends[:, 0] == ends[:, 1]]
    if weights == "uniform":
        return weighted_graph(len(values), edges, np.ones(len(edges)))
    if weights == "local_gaussian":
        size = (_PATCH, _PATCH, 1)
        variance = (
            scipy.ndimage.uniform_filter(pixels**2, size)
            - scipy.ndimage.uniform_filter(pixels, size) ** 2
        ).sum(axis=2)
        width = np.sqrt(np.maximum(variance, 0)).ravel()[edges].prod(axis=1)
    elif sigma is None:
        width = values.var(axis=0).sum()
    else:
        require_above("sigma", sigma)
        width = sigma**2
    factor = np.exp(-(edge_lengths(values, edges) ** 2) / (width + 1e-30))
    return weighted_graph(len(values), edges, np.where(factor > _WEAKEST, factor, 0))


def grid_edges(shape: tuple[int, ...], diagonal: bool = False) -> Array:
    index = np.arange(shape[0] * shape[1], dtype=np.int32).reshape(shape)
    pairs = [(index[:, :-1], index[:, 1:]), (index[:-1], index[1:])]
    if diagonal:
        pairs += [(index[:-1, :-1], index[1:, 1:]), (index[:-1, 1:], index[1:, :-1])]
    return np.vstack([np.stack([one.ravel(), other.ravel()], axis=1) for one, other in pairs])


def _alike(pixels: Array, k: int) -> Array:
    """For each pixel, the `k` with the nearest patches in its window. It fills up with itself."""
    height, width = pixels.shape[:2]
    reach, rim = _WINDOW // 2, _PATCH // 2
    padded = np.pad(pixels.astype(np.float32), ((reach + rim,) * 2,) * 2 + ((0, 0),), "symmetric")
    row, column = np.indices((height, width), dtype=np.int32)
    own = row * width + column
    best = np.full((height, width, k), np.inf, np.float32)
    partners = np.repeat(own[..., None], k, axis=2)

    def shifted(down: int, right: int) -> Array:
        return padded[reach + down :, reach + right :][: height + 2 * rim, : width + 2 * rim]

    for down in range(-reach, reach + 1):
        distances, others = [best], [partners]
        for right in range(-reach, reach + 1):
            difference = shifted(down, right) - shifted(0, 0)
            distance = scipy.ndimage.uniform_filter(dots(difference, difference), _PATCH)[
                rim:-rim, rim:-rim
            ]
            valid = (row + down >= 0) & (row + down < height) & bool(down or right)
            valid &= (column + right >= 0) & (column + right < width)
            # Among equal patches, as in flat areas, prefer the closest.
            distance = distance + np.float32(1e-12 * (down**2 + right**2))
            distances.append(np.where(valid, distance, np.inf)[..., None])
            others.append(np.where(valid, own + down * width + right, own)[..., None])
        pool = np.concatenate(distances, axis=2)
        keep = np.argpartition(pool, k - 1, axis=2)[..., :k]
        best = np.take_along_axis(pool, keep, axis=2)
        partners = np.take_along_axis(np.concatenate(others, axis=2), keep, axis=2)
    return partners.reshape(-1, k)
