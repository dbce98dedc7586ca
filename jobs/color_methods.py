"""The tasks on colours, for any graph.

A method measures the colours once, and can then be applied to several tiles of one image.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..core.arrays import Array, mean_by
from ..core.color.denoise import denoise_colors, noise_levels, trust_in
from ..core.color.layers import color_layers, halo_free, scale_for, texture_contrast
from ..core.color_spaces import to_lab, to_linear, to_srgb
from ..core.gains import bands
from ..core.geometry.surface import octaves
from ..core.graph import Graph
from ..core.image.partition import energy_partition, region_graph
from ..core.progress import Reporter
from ..core.solvers.rof import TOLERANCE
from ..core.solvers.simplify import cluster
from .job import Job, Result
from .raw_layers import first_scale, measured_sizes, raw_layers

_IMAGE_TOLERANCE = 0.04  # Of residuals of a few byte steps, so far below one of them.
_PATCH_SIZE = 8.0  # Spacings.


class ColorMethod:
    """Colours are linear `(n, 3)`, or plain numbers for the encoding "data".

    `extent` is the size of the model in spacings, and `spacing` is in the units of the settings.
    """

    def __init__(
        self,
        job: Job,
        graph: Graph,
        colors: Array,
        extent: float,
        spacing: float,
        reporter: Reporter,
    ) -> None:
        self._job, self._settings, self._reporter = job, job.settings, reporter
        self._spacing = spacing
        self._data = job.encoding == "data"
        papers = job.task == "decompose" and job.settings.method == "papers"
        self._space = "RGB" if papers or self._data else "OKLAB"
        self._sizes, self._bands, self._noise = np.zeros(1), ["fine"], 0.0
        settings = job.settings
        if papers:
            self._solve = self._papers
            self._scale = first_scale(graph, colors, settings)
        elif job.task == "denoise":
            self._solve = self._denoise
            given = np.full(3, settings.noise)
            self._levels = given if settings.noise else noise_levels(graph, self._encode(colors))
            self._trust = 1.0 if settings.noise else trust_in(self._levels)
            self._noise = float(np.sqrt(np.mean(self._levels**2))) if self._trust else 0.0
        else:
            self._contrast = texture_contrast(graph, self._signal(colors))
            if job.task == "simplify":
                self._solve = self._simplify
                self._sizes[0] = settings.size / spacing or _PATCH_SIZE
            else:
                self._solve = self._artist
                self._sizes = octaves(extent, settings.largest_size / spacing)
                self._bands = bands(len(self._sizes), anchored=settings.largest_size > 0)

    def layers(self, graph: Graph, colors: Array, progress: Callable[[float], None]) -> Array:
        progress(0)
        return self._solve(graph, colors, progress).astype(np.float32, copy=False)

    def result(self, layers: Array) -> Result:
        sizes = [float(size * self._spacing) for size in self._sizes]
        return Result(layers, sizes, self._bands, self._space, self._noise)

    def _signal(self, colors: Array) -> Array:
        return to_lab(colors) if self._space == "OKLAB" else colors

    def _encode(self, colors: Array) -> Array:
        return colors if self._data else to_srgb(colors)

    def _artist(self, graph: Graph, colors: Array, progress: Callable[[float], None]) -> Array:
        signal = self._signal(colors)
        scales = scale_for(graph, self._contrast, self._sizes)
        if self._job.source != "IMAGE" or self._settings.image_weights == "gaussian":
            graph = halo_free(graph, signal, self._contrast, self._reporter)
        tolerance = _IMAGE_TOLERANCE if self._job.source == "IMAGE" else TOLERANCE
        return color_layers(
            graph, signal, scales, self._settings.coupled, tolerance, self._reporter, progress
        )

    def _papers(self, graph: Graph, colors: Array, progress: Callable[[float], None]) -> Array:
        layers = raw_layers(graph, colors, self._scale, self._settings, self._reporter, progress)
        self._sizes, self._bands = measured_sizes(graph, layers), bands(len(layers))
        return layers

    def _denoise(self, graph: Graph, colors: Array, progress: Callable[[float], None]) -> Array:
        if self._trust == 0:
            return np.zeros((1, *colors.shape))
        encoded = self._encode(colors)
        change = self._trust * denoise_colors(graph, encoded, self._levels, self._reporter)
        if self._data:
            return change[None]
        clean = to_linear(np.maximum(encoded + change, np.minimum(encoded, 0)))
        return (to_lab(clean) - to_lab(colors))[None]

    def _simplify(self, graph: Graph, colors: Array, progress: Callable[[float], None]) -> Array:
        """Images are first cut into regions, so that the clustering runs on a far smaller graph."""
        signal, size = self._signal(colors), float(self._sizes[0])
        region, values = np.arange(len(signal)), signal
        if self._job.source == "IMAGE":
            region = energy_partition(graph, signal)
            graph = region_graph(graph, region)
            values = mean_by(region, signal, graph.vertex_count)
            size *= (len(values) / len(signal)) ** 0.5
        flat = cluster(graph, values, self._settings.p, self._contrast / 2, size, progress)
        return (flat[region] - signal)[None]
