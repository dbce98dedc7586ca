"""Applying a change to linear colours. `scene.nodes.color_nodes` builds the same in nodes."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..choices import Space
from ..color_spaces import CONES_TO_RGB, LAB_TO_CONES, LUMINANCE, cone_roots, transform

UNBOUNDED = 1e30  # Finite, so that a node can hold it.
_WHITE = 1.0001  # Rounding can leave white a little above 1, and that is no high dynamic range.
_MID_GREY = 0.214  # Linear, for 0.5 in sRGB.
_VIEW_GAIN = 3  # So that faint layers show.


def gamut(linear: Array) -> tuple[float, float]:
    """The range that edited colours keep to: 0 to 1, unless the source already leaves it."""
    finite = np.isfinite(linear)
    lowest = float(linear.min(initial=0, where=finite))
    return lowest, UNBOUNDED if linear.max(initial=1, where=finite) > _WHITE else 1.0


def shifted(linear: Array, change: Array, space: Space, limits: tuple[float, float]) -> Array:
    """`(n, 3)` colours moved by `change`, in "OKLAB" or "RGB". A zero change is exact.

    In Oklab, one with a channel below the gamut moves toward the grey of its luminance, which keeps
    its hue. One with a channel above it is dimmed, which keeps its saturation too.
    """
    with np.errstate(invalid="ignore"):
        if space == "RGB":
            return np.where(change != 0, np.clip(linear + change, *limits), linear)
        before = cone_roots(linear)
        after = before + transform(change, LAB_TO_CONES)
        color = linear + transform(after * after * after - before * before * before, CONES_TO_RGB)
        color = _into_gamut(color, *limits)
    return np.where(change.any(axis=1, keepdims=True), color, linear)


def _into_gamut(color: Array, lowest: float, highest: float) -> Array:
    grey = np.maximum(transform(color, LUMINANCE[None]), lowest)
    least = np.minimum(color.min(axis=1, keepdims=True), lowest)
    color = color + (lowest - least) / np.maximum(grey - least, 1e-9) * (grey - color)
    color *= highest / np.maximum(color.max(axis=1, keepdims=True), highest)
    return np.clip(color, lowest, highest)


def around_grey(layer: Array, space: Space) -> Array:
    """A layer as linear colours around mid-grey."""
    return shifted(np.full_like(layer, _MID_GREY), _VIEW_GAIN * layer, space, (0, 1))
