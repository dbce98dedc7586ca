"""Layers of the denoised signal, with the correction as one more layer after them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..color.mixing import gamut
from ..color_spaces import as_floats
from ..errors import DetailLayersError
from ..progress import Reporter
from .job import Job, Result
from .pixels import decode, mix_pixels


def run(solve: Callable[[Job, Reporter], Result], job: Job, reporter: Reporter) -> Result:
    """The last layer has the band "noise". The mix adds it times the strength."""
    if job.source != "POSITION" and job.settings.method == "papers":
        raise DetailLayersError(
            "The colour layers of the Papers method cannot share a stack with Denoise. "
            "Denoise and Apply first, or use the default method."
        )
    noise = solve(replace(job, task="denoise"), reporter.part(0, 0.5))
    detail = solve(replace(job, arrays=job.arrays | _clean(job, noise)), reporter.part(0.5, 1))
    return Result(
        np.concatenate([detail.layers, noise.layers]),
        [*detail.sizes, 0.0],
        [*detail.bands, "noise"],
        detail.space,
        noise.noise,
    )


def _clean(job: Job, noise: Result) -> dict[str, Array]:
    """The job's signal at full strength, by its name."""
    if job.source == "POSITION":
        return {"positions": job.arrays["positions"] + noise.layers[0].astype(np.float64)}
    name = next(name for name in ("pixels", "corner_colors", "colors") if name in job.arrays)
    signal = as_floats(job.arrays[name])
    rows = signal.reshape(-1, signal.shape[-1])
    limits = gamut(decode(rows, job.encoding, job.alpha))
    mixed = mix_pixels(
        rows, noise.layers, np.ones((1, 3)), noise.space, job.encoding, job.alpha, limits
    )
    return {name: mixed.reshape(signal.shape)}
