"""A cloud as the learned filter sees it: positions, each linked to its nearest."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, dots, in_chunks
from ...geometry.search import nearest
from ...outliers.covariances import flattest
from . import kernels
from .means import Means
from .network import Elements, padded

_NEIGHBORS = 20
_REACH = 2.5  # The distance to the last of them, in spacings: √(20/π).
_RING = 10  # Fading to 0 at this neighbour, a mean reaches about as far as over a mesh's ring.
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
        distance = np.maximum(distance.astype(np.float32), np.float32(_LEAST_REACH))
        self.starts, self.neighbors, self.shares = _fading(distance, index)
        self.spacing = self.blur(distance[:, -1], 1) / _REACH
        self._ring_distance, self.nearest_gap = (
            distance[:, : _RING + 1].copy(),
            distance[:, 1].copy(),
        )
        self._attention = self.shares

    def ring(self) -> Means:
        """Means over the closest of each point's neighbours."""
        index = self.neighbors.reshape(len(self.values), -1)
        return _fading(self._ring_distance, index[:, : _RING + 1])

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
            kernels.scatter(
                self.starts, self.neighbors, self._attention, points, means, inner, outer
            )
            points, inner = means, outer
        normals, thickness = np.empty_like(points), np.empty(len(points), np.float32)
        flattest(inner, normals, thickness)
        return normals, thickness

    def accept(self, values: Array, attention: Array) -> None:
        self.values, self._attention = values, attention


def _fading(distance: Array, index: Array) -> Means:
    """Shares that fade to 0 at the last of `(n, k)` neighbours, so that ties do not matter."""

    def shares(part: Array) -> Array:
        squares = np.square(part[:, :-1] / part[:, -1:])
        weights = np.maximum(1 - squares * squares, 0)
        weights[:, 0] = 1  # Even in a stack of equal points.
        return weights / weights.sum(axis=1, keepdims=True)

    starts = np.arange(len(index) + 1, dtype=np.int32) * (distance.shape[1] - 1)
    return Means(starts, index[:, :-1].ravel(), in_chunks(shares, distance).ravel())
