"""The chunks of a WebP file that describe its pixels."""

from __future__ import annotations

import struct

from ...core.arrays import Array
from ..model import damaged
from .kinds import Tags


class Webp:
    def __init__(self, content: bytes) -> None:
        self._chunks: dict[bytes, bytes] = {}
        at, end = 12, 8 + int.from_bytes(content[4:8], "little")
        while at + 8 <= end:
            size = int.from_bytes(content[at + 4 : at + 8], "little")
            if at + 8 + size > len(content):
                raise damaged("chunks")
            self._chunks[content[at : at + 4]] = content[at + 8 : at + 8 + size]
            at += 8 + size + size % 2
        if end > len(content):
            raise damaged("chunks")
        self.lossless = b"VP8L" in self._chunks
        self.losses = ["the animation"] if b"ANIM" in self._chunks else []
        profile, exif, xmp = (self._chunks.get(name, b"") for name in (b"ICCP", b"EXIF", b"XMP "))
        self.tags = Tags(profile, exif.removeprefix(b"Exif\0\0"), xmp)

    def with_tags(self, tags: Tags, samples: Array) -> bytes:
        height, width, channels = samples.shape
        flags = 32 * bool(tags.profile) + 16 * (channels in (2, 4)) + 8 * bool(tags.exif)
        header = struct.pack("<I", flags + 4 * bool(tags.xmp))
        header += (width - 1).to_bytes(3, "little") + (height - 1).to_bytes(3, "little")
        chunks = {b"VP8X": header, b"ICCP": tags.profile}
        chunks |= {name: self._chunks.get(name, b"") for name in (b"ALPH", b"VP8 ", b"VP8L")}
        chunks |= {b"EXIF": tags.exif, b"XMP ": tags.xmp}
        body = b"".join(
            name + struct.pack("<I", len(data)) + data + bytes(len(data) % 2)
            for name, data in chunks.items()
            if data
        )
        return b"RIFF" + struct.pack("<I", len(body) + 4) + b"WEBP" + body
