"""Blender's image decoders and encoders, without its colour management."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path

import bpy
import numpy as np
from bpy.types import Image

from ..core.arrays import Array
from ..core.errors import DetailLayersError
from ..formats.images import kinds
from ..formats.scratch import scratch_folder
from ..scene.access import images
from .console import captured

_BLENDER_NAMES = {kinds.JPEG: "JPEG", kinds.WEBP: "WEBP", kinds.BMP: "BMP", kinds.TGA: "TARGA"}


def load_raw(path: Path) -> Image:
    """An image whose pixels are the file's numbers."""
    with captured() as said:
        image = bpy.data.images.load(str(path))
        images.color_space(image).is_data = True
        image.alpha_mode = "CHANNEL_PACKED"
        if not all(image.size) or "Failed to decode" in said():  # A damaged WebP comes out black.
            bpy.data.images.remove(image)
            raise DetailLayersError("Blender cannot read this image. Save it again as PNG.")
    return image


@contextlib.contextmanager
def _loaded(content: bytes, kind: kinds.Kind) -> Iterator[tuple[Image, Path]]:
    with scratch_folder() as folder:
        path = folder / f"image{kind.suffix}"
        path.write_bytes(content)
        image = load_raw(path)
        try:
            yield image, path
        finally:
            bpy.data.images.remove(image)


class BlenderCodec:
    def decode(self, content: bytes, kind: kinds.Kind) -> tuple[Array, int]:
        with _loaded(content, kind) as (image, _):
            pixels, is_float = images.read_pixels(image)[::-1], image.is_float
            channels = min(max(image.depth // (32 if is_float else 8), 1), 4)
        if kind != kinds.EXR:
            whole = np.uint16 if is_float else np.uint8
            pixels.clip(0, 1, out=pixels)
            pixels *= np.iinfo(whole).max
            pixels = np.rint(pixels, out=pixels).astype(whole)
        return pixels, channels

    def encode(self, content: bytes, kind: kinds.Kind, quality: int) -> bytes:
        with _loaded(content, kinds.PNG) as (image, path), captured():
            path = path.with_suffix(kind.suffix)
            image.file_format = _BLENDER_NAMES[kind]  # type: ignore[assignment]
            try:
                image.save(filepath=str(path), quality=quality)
            except RuntimeError as error:
                raise DetailLayersError(
                    f"Blender could not write the {kind.suffix} image. It may be too large for "
                    "that format; write a PNG file."
                ) from error
            return path.read_bytes()


CODEC = BlenderCodec()
