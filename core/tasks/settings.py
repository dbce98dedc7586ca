"""The choices that shape a stack. This module is light enough to import at start-up."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, SupportsFloat

from ..choices import IMAGE_GRAPHS, IMAGE_WEIGHTS, WEIGHTS, one_of
from ..errors import DetailLayersError
from ..gains import MAX_LAYERS

METHODS = ("artist", "papers")
GRAPHS = ("auto", "neighbors")
FIRST_SCALE_RULES = ("g_norm", "deviation")
NOISE_KINDS = ("auto", "scanner")
IMAGE_TYPES = ("auto", "color", "normal", "height")

CHOICES: dict[str, tuple[str, ...]] = {
    "method": METHODS,
    "weights": (*WEIGHTS, "auto"),  # Files store the place in this list.
    "graph": GRAPHS,
    "image_type": IMAGE_TYPES,
    "image_graph": IMAGE_GRAPHS,
    "image_weights": IMAGE_WEIGHTS,
    "first_scale_rule": FIRST_SCALE_RULES,
    "kind": NOISE_KINDS,
}
# A whole lower limit means that only whole numbers are taken.
RANGES: dict[str, tuple[float, float]] = {
    "largest_size": (0.0, math.inf),
    "neighbors": (1, 200),
    "layers": (1, MAX_LAYERS - 1),
    "first_scale": (0.0, math.inf),
    "ratio": (1.01, 100.0),
    "noise": (0.0, math.inf),
    "size": (0.0, math.inf),
    "p": (0.01, 0.99),
}
_MARGIN = 1e-6  # Admits the limits after Blender has rounded them to float32.


@dataclass(frozen=True)
class Settings:
    """Lengths are in scene units, or pixels for images. A zero means automatic."""

    method: str = "artist"
    largest_size: float = 0.0
    keep_creases: bool = False
    pin_borders: bool = False
    graph: str = "auto"
    neighbors: int = 10
    weights: str = "auto"
    coupled: bool = True
    image_type: str = "auto"
    image_graph: str = "grid4"
    image_weights: str = "gaussian"
    # The papers' method.
    layers: int = 10
    first_scale: float = 0.0
    first_scale_rule: str = "g_norm"
    ratio: float = 2.0
    # Denoise, which Decompose can do first.
    denoise: bool = False
    noise: float = 0.0
    kind: str = "auto"
    # Simplify.
    size: float = 0.0
    p: float = 0.5

    def __post_init__(self) -> None:
        """Check each value, and make it a plain one of its field's type, which JSON can hold."""
        for name, value in list(vars(self).items()):
            if name in CHOICES:
                value = one_of(name, value, CHOICES[name])
            elif name in RANGES:
                value = _in_range(name, value)
            elif isinstance(getattr(Settings, name), bool):
                value = bool(value)
            object.__setattr__(self, name, value)

    @classmethod
    def named(cls, options: Mapping[str, Any]) -> Settings:
        """Like `Settings(**options)`, with a clear error for an unknown name."""
        known = [field.name for field in fields(cls)]
        return cls(**{one_of("setting", name, known): value for name, value in options.items()})


def as_number(name: str, value: object) -> float:
    """A Python or NumPy number as a plain float."""
    if isinstance(value, SupportsFloat) and not isinstance(value, str):
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            return float(value)
    raise DetailLayersError(f"{name} is {value!r}. Use a number.")


def as_length(name: str, value: object, signed: bool = False) -> float:
    """A finite number, which is at least 0 unless it is `signed`."""
    number = as_number(name, value)
    if not math.isfinite(number) or (number < 0 and not signed):
        raise DetailLayersError(f"{name} is {value}. Use a length, such as 0.001.")
    return number


def _in_range(name: str, value: object) -> float:
    (low, high), number = RANGES[name], as_number(name, value)
    whole = isinstance(low, int)
    inside = low * (1 - _MARGIN) <= number <= high * (1 + _MARGIN) and math.isfinite(number)
    if inside and (number.is_integer() or not whole):
        return int(number) if whole else number
    span = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
    raise DetailLayersError(f"{name} is {value}. Use a {'whole ' * whole}number {span}.")
