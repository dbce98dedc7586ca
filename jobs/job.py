"""A piece of work and its result, as plain data that can cross to another process."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Array
from .settings import Settings

_PIECE = 8_000_000


@dataclass
class Job:
    """`task` is "decompose", "denoise" or "simplify"; `source` is "POSITION", "COLOR" or "IMAGE".

    Models bring the arrays `positions` in scene units, `edges`, `corner_vertices` and
    `face_starts`; colours add RGBA `colors` or `corner_colors`. Images bring `pixels`, and may
    bring `uv_triangles` with `uv_positions`. The `encoding` of colours is "srgb", "linear" or
    "data". An image's `alpha` is "straight", "premultiplied" or "ignored".
    """

    task: str
    source: str
    settings: Settings
    arrays: dict[str, Array]
    encoding: str = "linear"
    alpha: str = "ignored"

    def pieces(self) -> Iterator[Any]:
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

    Denoise and Simplify give one layer, the correction. `space` is what colour layers are measured
    in: "OKLAB" or "RGB". `noise` is in scene units, or in sRGB from 0 to 1.
    """

    layers: Array
    sizes: list[float] = field(default_factory=lambda: [0.0])
    bands: list[str] = field(default_factory=lambda: ["fine"])
    space: str = ""
    noise: float = 0.0
    warnings: list[str] = field(default_factory=list)
    solves: list[dict[str, Any]] = field(default_factory=list)

    def save(self, path: Path) -> None:
        fields = dict(vars(self))
        with path.open("wb") as file:
            file.writelines(_pieces({"layers": fields.pop("layers")}, fields))

    @classmethod
    def load(cls, path: Path) -> Result:
        arrays, fields = _load(path)
        return cls(arrays["layers"], **fields)


def _pieces(arrays: dict[str, Array], fields: dict[str, Any]) -> Iterator[Any]:
    """A line of JSON, then the bare arrays. A zip's checksums would take longer than the copy."""
    layout = {name: (array.dtype.str, array.shape) for name, array in arrays.items()}
    yield json.dumps([layout, fields]).encode() + b"\n"
    for array in arrays.values():
        content = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
        for start in range(0, len(content), _PIECE):
            yield content[start : start + _PIECE]


def _load(path: Path) -> tuple[dict[str, Array], dict[str, Any]]:
    with path.open("rb") as file:
        layout, fields = json.loads(file.readline())
        return {
            name: np.fromfile(file, dtype, math.prod(shape)).reshape(shape)
            for name, (dtype, shape) in layout.items()
        }, fields
