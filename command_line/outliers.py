"""Deleting the outliers of a file's clouds, for `denoise --remove-outliers`."""

from __future__ import annotations

from ..core.errors import DetailLayersError
from ..core.progress import Progress
from ..core.tasks import runner
from ..core.tasks.assembly.outliers import OutlierSearch
from .formats.editing.bodies import Body
from .formats.model import Part

NO_CLOUD = (
    "Only point clouds have outliers, and it has none. Leave out --remove-outliers: on a mesh, "
    "denoise flattens spikes."
)


def from_parts(parts: list[Part], progress: Progress) -> int:
    """Drop the outliers of the clouds, which count as one. Returns how many there were."""
    if not (clouds := [part for part in parts if part.is_cloud]):
        raise DetailLayersError(NO_CLOUD)
    body = Body(clouds)
    search = OutlierSearch([body.points])
    (found,) = search.masks(runner.run(search.job, progress))
    for part in clouds:
        if (own := found[body.vertices.numbers[part]]).any():
            part.kept = ~own
    return int(found.sum())
