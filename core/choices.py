"""The names that users choose from. This module is light enough to import at start-up."""

from __future__ import annotations

from collections.abc import Collection
from typing import Literal, TypeVar

from .errors import DetailLayersError

WEIGHTS = ("inverse_distance", "inverse_square", "inverse_one_plus", "gaussian", "uniform")
IMAGE_GRAPHS = ("grid4", "grid8", "nonlocal")
IMAGE_WEIGHTS = ("gaussian", "local_gaussian", "uniform")

Space = Literal["OKLAB", "RGB", ""]  # What colour layers are measured in. Positions have none.

_Name = TypeVar("_Name", bound=str)


def one_of(what: str, name: object, choices: Collection[_Name]) -> _Name:
    """The choice that `name` stands for. An unknown name is an error that lists the known ones."""
    for choice in choices:
        if isinstance(name, str) and name == choice:
            return choice
    raise DetailLayersError(f"Unknown {what} {name!r}. Use one of: {', '.join(choices)}.")
