"""What editing asks of whoever runs the jobs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from ....core.arrays import Array
from ....core.errors import DetailLayersError
from ....core.tasks.job import Alpha, Encoding, Result, Source


class Unsuitable(DetailLayersError):
    """One object or texture cannot be solved. The others in its file still can."""


@dataclass
class Problem:
    """What a `Job` needs from the file. `count` is that of the distinct vertices or the pixels.

    A model's positions count from `origin` in the world.
    """

    name: str
    source: Source
    arrays: dict[str, Array]
    count: int
    encoding: Encoding = "linear"
    alpha: Alpha = "ignored"
    origin: Array | float = 0.0


class Solver(Protocol):
    def __call__(self, problem: Problem) -> tuple[Result, Array]:
        """The result, and the `(layers, 3)` factors with which its layers are added."""
