"""Reading a height or bump map."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, cross, dots, lengths, rows
from ..errors import DetailLayersError
from ..progress import Reporter
from .normal_map import looks_like_normals
from .relief_map import STEEPEST, ReliefMap
from .texture import Texture

_GREY = 0.05  # Of the range of a height map. Its channels differ by less.
_USUAL_DEPTH = 0.01  # Of the model's size.


class HeightMap(ReliefMap):
    """Heights count from the map's median, so that the model keeps its size."""

    def __init__(self, texture: Texture, corners: Array, size: float, reporter: Reporter) -> None:
        super().__init__(texture, corners)
        colors = self._probe(texture.pixels)[1][:, :3]
        _require_heights(texture, colors)
        heights = texture.pixels[..., :3].mean(axis=2) - np.median(colors.mean(axis=1))
        heights = np.nan_to_num(heights.astype(np.float32), posinf=0, neginf=0)
        up, across = np.gradient(heights)
        pixels = np.dstack([across * heights.shape[1], up * heights.shape[0], heights])
        self._gradients = _uv_gradients(self._corners, self._uvs).astype(np.float32)
        self._slopes_per_unit = lengths(self._gradients).max(axis=1)
        if not (depth := texture.scale):
            depth = _USUAL_DEPTH * size
            reporter.warn(
                f'No depth is given for "{self.name}", so white is {_USUAL_DEPTH:.0%} of the '
                "model's size above black. Give a depth, or move the sliders."
            )
        if texture.kind == "bump":
            depth *= self._share_on_show(pixels, abs(depth), texture.strength)
        pixels *= depth
        self._take(pixels)

    def _share_on_show(self, pixels: Array, depth: float, strength: float) -> float:
        """A bump map only shades, and its distance may be far larger than the relief on show."""
        slots, probes = self._probe(pixels)
        slope = depth * lengths(np.einsum("pa,pai->pi", probes[:, :2], self._gradients[slots]))
        blend = strength / np.hypot(1, slope)
        shown = np.minimum(slope * blend / (blend + 1 - strength), STEEPEST)
        return float(np.sqrt((shown**2).sum() / ((slope**2).sum() + 1e-30)))

    def _tilts(self, slopes: Array, slots: Array, weights: Array) -> Array:
        return -np.einsum("ta,tai->ti", slopes, rows(self._gradients, slots))


def _require_heights(texture: Texture, colors: Array) -> None:
    """A material may take its bump from a colour picture, and then shows that."""
    is_grey = np.median(np.ptp(colors, axis=1)) <= _GREY * np.ptp(colors)
    if looks_like_normals(colors) or not (is_grey or texture.is_shown):
        raise DetailLayersError(
            f'"{texture.name}" is no height map, which is grey. If it is light blue, give it as '
            "the normal map."
        )
    if min(texture.pixels.shape[:2]) < 2:
        raise DetailLayersError(f'"{texture.name}" is one pixel wide. Use a larger picture.')


def _uv_gradients(corners: Array, uvs: Array) -> Array:
    """`(t, 2, 3)`: the gradients of u and v along each triangle."""
    first, second = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    normal = cross(first, second)
    normal /= dots(normal, normal)[:, None] + 1e-300
    duals = np.stack([cross(second, normal), cross(normal, first)], axis=1)
    return np.einsum("tka,tki->tai", uvs[:, 1:] - uvs[:, :1], duals)
