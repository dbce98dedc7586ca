"""PNG: the chunks beside the pixels, which are copied into the file that the library writes."""

from __future__ import annotations

import struct
import zlib
from typing import NamedTuple

from ....core.arrays import Array
from ..model import damaged
from . import library
from .image_file import ImageFile
from .kinds import PNG, Tags

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_XMP = b"XML:com.adobe.xmp\0\0\0\0\0"
# These hold the pixels or depend on how they are stored.
_STRUCTURE = (b"IHDR", b"PLTE", b"IDAT", b"IEND", b"tRNS", b"hIST", b"sBIT", b"iDOT")
_ANIMATION = (b"acTL", b"fcTL", b"fdAT")
_PALETTE = 3  # A colour type.
_LARGEST_PROFILE = 1 << 24  # Bytes.
# Three times as fast as zlib's default, for files at most a tenth larger. 32 is the filter "Up".
_SETTINGS = {"png:compressionLevel": 4, "png:filter": 32}


class Chunk(NamedTuple):
    name: bytes
    data: bytes | memoryview


class Png(ImageFile):
    def __init__(self, content: bytes, to_edit: bool) -> None:
        chunks = _chunks(content)
        super().__init__(library.decode(content, to_edit).samples)
        found = {name: bytes(data) for name, data in chunks if name != b"IDAT"}
        dropped = [*_STRUCTURE, *_ANIMATION]
        if found[b"IHDR"][9] == _PALETTE:
            self.losses.append("the palette")
            dropped.append(b"bKGD")  # It is an index into the palette.
        if b"acTL" in found:
            self.losses.append("the animation")
        self._kept = [Chunk(name, bytes(data)) for name, data in chunks if name not in dropped]
        xmp = [bytes(data[len(_XMP) :]) for _, data in self._kept if data[: len(_XMP)] == _XMP]
        exif = found.get(b"eXIf", b"").removeprefix(b"Exif\0\0")
        self.tags = Tags(_profile(found.get(b"iCCP", b"")), exif, b"".join(xmp[:1]))
        self.gamma = _gamma(found)

    def with_samples(self, samples: Array) -> bytes:
        return _encode(samples, self._kept)


def _chunks(content: bytes) -> list[Chunk]:
    chunks: list[Chunk] = []
    at, view = len(_SIGNATURE), memoryview(content)
    while not chunks or chunks[-1].name != b"IEND":
        size = int.from_bytes(content[at : at + 4], "big")
        if at + 8 + size > len(content):
            raise damaged("chunks")
        chunks.append(Chunk(content[at + 4 : at + 8], view[at + 8 : at + 8 + size]))
        at += 12 + size
    if [len(data) for name, data in chunks if name == b"IHDR"] != [13]:
        raise damaged("header")
    return chunks


def _profile(chunk: bytes) -> bytes:
    packed = chunk.partition(b"\0")[2][1:]  # After the name and the method of compression.
    try:
        return zlib.decompressobj().decompress(packed, _LARGEST_PROFILE)
    except zlib.error:
        raise damaged("profile") from None


def _gamma(chunks: dict[bytes, bytes]) -> float | None:
    """The exponent from samples to light, unless it is close to sRGB or a profile overrides it."""
    stored = int.from_bytes(chunks.get(b"gAMA", b"")[:4], "big")
    if not stored or {b"sRGB", b"iCCP", b"cICP"} & set(chunks):
        return None
    gamma = 100_000 / stored
    return None if abs(gamma - 2.2) < 0.05 else gamma


def write(samples: Array, tags: Tags | None = None) -> bytes:
    """A file of 8 or 16 bits, from `(height, width, channels)` samples with the top row first."""
    chunks = []
    if tags and tags.profile:
        chunks.append(Chunk(b"iCCP", b"Profile\0\0" + zlib.compress(tags.profile)))
    if tags and tags.exif:
        chunks.append(Chunk(b"eXIf", tags.exif))
    if tags and tags.xmp:
        chunks.append(Chunk(b"iTXt", _XMP + tags.xmp))
    return _encode(samples, chunks)


def _encode(samples: Array, metadata: list[Chunk]) -> bytes:
    header, *rest = _chunks(library.encode(samples, PNG, library.new_spec(samples, _SETTINGS)))
    pieces: list[bytes | memoryview] = [_SIGNATURE]
    for name, data in (header, *metadata, *(one for one in rest if one.name in _STRUCTURE)):
        checksum = zlib.crc32(data, zlib.crc32(name))
        pieces += [struct.pack(">I4s", len(data), name), data, struct.pack(">I", checksum)]
    return b"".join(pieces)
