"""Jobs on the noise in positions."""

from __future__ import annotations

import numpy as np

from ..core.geometry.denoise.cloud import denoise_cloud
from ..core.geometry.denoise.curve import denoise_curve
from ..core.geometry.denoise.mesh import denoise_mesh
from ..core.geometry.surface import Surface
from ..core.progress import Reporter
from .job import Result
from .settings import Settings

_DENOISERS = {"mesh": denoise_mesh, "cloud": denoise_cloud, "curve": denoise_curve}


def denoise_positions(surface: Surface, settings: Settings, reporter: Reporter) -> Result:
    correction, noise = _DENOISERS[surface.kind](
        surface,
        settings.noise / surface.spacing,
        settings.kind == "scanner",
        reporter.span("Denoising", 0.1, 0.95),
    )
    return Result(correction[None].astype(np.float32), noise=noise)
