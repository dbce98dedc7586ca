"""What all requests share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

import bpy
from bpy.types import Image, Object

from ..core.errors import DetailLayersError
from ..core.progress import Progress
from ..core.tasks.job import Job, Result

_Stored = TypeVar("_Stored", covariant=True)


class Handle:
    """Finds an object or image again, which an undo may have moved in memory."""

    def __init__(self, block: Object | Image) -> None:
        self.name, self._identity = block.name, block.session_uid
        self._is_image = isinstance(block, Image)

    def find(self) -> Any:
        for block in bpy.data.images if self._is_image else bpy.data.objects:
            if block.session_uid == self._identity:
                return block
        raise DetailLayersError(f'"{self.name}" was deleted during the run. Nothing was written.')


class Pending(ABC, Generic[_Stored]):
    """A job, and what is needed to store its result later.

    The user may edit or undo while the job runs, so a request holds no pointer to Blender data.
    """

    job: Job
    _handle: Handle

    def target(self) -> Any:
        """The object or image that the job is for. Raises if it has been deleted."""
        return self._handle.find()

    def run(self, progress: Progress | None = None) -> _Stored:
        """Do the job in this process, and store its result."""
        from ..core.tasks.runner import run  # This loads SciPy.

        return self.store(run(self.job, progress))

    @abstractmethod
    def store(self, result: Result) -> _Stored: ...
