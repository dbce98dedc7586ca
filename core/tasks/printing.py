"""The job that fits a mesh's layers to a printer.

Its model has every layer at gain 1. It adds `(count, n, 3)` `layers`, which are what one more of
each gain adds, their `sizes`, their `bands` as places in `BANDS`, and the width of the `nozzle`.
The result has one layer of one channel: the share of the change that each vertex can take. Its
`arrays` have the `gains`.
"""

from __future__ import annotations

import itertools

import numpy as np

from ..arrays import dots, lengths
from ..errors import DetailLayersError
from ..gains import BANDS
from ..geometry.layers.flats import Flats
from ..geometry.layers.scales import Scales
from ..geometry.surface import Surface
from ..printing.gains import printable_gains
from ..printing.guard import Guard
from ..progress import Reporter
from .job import Job, Result
from .settings import Settings, as_length
from .table import FIT_TO_PRINTER, TASKS

# The model's size in nozzles. Beyond these, the units of the two must differ.
_SMALLEST, _LARGEST = 8, 20_000


def job_after(job: Job, result: Result, nozzle: float, strength: float | None) -> Job:
    """The job that fits the layers which another job has just made."""
    if job.source != "POSITION":
        raise DetailLayersError("A nozzle needs the positions of a mesh. Leave it out.")
    count = len(result.layers) - (strength is not None)  # The last is then that of Denoise.
    positions = job.arrays["positions"] + (1 - TASKS[job.task].rest) * result.layers.sum(axis=0)
    arrays = {
        "positions": positions + (strength or 0) * result.layers[-1],
        "layers": result.layers[:count],
        "sizes": np.array(result.sizes[:count]),
        "bands": np.array([BANDS.index(band) for band in result.bands[:count]]),
        "nozzle": np.array(as_length("nozzle", nozzle)),
    }
    return Job(FIT_TO_PRINTER.name, job.source, Settings(), job.arrays | arrays)


def run(job: Job, reporter: Reporter) -> Result:
    surface = Surface(job.arrays, reporter, "uniform", "auto", 1)
    if surface.kind != "mesh":
        raise DetailLayersError("Only a mesh with faces can be printed. Make a mesh of it first.")
    nozzle, sizes = float(job.arrays["nozzle"]), job.arrays["sizes"]
    _require_printed_size(float(np.ptp(surface.points, axis=0).max()) * surface.spacing, nozzle)
    used = surface.index >= 0
    layers = np.zeros((len(sizes), *surface.points.shape), np.float32)
    layers[:, surface.index[used]] = job.arrays["layers"][:, used]
    for mirror, layer in itertools.product(surface.mirrors, layers):
        layer[mirror.image] = mirror.reflected(layer[: len(mirror.image)])
    bands = [BANDS[rank] for rank in job.arrays["bands"]]
    heights, areas = dots(layers, surface.normals), lengths(surface.area_normals)
    gains = printable_gains(heights, areas, sizes, bands, nozzle)
    shift = np.einsum("k,kni->ni", (gains - 1) / surface.spacing, layers)
    held = Flats(surface, Scales(surface, 0, Reporter())).held
    guard = Guard(surface, shift, held, nozzle / surface.spacing)
    weights = guard.weights(reporter.span("Checking walls", 0.2, 1))
    if (gains == 1).all():
        reporter.warn("All layers print as they are, so their gains are 1.")
    elif not (gains > 1).any() and (sizes[np.array(bands) != "coarse"] < nozzle).all():
        reporter.warn("All of Fine and Medium is too fine for the nozzle. Print it larger.")
    shares = np.where(used, 1 - weights[surface.index], 1).astype(np.float32)
    return Result(shares[None, :, None], arrays={"gains": gains})


def _require_printed_size(size: float, nozzle: float) -> None:
    if not _SMALLEST * nozzle <= size <= _LARGEST * nozzle:
        raise DetailLayersError(
            f"The model is {size:.4g} across and the nozzle {nozzle:.4g}, which no printer has. "
            "Scale the model to its printed size, and give the nozzle in the same unit."
        )
