"""Denoise's smoothers on the grid of an image."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...color.layers import WEAKEST
from ...image.grid import LARGEST_VALUE, Grid
from ...progress import Reporter

_STEPS = 32  # With half as many, the result loses 0.1 dB.
_TOLERANCE = 0.03  # The blend weighs each blur by what it does, so a rough one serves as well.


class GridSmoother:
    def __init__(self, grid: Grid, reporter: Reporter) -> None:
        self._grid, self._reporter = grid, reporter

    def degree(self) -> float:
        return self._grid.degree()

    def blur(self, values: Array, time: float) -> Array:
        signal = self._signal(values)
        return values + (self._grid.diffuse(signal, time, _TOLERANCE) - signal).reshape(-1, 3)

    def flatten(self, values: Array, scale: float) -> Array:
        signal = self._signal(values)
        residual = np.empty_like(signal)
        self._reporter.solved([self._grid.residual(signal, scale, _STEPS, residual)])
        return values - residual.reshape(-1, 3)

    def guided(self, guide: Array, sigma: float) -> GridSmoother:
        grid = Grid(self._grid.links.copy())
        grid.weaken(self._signal(guide), sigma, WEAKEST)
        return GridSmoother(grid, self._reporter)

    def _signal(self, values: Array) -> Array:
        signal = np.empty((*self._grid.links.shape[1:], 3), np.float32)
        np.clip(values, -LARGEST_VALUE, LARGEST_VALUE, out=signal.reshape(-1, 3))
        return signal
