"""Vertex counts from headers, so that a model that is too large is refused before it is read.

Each function takes the first `HEAD` bytes of a file and its size in bytes, and returns how many
vertices a job on it has at least. A surface has one for every two faces, however often the file
repeats them. A count that cannot be found is 0, and so is one that the file has no room for. The
format's reader then says what is wrong.
"""

from __future__ import annotations

import re

from .model import MOST_PACKED

HEAD = 1 << 16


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
