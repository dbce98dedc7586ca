"""Deleting the strays of a file's clouds, for `denoise --remove-outliers`."""

from __future__ import annotations

from ..core.errors import DetailLayersError
from ..core.progress import Progress
from ..formats.editing.bodies import Body
from ..formats.model import Part
from ..jobs import runner
from ..jobs.job import Job
from ..jobs.memory import require_memory
from ..jobs.settings import Settings

NO_CLOUD = (
    "Only point clouds have outliers, and it has none. Leave out --remove-outliers: on a mesh, "
    "denoise flattens spikes."
)


def from_parts(parts: list[Part], progress: Progress) -> int:
    """Drop the outliers of the clouds, which count as one. Returns how many there were."""
    if not (clouds := [part for part in parts if part.is_cloud]):
        raise DetailLayersError(NO_CLOUD)
    body = Body(clouds)
    job = Job("select_outliers", "POSITION", Settings(), {"positions": body.points})
    require_memory(job.task, job.source, len(body.points), job.settings, True)
    strays = runner.run(job, progress).layers.ravel() > 0
    for part in clouds:
        if (own := strays[body.vertices.numbers[part]]).any():
            part.kept = ~own
    return int(strays.sum())
