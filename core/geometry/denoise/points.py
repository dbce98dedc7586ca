"""A cloud as the learned filter sees it: positions, each linked to its nearest."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, dots
from .network import Elements, nearest, padded, passes

_NEIGHBORS = 20
_REACH = 2.5  # The distance to the last of them, in spacings: √(20/π).
_LEAST_REACH = 1e-6  # Spacings. Points can coincide once they are rounded to float32.


class Points(Elements):
    """Neighbours are found anew at each stage, as the points gather on their surface."""

    sided = False

    def __init__(self, points: Array) -> None:
        self.given = self.values = padded(points)
        self.settle(last=False)

    def settle(self, last: bool) -> None:
        if last:
            return
        distance, index = nearest(self.values[:, :3], _NEIGHBORS)
        reach = np.maximum(distance[:, -1], _LEAST_REACH).astype(np.float32)
        self.neighbors = index[:, :-1].ravel()
        self.starts = np.arange(len(index) + 1, dtype=np.int32) * (index.shape[1] - 1)
        # Shares fade to 0, so it does not matter which of the tied points on a grid come last.
        squares = np.square(distance[:, :-1].astype(np.float32) / reach[:, None])
        weights = np.maximum(1 - squares * squares, 0)
        self.shares = (weights / weights.sum(axis=1, keepdims=True)).ravel()
        self.spacing = self.blur(reach, 1) / _REACH
        self._attention = self.shares

    def view(self, removed: Array, bends: Array) -> tuple[Array, Array, Array, Array, Array]:
        normals, thickness = self.planes()
        # A cloud has no outside. Each normal points to where the neighbours are.
        normals *= np.where(dots(normals, bends) < 0, np.float32(-1), np.float32(1))[:, None]
        inverse = 1 / self.spacing
        removed, bends = removed * inverse[:, None], bends * inverse[:, None]
        traits = np.stack([inverse, self.spacing**2, dots(removed, normals), thickness], axis=1)
        return self.values, normals, removed, bends, traits

    def planes(self) -> tuple[Array, Array]:
        """Normals from two rings, as the last block weighed them, and how thick those rings are."""
        points, inner = self.values, np.zeros((3 * len(self.values), 4), np.float32)
        for _ in range(2):
            means, outer = self.spread(points, self._attention), np.empty_like(inner)
            passes().scatter(
                self.starts, self.neighbors, self._attention, points, means, inner, outer
            )
            points, inner = means, outer
        normals, thickness = np.empty_like(points), np.empty(len(points), np.float32)
        passes().flattest(inner, normals, thickness)
        return normals, thickness

    def accept(self, values: Array, attention: Array) -> None:
        self.values, self._attention = values, attention
