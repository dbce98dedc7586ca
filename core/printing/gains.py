"""The gains that make relief show in a print."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Array

# Of the nozzle's width. From hollow to crest, such relief spans a usual layer of half that width.
_VISIBLE = 0.25
_HIGHEST = 3  # The layers are made safe up to this gain.
_WIDEST = 8  # Nozzles. Wider relief prints as it is, however low.


def printable_gains(
    heights: Array, areas: Array, sizes: Array, bands: Sequence[str], nozzle: float
) -> Array:
    """A gain for each layer, from their `(count, n)` heights on vertices with these areas.

    A layer narrower than the nozzle gets 0. Coarse is the form, and keeps 1.
    """
    squares = heights.astype(np.float64) ** 2
    # Each place counts by its own relief, so that the plain around an inscription does not.
    typical = np.sqrt((squares**2 * areas).sum(axis=1) / ((squares * areas).sum(axis=1) + 1e-300))
    gains = np.clip(_VISIBLE * nozzle / np.maximum(typical, 1e-300), 1, _HIGHEST).round(2)
    gains[sizes > _WIDEST * nozzle] = 1
    gains[sizes < nozzle] = 0
    gains[np.array(bands) == "coarse"] = 1
    return gains
