"""Jobs on positions."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..errors import DetailLayersError
from ..gains import bands
from ..geometry.layers.scales import Scales
from ..geometry.layers.stack import position_layers
from ..geometry.rims import border_fade
from ..geometry.surface import Surface
from ..outliers.find import find_outliers
from ..progress import Reporter
from ..solvers.simplify import cluster
from .job import Job, Result
from .memory import require_memory
from .position_noise import denoise_positions
from .raw_layers import first_scale, measured_sizes, raw_layers
from .settings import Settings
from .table import TaskName

_CLUSTER_SIZE = 4.0  # Spacings. The default of Simplify: facets that show, and keep the form.
_PIN_REACH = 2  # Spacings. The shortest fade that leaves no step beside the border.


def run(job: Job, reporter: Reporter) -> Result:
    settings = job.settings
    surface = Surface(job.arrays, reporter, job.weights, settings.graph, settings.neighbors)
    if surface.mirrors:  # The caller reckoned with the half alone.
        require_memory(job.task, job.source, len(surface.points), settings)
    methods: dict[TaskName, Callable[[Surface, Settings, Reporter], Result]] = {
        "decompose": {"artist": _artist, "papers": _papers}[settings.method],
        "denoise": _denoise,
        "simplify": _simplify,
    }
    method = methods[job.task]
    result = method(surface, settings, reporter)
    if settings.pin_borders and method not in (_artist, _denoise):  # Those do it themselves.
        result.layers *= border_fade(surface, _PIN_REACH)[:, None]
    for layer in result.layers:
        surface.symmetrize(layer)
    result.layers *= np.float32(surface.spacing)
    result.layers = surface.expand(result.layers)
    result.sizes = [float(size * surface.spacing) for size in result.sizes]
    result.noise *= surface.spacing
    return result


def outliers(job: Job, reporter: Reporter) -> Result:
    """One layer of one channel, which is 1 at the outliers."""
    points = job.arrays["positions"].astype(np.float64)
    finite = np.isfinite(points).all(axis=1)
    found = np.zeros((1, len(points), 1), np.float32)
    reporter.stage("Finding outliers", 0.1)
    found[0, finite, 0] = find_outliers(points[finite])
    return Result(found)


def _artist(surface: Surface, settings: Settings, reporter: Reporter) -> Result:
    if settings.keep_creases and surface.kind != "mesh":
        raise DetailLayersError("Keep Creases needs faces. Turn it off for clouds and curves.")
    scales = Scales(surface, settings.largest_size / surface.spacing, reporter)
    layers = position_layers(
        surface,
        scales,
        reporter,
        keep_creases=settings.keep_creases,
        pin_borders=settings.pin_borders,
        coupled=settings.coupled,
    )
    return Result(layers, list(scales.sizes), scales.bands)


def _papers(surface: Surface, settings: Settings, reporter: Reporter) -> Result:
    reporter.stage("First scale", 0.1)
    scale = first_scale(surface.graph, surface.points, settings)
    layers = raw_layers(
        surface.graph, surface.points, scale, settings, reporter, reporter.span("Layers", 0.25, 1)
    )
    sizes = np.minimum(measured_sizes(surface.graph, layers), surface.width)
    return Result(layers, list(sizes), bands(len(layers)))


def _denoise(surface: Surface, settings: Settings, reporter: Reporter) -> Result:
    fade = border_fade(surface, _PIN_REACH) if settings.pin_borders else None
    return denoise_positions(surface, settings, fade, reporter)


def _simplify(surface: Surface, settings: Settings, reporter: Reporter) -> Result:
    size = settings.size / surface.spacing or _CLUSTER_SIZE
    progress = reporter.span("Clustering", 0.1, 1)
    points = cluster(surface.graph, surface.points, settings.p, size, size, progress)
    return Result((points - surface.points)[None].astype(np.float32), [size])
