"""The tasks on colours, for any graph.

A method measures the colours once, and can then be applied to several tiles of one image.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from ...arrays import Array, mean_by
from ...choices import Space
from ...color.denoise import GraphSmoother, Smoother, denoise_colors, noise_levels, trust_in
from ...color.layers import (
    BASE_WEIGHTS,
    GRAIN,
    color_layers,
    halo_free,
    scale_for,
    texture_contrast,
    typical_degree,
)
from ...color_spaces import to_lab, to_linear, to_srgb
from ...gains import bands
from ...graph import Graph
from ...progress import Reporter
from ...sizes import octaves
from ...solvers.diffusion import diffuse
from ...solvers.rof import TOLERANCE
from ...solvers.simplify import cluster
from ..job import Job, Result
from ..raw_layers import first_scale, measured_sizes, raw_layers
from ..table import TaskName

_GRAINS = 16  # In the largest size, as in the automatic layers of a model of middle size.
_PATCH_SIZE = 8.0  # Spacings. The default of Simplify: flat patches that still follow the picture.


@dataclass(frozen=True)
class Domain:
    """What the colours lie on. `spacing` is in the settings' units, and the rest in spacings.

    A graph with vertex areas has the `degree` that an even one of spacing 1 would have, and the
    `lengths` of its links.

    With `gaussian_edges`, layers are kept from crossing edges in the colours. `coarsen` gives the
    region of each vertex and the graph of the regions, so that clustering has far less to do.
    """

    extent: float
    width: float
    spacing: float
    tolerance: float = TOLERANCE
    gaussian_edges: bool = True
    coarsen: Callable[[Graph, Array], tuple[Array, Graph]] | None = None
    degree: float = 0.0
    lengths: Array | None = None


class ColorMethod(ABC):
    """Colours are linear `(n, 3)`, or plain numbers for the encoding "data".

    The class attributes tell a caller that can choose its graph which one the method needs.
    """

    takes_weights: ClassVar[bool] = False  # Otherwise it wants all links to count alike.
    applies_gaussian: ClassVar[bool] = False  # By itself, on a smoothed guide.
    needs_nearest_links: ClassVar[bool] = False
    holds_whole_signal: ClassVar[bool] = False  # The layers sum to the colours, less their mean.

    def __init__(
        self, job: Job, domain: Domain, graph: Graph, colors: Array, reporter: Reporter
    ) -> None:
        self._settings, self._domain, self._reporter = job.settings, domain, reporter
        self._is_data = job.is_data
        self._space: Space = "RGB" if self._is_data else "OKLAB"
        self._sizes, self._bands, self._noise = np.zeros(1), ["fine"], 0.0
        self._measure(graph, colors)

    @abstractmethod
    def _measure(self, graph: Graph, colors: Array) -> None: ...

    @abstractmethod
    def _solve(self, graph: Graph, colors: Array, progress: Callable[[float], None]) -> Array: ...

    def layers(self, graph: Graph, colors: Array, progress: Callable[[float], None]) -> Array:
        progress(0)
        return self._solve(graph, colors, progress).astype(np.float32, copy=False)

    def result(self, layers: Array) -> Result:
        sizes = [float(size * self._domain.spacing) for size in self._sizes]
        return Result(layers, sizes, self._bands, self._space, self._noise)

    def _signal(self, colors: Array) -> Array:
        return to_lab(colors) if self._space == "OKLAB" else colors


class _Artist(ColorMethod):
    takes_weights = applies_gaussian = True

    def _measure(self, graph: Graph, colors: Array) -> None:
        largest = self._settings.largest_size / self._domain.spacing
        self._sizes = octaves(self._domain.extent, self._domain.width, largest, self._reporter)
        self._degree = self._domain.degree or typical_degree(graph)
        # With true sizes, texture is what is fine against the largest size, however dense the mesh.
        self._grain = self._sizes[0] / _GRAINS if largest and self._domain.degree else GRAIN
        self._contrast = texture_contrast(
            partial(diffuse, graph), self._signal(colors), self._degree, self._grain
        )
        self._bands = bands(len(self._sizes), anchored=largest > 0)

    def _solve(self, graph: Graph, colors: Array, progress: Callable[[float], None]) -> Array:
        signal, tolerance = self._signal(colors), self._domain.tolerance
        scales = scale_for(self._degree, self._contrast, self._sizes)
        if self._domain.gaussian_edges:
            grain = float(scale_for(self._degree, self._contrast, self._grain))
            lengths = self._domain.lengths
            runs = 1.0 if lengths is None else lengths / (self._grain / 2)
            graph = halo_free(graph, signal, self._contrast, grain, runs, self._reporter)
        weights, coupled = np.ones(3) if self._is_data else BASE_WEIGHTS, self._settings.coupled
        return color_layers(
            graph, signal, scales, weights, coupled, tolerance, self._reporter, progress
        )


class _Papers(ColorMethod):
    takes_weights = holds_whole_signal = True

    def _measure(self, graph: Graph, colors: Array) -> None:
        self._space = "RGB"
        self._scale = first_scale(graph, colors, self._settings)

    def _solve(self, graph: Graph, colors: Array, progress: Callable[[float], None]) -> Array:
        layers = raw_layers(graph, colors, self._scale, self._settings, self._reporter, progress)
        # The largest over the tiles, since a flat tile measures 0.
        self._sizes = np.maximum(self._sizes, measured_sizes(graph, layers)).clip(
            0, self._domain.width
        )
        self._bands = bands(len(layers))
        return layers


class Denoise(ColorMethod):
    def _encode(self, colors: Array) -> Array:
        return colors if self._is_data else to_srgb(colors)

    def _measure(self, graph: Graph, colors: Array) -> None:
        given = self._settings.noise
        self._levels = np.full(3, given) if given else noise_levels(graph, self._encode(colors))
        self._trust = 1.0 if given else trust_in(self._levels)
        self._noise = float(np.sqrt(np.mean(self._levels**2))) if self._trust else 0.0

    def _solve(self, graph: Graph, colors: Array, progress: Callable[[float], None]) -> Array:
        return self.correction(GraphSmoother(graph, self._reporter), colors)

    def correction(
        self, smoother: Smoother, colors: Array, fitted: Array | slice = slice(None)
    ) -> Array:
        if self._trust == 0:
            return np.zeros((1, *colors.shape))
        encoded = self._encode(colors)
        change = self._trust * denoise_colors(smoother, encoded, self._levels, fitted)
        if self._is_data:
            return change[None]
        clean = to_linear(np.maximum(encoded + change, np.minimum(encoded, 0)))
        return (to_lab(clean) - to_lab(colors))[None]


class _Simplify(ColorMethod):
    needs_nearest_links = True

    def _measure(self, graph: Graph, colors: Array) -> None:
        self._contrast = texture_contrast(
            partial(diffuse, graph), self._signal(colors), typical_degree(graph), GRAIN
        )
        self._sizes[0] = self._settings.size / self._domain.spacing or _PATCH_SIZE

    def _solve(self, graph: Graph, colors: Array, progress: Callable[[float], None]) -> Array:
        signal, size = self._signal(colors), float(self._sizes[0])
        region, values = np.arange(len(signal)), signal
        if self._domain.coarsen:
            region, graph = self._domain.coarsen(graph, signal)
            values = mean_by(region, signal, graph.vertex_count)
            size *= (len(values) / len(signal)) ** 0.5
        flat = cluster(graph, values, self._settings.p, self._contrast / 2, size, progress)
        return (flat[region] - signal)[None]


def method_for(job: Job) -> type[ColorMethod]:
    decompositions: dict[str, type[ColorMethod]] = {"artist": _Artist, "papers": _Papers}
    methods: dict[TaskName, type[ColorMethod]] = {
        "decompose": decompositions[job.settings.method],
        "denoise": Denoise,
        "simplify": _Simplify,
    }
    return methods[job.task]
