"""JPEG: the metadata segments, which are copied into the file that the library writes."""

from __future__ import annotations

import struct
from typing import NamedTuple

from ....core.arrays import Array
from ..model import damaged
from . import library
from .image_file import ImageFile
from .kinds import JPEG, LOSSY_QUALITY, Tags

_EXIF, _XMP, _PROFILE = b"Exif\0\0", b"http://ns.adobe.com/xap/1.0/\0", b"ICC_PROFILE\0"
_MORE_PICTURES = b"MPF\0"
_APP0, _APP1, _APP2, _ADOBE, _COMMENT, _SCAN = 0xE0, 0xE1, 0xE2, 0xEE, 0xFE, 0xDA
_JFIF = b"JFIF\0\1\1\0\0\1\0\1\0\0"  # Version 1.1, with square pixels.
_LARGEST = 65533  # Bytes in a segment.


class Segment(NamedTuple):
    marker: int
    data: bytes

    @property
    def is_metadata(self) -> bool:
        return self.marker >> 4 == 0xE or self.marker == _COMMENT


class Jpeg(ImageFile):
    def __init__(self, content: bytes, to_edit: bool) -> None:
        segments, _ = _split(content)
        decoded = library.decode(content, to_edit)
        super().__init__(decoded.samples)
        self.is_lossy = True
        dropped = [_MORE_PICTURES]
        if _payloads(segments, _MORE_PICTURES):
            self.losses.append("the further pictures in it")
        if decoded.spec.get_string_attribute("jpeg:ColorSpace") in ("CMYK", "YCbCrK"):
            self.losses.append("CMYK and its profile")
            dropped.append(_PROFILE)
        self._kept = [
            one
            for one in segments
            if one.is_metadata and one.marker != _ADOBE and not one.data.startswith(tuple(dropped))
        ]
        profile = b"".join(piece[2:] for piece in sorted(_payloads(self._kept, _PROFILE)))
        exif, xmp = (b"".join(_payloads(self._kept, name)[:1]) for name in (_EXIF, _XMP))
        self.tags = Tags(profile, exif, xmp)

    def with_samples(self, samples: Array) -> bytes:
        return _encode(samples, self._kept)


def _split(content: bytes) -> tuple[list[Segment], bytes]:
    """The segments before the first scan, and the rest of the file."""
    segments, at = [], 2
    while (at := content.find(b"\xff", at)) >= 0 and at + 4 <= len(content):
        marker, size = struct.unpack_from(">BH", content, at + 1)
        if marker == _SCAN:
            break
        if marker in (0, 0xFF):  # Padding.
            at += 1
        else:
            segments.append(Segment(marker, content[at + 4 : at + 2 + size]))
            at += 2 + size
    if at < 0 or content.find(b"\xff\xd9", at) < 0:  # The library would fill in what is cut off.
        raise damaged("pixels")
    return segments, content[at:]


def _payloads(segments: list[Segment], prefix: bytes) -> list[bytes]:
    return [data[len(prefix) :] for _, data in segments if data.startswith(prefix)]


def write(samples: Array, tags: Tags) -> bytes:
    """A file from 8-bit grey or RGB samples."""
    metadata = [Segment(_APP0, _JFIF)]
    for prefix, data in ((_EXIF, tags.exif), (_XMP, tags.xmp)):
        if data and len(prefix + data) <= _LARGEST:
            metadata.append(Segment(_APP1, prefix + data))
    room = _LARGEST - len(_PROFILE) - 2
    pieces = [tags.profile[at : at + room] for at in range(0, len(tags.profile), room)]
    for number, piece in enumerate(pieces, 1):
        metadata.append(Segment(_APP2, _PROFILE + bytes([number, len(pieces)]) + piece))
    return _encode(samples, metadata)


def _encode(samples: Array, metadata: list[Segment]) -> bytes:
    spec = library.new_spec(samples, {"compression": f"jpeg:{LOSSY_QUALITY}"})
    segments, scan = _split(library.encode(samples, JPEG, spec))
    head = [
        struct.pack(">BBH", 0xFF, marker, len(data) + 2) + data
        for marker, data in (*metadata, *(one for one in segments if not one.is_metadata))
    ]
    return b"".join([b"\xff\xd8", *head, scan])
