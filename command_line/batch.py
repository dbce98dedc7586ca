"""What the files of one command know of each other."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .formats.editing.borders import Borders


class Batch:
    """`written` has the side files so far, which are never replaced."""

    def __init__(self, size: int) -> None:
        self._size = size
        self.written: set[Path] = set()

    @cached_property
    def borders(self) -> Borders | None:
        """None for a single file, which has no neighbours."""
        from .formats.editing.borders import Borders  # Numba must not load before Blender may.

        return Borders() if self._size > 1 else None
