"""Sizes from the headers of files, so that one that is too large is refused before it is unpacked.

A size that cannot be found counts as 0, and so do more vertices than the file has room for. The
format's reader then says what is wrong.
"""

from __future__ import annotations

import re
import struct

from .images import kinds, tiff_tags
from .images.exr import Exr
from .images.jpeg import Jpeg
from .model import MOST_PACKED

HEAD = 1 << 16  # Bytes at the start of a model file, in which its counts are looked for.

_TIFF_WIDTH, _TIFF_HEIGHT = 256, 257
# Where the two sides of an image lie, and their type. Blender reads the later kinds as textures.
_SIDES = (
    (rb"\x89PNG.{8}IHDR(.{8})", ">II"),
    (rb"BM.{12}\x0c\0\0\0(.{4})", "<HH"),
    (rb"BM.{16}(.{8})", "<ii"),
    (rb"RIFF.{4}WEBPVP8 .{10}(.{4})", "<HH"),
    (rb".[\0\1][\1\2\3\x09\x0a\x0b].{9}(.{4})", "<HH"),  # TGA
    (rb"DDS .{8}(.{8})", "<II"),
    (rb"8BPS.{10}(.{8})", ">II"),  # Photoshop
    (rb"\x01\xda.{4}(.{4})", ">HH"),  # Iris
    (rb".{4}jP  .{,4096}?ihdr(.{8})", ">II"),  # JPEG 2000
    (rb"\xff\x4f\xff\x51.{4}(.{8})", ">II"),  # Its bare code stream
    (rb".{4}ftypavi.{,4096}?ispe.{4}(.{8})", ">II"),  # AVIF
)


def image_pixels(content: bytes) -> int:
    width, height = _sides(content)
    return abs(width * height)


def _sides(content: bytes) -> tuple[int, ...]:
    kind = kinds.kind_of(content)
    if kind == kinds.JPEG:
        return Jpeg(content).size
    if kind == kinds.EXR:
        return Exr(content).size
    if kind == kinds.TIFF:
        first = tiff_tags.read(content)[0]
        return first.number(_TIFF_WIDTH), first.number(_TIFF_HEIGHT)
    if found := re.match(rb"(?s)RIFF.{4}WEBPVP8X.{8}(...)(...)", content):
        return tuple(int.from_bytes(side, "little") + 1 for side in found.groups())
    if found := re.match(rb"(?s)RIFF.{4}WEBPVP8L.{5}(.{4})", content):
        bits = int.from_bytes(found[1], "little")
        return (bits & 0x3FFF) + 1, (bits >> 14 & 0x3FFF) + 1
    if found := re.match(rb"(?s)#\?.{,4096}?\n[-+][XY] (\d{1,9}) [-+][XY] (\d{1,9})", content):
        return int(found[1]), int(found[2])  # Radiance
    for pattern, layout in _SIDES:
        if found := re.match(pattern, content, re.DOTALL):
            return struct.unpack(layout, found[1])
    return 0, 0


# The rest take the head and the size of a file, and return how many vertices a job on it has at
# least. A surface has one for every two faces, however often the file repeats them.


def ply_vertices(head: bytes, size: int) -> int:
    header = head.partition(b"end_header")[0].lower()
    counts = dict(re.findall(rb"\belement[ \t]+(\w+)[ \t]+(\d{1,18})\b", header))
    vertices, faces = int(counts.get(b"vertex", 0)), int(counts.get(b"face", 0))
    if 3 * (vertices + faces) > size or b"texturefile" in header:  # The job may be on the texture.
        return 0
    return min(vertices, faces // 2) if faces else vertices


def stl_vertices(head: bytes, size: int) -> int:
    facets = int.from_bytes(head[80:84], "little")
    return facets // 2 if size == 84 + 50 * facets else 0


def pts_vertices(head: bytes, size: int) -> int:
    found = re.match(rb"\s*(\d{1,18})[ \t]*[\r\n]", head)
    return int(found[1]) if found and 6 * int(found[1]) <= size else 0


def las_vertices(head: bytes, size: int) -> int:
    if len(head) < 227 or head[:4] != b"LASF":
        return 0
    count = int.from_bytes(head[247:255] if head[25] >= 4 else head[107:111], "little")
    room = size * MOST_PACKED if head[104] >= 128 else size
    return count if count * int.from_bytes(head[105:107], "little") <= room else 0
