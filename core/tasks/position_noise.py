"""Jobs on the noise in positions."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..denoise.cloud import denoise_cloud
from ..denoise.curve import denoise_curve
from ..denoise.mesh import denoise_mesh
from ..geometry.surface import Surface
from ..progress import Reporter
from .job import Result
from .settings import Settings


def denoise_positions(
    surface: Surface, settings: Settings, fade: Array | None, reporter: Reporter
) -> Result:
    """A `fade` is the share of its correction that each point takes."""
    noise, scanner = settings.noise / surface.spacing, settings.kind == "scanner"
    progress = reporter.span("Denoising", 0.1, 0.95)
    if surface.kind == "mesh":
        correction, noise, folds = denoise_mesh(surface, noise, scanner, progress, fade)
        if folds:
            reporter.warn(
                f"{folds:,} {'face is' if folds == 1 else 'faces are'} still folded. Denoise "
                "leaves folds that it cannot put down to noise. If they are faults, smooth "
                "them by hand."
            )
    else:
        denoise = denoise_cloud if surface.kind == "cloud" else denoise_curve
        correction, noise = denoise(surface, noise, scanner, progress)
        correction = correction if fade is None else correction * fade[:, None]
    return Result(correction[None].astype(np.float32), noise=noise)
