"""Slabs with known relief under white noise, and how much of it a denoiser keeps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from tools import noise_models, shapes
from tools.measures import Array, rms

KINDS = ("thin strokes", "wide strokes", "dots", "ribs", "egg crate")
_SIDE = 64


class Slab(NamedTuple):
    """A grid of spacing 1, and its true `(side, side)` `heights`."""

    noisy: Array
    faces: Array
    heights: Array

    def kept(self, points: Array) -> float:
        """The share of the relief's height that these points have, by regression."""
        return float(np.polyfit(self._truth_at(points), points[:, 2], 1)[0])

    def error(self, points: Array) -> float:
        return rms(points[:, 2] - self._truth_at(points))

    def blur_error(self) -> float:
        """The least error that any Gaussian blur leaves."""
        noisy = self.noisy[:, 2].reshape(self.heights.shape)
        blurs = (ndimage.gaussian_filter(noisy, width) for width in np.geomspace(0.3, 3, 15))
        return min(rms((blur - self.heights).ravel()) for blur in blurs)

    def _truth_at(self, points: Array) -> Array:
        return ndimage.map_coordinates(self.heights, points[:, :2].T, order=1, mode="nearest")


def slab(random: Generator, kind: str, level: float, height: float) -> Slab:
    """One of the `KINDS`, `height` times as high from bottom to top as the `level` of the noise."""
    points, faces = shapes.plane(_SIDE)
    x, y = points[:, :2].T
    if kind.endswith("strokes"):
        relief = -noise_models.engraving(random, points, 3 if kind == "thin strokes" else 6)
    elif kind == "dots":
        relief = np.exp(-((x % 21 - 10) ** 2 + (y % 21 - 10) ** 2) / 12)
    elif kind == "ribs":
        relief = np.sin(2 * np.pi * (0.8 * x + 0.6 * y) / 8) / 2
    else:
        relief = np.sin(2 * np.pi * x / 16) * np.sin(2 * np.pi * y / 16) / 2
    points[:, 2] = height * level * relief
    noisy = noise_models.white(random, points, level, np.array([0, 0, 1]))
    return Slab(noisy, faces, points[:, 2].reshape(_SIDE, _SIDE))
