"""Running a job in this process."""

from __future__ import annotations

import warnings

import numpy as np

from ..errors import ConvergenceWarning, DetailLayersError
from ..progress import Progress, Reporter
from ..solvers import engine
from . import denoised, emboss, maps, positions, printing, relief, transfer
from .color import images, vertices
from .job import Job, Result, Solve
from .table import TASKS

_RUNNERS = {"POSITION": positions.run, "COLOR": vertices.run, "IMAGE": images.run}
_OWN_RUNNERS = {
    "transfer": transfer.run,
    "bake": maps.run,
    "emboss": emboss.run,
    "fit_to_printer": printing.run,
    "select_outliers": positions.outliers,
    "relief": relief.run,
}


@engine.exclusive
def run(job: Job, progress: Progress | None = None) -> Result:
    reporter = Reporter(progress)
    reporter.stage("Preparing", 0)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            solve = _OWN_RUNNERS.get(job.task, _RUNNERS[job.source])
            if _denoises_first(job):
                result = denoised.run(solve, job, reporter)
            else:
                result = solve(job, reporter)
    except MemoryError as error:
        raise DetailLayersError(
            "The computer ran out of memory. Close other programs, or decimate or split the model."
        ) from error
    capped = [str(each.message) for each in caught if issubclass(each.category, ConvergenceWarning)]
    for message in capped:
        reporter.warn(message)
    if not all(np.isfinite(layer).all() for layer in result.layers):
        raise DetailLayersError(
            "The solve overflowed. Remove points or colours with extreme values, and try again."
        )
    _warn_if_empty(job, result, reporter)
    result.warnings = reporter.warnings
    result.solves = [
        Solve(iterations=int(count), error_bound=float(bound), converged=bool(converged))
        for count, bound, converged in reporter.reports
    ]
    if capped:
        result.solves.append(Solve(iterations=None, error_bound=None, converged=False))
    reporter.stage("Done", 1)
    return result


def _denoises_first(job: Job) -> bool:
    return TASKS[job.task].can_denoise_first and job.settings.denoise


def _warn_if_empty(job: Job, result: Result, reporter: Reporter) -> None:
    task, first = TASKS[job.task], _denoises_first(job)
    if (first or task.measures_noise) and not result.noise:
        outcome = "nothing changes by Denoise" if first else "nothing changes"
        remedy = "Choose the kind Scanner for ripple, or set" if job.source == "POSITION" else "Set"
        reporter.warn(f"No noise was found, so {outcome}. {remedy} a noise level to smooth anyway.")
    elif not (result.layers.any() or task.selects):
        reporter.warn("No detail was found, so the sliders change nothing.")
