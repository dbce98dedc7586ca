"""What a map says about the slope of a surface: all that normal maps and height maps share."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ..arrays import Array, cross, lengths, rows
from ..errors import DetailLayersError
from ..transfer.uv_sets import uv_areas
from .sampling import at_corners, footprints
from .texture import Texture

STEEPEST = 5  # A height has no overhangs, so slopes end somewhere.
_PROBES = 20_000  # Points of the mesh at which a map is examined.
_MOST_TEXELS = 16e6  # On the whole mesh. A map that tiles to more is scaled down.


class ReliefMap(ABC):
    """A texture on a mesh whose triangles have `(t, 3, 3)` corners.

    `texel` is the width of a texel on each of them, or infinity where the map is not. Methods take
    smaller triangles, by their `parents` and the `weights` of a `Bisection`.
    """

    def __init__(self, texture: Texture, corners: Array) -> None:
        self.name, self._texture = texture.name, texture
        self._uvs = np.nan_to_num(texture.uvs.astype(np.float64), posinf=0, neginf=0)
        self._corners = own = corners[texture.triangles]
        self._areas = lengths(cross(own[:, 1] - own[:, 0], own[:, 2] - own[:, 0])) / 2
        self._areas *= uv_areas(self._uvs) != 0
        if not self._areas.any():
            raise DetailLayersError("The UV map has no area. Unwrap the mesh first.")
        self._slot = np.full(len(corners), -1, np.int32)
        self._slot[texture.triangles] = np.where(self._areas > 0, np.arange(len(own)), -1)
        self._slopes_per_unit = np.ones(len(own))  # The tilt at 1 in the picture, roughly.
        self.texel = np.full(len(corners), np.inf)

    def _probe(self, pixels: Array) -> tuple[Array, Array]:
        """For points all over the mesh: which of the texture's triangles, and the pixel there."""
        slots, weights = random_points(self._areas)
        uvs, size = np.einsum("pk,pkc->pc", weights, self._uvs[slots]), pixels.shape[1::-1]
        x, y = np.minimum(uvs % 1 * size, np.subtract(size, 1)).astype(np.intp).T
        return slots, np.nan_to_num(pixels[y, x], posinf=0, neginf=0)

    def _take(self, pixels: Array) -> None:
        """Keep the picture to sample, whose channels are two slopes and a height."""
        uvs = self._uvs
        if self._texture.extension == "MIRROR":
            pixels, uvs = _mirrored(pixels), uvs / 2
        areas = np.abs(uv_areas(uvs))
        while min(pixels.shape[:2]) > 1 and areas.sum() * pixels[..., 0].size > _MOST_TEXELS:
            pixels = _halved(pixels)
        self._pixels, self._places = pixels, uvs * pixels.shape[1::-1]
        on = self._areas > 0
        texels = areas[on] * pixels[..., 0].size
        self.texel[self._texture.triangles[on]] = np.sqrt(self._areas[on] / texels)

    @abstractmethod
    def _tilts(self, slopes: Array, slots: Array, weights: Array) -> Array:
        """What `(t, 2)` slopes of the picture add to the unit normal."""

    def _footprints(self, parents: Array, weights: Array) -> tuple[Array, Array, Array]:
        """The triangles that the map is on, their places among its own, and what it has there."""
        on = np.flatnonzero(self._slot[parents] >= 0)
        slots = self._slot[parents[on]]
        places = at_corners(self._places, slots, rows(weights, on))
        repeats = self._texture.extension in ("REPEAT", "MIRROR")
        return on, slots, footprints(self._pixels, places, repeats)

    def spread(self, parents: Array, weights: Array) -> Array:
        """How much the slope varies within each triangle."""
        on, slots, found = self._footprints(parents, weights)
        spread = np.zeros(len(parents), np.float32)
        spread[on] = found[:, 3] * self._slopes_per_unit[slots]
        return spread

    def means(self, parents: Array, weights: Array) -> Array:
        """`(t, 4)`: what each triangle's unit normal gains on average, and its mean height."""
        on, slots, found = self._footprints(parents, weights)
        means = np.zeros((len(parents), 4), np.float32)
        means[on, :3] = self._tilts(found[:, :2], slots, rows(weights, on))
        means[on, 3] = found[:, 2]
        return means

    def covers(self) -> Array:
        return self._slot >= 0

    def leave(self, triangles: Array) -> None:
        """Take the map off a mask of the mesh's triangles."""
        self._slot[triangles], self.texel[triangles] = -1, np.inf


def random_points(areas: Array) -> tuple[Array, Array]:
    """Triangles by their area, and barycentric weights in each."""
    random = np.random.default_rng(0)
    triangles = random.choice(len(areas), _PROBES, p=areas / areas.sum())
    return triangles, random.dirichlet(np.ones(3), _PROBES)


def _mirrored(pixels: Array) -> Array:
    pixels = np.hstack([pixels, pixels[:, ::-1] * np.array([-1, 1, 1], np.float32)])
    return np.vstack([pixels, pixels[::-1] * np.array([1, -1, 1], np.float32)])


def _halved(pixels: Array) -> Array:
    height, width = (side // 2 * 2 for side in pixels.shape[:2])
    pixels = pixels[0:height:2, :width] + pixels[1:height:2, :width]
    return (pixels[:, 0::2] + pixels[:, 1::2]) / 4
