"""Between an image's stored RGBA pixels and the colours that its layers describe."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, lengths, unit
from ..choices import Space
from ..color.mixing import shifted
from ..color_spaces import to_linear, to_srgb
from ..errors import DetailLayersError
from .job import Alpha, Encoding

_CHUNK = 1 << 14  # Pixels. Small enough for the intermediate arrays to stay in the cache.
_SAMPLES = 10_000  # Pixels that tell a normal map from a picture.
_GREY = 0.01  # Of the brightest. Lossy compression leaves the channels of a grey this far apart.
_UNIT = 0.1  # Compression and scaling down leave a normal about this far from unit length.
_MOST = 0.9  # The share of a normal map's pixels that are normals, black background aside.
_LEVEL = 0.15  # The normals of a tangent space average to the z axis within this.
_VARIED = 0.8  # Those of object space point all ways, so their mean is shorter than this.


def decode(pixels: Array, encoding: Encoding, alpha: Alpha) -> Array:
    """Linear colours with straight alpha."""
    colors = pixels[..., :3]
    if alpha == "premultiplied":
        colors = colors / np.where(pixels[..., 3:] > 0, pixels[..., 3:], 1)
    return to_linear(colors) if encoding == "srgb" else colors


def _are_normals(pixels: Array) -> Array:
    return np.abs(lengths(2 * pixels[:, :3] - 1) - 1) < _UNIT


def sample_of(pixels: Array) -> Array:
    """`(n, channels)` pixels from all over an image."""
    height, width = pixels.shape[:2]
    picks = np.linspace(0, height * width - 1, min(height * width, _SAMPLES)).astype(np.int64)
    return pixels[picks // width, picks % width]


def is_grey(sample: Array) -> bool:
    colors = sample[np.isfinite(sample).all(axis=1), :3]
    return bool((np.ptp(colors, axis=1) <= _GREY * np.abs(colors).max(initial=0)).all())


def encoding_for(image_type: str, sample: Array, as_colors: Encoding) -> Encoding:
    """The encoding of an image of this type, from a `sample_of` its floats. Refuses a misfit."""
    if image_type == "height":
        if not is_grey(sample):
            raise DetailLayersError(
                "Its red, green and blue differ, so it is no plain height map. Save the heights "
                "as a grey image, or choose another image type."
            )
        return "height"
    shown = sample[sample[:, :3].any(axis=1), :3]  # Without a black background.
    if image_type == "normal":
        if 2 * np.count_nonzero(_are_normals(shown)) <= len(shown):
            raise DetailLayersError(
                "Most of its pixels are no vectors of unit length, so it is no normal map with "
                "three channels. Choose another image type."
            )
        return "normal"
    return "normal" if image_type == "auto" and _is_normal_map(shown, as_colors) else as_colors


def _is_normal_map(rows: Array, encoding: Encoding) -> bool:
    """By its numbers, since files and newly opened images do not say so."""
    normals = 2 * rows[_are_normals(rows)] - 1
    if len(normals) <= _MOST * len(rows):
        return False
    mean = normals.mean(axis=0)
    is_tangent = mean[2] > _VARIED / 2 and np.abs(mean[:2]).max() < _LEVEL
    return bool(is_tangent or (encoding == "data" and np.linalg.norm(mean) < _VARIED))


def _turned(pixels: Array, change: Array) -> Array:
    """Normals keep unit length, and none is turned to face into the surface."""
    before = 2 * pixels[:, :3] - 1
    after = before + 2 * change
    after[:, 2] = np.where(before[:, 2] >= 0, np.maximum(after[:, 2], 0), after[:, 2])
    return np.where(_are_normals(pixels)[:, None], (unit(after) + 1) / 2, pixels[:, :3])


class Sheet:
    """Several images above each other, as one. `shapes` are their heights and widths."""

    def __init__(self, shapes: Sequence[Sequence[int]]) -> None:
        self.shapes = np.array([shape[:2] for shape in shapes], np.int64)
        self.starts = np.cumsum(self.shapes[:, 0]) - self.shapes[:, 0]
        self.height, self.width = int(self.shapes[:, 0].sum()), int(self.shapes[:, 1].max())

    def cut(self, pixels: Array) -> list[Array]:
        """Views of the images in `(…, height, width, channels)` pixels."""
        return [
            pixels[..., start : start + height, :width, :]
            for start, (height, width) in zip(self.starts, self.shapes, strict=True)
        ]

    def join(self, images: Sequence[Array]) -> Array:
        """A narrower image goes on with its last column, made transparent."""
        pixels = np.zeros((self.height, self.width, 4), np.float32)
        for start, image in zip(self.starts, images, strict=True):
            rows, width = pixels[start : start + len(image)], image.shape[1]
            rows[:, :width], rows[:, width:, :3] = image, image[:, -1:, :3]
        return pixels

    def place(self, uvs: Array, image: Array | int) -> Array:
        """`(t, 3, 2)` UV triangles on the sheet, from those on each one's image."""
        uvs = (uvs - np.floor(uvs.mean(axis=1, keepdims=True))).clip(0, 1)
        texels = uvs * self.shapes[image, ::-1].reshape(-1, 1, 2)
        texels[..., 1] += np.reshape(self.starts[image], (-1, 1))
        return texels / (self.width, self.height)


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
    used = [(layers[at], np.float32(row)) for at, row in enumerate(factors) if row.any()]
    for start in range(0, len(pixels) if used else 0, _CHUNK):
        rows = slice(start, start + _CHUNK)
        part = np.asfortranarray(pixels[rows])  # NumPy is several times faster channel by channel.
        change = np.zeros((len(part), 3), np.result_type(layers, np.float32), "F")
        for layer, row in used:
            change += np.asfortranarray(layer[rows]) * row
        if encoding == "normal":
            colors = _turned(part, change)
        elif encoding == "height":
            colors = part[:, :3] + change[:, :1]
        else:
            colors = shifted(decode(part, encoding, alpha), change, space, limits)
            colors = to_srgb(colors) if encoding == "srgb" else colors
            colors = colors * part[:, 3:] if alpha == "premultiplied" else colors
        moved = change.any(axis=1)
        for channel, values in enumerate(colors.T):
            result[rows, channel] = np.where(moved, values, part[:, channel])
    return result
