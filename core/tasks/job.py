"""A piece of work and its result, as plain data that can cross to another process."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal, TypedDict, get_args

import numpy as np

from ..arrays import Array
from ..choices import Space, one_of
from .settings import Settings
from .table import TASKS, TaskName

Source = Literal["POSITION", "COLOR", "IMAGE"]
Encoding = Literal["srgb", "linear", "data", "normal", "height"]
Alpha = Literal["straight", "premultiplied", "ignored"]
SOURCES: tuple[Source, ...] = get_args(Source)

_PIECE = 8_000_000  # Bytes. A slow disk takes them between two redraws.


class Solve(TypedDict):
    """How one solve ended. An iteration that only warned at its cap has no figures."""

    iterations: int | None
    error_bound: float | None
    converged: bool


@dataclass
class Job:
    """A task, and the arrays to run it on.

    Models bring the arrays `positions` in scene units, `corner_vertices`, `face_starts` and, unless
    they are all triangles, `edges`; colours add RGBA `colors` or `corner_colors`. Images bring
    `pixels`, and may bring `uv_triangles` with `uv_positions`. `encoding` is that of the colours,
    and `alpha` that of an image. Pixels are floats, or unsigned integers whose largest is white.
    Heights are in the first channel, and may bring `holes`, and the `pixel_size` down and across.
    """

    task: TaskName
    source: Source
    settings: Settings
    arrays: dict[str, Array]
    encoding: Encoding = "linear"
    alpha: Alpha = "ignored"

    def __post_init__(self) -> None:
        one_of("task", self.task, TASKS)
        one_of("source", self.source, SOURCES)

    @property
    def weights(self) -> str:
        """Only shaped layers need the surface's own weights. For the rest "auto" is 1/distance."""
        shaped = TASKS[self.task].has_gains and self.settings.method == "artist"
        automatic = "auto" if shaped else "inverse_distance"
        return automatic if self.settings.weights == "auto" else self.settings.weights

    @property
    def is_data(self) -> bool:
        """Whether the pixels are plain numbers, and no colours."""
        return self.encoding not in ("srgb", "linear")

    def pieces(self) -> Iterator[bytes | memoryview]:
        """The bytes of a file for `load`, in pieces small enough to write between two redraws."""
        fields = {**vars(self), "settings": asdict(self.settings)}
        return _pieces(fields.pop("arrays"), fields)

    @classmethod
    def load(cls, path: Path) -> Job:
        arrays, fields = _load(path)
        return cls(**{**fields, "settings": Settings(**fields["settings"])}, arrays=arrays)


@dataclass
class Result:
    """Float32 `layers` of shape `(count, elements, 3)`, coarsest first, with a size and band each.

    Denoise and Simplify give one layer, the correction. `noise` is in scene units, or in sRGB
    from 0 to 1. Some tasks give more `arrays`.
    """

    layers: Array
    sizes: list[float] = field(default_factory=lambda: [0.0])
    bands: list[str] = field(default_factory=lambda: ["fine"])
    space: Space = ""
    noise: float = 0.0
    warnings: list[str] = field(default_factory=list)
    solves: list[Solve] = field(default_factory=list)
    arrays: dict[str, Array] = field(default_factory=dict)

    def save(self, path: Path) -> None:
        fields = dict(vars(self))
        arrays = {"layers": fields.pop("layers"), **fields.pop("arrays")}
        with path.open("wb") as file:
            file.writelines(_pieces(arrays, fields))

    @classmethod
    def load(cls, path: Path) -> Result:
        arrays, fields = _load(path)
        return cls(arrays.pop("layers"), **fields, arrays=arrays)


def _pieces(arrays: dict[str, Array], fields: dict[str, object]) -> Iterator[bytes | memoryview]:
    """A line of JSON, then the bare arrays. A zip's checksums would take longer than the copy."""
    layout = {name: (array.dtype.str, array.shape) for name, array in arrays.items()}
    yield json.dumps([layout, fields]).encode() + b"\n"
    for array in arrays.values():
        content = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
        for start in range(0, len(content), _PIECE):
            yield content[start : start + _PIECE].data


def _load(path: Path) -> tuple[dict[str, Array], dict[str, Any]]:
    with path.open("rb") as file:
        layout, fields = json.loads(file.readline())
        return {
            name: np.fromfile(file, dtype, math.prod(shape)).reshape(shape)
            for name, (dtype, shape) in layout.items()
        }, fields
