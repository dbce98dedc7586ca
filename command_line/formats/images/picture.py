"""An image file of any kind, as the colours or heights that an edit changes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ....core.arrays import Array
from ....core.color_spaces import as_floats
from ....core.tasks.pixels import encoding_for, sample_of
from . import exr, jpeg, plain, png, tiff, webp
from .conversion import Conversion
from .image_file import ImageFile, rounded, white_of
from .kinds import BMP, EXR, JPEG, PNG, TGA, TIFF, WEBP, Kind, kind_of

_READERS: dict[Kind, Callable[[bytes, bool], ImageFile]] = {
    PNG: png.Png,
    JPEG: jpeg.Jpeg,
    TIFF: tiff.Tiff,
    EXR: exr.Exr,
    WEBP: webp.Webp,
    BMP: plain.Bmp,
    TGA: plain.Tga,
}
_SAME_GAMMA = 0.05


class Picture:
    """`samples` is `(height, width, channels)` in the file's type, top row first.

    `encoding` is what they mean. Colours are linear light in floats, and sRGB in integers.
    An image that is too large is refused by its header. One that is not `to_edit` may be larger.
    """

    def __init__(self, content: bytes, to_edit: bool = True, image_type: str = "auto") -> None:
        self._content, self.kind = content, kind_of(content)
        self._file = file = _READERS.get(self.kind, plain.ReadOnly)(content, to_edit)
        self.samples, self.premultiplied = file.samples, file.premultiplied
        if image_type == "auto" and self._holds_heights():
            image_type = "height"
        is_light = self.is_linear or abs((file.gamma or 0) - 1) < _SAME_GAMMA
        sample = as_floats(self._as_rgba(sample_of(self.samples)[None])[0])
        self.encoding = encoding_for(image_type, sample, "linear" if is_light else "srgb")
        self.heights = self.encoding == "height"
        # In a depth picture, 0 is a hole.
        self._has_holes = (
            self.heights and self.samples.dtype == np.uint16 and np.isnan(file.no_data)
        )
        if self._has_holes:
            file.lowest = 1
        self.warnings: list[str] = []
        if file.has_other_pictures:
            self.warnings.append("The file has several pages or bands. Only the first is changed.")

    def _holds_heights(self) -> bool:
        """Grey pictures of more than 8 bits, and TIFF files of floats that have only greys."""
        file = self._file
        if self.samples.dtype in (np.uint8, np.uint16):
            return file.colors == 1 and self.samples.itemsize > 1
        colors = self.samples[..., : file.colors]
        return file.colors == 1 or (self.kind == TIFF and not np.ptp(colors, axis=2).any())

    @property
    def is_georeferenced(self) -> bool:
        return self._file.is_georeferenced

    @property
    def is_linear(self) -> bool:
        return self.samples.dtype.kind == "f"

    def pixels(self) -> Array:
        """`(height, width, 4)` float32 RGBA with the bottom row first, in which white is 1."""
        return as_floats(self.compact_pixels())

    def compact_pixels(self) -> Array:
        """Like `pixels`, but unsigned samples of 8 or 16 bits keep their type and range."""
        return self._as_rgba(self.samples[::-1])

    def _as_rgba(self, samples: Array) -> Array:
        file, white = self._file, white_of(samples.dtype)
        keeps_type = samples.dtype in (np.uint8, np.uint16)
        pixels = np.empty((*samples.shape[:2], 4), samples.dtype if keeps_type else np.float32)
        pixels[..., 3] = white if keeps_type else 1
        sources = [0, 1, 2] if file.colors == 3 else [0, 0, 0]
        if file.has_alpha:
            sources.append(file.colors)
        with np.errstate(over="ignore"):
            for channel, source in enumerate(sources):
                plane = samples[..., source]
                pixels[..., channel] = plane if keeps_type else plane / np.float32(white)
        return pixels

    def set_pixels(self, pixels: Array, changed: Array, first_row: int = 0) -> None:
        """Take the colours of some rows of `pixels()`, where the mask `changed` is set."""
        colors = pixels[..., :3]
        if self._file.colors == 1:
            colors = colors.mean(axis=2, keepdims=True)
        top = len(self.samples) - first_row - len(pixels)
        self.set_values(colors[::-1], changed[::-1], top, white_of(self.samples.dtype))

    def set_values(self, values: Array, changed: Array, top: int = 0, scale: int = 1) -> None:
        """Store `values * scale` from row `top` down, where the mask `changed` is set.

        `values` is `(rows, width, 1 or 3)`. No sample becomes the no-data value.
        """
        file = self._file
        if self.samples is file.samples:
            self.samples = self.samples.copy()
        if np.isfinite(file.lowest):
            values = np.maximum(values, file.lowest / scale)
        for channel in range(file.colors):
            old = self.samples[top : top + len(values), :, channel]
            new = rounded(values[..., min(channel, values.shape[2] - 1)] * scale, old.dtype)
            valid = changed if np.isnan(file.no_data) else changed & (new != file.no_data)
            np.copyto(old, new, where=valid)

    def pixel_size(self) -> Array:
        return self._file.pixel_size()

    def levels(self) -> Array:
        """The heights as `(height, width)` float64, top row first, with NaN for no data."""
        levels = self._declared_levels()
        if self._has_holes:
            levels[levels == 0] = np.nan
        return levels

    def _declared_levels(self) -> Array:
        file, levels = self._file, self.samples[..., 0].astype(np.float64)
        with np.errstate(over="ignore"):
            no_data = np.float32(file.no_data) if self.samples.dtype == np.float32 else file.no_data
        # Floats near their largest mark gaps too, in files that do not say so.
        levels[(levels == no_data) | ~(np.abs(levels) < 1e38)] = np.nan
        if file.has_alpha:
            levels[self.samples[..., file.colors] == 0] = np.nan
        return levels

    def float_tiff(self, values: Array) -> bytes:
        """A TIFF of other `(height, width)` values, in which NaN is no data, with the same tags."""
        samples = values.astype(np.float32)[..., None]
        if isinstance(self._file, tiff.Tiff):
            return self._file.with_floats(samples)
        return tiff.write(samples, replace(self._file.tags, profile=b""))

    def content(self, kind: Kind) -> bytes:
        """The file, as it was if nothing has changed. What it cannot hold goes to `warnings`."""
        file, losses = self._file, list(self._file.losses)
        if kind != self.kind:
            conversion = Conversion(file, kind, is_data=self.encoding in ("normal", "height"))
            # Without a place on a map, unsigned heights are shares of white, as Blender reads them.
            has_units = file.is_georeferenced or self.samples.dtype not in (np.uint8, np.uint16)
            if self.heights and has_units:
                content = conversion.of_heights(self.samples, self._declared_levels())
            else:
                content = conversion.of_colors(self.samples)
            self.warnings += conversion.warnings
            losses += conversion.losses
        elif np.array_equal(self.samples, file.samples, equal_nan=self.is_linear):
            return self._content
        else:
            content = file.with_samples(self.samples)
        if losses:
            self.warnings.append(f"The output does not keep {', '.join(losses)}.")
        return content
