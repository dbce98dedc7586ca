"""The job that measures relief. Its result's layers are packed `Heights`.

Beside a model, it may bring:

- `sizes`, those of a stack's layers. Without them it takes the sizes that Decompose would.
- `layers`, `(count, n, 3)`: shifts whose heights are wanted as they are, in place of octaves.
- `corrections`, `(1, n, 3)`: the shift of Denoise or Simplify.
- `axes`, the world's as rows, and `normals`. They tell the outside of a cloud.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, dots, rows, sum_by, unit
from ..errors import DetailLayersError
from ..geometry.layers.scales import Scales
from ..geometry.surface import Surface
from ..progress import Reporter
from ..relief.heights import Heights
from ..relief.measure import octave_heights
from . import heights as height_maps
from .job import Job, Result

# How much facing each axis counts toward the outside of a cloud, where all normals face one way.
_FRONT_AND_UP = np.array([0.1, -0.2, 1.0])
_EDGE_WEIGHT = 0.05  # The edges of the form have large heights, which should not set the range.


def run(job: Job, reporter: Reporter) -> Result:
    if job.source == "IMAGE":
        return height_maps.relief(job, _of_model, reporter)
    return _of_model(job, reporter)


def _of_model(job: Job, reporter: Reporter) -> Result:
    arrays, settings = job.arrays, job.settings
    surface = Surface(arrays, reporter, "auto", settings.graph, settings.neighbors)
    if surface.kind == "curve":
        raise DetailLayersError("A curve has no outside, so no heights. Choose a mesh or a cloud.")
    if surface.kind == "cloud":
        surface.normals = surface.normals * _outside(surface, arrays)[:, None]
    normals = surface.expand(surface.normals[None])[0]
    result, weights = Result(np.empty(0)), surface.graph.areas
    if "layers" in arrays:
        own = dots(arrays["layers"], normals)
        totals = np.cumsum(own[::-1], axis=0)[::-1]
    else:
        scales = Scales(surface, settings.largest_size / surface.spacing, reporter)
        result.sizes, result.bands = (scales.sizes * surface.spacing).tolist(), scales.bands
        sizes = arrays.get("sizes", np.array(result.sizes)) / surface.spacing
        *found, is_smooth = octave_heights(surface, sizes[::-1], scales.spacing, reporter)
        own, totals = (
            surface.expand(each[::-1, :, None] * np.float32(surface.spacing))[..., 0]
            for each in found
        )
        weights = weights * np.where(is_smooth, 1, _EDGE_WEIGHT)
    corrections = dots(arrays.get("corrections", np.empty((0, *normals.shape))), normals)
    normals = normals * weights[surface.index, None]
    result.layers = Heights(own, totals, corrections, normals).packed()
    return result


def _outside(surface: Surface, arrays: dict[str, Array]) -> Array:
    """±1 for each point of a cloud, which turns its normal outward.

    That is the side of its own `normals`. Without them, each connected part faces away from the
    middle of the cloud, and up or to the front if it is flat.
    """
    normals, part = surface.normals, surface.part
    axes = arrays.get("axes", np.eye(3))
    wanted = unit(surface.points - surface.points.mean(axis=0)) + _FRONT_AND_UP @ axes
    signs = np.where(np.bincount(part, dots(normals, wanted)) < 0, -1.0, 1.0)[part]
    if "normals" in arrays:
        used = np.flatnonzero(surface.index >= 0)
        given = np.nan_to_num(rows(arrays["normals"], used))
        agreement = dots(normals, sum_by(surface.index[used], given, len(normals)))
        signs = np.where(agreement == 0, signs, np.sign(agreement))
    return signs
