"""The job that takes a source's layers onto a target.

The model of the job is the target. The source's arrays have "source_" before their names. Its
`positions` have every layer at gain 1, and it adds `layers`, their `sizes`, their `bands` as places
in `BANDS`, and `amounts`: how many times each layer is in the mix at each vertex.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, dots
from ..errors import DetailLayersError
from ..gains import BANDS
from ..geometry.safety.untangle import untangle
from ..progress import Reporter
from ..transfer.relief import Transferred, transfer
from ..transfer.shape import Shape
from .job import Job, Result

_LEAST_RESOLVED = 0.1  # Over the target's vertices. A layer with less is left out.
_MOSTLY = 0.7  # A share from which on the user is told that a layer was there, and below which not.
WELL_MATCHED = 0.97


def source_arrays(job: Job) -> dict[str, Array]:
    named = ((name.partition("source_")[2], array) for name, array in job.arrays.items())
    return {name: array for name, array in named if name}


def run(job: Job, reporter: Reporter) -> Result:
    arrays = source_arrays(job)
    source, target, sizes = Shape(arrays, reporter), Shape(job.arrays, reporter), arrays["sizes"]
    layers, amounts = source.welded(arrays["layers"]), source.welded(arrays["amounts"])
    found = transfer(source, layers, amounts, sizes, target, reporter)
    count = np.count_nonzero(found.resolved.mean(axis=1) > _LEAST_RESOLVED)
    if count == 0:
        raise DetailLayersError(
            "The target's edges are longer than the source's largest detail. "
            "Subdivide the target, or use Bake Maps."
        )
    _tell(found, count, target.surface.graph.areas, reporter)
    surface, sizes = target.surface, sizes[:count]
    layers, pieces = found.layers[:count], found.pieces[:count]
    bands = [BANDS[rank] for rank in arrays["bands"][:count]]
    if surface.kind == "mesh":
        reporter.stage("Checking for folds", 0.75)
        # A boost in the source is kept as it is, so it counts toward the gains that are safe.
        boosts = np.abs(amounts[:count]).max(axis=1).clip(1, None)
        units = (surface.spacing * boosts).astype(np.float32)[:, None, None]
        layers /= units
        pieces /= units[0]
        untangle(surface, layers, pieces, sizes / surface.spacing, bands, reporter)
        layers *= units
        pieces *= units[0]
    layers[0] = pieces.sum(axis=0)
    layers = surface.expand(layers)
    for *normal, offset, reach in job.arrays.get("mirrors", ()):  # Seams stay on their planes.
        seam = np.abs(dots(job.arrays["positions"], np.array(normal)) - offset) <= reach
        layers[:, seam] -= dots(layers[:, seam], np.array(normal))[..., None] * normal
    return Result(layers, sizes.tolist(), bands)


def _tell(found: Transferred, count: int, areas: Array, reporter: Reporter) -> None:
    matched, total = areas * found.matched + 1e-30, len(found.layers)
    if count < total:
        reporter.warn(
            f"Left out {total - count} of {total} layers, which are too fine for the target. "
            "Subdivide it to get them, or use Bake Maps."
        )
    elif np.average(found.resolved[-1], weights=matched) < _MOSTLY:
        reporter.warn("The finest layer is weakened where the target's edges are long for it.")
    had = np.count_nonzero(np.average(found.present[:count], axis=1, weights=matched) > _MOSTLY)
    if had:
        reporter.warn(
            f"The target has {had} of the {count} layers already, so they add only what it lacks."
        )
    if (share := matched.sum() / areas.sum()) < WELL_MATCHED:
        reporter.warn(f"{1 - share:.0%} of the target is not near the source, and gets no detail.")
