"""The job that finds the outliers of clouds. Several clouds count as one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ..job import Job, Result
from ..memory import require_memory
from ..settings import Settings
from ..table import SELECT_OUTLIERS


class OutlierSearch:
    """`clouds` are `(points, 3)` positions, all in one space."""

    def __init__(self, clouds: Sequence[Array]) -> None:
        self._ends = np.cumsum([len(points) for points in clouds])
        task, settings = SELECT_OUTLIERS.name, Settings()
        require_memory(task, "POSITION", int(self._ends[-1]), settings, is_cloud=True)
        positions = clouds[0] if len(clouds) == 1 else np.concatenate(clouds)
        self.job = Job(task, "POSITION", settings, {"positions": positions})

    def masks(self, result: Result) -> list[Array]:
        """For each cloud, which of its points are outliers."""
        return np.split(result.layers.ravel() > 0, self._ends[:-1])
