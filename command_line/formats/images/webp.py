"""WebP: the metadata chunks, which are copied into the file that the library writes."""

from __future__ import annotations

import struct

from ....core.arrays import Array
from ....core.errors import DetailLayersError
from ..model import damaged
from . import library
from .image_file import ImageFile, as_rgb
from .kinds import LOSSY_QUALITY, WEBP, Tags

_LOSSLESS = b"VP8L"
_FLAGS = {b"ICCP": 32, b"EXIF": 8, b"XMP ": 4}  # How the header announces each chunk.
_ALPHA_FLAG = 16
_METHOD = 4  # libwebp's own balance of speed and size. The library's default is the slowest.


class Webp(ImageFile):
    def __init__(self, content: bytes, to_edit: bool) -> None:
        chunks = _chunks(content)
        super().__init__(library.decode(content, to_edit).samples)
        _require_exact_library(self.samples)
        self.is_lossy = _LOSSLESS not in chunks
        if b"ANIM" in chunks:
            self.losses.append("the animation")
        profile, exif, xmp = (chunks.get(name, b"") for name in _FLAGS)
        self.tags = Tags(profile, exif.removeprefix(b"Exif\0\0"), xmp)

    def with_samples(self, samples: Array) -> bytes:
        return write(samples, self.tags, self.is_lossy)


def _require_exact_library(samples: Array, lossless: bool = False) -> None:
    """Version 2 multiplies colours by their alpha, and rounds them even in lossless files."""
    if library.major_version() < 3 and (lossless or (samples[..., 3:] < 255).any()):
        raise DetailLayersError(
            "Lossless or transparent WebP needs OpenImageIO 3. Use PNG, or Blender 4.5 or newer."
        )


def _chunks(content: bytes) -> dict[bytes, bytes]:
    chunks = {}
    at, end = 12, 8 + int.from_bytes(content[4:8], "little")
    if end > len(content):
        raise damaged("chunks")
    while at + 8 <= end:
        size = int.from_bytes(content[at + 4 : at + 8], "little")
        if at + 8 + size > len(content):
            raise damaged("chunks")
        chunks[content[at : at + 4]] = content[at + 8 : at + 8 + size]
        at += 8 + size + size % 2
    return chunks


def write(samples: Array, tags: Tags, lossy: bool) -> bytes:
    """A file from 8-bit samples."""
    samples = as_rgb(samples)
    _require_exact_library(samples, lossless=not lossy)
    compression = f"webp:{LOSSY_QUALITY}" if lossy else "lossless:70"  # 70 is an effort.
    spec = library.new_spec(samples, {"compression": compression, "webp:method": _METHOD})
    encoded = _chunks(library.encode(samples, WEBP, spec))
    chunks = {b"VP8X": b"", b"ICCP": tags.profile}  # In the order that the format prescribes.
    chunks |= {name: encoded.get(name, b"") for name in (b"ALPH", b"VP8 ", _LOSSLESS)}
    chunks |= {b"EXIF": tags.exif, b"XMP ": tags.xmp}
    height, width, channels = samples.shape
    flags = sum(flag for name, flag in _FLAGS.items() if chunks[name])
    flags += _ALPHA_FLAG if channels == 4 else 0
    sides = b"".join((side - 1).to_bytes(3, "little") for side in (width, height))
    chunks[b"VP8X"] = struct.pack("<I", flags) + sides
    body = b"".join(
        name + struct.pack("<I", len(data)) + data + bytes(len(data) % 2)
        for name, data in chunks.items()
        if data
    )
    return b"RIFF" + struct.pack("<I", len(body) + 4) + b"WEBP" + body
