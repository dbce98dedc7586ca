"""The measured heights of a stack's layers, and their sum for any set of layers."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array

NAME = "relief"  # Of the attribute, property or column that holds the height.

_FEWEST = 2  # Layers in the default set. The finest alone holds little but grain.


def default_layers(bands: Sequence[str]) -> list[int]:
    """The layers that are read unless others are chosen: Fine, and at least the two finest."""
    return list(range(len(bands)))[-max(list(bands).count("fine"), _FEWEST) :]


@dataclass(frozen=True)
class Heights:
    """Heights along the outward `(n, 3)` `normals`, whose lengths say how much each counts.

    `own` and `totals` are `(layers, n)`, coarsest first. A total is the height of that layer and
    all finer ones, with the whole depth of the marks that stand clear of their ground.
    `corrections` has a row for that of Denoise or Simplify, or none.
    """

    own: Array
    totals: Array
    corrections: Array
    normals: Array

    def packed(self) -> Array:
        """As the `layers` of a `Result`, with one channel."""
        rows = [self.own, self.totals, self.corrections, self.normals.T]
        return np.concatenate(rows, dtype=np.float32)[..., None]

    @classmethod
    def unpacked(cls, layers: Array) -> Heights:
        count = (len(layers) - 3) // 2
        own, totals, corrections, normals = np.split(layers[..., 0], [count, 2 * count, -3])
        return cls(own, totals, corrections, normals.T)

    def of(self, layers: Collection[int], strength: float = 1.0) -> Array:
        """The `(n,)` height of these layers as one. The correction comes after the last layer."""
        count, height = len(self.own), np.zeros(len(self.normals), np.float32)
        if (coarsest := min(layers)) < count:
            height += self.totals[coarsest]
            for left_out in set(range(coarsest, count)).difference(layers):
                height -= self.own[left_out]
        if count in layers:
            height += np.float32(strength) * self.corrections[0]
        return height
