"""Jobs on a height map, which is solved as the surface that it describes, in overlapping tiles."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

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
_MEASURED_SLOPE = 0.05  # Gentler still, so that heights are vertical even on a steep bank.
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
    tiles = _Tiles(np.where(regions >= 0, job.arrays["pixels"][..., 0], np.nan), regions, job)
    settings = replace(job.settings, noise=job.settings.noise / tiles.unit)
    total, noises = None, []
    for arrays, part, add in tiles.each(reporter):
        found = positions.run(Job(job.task, "POSITION", settings, arrays), part)
        total = total or replace(found, layers=tiles.zeros(len(found.layers)))
        for layer, place in zip(found.layers, _places(found, total), strict=True):
            add(total.layers[place], layer[:, 2])
        noises.append(found.noise * tiles.unit)
    assert total
    return replace(total, noise=max(noises))


def relief(job: Job, measure: Callable[[Job, Reporter], Result], reporter: Reporter) -> Result:
    """What `measure` finds on the map's surface, in the units of the map."""
    levels = levels_of(job)[..., 0]
    tiles = _Tiles(levels, np.where(np.isnan(levels), -1, 0), job, _MEASURED_SLOPE)
    total = None
    for arrays, part, add in tiles.each(reporter):
        if total:
            arrays["sizes"] = np.array(total.sizes)
        found = measure(Job(job.task, "POSITION", job.settings, arrays), part)
        total = total or replace(found, layers=tiles.zeros(len(found.layers)))
        for whole, layer in zip(total.layers, found.layers, strict=True):
            add(whole, layer[:, 0])
    assert total
    return total


class _Tiles:
    """A map as meshes with this typical `slope`, on which a length of 1 is a height of `unit`."""

    def __init__(self, levels: Array, regions: Array, job: Job, slope: float = _SLOPE) -> None:
        self._levels, self._regions, self._job = levels, regions, job
        self._spacing = job.arrays.get("pixel_size", np.ones(2))
        self._tilt, usual = _tilt_and_slope(levels, self._spacing)
        self.unit = usual / slope

    def zeros(self, count: int) -> Array:
        return np.zeros((count, self._levels.size, 1), np.float32)

    def each(
        self, reporter: Reporter
    ) -> Iterator[tuple[dict[str, Array], Reporter, Callable[[Array, Array], None]]]:
        """A tile's arrays, its reporter, and a function that blends its heights into a layer."""
        levels, regions, job = self._levels, self._regions, self._job
        tiles, has_faces = list(itertools.product(*map(_spans, levels.shape))), False
        # The fullest tile comes first, and sets the layers.
        tiles.sort(key=lambda tile: -np.count_nonzero(regions[tile[0][0], tile[1][0]] >= 0))
        for done, ((down, fade_down), (right, fade_right)) in enumerate(tiles):
            window, share = (down, right), self.unit * np.outer(fade_down, fade_right)
            arrays = _surface(levels[window], regions[window], self._spacing, self._tilt, self.unit)
            if len(arrays["face_starts"]):
                has_faces = True
                require_memory(job.task, "POSITION", len(arrays["positions"]), job.settings)
                part = reporter.part(done / len(tiles), (done + 1) / len(tiles))
                yield arrays, part, partial(self._add, window, share)
        if not has_faces:
            raise _too_few()

    def _add(self, window: tuple[slice, slice], share: Array, layer: Array, rise: Array) -> None:
        layer.reshape(self._levels.shape)[window] += share * rise.reshape(share.shape)


def _too_few() -> DetailLayersError:
    return DetailLayersError("The height map has too few values. Choose one that has more.")


def _tilt_and_slope(levels: Array, spacing: Array) -> tuple[list[float], float]:
    """The usual step along each axis, and the typical slope beside that."""
    steps = [np.diff(levels, axis=axis) for axis in (0, 1)]
    steps = [step[np.isfinite(step)] for step in steps]
    if not all(len(step) for step in steps):
        raise _too_few()
    tilt = [float(np.median(step)) for step in steps]
    slopes = np.concatenate([np.abs(steps[axis] - tilt[axis]) / spacing[axis] for axis in (0, 1)])
    return tilt, float(np.quantile(slopes, 0.9) or slopes.max() or 1)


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
