"""The kinds of image file, known by their content, and the tags that they have in common."""

from __future__ import annotations

import re
from dataclasses import dataclass

LOSSY_QUALITY = 95  # For JPEG and lossy WebP.


@dataclass(frozen=True)
class Kind:
    """`magic` is a regular expression for the start of such a file."""

    suffix: str
    mime: str
    magic: bytes


PNG = Kind(".png", "image/png", rb"\x89PNG")
JPEG = Kind(".jpg", "image/jpeg", rb"\xff\xd8")
TIFF = Kind(".tif", "image/tiff", rb"II[*+]\0|MM\0[*+]")
EXR = Kind(".exr", "image/x-exr", rb"v/1\x01")
WEBP = Kind(".webp", "image/webp", rb"(?s)RIFF....WEBP")
BMP = Kind(".bmp", "image/bmp", rb"BM")
TGA = Kind(".tga", "image/x-tga", rb"(?s).[\0\1][\1\2\3\x09\x0a\x0b]")
_OTHERS = Kind(".ktx2", "image/ktx2", rb"\xabKTX"), Kind(".dds", "image/vnd-ms.dds", rb"DDS ")
_UNKNOWN = Kind(".dat", "application/octet-stream", b"")

BY_SUFFIX = {kind.suffix: kind for kind in (PNG, JPEG, TIFF, EXR, WEBP, BMP, TGA)}
BY_SUFFIX |= {".jpeg": JPEG, ".tiff": TIFF}


def kind_of(content: bytes) -> Kind:
    kinds = (*BY_SUFFIX.values(), *_OTHERS, _UNKNOWN)
    return next(kind for kind in kinds if re.match(kind.magic, content))


@dataclass
class Tags:
    """An ICC profile, Exif and XMP. Exif is a TIFF file without pixels, and has the orientation."""

    profile: bytes = b""
    exif: bytes = b""
    xmp: bytes = b""
