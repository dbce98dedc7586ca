"""Writing a picture as another kind of file, so that it looks the same."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....core.arrays import Array
from ....core.color_spaces import to_linear, to_srgb
from . import exr, jpeg, plain, png, tiff, webp
from .image_file import ImageFile, rounded, white_of
from .kinds import BMP, EXR, JPEG, PNG, TGA, TIFF, WEBP, Kind

_WITHOUT_TAGS = (EXR, TGA, BMP)


class Conversion:
    """Makes one file of the `target` kind. `losses` and `warnings` then say what it lacks."""

    def __init__(self, file: ImageFile, target: Kind, is_data: bool) -> None:
        """Data keep their numbers, where colours go through the curve of the target."""
        self._is_data = is_data
        self._file, self._target, self._tags = file, target, file.tags
        self._from_floats = file.samples.dtype.kind == "f"
        self._to_floats = target == EXR or (target == TIFF and self._from_floats)
        self.losses: list[str] = []
        self.warnings: list[str] = []
        if file.is_georeferenced:
            self.losses.append("the georeferencing")
        if file.has_other_pictures:
            self.losses.append("the other pages or bands")
        if target in _WITHOUT_TAGS:
            # The Exif data of a TIFF file are its own tags, which every such file has.
            names = ["profile"] if isinstance(file, tiff.Tiff) else ["profile", "exif", "xmp"]
            self.losses += [name for name in names if getattr(file.tags, name)]

    def of_heights(self, samples: Array, levels: Array) -> bytes:
        """`levels` is `(height, width)`, with NaN for no data. Integer formats get it stretched."""
        sample_type = self._sample_type(keeps_16_bits=samples.itemsize > 1)
        if self._to_floats:
            return self._write(levels[..., None].astype(sample_type))
        if samples.dtype == sample_type:
            return self._write(samples[..., :1])
        white = white_of(sample_type)
        low, high = (np.nanmin(levels), np.nanmax(levels)) if np.isfinite(levels).any() else (0, 1)
        self.warnings.append(
            f"The heights from {low:.7g} to {high:.7g} were written as 0 to {white}. Write a TIFF "
            "or OpenEXR file to keep them."
        )
        stretched = (levels[..., None] - low) / (high - low or 1) * white
        return self._write(rounded(stretched, sample_type))

    def of_colors(self, samples: Array) -> bytes:
        file, white = self._file, white_of(samples.dtype)
        samples = samples[..., : file.colors + file.has_alpha]
        if file.white_is_zero:
            samples = np.dstack([white - samples[..., 0], samples[..., 1:]])
        if self._target == JPEG and file.has_alpha and (samples[..., -1] < white).any():
            self.losses.append("the alpha")
        sample_type = self._sample_type(samples.itemsize > 1 and not self._from_floats)
        if samples.dtype != sample_type or file.premultiplied != self._to_floats or file.gamma:
            samples = self._recoded(samples, sample_type)
        return self._write(samples[..., : file.colors] if self._target == JPEG else samples)

    def _sample_type(self, keeps_16_bits: bool) -> np.dtype:
        if self._to_floats:
            return np.dtype(np.float32)
        return np.dtype(np.uint16 if keeps_16_bits and self._target in (PNG, TIFF) else np.uint8)

    def _recoded(self, samples: Array, sample_type: np.dtype) -> Array:
        """Floats become linear and premultiplied, and integers sRGB with straight alpha."""
        file, to_floats = self._file, self._to_floats
        values = samples / np.float32(white_of(samples.dtype))
        if not (file.premultiplied and self._from_floats and to_floats):
            colors = values[..., : file.colors]
            alpha = values[..., file.colors :] if file.has_alpha else np.float32(1)
            if file.premultiplied:
                colors = colors / np.where(alpha > 0, alpha, 1)
            colors = self._in_target_encoding(colors)
            values[..., : file.colors] = colors * alpha if to_floats else colors
        if self._from_floats != to_floats:
            self._tags = replace(self._tags, profile=b"")
        if not to_floats and (np.nanmin(values) < 0 or np.nanmax(values) > 1.0001):
            self.losses.append("values below 0 and above 1")
        if sample_type.itemsize < samples.itemsize:
            self.losses.append(f"more than {8 * sample_type.itemsize} bits")
        return rounded(values * white_of(sample_type), sample_type)

    def _in_target_encoding(self, colors: Array) -> Array:
        if self._is_data:
            return colors
        if self._file.gamma:
            colors = colors**self._file.gamma
        elif not self._from_floats:
            return to_linear(colors) if self._to_floats else colors
        return colors if self._to_floats else to_srgb(colors)

    def _write(self, samples: Array) -> bytes:
        target, tags = self._target, self._tags
        if target == PNG:
            return png.write(samples, tags)
        if target == JPEG:
            return jpeg.write(samples, tags)
        if target == WEBP:
            return webp.write(samples, tags, self._file.is_lossy)
        if target == TIFF:
            return tiff.write(samples, tags, premultiplied=self._to_floats)
        samples = _upright(samples, tiff.orientation(tags))
        return exr.write(samples) if target == EXR else plain.write(samples, target)


def _upright(samples: Array, orientation: int) -> Array:
    """The pixels as a viewer shows them, for an Exif orientation."""
    samples = samples.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else samples
    samples = samples[:, ::-1] if orientation in (2, 3, 6, 7) else samples
    return samples[::-1] if orientation in (3, 4, 7, 8) else samples
