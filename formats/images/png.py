"""Writing PNG, and the chunks that describe its pixels."""

from __future__ import annotations

import struct
import zlib

import numpy as np

from ...core.arrays import Array
from ..model import damaged
from .kinds import Tags

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_COLOR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # By the number of channels.
_XMP = b"XML:com.adobe.xmp\0\0\0\0\0"
# These hold the pixels or depend on how they are stored.
_STRUCTURE = (b"IHDR", b"PLTE", b"IDAT", b"IEND", b"tRNS", b"hIST", b"sBIT", b"iDOT")
_ANIMATION = (b"acTL", b"fcTL", b"fdAT")
_LARGEST_PROFILE = 1 << 24
_EFFORT = 4  # Three times as fast as zlib's default, for files at most a tenth larger.


class Png:
    def __init__(self, content: bytes) -> None:
        self._chunks: list[tuple[bytes, bytes]] = []
        at = len(_SIGNATURE)
        while not self._chunks or self._chunks[-1][0] != b"IEND":
            size = int.from_bytes(content[at : at + 4], "big")
            if at + 8 + size > len(content):
                raise damaged("chunks")
            kind = content[at + 4 : at + 8]
            self._chunks.append((kind, b"" if kind == b"IDAT" else content[at + 8 : at + 8 + size]))
            at += 12 + size
        found = dict(self._chunks)
        if len(header := found.get(b"IHDR", b"")) != 13:
            raise damaged("header")
        self.channels = (3 if header[9] & 2 else 1) + bool(header[9] & 4 or b"tRNS" in found)
        self.losses = ["the palette"] if header[9] == 3 else []
        self.losses += ["the animation"] if b"acTL" in found else []
        xmp = [data[len(_XMP) :] for _, data in self._chunks if data.startswith(_XMP)]
        self.tags = Tags(b"", found.get(b"eXIf", b"").removeprefix(b"Exif\0\0"), b"".join(xmp[:1]))
        if packed := found.get(b"iCCP", b"").partition(b"\0")[2][1:]:
            try:
                self.tags.profile = zlib.decompressobj().decompress(packed, _LARGEST_PROFILE)
            except zlib.error:
                raise damaged("profile") from None

    def with_samples(self, samples: Array) -> bytes:
        dropped = (*_STRUCTURE, *_ANIMATION, *([b"bKGD"] if self.losses else []))
        return _file(samples, [chunk for chunk in self._chunks if chunk[0] not in dropped])


def write(samples: Array, tags: Tags) -> bytes:
    chunks = [(b"iCCP", b"Profile\0\0" + zlib.compress(tags.profile))] if tags.profile else []
    chunks += [(b"eXIf", tags.exif)] if tags.exif else []
    return _file(samples, chunks + ([(b"iTXt", _XMP + tags.xmp)] if tags.xmp else []))


def _file(samples: Array, chunks: list[tuple[bytes, bytes]]) -> bytes:
    height, width, channels = samples.shape
    header = struct.pack(">IIBBxxx", width, height, 8 * samples.itemsize, _COLOR_TYPES[channels])
    rows = np.ascontiguousarray(samples, samples.dtype.newbyteorder(">")).view(np.uint8)
    rows = rows.reshape(height, -1)
    filtered = np.insert(rows, 0, 2, axis=1)  # Filter 2 stores the difference to the row above.
    filtered[1:, 1:] -= rows[:-1]
    chunks = [
        (b"IHDR", header),
        *chunks,
        (b"IDAT", zlib.compress(filtered.data, _EFFORT)),
        (b"IEND", b""),
    ]
    return _SIGNATURE + b"".join(
        struct.pack(">I4s", len(data), kind) + data + struct.pack(">I", zlib.crc32(kind + data))
        for kind, data in chunks
    )
