"""Repeated means over the neighbours of each vertex or point."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from . import kernels


class Means(NamedTuple):
    """A graph as CSR arrays. What a row of `shares` lacks to 1 stays with its own vertex."""

    starts: Array
    neighbors: Array
    shares: Array

    def of(self, values: Array, steps: int = 1) -> Array:
        """C-contiguous float32 `(n, 4)` values, after this many means."""
        spare = np.empty_like(values), np.empty_like(values)
        for step in range(steps):
            kernels.spread(*self, values, spare[step % 2])
            values = spare[step % 2]
        return values

    def of_numbers(self, numbers: Array, steps: int = 1) -> Array:
        """The same for `(n,)` numbers."""
        values = np.zeros((len(numbers), 4), np.float32)
        values[:, 0] = numbers
        return self.of(values, steps)[:, 0].copy()
