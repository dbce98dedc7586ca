"""The directories of a TIFF file or of Exif data, read and written without knowing their tags."""

from __future__ import annotations

import struct
from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Array
from ..model import damaged

ASCII, SHORT, LONG, BYTES = 2, 3, 4, 7
_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 6: 1, 7: 1, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 16: 8}
_SIZES |= {17: 8, 18: 8}
_LONG8 = 16
_NESTED = (330, 34665, 34853, 40965)  # Further images, Exif, GPS and interoperability.
_BLOCKS = {273: 279, 324: 325}  # Where the strips or tiles are, and how long each is.
_DEEPEST = 4


@dataclass
class Directory:
    """`tags` have a type and bytes, in the byte `order`. `blocks` are the strips or tiles."""

    order: str = "<"
    tags: dict[int, tuple[int, bytes]] = field(default_factory=dict)
    nested: dict[int, list[Directory]] = field(default_factory=dict)
    blocks: list[bytes] = field(default_factory=list)

    def numbers(self, tag: int) -> Array:
        kind, data = self.tags.get(tag, (SHORT, b""))
        return np.frombuffer(data, f"{self.order}u{_SIZES[kind]}")

    def number(self, tag: int, default: int = 0) -> int:
        return int(next(iter(self.numbers(tag)), default))

    def data(self, tag: int) -> bytes:
        return self.tags.get(tag, (BYTES, b""))[1]

    def set(self, tag: int, *values: int, kind: int = SHORT) -> None:
        self.tags[tag] = kind, np.array(values, f"{self.order}u{_SIZES[kind]}").tobytes()


def is_big(content: bytes) -> bool:
    return b"+" in content[2:4]


def read(content: bytes) -> list[Directory]:
    order = ">" if content[:2] == b"MM" else "<"
    place, counter = ("Q", "Q") if is_big(content) else ("I", "H")
    width, seen, budget = struct.calcsize(place), set(), [4 * len(content)]

    def piece(at: int, size: int) -> bytes:
        budget[0] -= size  # Damaged tags could name the same bytes again and again.
        if at + size > len(content) or budget[0] < 0:
            raise damaged("tags or pixels")
        return content[at : at + size]

    def number(at: int, kind: str) -> int:
        return int(struct.unpack(order + kind, piece(at, struct.calcsize(kind)))[0])

    def chain(at: int, depth: int) -> list[Directory]:
        found = []
        while 0 < at < len(content) and at not in seen and depth < _DEEPEST:
            seen.add(at)
            directory, count = Directory(order), number(at, counter)
            at += struct.calcsize(counter)
            for tag, kind, items, inline in struct.iter_unpack(
                f"{order}HH{place}{width}s", piece(at, count * (4 + 2 * width))
            ):
                if kind in _SIZES:
                    size, (there,) = items * _SIZES[kind], struct.unpack(order + place, inline)
                    directory.tags[tag] = (
                        kind,
                        inline[:size] if size <= width else piece(there, size),
                    )
            for tag in set(_NESTED) & set(directory.tags):
                places = directory.numbers(tag).tolist()
                directory.nested[tag] = [one for start in places for one in chain(start, depth + 1)]
                del directory.tags[tag]
            for starts, sizes in _BLOCKS.items():
                spans = zip(
                    *(directory.numbers(tag).tolist() for tag in (starts, sizes)), strict=False
                )
                directory.blocks += [piece(*span) for span in spans]
            found.append(directory)
            at += count * (4 + 2 * width)
            at = number(at, place) if depth == 0 and at + width <= len(content) else 0
        return found

    if not (directories := chain(number(width, place), 0)):
        raise damaged("header")
    return directories


def write(directories: list[Directory], big: bool = False) -> bytes:
    order = directories[0].order
    big = big or sum(len(block) for one in directories for block in one.blocks) >= 2**31
    place, counter, pointer = ("Q", "Q", _LONG8) if big else ("I", "H", LONG)
    width = struct.calcsize(place)
    out = bytearray(b"II" if order == "<" else b"MM")
    out += struct.pack(order + "HHHQ", 43, 8, 0, 0) if big else struct.pack(order + "HI", 42, 0)

    def put(data: bytes) -> int:
        out.extend(bytes(len(out) % 2))
        out.extend(data)
        return len(out) - len(data)

    def store(directory: Directory) -> int:
        own = Directory(order, dict(directory.tags))
        for tag, nested in directory.nested.items():
            if nested:
                own.set(tag, *map(store, nested), kind=pointer)
        if directory.blocks:
            starts = 324 if 324 in own.tags else 273
            own.set(
                starts, *(put(block) if block else 0 for block in directory.blocks), kind=pointer
            )
            own.set(_BLOCKS[starts], *map(len, directory.blocks), kind=pointer)
        entries = [struct.pack(order + counter, len(own.tags))]
        for tag, (kind, data) in sorted(own.tags.items()):
            inline = data if len(data) <= width else struct.pack(order + place, put(data))
            entry = tag, kind, len(data) // _SIZES[kind], inline
            entries.append(struct.pack(f"{order}HH{place}{width}s", *entry))
        return put(b"".join(entries) + bytes(width))

    link = width
    for directory in directories:
        struct.pack_into(order + place, out, link, store(directory))
        link = len(out) - width
    return bytes(out)
