"""The default layers of an image, as `methods` finds them on a graph, but on its whole grid."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...color.layers import (
    BASE_WEIGHTS,
    GRAIN,
    WEAKEST,
    edge_step,
    scale_for,
    texture_contrast,
)
from ...color_spaces import as_floats, to_lab, to_linear
from ...gains import bands
from ...image.grid import LARGEST_VALUE, Grid
from ...image.rows import row_bands
from ...progress import Reporter
from ..job import Job, Result
from ..pixels import decode

# Steps for a size of one pixel, and more for each octave. On photographs and scanned textures, the
# layers are then as near the exact ones as those of the graph solver at its tolerance for images.
_STEPS, _STEPS_PER_OCTAVE = 14, 5
_GUIDE_STEPS = 10  # The guide only has to tell edges from texture.
_LINEAR = to_linear(as_floats(np.arange(256).astype(np.uint8)))  # For each sRGB byte.


class Texture(NamedTuple):
    degree: float
    contrast: float


def measure(job: Job, pixels: Array, regions: Array) -> Texture:
    """From a sample of the image."""
    grid, signal = Grid.within(regions), np.empty((*regions.shape, 3), np.float32)
    _read(job, pixels, signal)
    degree = grid.degree()
    return Texture(degree, texture_contrast(grid.diffuse, signal, degree, GRAIN))


def solve(job: Job, grid: Grid, texture: Texture, sizes: Array, reporter: Reporter) -> Result:
    """All arrays of the image's size are layers that are yet to be filled."""
    layers = np.empty((len(sizes), *grid.links.shape[1:], 3), np.float32)
    signal = layers[-1]
    _read(job, job.arrays["pixels"], signal)
    if job.settings.image_weights == "gaussian":
        reporter.stage("Finding edges", 0.08)
        scale, guide = float(scale_for(*texture, GRAIN)), layers[0]
        reporter.solved([grid.residual(signal, scale, _GUIDE_STEPS, guide)])
        np.subtract(signal, guide, out=guide)
        grid.weaken(guide, edge_step(texture.contrast), WEAKEST)
    steps = [_STEPS + round(_STEPS_PER_OCTAVE * math.log2(max(size, 1))) for size in sizes]
    progress = reporter.span("Layers", 0.15, 1)
    # A whole row of weights, since NumPy is slow on a last axis of three.
    weights = np.tile(np.ones(3, np.float32) if job.is_data else BASE_WEIGHTS, (signal.shape[1], 1))
    signal *= weights
    for rank, scale in enumerate(scale_for(*texture, sizes)):
        progress(sum(steps[:rank]) / sum(steps))
        reporter.solved([grid.residual(signal, scale, steps[rank], layers[rank])])
        if rank:
            signal -= layers[rank]
        else:  # What the first scale keeps is the base, which no slider changes.
            layers[0] /= weights
        signal = layers[rank]
    return Result(
        layers.reshape(len(sizes), -1, 3),
        [float(size) for size in sizes],
        bands(len(sizes), anchored=job.settings.largest_size > 0),
        "RGB" if job.is_data else "OKLAB",
    )


def _read(job: Job, pixels: Array, signal: Array) -> None:
    for band in row_bands(pixels):
        # Channel by channel in memory, on which NumPy is five times as fast.
        planes = np.asfortranarray(pixels[band].reshape(-1, 4))
        if planes.dtype == np.uint8 and job.encoding == "srgb" and job.alpha != "premultiplied":
            colors = _LINEAR.take(planes.T[:3]).T
        else:
            with np.errstate(all="ignore"):  # Pixels that are not finite have no links.
                colors = decode(as_floats(planes), job.encoding, job.alpha)
            colors = np.fmax(np.fmin(colors, LARGEST_VALUE), -LARGEST_VALUE)
        signal[band].reshape(-1, 3)[:] = colors if job.is_data else to_lab(colors)
