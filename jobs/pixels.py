"""Between an image's stored RGBA pixels and the colours that its layers describe."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Array
from ..core.choices import Space
from ..core.color.mixing import shifted
from ..core.color_spaces import to_linear, to_srgb
from .job import Alpha, Encoding

_CHUNK = 1 << 16  # Pixels. Small enough for the intermediate arrays to stay in the cache.


def decode(pixels: Array, encoding: Encoding, alpha: Alpha) -> Array:
    """Linear colours with straight alpha."""
    colors = pixels[..., :3]
    if alpha == "premultiplied":
        colors = colors / np.where(pixels[..., 3:] > 0, pixels[..., 3:], 1)
    return to_linear(colors) if encoding == "srgb" else colors


def mix_pixels(
    pixels: Array,
    layers: Array,
    factors: Array,
    space: Space,
    encoding: Encoding,
    alpha: Alpha,
    limits: tuple[float, float],
) -> Array:
    """`(n, 4)` pixels with the layers added, each times its row of `(count, 3)` factors."""
    result = pixels.copy()
    for start in range(0, len(pixels) if factors.any() else 0, _CHUNK):
        part = result[start : start + _CHUNK]
        change = np.einsum(
            "kij,kj->ij", layers[:, start : start + _CHUNK], factors.astype(np.float32)
        )
        colors = shifted(decode(part, encoding, alpha), change, space, limits)
        colors = to_srgb(colors) if encoding == "srgb" else colors
        colors = colors * part[:, 3:] if alpha == "premultiplied" else colors
        np.copyto(part[:, :3], colors, where=change.any(axis=1, keepdims=True))
    return result
