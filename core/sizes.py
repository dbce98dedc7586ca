"""The sizes of a stack's layers, in spacings."""

from __future__ import annotations

import math

import numpy as np

from .arrays import Array
from .errors import DetailLayersError
from .gains import MAX_LAYERS
from .progress import Reporter

SEAM_GAP = 1e-3  # Spacings. Border vertices this close are a seam with rounding errors.
TOO_COARSE = (
    "This is too coarse for layers: it has too few vertices or pixels to hold detail of "
    "several sizes. Subdivide or remesh it first, or use a denser original."
)

_FEWEST, _MOST = 3, 10  # Automatic layers. Each band needs one.
_FEWEST_ANCHORED = 4  # Below a given size, Medium has two.
_FORM = 8  # Features over an eighth of the model are its form, and no detail.
_NARROWEST = 10  # A narrower model has no room for a feature at the smallest size of Coarse, 8.
_FAR_TOO_LARGE = 4  # A size of this many models is a mistake of units.


def octaves(size: float, width: float, largest: float, reporter: Reporter) -> Array:
    """Feature sizes, coarsest first, for a model of `size` elements across and this `width`.

    They run from 2 up to an eighth of the size, or down from `largest` when that is not 0.
    None is larger than the width.
    """
    if largest > _FAR_TOO_LARGE * size:
        raise DetailLayersError(
            f"The largest size is {largest / size:.3g} times the size of the model. "
            "Lower it, or leave it at 0 for automatic."
        )
    if min(width, size) < _NARROWEST:
        reporter.warn(TOO_COARSE)
    if largest > width:
        reporter.warn("The largest size is as large as the model, so it was lowered to fit.")
    if largest:
        largest = min(largest, width)
        count = min(max(round(math.log2(largest)), _FEWEST_ANCHORED), MAX_LAYERS)
        return largest / 2.0 ** np.arange(count)
    count = min(round(math.log2(size / _FORM)), math.floor(math.log2(width)), _MOST)
    return 2.0 ** np.arange(max(count, _FEWEST), 0, -1) * min(width / _NARROWEST, 1)
