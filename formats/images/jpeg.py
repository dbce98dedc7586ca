"""The segments of a JPEG file that describe its pixels."""

from __future__ import annotations

import struct

from ..model import damaged
from .kinds import Tags

_EXIF, _XMP, _PROFILE = b"Exif\0\0", b"http://ns.adobe.com/xap/1.0/\0", b"ICC_PROFILE\0"
_APP1, _APP2, _ADOBE, _COMMENT, _SCAN = 0xE1, 0xE2, 0xEE, 0xFE, 0xDA
_FRAMES = {*range(0xC0, 0xD0)} - {0xC4, 0xC8, 0xCC}
_LARGEST = 65533  # Bytes in a segment.


class Jpeg:
    def __init__(self, content: bytes) -> None:
        self._notes: list[tuple[int, bytes]] = []
        self._tables: list[tuple[int, bytes]] = []
        self.channels, self.size, at = 3, (0, 0), 2
        while (at := content.find(b"\xff", at)) >= 0 and at + 4 <= len(content):
            marker, size = struct.unpack_from(">BH", content, at + 1)
            if marker == _SCAN:
                break
            if marker in (0, 0xFF):
                at += 1
                continue
            data = content[at + 4 : at + 2 + size]
            (self._notes if marker >> 4 == 0xE or marker == _COMMENT else self._tables).append(
                (marker, data)
            )
            if marker in _FRAMES and len(data) > 5:
                self.channels, self.size = data[5], struct.unpack_from(">HH", data, 1)[::-1]
            at += 2 + size
        if at < 0 or content.find(b"\xff\xd9", at) < 0:
            raise damaged("pixels")
        self._scan = content[at:]
        self.losses = ["the further pictures in it"] if self._texts(b"MPF\0") else []
        dropped: tuple[bytes, ...] = (b"MPF\0",)
        if self.channels not in (1, 3):
            self.channels, dropped = 3, (*dropped, _PROFILE)
            self.losses.append("CMYK and its profile")
        self._notes = [
            (marker, data)
            for marker, data in self._notes
            if marker != _ADOBE and not data.startswith(dropped)
        ]
        profile = b"".join(piece[2:] for piece in sorted(self._texts(_PROFILE)))
        self.tags = Tags(profile, *(b"".join(self._texts(name)[:1]) for name in (_EXIF, _XMP)))

    def _texts(self, name: bytes) -> list[bytes]:
        return [data[len(name) :] for _, data in self._notes if data.startswith(name)]

    def with_notes_of(self, other: Jpeg) -> bytes:
        return self._file(other._notes)

    def with_tags(self, tags: Tags) -> bytes:
        notes = [note for note in self._notes if note[1].startswith(b"JFIF")]
        notes += [
            (_APP1, name + data) for name, data in ((_EXIF, tags.exif), (_XMP, tags.xmp)) if data
        ]
        room = _LARGEST - len(_PROFILE) - 2
        pieces = [tags.profile[at : at + room] for at in range(0, len(tags.profile), room)]
        notes += [
            (_APP2, _PROFILE + bytes([k + 1, len(pieces)]) + one) for k, one in enumerate(pieces)
        ]
        return self._file([note for note in notes if len(note[1]) <= _LARGEST])

    def _file(self, notes: list[tuple[int, bytes]]) -> bytes:
        segments = [
            struct.pack(">BBH", 0xFF, marker, len(data) + 2) + data
            for marker, data in (*notes, *self._tables)
        ]
        return b"".join([b"\xff\xd8", *segments, self._scan])
