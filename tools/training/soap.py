"""The optimiser of all training."""

from __future__ import annotations

import numpy as np

from detail_layers.core.arrays import Array

WARM_UP = 60  # Steps over which the rate rises.


class Soap:
    """Adam in the principal axes of a matrix's gradients (Vyas et al. 2024), for a stack of them.

    For so small a network it costs little, and needs far fewer steps than Adam.
    """

    def __init__(self, weights: Array) -> None:
        self._weights, self._count = weights, 0
        self._mean, self._square = np.zeros((2, *weights.shape), np.float32)
        self._spreads = [np.zeros((len(weights), k, k), np.float32) for k in weights.shape[1:]]
        self._axes: list[Array] = []

    def step(self, slope: Array, rate: float) -> None:
        for spread, side in zip(self._spreads, (slope, slope.swapaxes(1, 2)), strict=True):
            spread += 0.01 * (side @ side.swapaxes(1, 2) - spread)
        if self._count % 50 == 0 or self._count in (1, 3, 8, 20):
            axes = [np.linalg.eigh(part.astype(float))[1].astype("f") for part in self._spreads]
            if self._axes:
                left, right = (
                    (new.swapaxes(1, 2) @ old) ** 2
                    for new, old in zip(axes, self._axes, strict=True)
                )
                self._square = left @ self._square @ right.swapaxes(1, 2)
            self._axes = axes
        self._count += 1
        left, right = self._axes
        self._mean += 0.07 * (slope - self._mean)
        self._square += 0.01 * ((left.swapaxes(1, 2) @ slope @ right) ** 2 - self._square)
        size = np.sqrt(self._square / (1 - 0.99**self._count)) + 1e-8
        step = left @ (left.swapaxes(1, 2) @ self._mean @ right / size) @ right.swapaxes(1, 2)
        self._weights -= rate * (step + 0.01 * self._weights)
