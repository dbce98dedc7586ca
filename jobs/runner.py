"""Running a job in this process."""

from __future__ import annotations

import warnings

import numpy as np

from ..core.errors import DetailLayersError
from ..core.progress import Progress, Reporter
from ..core.solvers import engine
from . import colors as color_tasks
from . import images as image_tasks
from . import positions as geometry_tasks
from .job import Job, Result

_RUNNERS = {"POSITION": geometry_tasks.run, "COLOR": color_tasks.run, "IMAGE": image_tasks.run}


@engine.exclusive
def run(job: Job, progress: Progress | None = None) -> Result:
    reporter = Reporter(progress)
    reporter.stage("Preparing", 0)
    if reason := engine.fallback_reason():
        reporter.warn(
            f"The compiled engine did not load ({reason}), so the slower SciPy path was used. "
            "Reinstall the package for your platform to get full speed."
        )
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", engine.ConvergenceWarning)
            result = _RUNNERS[job.source](job, reporter)
    except MemoryError as error:
        raise DetailLayersError(
            "The computer ran out of memory. Close other programs, or decimate or split the model."
        ) from error
    for warning in caught:
        if warning.category is engine.ConvergenceWarning:
            reporter.warn(str(warning.message))
    if not all(np.isfinite(layer).all() for layer in result.layers):
        raise DetailLayersError(
            "The solve overflowed. Remove points or colours with extreme values, and try again."
        )
    if job.task == "denoise" and not result.noise:
        reporter.warn("No noise was found, so nothing changes. Set a noise level to smooth anyway.")
    elif not result.layers.any():
        reporter.warn("No detail was found, so the sliders change nothing.")
    result.warnings = reporter.warnings
    result.solves = [report._asdict() for report in reporter.reports]
    reporter.stage("Done", 1)
    return result
