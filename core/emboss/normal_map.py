"""Reading a normal map in tangent space, as Blender's Normal Map node does."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, cross, dots, lengths, unit
from ..errors import DetailLayersError
from ..progress import Reporter
from .relief_map import STEEPEST, ReliefMap
from .sampling import at_centres
from .texture import Texture

_UNIT = 0.15  # Compression and scaling leave a normal this far from unit length.
_NO_NORMAL = 0.5  # A texel further from unit length was not baked, as a black one.
_LEVEL = 0.3  # The normals of a tangent space average to the z axis within this.
_SIGNIFICANT = 4  # Standard deviations from chance.
_BAND = 256  # Rows of pixels at a time.


class NormalMap(ReliefMap):
    """`to_scene` is the `(3, 3)` matrix that takes the object's normals to the scene's."""

    def __init__(
        self, texture: Texture, corners: Array, to_scene: Array, reporter: Reporter
    ) -> None:
        super().__init__(texture, corners)
        self._to_scene = to_scene.astype(np.float32)
        if not looks_like_normals(self._probe(texture.pixels)[1]):
            raise DetailLayersError(
                f'"{self.name}" is no normal map in tangent space, which is mostly light blue. '
                "Choose one that is, or give a grey picture as the height map."
            )
        pixels = np.empty((*texture.pixels.shape[:2], 3), np.float32)
        for start in range(0, len(pixels), _BAND):
            band = slice(start, start + _BAND)
            pixels[band] = _slopes(texture.pixels[band]) * texture.scale
        agreement = _agreement(pixels)
        if agreement < -_SIGNIFICANT:
            pixels[..., 1] *= -1
            reporter.warn(f'"{self.name}" is a DirectX normal map, so its green was reversed.')
        elif agreement < _SIGNIFICANT and pixels[..., 1].any():
            reporter.warn(
                f'"{self.name}" fits both OpenGL and DirectX, and was read as OpenGL. If level '
                "grooves come out as ridges, invert its green and emboss again."
            )
        self._take(pixels)

    def _tilts(self, slopes: Array, slots: Array, weights: Array) -> Array:
        frames = at_centres(self._texture.frames, slots, weights)
        normal, tangent = frames[:, :3], frames[:, 3:6]
        bitangent = np.sign(frames[:, 6:]) * cross(normal, tangent)
        along, across = np.einsum("ta,ab->bt", slopes, self._texture.turn.astype(np.float32))
        tilted = normal + along[:, None] * tangent + across[:, None] * bitangent
        normal, tilted = (np.einsum("ti,ij->tj", one, self._to_scene) for one in (normal, tilted))
        normal, tilted = unit(normal), unit(tilted)
        return tilted / np.maximum(dots(tilted, normal), 0.5 / STEEPEST)[:, None] - normal


def _slopes(colors: Array) -> Array:
    """x/z and y/z of the normals that colours stand for, and a height of 0."""
    normals = np.nan_to_num(2 * colors[..., :3] - 1, posinf=0, neginf=0)
    normals[np.abs(np.abs(normals) - 1 / 255) < 1e-6] = 0  # Bytes have 127 or 128 for flat.
    length = lengths(normals)
    slopes = normals / np.maximum(normals[..., 2], length / STEEPEST + 1e-9)[..., None]
    slopes[np.abs(length - 1) > _NO_NORMAL] = 0
    slopes[..., 2] = 0
    return slopes


def looks_like_normals(colors: Array) -> bool:
    normals = 2 * colors[colors[:, :3].any(axis=1), :3] - 1  # Without a black background.
    are_unit = np.abs(lengths(normals) - 1) < _UNIT
    if 2 * np.count_nonzero(are_unit) <= len(normals):
        return False
    mean = normals[are_unit].mean(axis=0)
    return bool(mean[2] > 0.5 and lengths(mean[:2]) < _LEVEL * mean[2])


def _agreement(slopes: Array) -> float:
    """How surely the slopes are those of a height, in standard deviations.

    A height has ∂x/∂v = ∂y/∂u, so their product is positive. With green reversed it is negative.
    Square roots keep the jumps at the borders of islands from deciding.
    """
    total = squares = 0.0
    for start in range(0, len(slopes), _BAND):
        x, y = (slopes[start : start + _BAND + 1, :, channel] for channel in (0, 1))
        up, across = np.diff(x, axis=0), np.diff(y, axis=1)
        products = (up[:, 1:] + up[:, :-1]) * (across[1:] + across[:-1])
        total += (np.sign(products) * np.sqrt(np.abs(products))).sum(dtype=float)
        squares += np.abs(products).sum(dtype=float)
    return total / (squares + 1e-30) ** 0.5
