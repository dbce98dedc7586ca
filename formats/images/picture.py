"""An image file of any kind, as samples of its own type."""

from __future__ import annotations

import struct
from dataclasses import replace
from typing import Protocol

import numpy as np

from ...core.arrays import Array
from ...core.color_spaces import as_floats, to_linear, to_srgb
from ...jobs.memory import require_room_to_read, require_smallest_job
from ..model import MOST_PACKED, damaged
from ..sizes import image_pixels
from . import exr, png, tiff
from .jpeg import Jpeg
from .kinds import BMP, EXR, JPEG, PNG, TGA, TIFF, WEBP, Kind, Tags, kind_of
from .webp import Webp

_QUALITY = 95  # For JPEG and lossy WebP. To WebP, 100 means lossless.
_BMP_RESOLUTION = slice(38, 46)
_READERS: dict[Kind, type[png.Png | Jpeg | tiff.Tiff | exr.Exr | Webp]] = {
    PNG: png.Png,
    JPEG: Jpeg,
    TIFF: tiff.Tiff,
    EXR: exr.Exr,
    WEBP: Webp,
}


class Codec(Protocol):
    def decode(self, content: bytes, kind: Kind) -> tuple[Array, int]:
        """RGBA with the top row first, as bytes, 16 bits or floats; and the file's channels."""

    def encode(self, content: bytes, kind: Kind, quality: int) -> bytes:
        """A PNG file as one of another kind."""


class Picture:
    """`samples` is `(height, width, channels)`, top row first, and may be replaced.

    The first `colors` channels are grey or RGB, and the next one is the alpha if `has_alpha`.
    Floats are linear light and the rest is sRGB, unless the samples are `heights`.
    An image that is too large is refused by its header. One that is not `to_edit` may be larger.
    """

    def __init__(self, content: bytes, codec: Codec, to_edit: bool = True) -> None:
        pixels = image_pixels(content)
        _require_sound_header(content, kind_of(content), pixels)
        if to_edit:
            require_smallest_job("IMAGE", pixels)
        require_room_to_read(pixels, "pixels")
        self._content, self._codec, self.kind = content, codec, kind_of(content)
        self._file = file = _READERS[self.kind](content) if self.kind in _READERS else None
        self.warnings: list[str] = []
        self.no_data, self.premultiplied, is_geo = np.nan, self.kind == EXR, False
        if isinstance(file, tiff.Tiff) and file.samples is not None:
            self.samples, self.colors, self.no_data = file.samples, file.colors, file.no_data
            self.has_alpha = file.alpha > 0 and self.samples.shape[2] > self.colors
            self.premultiplied, is_geo = file.alpha == 1, file.is_geo
            if file.pages > 1 or self.samples.shape[2] > self.colors + self.has_alpha:
                self.warnings.append(
                    "The file has several pages or bands. Only the first is changed."
                )
        else:
            rgba, channels = codec.decode(content, self.kind)
            channels = getattr(file, "channels", channels)
            padded = self.kind == BMP or (self.kind == TGA and not content[17] & 15)
            channels -= padded and channels == 4 and not rgba[..., 3].any()  # A spare byte.
            self.samples = rgba[..., [0, 3][:channels] if channels < 3 else slice(channels)]
            self.colors, self.has_alpha = (1 if channels < 3 else 3), channels in (2, 4)
        self._original, kind = self.samples, self.samples.dtype
        plain = kind.kind == "u" and kind.itemsize <= 2
        first = self.samples[..., : self.colors]
        grey = self.colors == 1 or (
            self.kind == TIFF and not plain and not np.ptp(first, axis=2).any()
        )
        self.heights = bool(grey and (not plain or (is_geo and kind.itemsize > 1)))

    @property
    def is_linear(self) -> bool:
        return self.samples.dtype.kind == "f"

    def pixels(self) -> Array:
        """Float32 RGBA with the bottom row first, in which white is 1."""
        return as_floats(self.compact_pixels())

    def compact_pixels(self) -> Array:
        """The same, but samples of 8 or 16 unsigned bits stay as they are."""
        samples, white = self.samples[::-1], _white(self.samples)
        stays = samples.dtype in (np.uint8, np.uint16)
        pixels = np.empty((*samples.shape[:2], 4), samples.dtype if stays else np.float32)
        pixels[..., 3] = white if stays else 1
        sources = [0, 1, 2] if self.colors == 3 else [0, 0, 0]
        with np.errstate(over="ignore"):
            for channel, source in enumerate(sources + [self.colors] * self.has_alpha):
                plane = samples[..., source]
                pixels[..., channel] = plane if stays else plane / np.float32(white)
        return pixels

    def set_pixels(self, pixels: Array, changed: Array, first_row: int = 0) -> None:
        """Take the colours of float pixels, or of some of their rows, where they have `changed`."""
        colors = (
            pixels[..., :3] if self.colors == 3 else pixels[..., :3].mean(axis=2, keepdims=True)
        )
        top = len(self.samples) - first_row - len(pixels)
        self.set_values(colors[::-1], changed[::-1], top, _white(self.samples))

    def set_values(self, values: Array, changed: Array, top: int = 0, unit: int = 1) -> None:
        """Take values for the colour channels, as far as the samples' type holds them."""
        if self.samples is self._original:
            self.samples = self.samples.copy()
        for channel in range(self.colors):
            old = self.samples[top : top + len(values), :, channel]
            new = _rounded(values[..., min(channel, values.shape[2] - 1)] * unit, old.dtype)
            np.copyto(
                old,
                new,
                where=changed if np.isnan(self.no_data) else changed & (new != self.no_data),
            )

    def levels(self) -> Array:
        """The heights as float64, with NaN where there are none."""
        levels = self.samples[..., 0].astype(np.float64)
        with np.errstate(over="ignore"):
            no_data = np.float32(self.no_data) if self.samples.dtype == np.float32 else self.no_data
        # Floats near their largest mark gaps too, in files that do not say so.
        levels[(levels == no_data) | ~(np.abs(levels) < 1e38)] = np.nan
        if self.has_alpha:
            levels[self.samples[..., self.colors] == 0] = np.nan
        return levels

    def content(self, kind: Kind) -> bytes:
        """The file, as it was if nothing has changed. What it cannot hold goes to `warnings`."""
        file, samples, tags = self._file, self.samples, getattr(self._file, "tags", Tags())
        lost = list(file.losses) if file else _plain_losses(self._content, self.kind)
        if kind != self.kind:
            samples, tags = self._converted(kind, tags, lost)
        elif np.array_equal(samples, self._original, equal_nan=self.is_linear):
            return self._content
        if lost:
            self.warnings.append(f"The output does not keep {', '.join(lost)}.")
        if kind == self.kind and isinstance(file, png.Png | tiff.Tiff | exr.Exr):
            return file.with_samples(samples)
        if kind == TIFF:
            return tiff.write(samples, tags, self.premultiplied and self.is_linear)
        if kind == EXR:
            return exr.write(samples)
        if kind == PNG:
            return png.write(samples, tags)
        lossless = kind == WEBP and (file.lossless if isinstance(file, Webp) else self.kind != JPEG)
        if samples.shape[2] == 2 or (samples.shape[2] == 1 and kind in (WEBP, BMP)):
            samples = samples[..., [0, 0, *range(samples.shape[2])]]
        content = self._codec.encode(
            png.write(samples, Tags()), kind, 100 if lossless else _QUALITY
        )
        if kind == JPEG:
            new = Jpeg(content)
            return new.with_notes_of(file) if isinstance(file, Jpeg) else new.with_tags(tags)
        if kind == BMP == self.kind and self._content[14] >= 40:
            start, end = _BMP_RESOLUTION.start, _BMP_RESOLUTION.stop
            return content[:start] + self._content[start:end] + content[end:]
        return Webp(content).with_tags(tags, samples) if kind == WEBP else content

    def _converted(self, kind: Kind, tags: Tags, lost: list[str]) -> tuple[Array, Tags]:
        samples, colors = self.samples[..., : self.colors + self.has_alpha], self.colors
        if isinstance(self._file, tiff.Tiff):
            lost += ["the georeferencing"] if self._file.is_geo else []
            several = self._file.pages > 1 or samples.shape != self.samples.shape
            lost += ["the other pages or bands"] if several else []
            if self._file.is_negative and self._file.samples is not None and not self.heights:
                samples = np.dstack([_white(samples) - samples[..., 0], samples[..., 1:]])
        if kind in (EXR, TGA, BMP):
            samples = _upright(samples, tiff.exif_of(tags).number(tiff.ORIENTATION))
            lost += [title for title, there in vars(tags).items() if there and self.kind != TIFF]
            lost += ["profile"] if tags.profile and self.kind == TIFF else []
        if kind == JPEG and self.has_alpha:
            lost += ["the alpha"] if (samples[..., -1] < _white(samples)).any() else []
        linear = kind == EXR or (kind == TIFF and self.is_linear)
        deep = kind in (PNG, TIFF) and samples.itemsize > 1 and (self.heights or not self.is_linear)
        target = np.dtype(np.float32 if linear else np.uint16 if deep else np.uint8)
        if self.heights and not linear:
            samples = self._stretched(target)
        elif self.heights:
            samples = self.levels()[..., None].astype(target)
        elif samples.dtype != target or self.premultiplied != linear:
            values = samples / np.float32(_white(samples))
            rgb, alpha = values[..., :colors], values[..., colors:] if self.has_alpha else 1
            if self.is_linear != linear or self.premultiplied != linear:
                rgb = rgb / np.where(alpha > 0, alpha, 1) if self.premultiplied else rgb
                rgb = rgb if self.is_linear == linear else (to_linear if linear else to_srgb)(rgb)
                values[..., :colors] = rgb * alpha if linear else rgb
            tags = replace(tags, profile=b"") if self.is_linear != linear else tags
            if not linear and (np.nanmin(values) < 0 or np.nanmax(values) > 1.0001):
                lost.append("values below 0 and above 1")
            lost += (
                [f"more than {8 * target.itemsize} bits"]
                if target.itemsize < samples.itemsize
                else []
            )
            samples = _rounded(values * _white(np.empty(0, target)), target)
        return samples[..., :colors] if kind == JPEG else samples, tags

    def _stretched(self, target: np.dtype) -> Array:
        levels, white = self.levels()[..., None], np.iinfo(target).max
        if self.samples.dtype == target:
            return self.samples[..., :1]
        low, high = (np.nanmin(levels), np.nanmax(levels)) if np.isfinite(levels).any() else (0, 1)
        self.warnings.append(
            f"The heights from {low:.7g} to {high:.7g} were written as 0 to {white}. Write a TIFF "
            "or OpenEXR file to keep them."
        )
        return _rounded((levels - low) / (high - low or 1) * white, target)


def _require_sound_header(content: bytes, kind: Kind, pixels: int) -> None:
    """Blender takes a header on trust. WebP can pack a plain image of any size into a few bytes."""
    if kind == BMP:
        start, length = struct.unpack_from("<II", content[:18].ljust(18, b"\0"), 10)
        if not 14 + length <= start < len(content):
            raise damaged("header")
    if kind in (PNG, JPEG, EXR, BMP, TGA) and pixels > MOST_PACKED * len(content):
        raise damaged("header")


def _plain_losses(content: bytes, kind: Kind) -> list[str]:
    """What a BMP or TGA file has beside its pixels."""
    if kind not in (TGA, BMP) or len(content) < 30:
        return []
    if kind == TGA:
        is_grey, has_footer = content[2] & 7 == 3, content.endswith(b"-XFILE.\0")
        notes = content[0] or (has_footer and any(content[-26:-18]))
        return ["the palette"] * (content[1] > 0 and not is_grey) + ["the notes"] * bool(notes)
    bits = content[24 if content[14] == 12 else 28]
    profile = content[14] >= 124 and content[70:74] in (b"DEBM", b"KNIL")
    return ["the palette"] * (0 < bits <= 8) + ["the profile"] * profile


def _white(samples: Array) -> int:
    return 1 if samples.dtype.kind == "f" else int(np.iinfo(samples.dtype).max)


def _rounded(values: Array, kind: np.dtype) -> Array:
    if kind.kind != "f":
        values = np.round(np.nan_to_num(values)).clip(np.iinfo(kind).min, np.iinfo(kind).max)
    with np.errstate(over="ignore", invalid="ignore"):
        return values.astype(kind)


def _upright(samples: Array, orientation: int) -> Array:
    """The pixels as a viewer shows them, for an Exif orientation."""
    samples = samples.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else samples
    samples = samples[:, ::-1] if orientation in (2, 3, 6, 7) else samples
    return samples[::-1] if orientation in (3, 4, 7, 8) else samples
