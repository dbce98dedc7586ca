"""Jobs on a height map, which is solved as the surface that it describes, in overlapping tiles."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np

from ..arrays import Array, smoothstep
from ..errors import DetailLayersError
from ..graph import face_sides
from ..progress import Reporter
from . import positions
from .job import Job, Result
from .memory import require_memory

# The map's units are unknown, so it is scaled to this typical slope. That is gentle enough for
# the layers to move its points straight up and down.
_SLOPE = 0.25
# Pixels. Tiles of all these sizes get the same number of layers, and the largest holds a map of
# 1,025 pixels with the margins of one that tiles.
_SMALLEST_TILE, _LARGEST_TILE = 768, 1160
_OVERLAP = 128
_GAP = 1e38  # Floats near their largest mark gaps, in files that do not say so.


def levels_of(job: Job) -> Array:
    """The heights as `(height, width, 1)` float64, with NaN where there is no data."""
    pixels = job.arrays["pixels"]
    levels = pixels[..., :1].astype(np.float64)
    levels[~(np.abs(levels) < _GAP)] = np.nan
    if "holes" in job.arrays:
        levels[job.arrays["holes"]] = np.nan
    if job.alpha != "ignored":
        levels[pixels[..., 3] == 0] = np.nan
    return levels


def layers(job: Job, regions: Array, reporter: Reporter) -> Result:
    """Layers of one channel, in the units of the map. No quad joins pixels of two `regions`."""
    levels = np.where(regions >= 0, job.arrays["pixels"][..., 0], np.nan)
    spacing = job.arrays.get("pixel_size", np.ones(2))
    tilt, unit = _tilt_and_unit(levels, spacing)
    settings = replace(job.settings, noise=job.settings.noise / unit)
    tiles = list(itertools.product(*map(_spans, levels.shape)))
    # The fullest tile comes first, and sets the layers.
    tiles.sort(key=lambda tile: -np.count_nonzero(regions[tile[0][0], tile[1][0]] >= 0))
    total, noises = None, []
    for done, ((down, fade_down), (right, fade_right)) in enumerate(tiles):
        arrays = _surface(levels[down, right], regions[down, right], spacing, tilt, unit)
        if len(arrays["face_starts"]) == 0:
            continue
        require_memory(job.task, "POSITION", len(arrays["positions"]), settings)
        part = reporter.part(done / len(tiles), (done + 1) / len(tiles))
        found = positions.run(Job(job.task, "POSITION", settings, arrays), part)
        if total is None:
            total = replace(found, layers=np.zeros((len(found.layers), levels.size, 1), np.float32))
        share = unit * np.outer(fade_down, fade_right)
        for layer, place in zip(found.layers, _places(found, total), strict=True):
            rise = layer[:, 2].reshape(share.shape)
            total.layers[place].reshape(levels.shape)[down, right] += share * rise
        noises.append(found.noise * unit)
    if total is None:
        raise _too_few()
    return replace(total, noise=max(noises))


def _too_few() -> DetailLayersError:
    return DetailLayersError("The height map has too few values. Choose one that has more.")


def _tilt_and_unit(levels: Array, spacing: Array) -> tuple[list[float], float]:
    """The usual step along each axis, and the height that counts as one unit of length."""
    steps = [np.diff(levels, axis=axis) for axis in (0, 1)]
    steps = [step[np.isfinite(step)] for step in steps]
    if not all(len(step) for step in steps):
        raise _too_few()
    tilt = [float(np.median(step)) for step in steps]
    slopes = np.concatenate([np.abs(steps[axis] - tilt[axis]) / spacing[axis] for axis in (0, 1)])
    return tilt, float(np.quantile(slopes, 0.9) or slopes.max() or 1) / _SLOPE


def _surface(
    levels: Array, regions: Array, spacing: Array, tilt: list[float], unit: float
) -> dict[str, Array]:
    """The arrays of a job on the mesh of one tile, without its tilt."""
    y, x = np.indices(levels.shape)
    width = levels.shape[1]
    quads = (y * width + x)[:-1, :-1].reshape(-1, 1) + np.array([0, 1, width + 1, width])
    own = regions.ravel()[quads]
    quads = quads[(own[:, 0] >= 0) & (own == own[:, :1]).all(axis=1)].astype(np.int32)
    z = levels - tilt[0] * y - tilt[1] * x
    if len(quads):
        z = np.nan_to_num(z - np.nanmedian(z)) / unit
    return {
        "positions": np.stack([x * spacing[1], y * spacing[0], z], axis=2).reshape(-1, 3),
        "edges": face_sides(quads),
        "corner_vertices": quads.ravel(),
        "face_starts": np.arange(0, quads.size, 4, dtype=np.int32),
    }


def _places(tile: Result, whole: Result) -> list[int]:
    """For each layer of a tile that of the whole map. A tile with little data has fewer."""
    if tile.bands == whole.bands:
        return list(range(len(whole.bands)))
    sizes, bands = np.array(whole.sizes), np.array(whole.bands)
    return [
        int(np.lexsort((np.abs(sizes - size), bands != band))[0])
        for size, band in zip(tile.sizes, tile.bands, strict=True)
    ]


def _spans(size: int) -> list[tuple[slice, Array]]:
    """Ranges of one length that cover `size`, with weights that sum to 1 everywhere."""
    count = max(math.ceil((size - _OVERLAP) / (_LARGEST_TILE - _OVERLAP)), 1)
    length = min(max(math.ceil((size - _OVERLAP) / count) + _OVERLAP, _SMALLEST_TILE), size)
    fade = smoothstep(np.minimum(np.arange(length), np.arange(length)[::-1]) + 1, 0, _OVERLAP)
    starts = np.linspace(0, size - length, count).astype(int)
    spans, total = [slice(start, start + length) for start in starts], np.zeros(size)
    for span in spans:
        total[span] += fade
    return [(span, fade / total[span]) for span in spans]
