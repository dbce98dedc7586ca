"""The choices that shape a stack. This module is light enough to import at start-up."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..core.choices import IMAGE_GRAPHS, IMAGE_WEIGHTS, WEIGHTS
from ..core.errors import DetailLayersError
from ..core.gains import MAX_LAYERS

SOURCES = ("POSITION", "COLOR")
METHODS = ("artist", "papers")
GRAPHS = ("auto", "neighbors")
FIRST_SCALE_RULES = ("g_norm", "deviation")
NOISE_KINDS = ("auto", "scanner")

CHOICES = {
    "method": METHODS,
    "weights": (*WEIGHTS, "auto"),  # Files store the place in this list.
    "graph": GRAPHS,
    "image_graph": IMAGE_GRAPHS,
    "image_weights": IMAGE_WEIGHTS,
    "first_scale_rule": FIRST_SCALE_RULES,
    "kind": NOISE_KINDS,
}
RANGES = {
    "largest_size": (0.0, math.inf),
    "neighbors": (1, 200),
    "layers": (1, MAX_LAYERS - 1),
    "first_scale": (0.0, math.inf),
    "ratio": (1.01, 100.0),
    "noise": (0.0, math.inf),
    "size": (0.0, math.inf),
    "p": (0.01, 0.99),
}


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
    image_graph: str = "grid4"
    image_weights: str = "gaussian"
    # The papers' method.
    layers: int = 10
    first_scale: float = 0.0
    first_scale_rule: str = "g_norm"
    ratio: float = 2.0
    # Denoise.
    noise: float = 0.0
    kind: str = "auto"
    # Simplify.
    size: float = 0.0
    p: float = 0.5

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in choices:
                raise DetailLayersError(
                    f"Unknown {name} {getattr(self, name)!r}. Use one of: {', '.join(choices)}."
                )
        for name, (low, high) in RANGES.items():
            value = getattr(self, name)
            kind = "whole number" if isinstance(low, int) else "number"
            try:  # The margin admits the limits after Blender has rounded them to float32.
                valid = low * (1 - 1e-6) <= value <= high * (1 + 1e-6) and math.isfinite(value)
                valid = valid and (kind == "number" or value == int(value))
            except TypeError:
                valid = False
            if not valid:
                span = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
                raise DetailLayersError(f"{name} is {value!r}. Use a {kind} {span}.")
