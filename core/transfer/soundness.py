"""Where a match by place is wrong, as on a head that is turned.

The bend can lay almost any surface onto another, so a small gap after it proves nothing. A part is
unsound if it stands off the unbent source, and has features that the source lacks at the match.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse

from ..arrays import Array, dots, lengths, smoothstep, unit
from ..threads import search_threads
from .locate import Locator, with_side
from .shape import Shape

_SAMPLES = 6000
_NEIGHBORS = 30  # One average over these blurs by about a fiftieth of the size.
_FEATURES, _AROUND, _PART = 3, 4, 40  # Averages that span a feature, a few of them, and a part.
# Each of these is a ramp from sound to unsound.
_FAR = (0.008, 0.016)  # The distance from the source, of its size, at which a clash counts.
_OFF = (0.003, 0.006)  # The same, up to which the part around a clash reaches.
_BOLD = (0.03, 0.05)  # The tilt of the normals, in radians, that the source does not explain.
_UNLIKE = (0.4, 0.6)  # The same, as a share of all their tilt.
_CLASHING = (0.02, 0.06)  # The share of a part that has such features.
_MOSTLY_OFF = (0.15, 0.4)  # The share of a place's surroundings that stands off.
_CHORD = 0.1  # Of its edge: how far a flat face may be from the surface that it stands for.


class Samples(NamedTuple):
    """Places on the target, with the `edge` of the faces there and the `areas` they stand for."""

    points: Array
    normals: Array
    edge: Array
    areas: Array


class Soundness:
    """Judges the match between a `locator`'s bent source and the target of these samples."""

    def __init__(self, source: Shape, locator: Locator, samples: Samples) -> None:
        areas = samples.areas.astype(np.float64)
        even = np.random.default_rng(0).choice(len(areas), _SAMPLES, p=areas / areas.sum())
        points, normals, edge = (values[even] for values in samples[:3])
        hits = locator.cast(points, normals)
        near = locator.trust(hits, points, normals) > 0.5
        self._size = source.size
        self._doubt: Array = np.zeros(0)
        if np.count_nonzero(near) <= _NEIGHBORS:
            return
        self._tree = scipy.spatial.cKDTree(with_side(points[near], normals[near], source.size))
        around = self._tree.query(self._tree.data, _NEIGHBORS)[1].ravel()
        starts = np.arange(0, len(around) + 1, _NEIGHBORS)
        shape = self._tree.n, self._tree.n
        self._mean = sparse.csr_matrix(
            (np.full(len(around), 1 / _NEIGHBORS), around, starts), shape
        )

        gaps = lengths(self._blurred((points - hits.of(source.points))[near], 1))
        gaps = (gaps - _CHORD * edge[near]) / source.size
        far, off = (
            smoothstep(self._blurred(smoothstep(gaps, *ramp), _AROUND), *_MOSTLY_OFF)
            for ramp in (_FAR, _OFF)
        )
        clash = self._clash(normals[near], unit(hits.of(source.normals))[near])
        self._doubt = off * smoothstep(self._blurred(far * clash, _PART), *_CLASHING)

    def at(self, points: Array, normals: Array) -> Array:
        """From 1 where the target's match is sound to 0."""
        if not self._doubt.any():
            return np.ones(len(points))
        distance, near = self._tree.query(
            with_side(points, normals, self._size), 4, workers=search_threads()
        )
        weights = 1.001 - distance / np.maximum(distance[:, -1:], 1e-30)
        return 1 - dots(weights, self._doubt[near]) / weights.sum(axis=1)

    def _blurred(self, values: Array, times: int) -> Array:
        for _ in range(times):
            values = self._mean @ values
        return values

    def _clash(self, ours: Array, theirs: Array) -> Array:
        """From 0 to 1, by the target's normals and the source's. Fainter features are no clash."""
        ours, theirs = (self._blurred(normals, 1) for normals in (ours, theirs))
        ours, theirs = (normals - self._blurred(normals, _FEATURES) for normals in (ours, theirs))
        own, common, other = (
            self._blurred(dots(*pair), _AROUND) + 1e-30
            for pair in ((ours, ours), (ours, theirs), (theirs, theirs))
        )
        gain = (common / other).clip(0, 1)
        unexplained = np.sqrt(np.abs(own - 2 * gain * common + gain**2 * other))
        return smoothstep(unexplained, *_BOLD) * smoothstep(unexplained / np.sqrt(own), *_UNLIKE)
