"""Telling an edit of the points from a transform of them all, which a checksum cannot.

A linear sketch, or random projection, is a few sums of the points with fixed random weights. Sums
are linear, so a matrix and an offset that take the old points to the new ones also take the old
sketch to the new one.
"""

from __future__ import annotations

from functools import lru_cache
from typing import TypedDict

import numpy as np

from ...core.arrays import Array

_SUMS = 16  # Four go into fitting the transform, and the rest show whether it fits.
_ROUNDING = 6e-7  # Of a coordinate: several times what a few float32 transforms leave in a term.


class Sketches(TypedDict, total=False):
    """Sketches of the source and each layer, the element `counts`, and the largest coordinate."""

    source: list[list[float]]
    layers: list[list[list[float]]]
    counts: list[int]
    reach: float


@lru_cache(maxsize=1)
def _weights(count: int) -> Array:
    values = np.random.RandomState(0).uniform(-0.5, 0.5, count)  # NumPy keeps this stream fixed.
    return (values + np.copysign(0.5, values))[:, None]


def sketch(vectors: Array) -> Array:
    """Up to 16 weighted sums of the `(n, channels)` vectors."""
    starts = np.arange(0, len(vectors), -(-len(vectors) // _SUMS))
    terms = np.where(np.isfinite(vectors), vectors, 0) * _weights(len(vectors))
    return np.add.reduceat(terms, starts)


def largest_coordinate(points: Array) -> float:
    return float(np.abs(points).max(initial=0, where=np.isfinite(points)))


class Comparison:
    """Stored sketches against the same number of points as they are now."""

    def __init__(self, stored: Sketches, points: Array) -> None:
        self._stored = stored
        ones = sketch(np.isfinite(points).all(axis=1, keepdims=True))
        self._before, self._now = np.hstack([stored["source"], ones]), sketch(points)
        largest = max(largest_coordinate(points), stored["reach"])
        self._tolerance = _ROUNDING * largest * max(len(points) / _SUMS, 1) ** 0.5

    def _transform(self, before: Array, now: Array) -> Array | None:
        """The matrix that takes one sketch to the other, or None. The identity comes first."""
        for transform in (np.eye(before.shape[1], 3), np.linalg.lstsq(before, now, rcond=None)[0]):
            if np.abs(before @ transform - now).max() <= self._tolerance:
                return transform
        return None

    def _fits(self, before: Array, now: Array) -> bool:
        return self._transform(before, now) is not None

    def transform_of_layer(self, index: int) -> Array | None:
        """The `(4, 3)` matrix and offset that took the source plus this layer to the points."""
        offsets = np.pad(self._stored["layers"][index], ((0, 0), (0, 1)))
        return self._transform(self._before + offsets, self._now)

    def only_transformed(self, layers: list[Array]) -> bool:
        """Whether one transform explains the points and their layers, as after Apply Scale."""
        offsets = np.pad(np.vstack(self._stored["layers"]), ((0, 0), (0, 1)))
        now = np.vstack([self._now, *map(sketch, layers)])
        return self._fits(np.vstack([self._before, offsets]), now)

    def layer_edited(self, index: int, layer: Array) -> bool:
        return not self._fits(np.array(self._stored["layers"][index]), sketch(layer))
