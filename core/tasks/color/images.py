"""Jobs on images.

Default layers are solved on the whole grid. The rest needs a graph or many copies of the image, so
large ones are solved in overlapping tiles, which bounds the memory.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy

from ...arrays import Array, smoothstep
from ...color_spaces import as_floats, to_srgb
from ...errors import DetailLayersError
from ...graph import Graph
from ...image.graphs import image_graph
from ...image.grid import Grid
from ...image.islands import UNUSED, island_map, margins
from ...image.partition import energy_partition, region_graph
from ...image.tiling import Tiling
from ...progress import Reporter
from ...sizes import octaves
from .. import heights
from ..job import Job, Result
from ..memory import LARGEST_PIXELS, TILE, fits_grid, tile_margin
from ..pixels import decode
from . import grid_layers
from .grid_smoother import GridSmoother
from .methods import ColorMethod, Denoise, Domain, method_for
from .stitching import stitched

_BLOCK = 128  # Pixels. The side of a sample, which must hold the largest features.
_TOLERANCE = 0.04  # Of residuals of a few byte steps, so far below one of them.


def run(job: Job, reporter: Reporter) -> Result:
    is_heights = job.encoding == "height"
    pixels = heights.levels_of(job) if is_heights else job.arrays["pixels"]
    height, width = pixels.shape[:2]
    if height * width < 2:
        raise DetailLayersError("The image has a single pixel, so no detail. Choose a larger one.")
    # A surface takes its sizes from its extent, which a wide margin would change.
    reach = (
        min(LARGEST_PIXELS, min(height, width) // 8) if is_heights else tile_margin(job.settings)
    )
    tiling = Tiling(pixels, reach)
    # A model repeats a texture that tiles, so its UV islands are no borders there.
    is_atlas = "uv_triangles" in job.arrays and not tiling.is_certain
    regions = _regions(job, is_atlas)
    regions[np.isnan(pixels[..., 0]) if is_heights else _left_out(job, reporter)] = -1
    margin, nearest = margins(regions) if is_atlas else np.empty((2, 0), np.int64)
    regions.flat[margin] = -1
    tiling.keep_to(regions)
    padded = replace(job, arrays=job.arrays | {"pixels": tiling.padded(pixels)})
    if is_heights:
        result = heights.layers(padded, tiling.padded(regions), reporter)
    else:
        result = _layers(padded, tiling.padded(regions), (height, width), reporter)
    result.layers = tiling.folded(result.layers)
    result.layers[:, margin] = result.layers[:, nearest]
    return stitched(job, result) if is_atlas else result


def _layers(job: Job, regions: Array, shape: tuple[int, int], reporter: Reporter) -> Result:
    """The layers' sizes follow the `shape` that the image has without padding."""
    pixels = job.arrays["pixels"]
    height, width = pixels.shape[:2]
    reporter.stage("Measuring colours", 0.03)
    extent = (shape[0] * shape[1]) ** 0.5
    if not job.settings.largest_size:
        extent = min(extent, 8 * LARGEST_PIXELS)  # The largest layer is an eighth of the extent.
    if fits_grid(job.task, job.settings):
        sizes = octaves(extent, max(shape), job.settings.largest_size, reporter)
        texture = grid_layers.measure(job, *_sample(pixels, regions))
        return grid_layers.solve(job, Grid.within(regions), texture, sizes, reporter)
    sample = _problem(job, *_sample(pixels, regions))
    domain = Domain(
        extent,
        max(shape),
        1.0,
        _TOLERANCE,
        job.settings.image_weights == "gaussian",
        _coarsen,
    )
    method = method_for(job)(job, domain, *sample, reporter)
    if max(shape) <= TILE:
        progress = reporter.span("Layers", 0.05, 1)
        whole = sample if max(height, width) <= TILE and UNUSED not in regions else None
        return method.result(_solve(job, method, pixels, regions, reporter, progress, whole))
    del sample
    margin = tile_margin(job.settings)
    tiles = list(itertools.product(_spans(height, margin), _spans(width, margin)))
    layers = np.empty(0, np.float32)
    for done, ((down, fade_down), (right, fade_right)) in enumerate(tiles):
        progress = reporter.span(
            f"Tile {done + 1} of {len(tiles)}", *(0.05 + 0.95 * np.add(done, (0, 1)) / len(tiles))
        )
        found = _solve(job, method, pixels[down, right], regions[down, right], reporter, progress)
        if done == 0:
            layers = np.zeros((len(found), height, width, 3), np.float32)
        fade = np.outer(fade_down, fade_right).astype(np.float32)[..., None]
        layers[:, down, right] += found.reshape(-1, *fade.shape[:2], 3) * fade
    if method.holds_whole_signal:
        _share_means(job, layers, regions)
    return method.result(layers.reshape(len(layers), -1, 3))


def _solve(
    job: Job,
    method: ColorMethod,
    pixels: Array,
    regions: Array,
    reporter: Reporter,
    progress: Callable[[float], None],
    problem: tuple[Graph, Array] | None = None,
) -> Array:
    """The layers of one tile, whose `problem` may exist already."""
    if isinstance(method, Denoise) and job.settings.image_graph == "grid4":
        progress(0)
        smoother = GridSmoother(Grid.within(regions), reporter)
        colors = _colors(job, pixels, regions).reshape(-1, 3)
        used = regions.ravel() > UNUSED
        fitted = used if used.any() and UNUSED in regions else slice(None)
        return method.correction(smoother, colors, fitted).astype(np.float32)
    return method.layers(*(problem or _problem(job, pixels, regions)), progress)


def _coarsen(graph: Graph, signal: Array) -> tuple[Array, Graph]:
    region = energy_partition(graph, signal)
    return region, region_graph(graph, region)


def _share_means(job: Job, layers: Array, regions: Array) -> None:
    """Each tile left out its own mean. Leave out only that of each whole part of the image."""
    inside = regions >= 0
    patches, count = scipy.ndimage.label(inside)
    part = np.unique(
        regions[inside].astype(np.int64) * count + patches[inside], return_inverse=True
    )[1]
    colors = decode(as_floats(job.arrays["pixels"][inside]), job.encoding, job.alpha)
    sizes = np.bincount(part)
    for channel, values in enumerate(colors.T):
        centred = values - (np.bincount(part, values) / sizes)[part]
        layers[0, :, :, channel][inside] = centred - layers[1:, :, :, channel].sum(axis=0)[inside]


def _regions(job: Job, is_atlas: bool) -> Array:
    """UV islands. The unused pixels are a region too, since another model may show them."""
    shape = job.arrays["pixels"].shape[:2]
    if is_atlas:
        islands = island_map(job.arrays["uv_triangles"], job.arrays["uv_positions"], shape)
        if islands.any():
            return islands
    return np.ones(shape, np.int8)


def _left_out(job: Job, reporter: Reporter) -> Array:
    """The mask of the colours that are transparent, or not finite."""
    pixels = job.arrays["pixels"]
    mask = np.zeros(pixels.shape[:2], bool) if job.alpha == "ignored" else pixels[..., 3] == 0
    if pixels.dtype.kind == "f" and not np.isfinite(pixels).all():
        broken = ~np.isfinite(pixels).all(axis=2)
        reporter.warn(
            f"{broken.sum():,} pixels are not finite. They were left out and stay unchanged."
        )
        mask |= broken
    return mask


def _colors(job: Job, pixels: Array, regions: Array) -> Array:
    pixels = np.where((regions < 0)[..., None], 0, as_floats(pixels))
    return decode(pixels, job.encoding, job.alpha).astype(np.float64)


def _problem(job: Job, pixels: Array, regions: Array) -> tuple[Graph, Array]:
    """The graph and the colours of one tile. Left-out pixels are isolated in it."""
    outside, colors = regions < 0, _colors(job, pixels, regions)
    regions = np.where(outside, -1 - np.arange(outside.size).reshape(outside.shape), regions)
    settings, method = job.settings, method_for(job)
    weights = settings.image_weights
    if not method.takes_weights or (weights == "gaussian" and method.applies_gaussian):
        weights = "uniform"
    kind = "grid4" if method.needs_nearest_links else settings.image_graph
    guide = colors if job.is_data else to_srgb(colors)
    graph = image_graph(guide, kind, weights, k=settings.neighbors, regions=regions)
    return graph, colors.reshape(-1, 3)


def _sample(pixels: Array, regions: Array) -> tuple[Array, Array]:
    """The image if it fits a tile, or else blocks from all over it, as regions of their own.

    Unused pixels are left out, if the sample has others.
    """
    picks = []
    for size in regions.shape:
        starts = np.linspace(0, size - _BLOCK, TILE // _BLOCK).astype(int)
        picks.append(
            np.arange(size) if size <= TILE else np.add.outer(starts, range(_BLOCK)).ravel()
        )
    down, right = (np.cumsum(np.diff(pick, prepend=-1) != 1) for pick in picks)
    block = np.add.outer(down * (right[-1] + 1), right)
    chosen = regions[np.ix_(*picks)]
    counts = chosen > UNUSED if (chosen > UNUSED).any() else chosen == UNUSED
    labels = chosen.astype(np.int64) * (block.max() + 1) + block
    return pixels[np.ix_(*picks)], np.where(counts, labels, -1)


def _spans(size: int, margin: int) -> list[tuple[slice, Array]]:
    """Overlapping ranges that cover `size`, with weights that sum to 1 everywhere."""
    cuts = np.linspace(0, size, -(-size // TILE) + 1).astype(int)
    spans = []
    for start, end in itertools.pairwise(cuts):
        at = np.arange(max(start - margin, 0), min(end + margin, size))
        rise = smoothstep(at - start, -margin / 2, margin / 2) if start else np.ones(len(at))
        fall = smoothstep(at - end, -margin / 2, margin / 2) if end < size else 0
        spans.append((slice(at[0], at[-1] + 1), rise - fall))
    return spans
