"""Image files, whose numbers are read and written as they are, so that the unchanged stay exact."""

from __future__ import annotations

from pathlib import Path
from typing import Literal

import bpy
import numpy as np
from bpy.types import Image

from ..core.color_spaces import to_linear, to_srgb
from ..core.errors import DetailLayersError
from ..jobs.pixels import decode
from ..scene.access import images
from .console import captured
from .document import TRUNCATED, Document

Kind = Literal["PNG", "JPEG", "TIFF", "OPEN_EXR"]  # Blender's names.

_HEADER = 20  # Bytes, in which an end mark would be chance.
_JPEG_QUALITY = 95  # Keeps the fine detail that the edit was for.


def read(path: Path, end: bytes) -> Document:
    """A whole file of this format holds the mark `end`."""
    if end not in path.read_bytes()[_HEADER:]:
        raise DetailLayersError(TRUNCATED)
    with captured():
        image = bpy.data.images.load(str(path))
        images.color_space(image).is_data = True
        image.alpha_mode = "CHANNEL_PACKED"
        if not all(image.size):
            raise DetailLayersError("Blender cannot read this image. Save it again as PNG.")
    image[images.RAW_ENCODING] = "linear" if image.file_format == "OPEN_EXR" else "srgb"
    return Document([], image)


def is_linear(image: Image) -> bool:
    return image[images.RAW_ENCODING] == "linear"


def write(document: Document, path: Path, kind: Kind) -> None:
    """Saving the image that was read keeps its depth and its channels, where the format allows."""
    image = images.require_image(document.image)
    pixels, linear = images.read_pixels(image), is_linear(image)
    if linear != (kind == "OPEN_EXR"):
        pixels[..., :3] = (
            to_srgb(decode(pixels, "linear", "premultiplied"))
            if linear
            else to_linear(pixels[..., :3]) * pixels[..., 3:]
        )
        width, height = image.size
        image = bpy.data.images.new(
            "Out", width, height, alpha=True, float_buffer=not linear, is_data=True
        )
    elif image.is_float and kind == "PNG":  # The 16-bit writer divides by alpha.
        pixels[..., :3] *= np.where(pixels[..., 3:] > 0, pixels[..., 3:], 1)
    images.write_pixels(image, pixels)
    save(image, path, kind)


def save(image: Image, path: Path, kind: Kind) -> None:
    image.file_format = kind
    image.save(filepath=str(path), quality=_JPEG_QUALITY if kind == "JPEG" else 0)
