"""The directories of a TIFF file or of Exif data, copied without knowing what their tags mean."""

from __future__ import annotations

import struct
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ..model import damaged


class Tag(IntEnum):
    SUBFILE_TYPE = 254
    WIDTH = 256
    HEIGHT = 257
    BITS = 258
    COMPRESSION = 259
    PHOTOMETRIC = 262
    STRIP_OFFSETS = 273
    ORIENTATION = 274
    CHANNELS = 277
    ROWS_PER_STRIP = 278
    STRIP_SIZES = 279
    PLANAR = 284
    PREDICTOR = 317
    TILE_WIDTH = 322
    TILE_HEIGHT = 323
    TILE_OFFSETS = 324
    TILE_SIZES = 325
    SUB_IMAGES = 330
    EXTRA_SAMPLES = 338
    SAMPLE_FORMAT = 339
    XMP = 700
    PROFILE = 34675
    NO_DATA = 42113


BYTE, ASCII, SHORT, LONG, UNDEFINED, _LONG8 = 1, 2, 3, 4, 7, 16  # Field types.
_TYPES_BY_SIZE = {1: (1, 2, 6, 7), 2: (3, 8), 4: (4, 9, 11, 13), 8: (5, 10, 12, 16, 17, 18)}
_SIZES = {kind: size for size, kinds in _TYPES_BY_SIZE.items() for kind in kinds}  # In bytes.
_NESTED = (Tag.SUB_IMAGES, 34665, 34853, 40965)  # Then Exif, GPS and interoperability.
_BLOCKS = {Tag.STRIP_OFFSETS: Tag.STRIP_SIZES, Tag.TILE_OFFSETS: Tag.TILE_SIZES}
_DEEPEST = 4  # Levels of nested directories.


class Value(NamedTuple):
    kind: int  # The field type.
    data: bytes


@dataclass
class Directory:
    """One page. Its values are in the byte `order`, and `blocks` are its strips or tiles."""

    order: str = "<"
    tags: dict[int, Value] = field(default_factory=dict)
    nested: dict[int, list[Directory]] = field(default_factory=dict)
    blocks: list[bytes] = field(default_factory=list)

    def numbers(self, tag: int) -> Array:
        kind, data = self.tags.get(tag, (SHORT, b""))
        return np.frombuffer(data, f"{self.order}u{_SIZES[kind]}")

    def number(self, tag: int, default: int = 0) -> int:
        return int(next(iter(self.numbers(tag)), default))

    def data(self, tag: int) -> bytes:
        return self.tags[tag].data if tag in self.tags else b""

    def set(self, tag: int, *values: int, kind: int = SHORT) -> None:
        self.tags[tag] = Value(kind, np.array(values, f"{self.order}u{_SIZES[kind]}").tobytes())


def is_big(content: bytes) -> bool:
    """Whether it is BigTIFF, whose offsets have 64 bits."""
    return b"+" in content[2:4]


class _Layout:
    """The `struct` formats of a file's offsets, counts of entries and entries."""

    def __init__(self, order: str, big: bool) -> None:
        self.order, self.offset_size = order, 8 if big else 4
        self.offset = struct.Struct(order + ("Q" if big else "I"))
        self.count = struct.Struct(order + ("Q" if big else "H"))
        self.entry = struct.Struct(order + ("HHQ8s" if big else "HHI4s"))


class _Reader(_Layout):
    def __init__(self, content: bytes) -> None:
        super().__init__(">" if content[:2] == b"MM" else "<", is_big(content))
        self._content, self._seen = content, set[int]()
        self._budget = 4 * len(content)  # Damaged tags could name the same bytes again and again.

    def _bytes(self, at: int, size: int) -> bytes:
        self._budget -= size
        if at + size > len(self._content) or self._budget < 0:
            raise damaged("tags or pixels")
        return self._content[at : at + size]

    def _number(self, at: int, layout: struct.Struct) -> int:
        return int(layout.unpack(self._bytes(at, layout.size))[0])

    def _is_new(self, at: int) -> bool:
        return 0 < at < len(self._content) and at not in self._seen

    def pages(self) -> list[Directory]:
        pages, at = [], self._number(self.offset_size, self.offset)
        while self._is_new(at):
            pages.append(self._directory(at, 1))
            link = at + self.count.size + self._number(at, self.count) * self.entry.size
            has_link = link + self.offset_size <= len(self._content)
            at = self._number(link, self.offset) if has_link else 0
        return pages

    def _directory(self, at: int, depth: int) -> Directory:
        self._seen.add(at)
        directory = Directory(self.order)
        entries = self._bytes(at + self.count.size, self._number(at, self.count) * self.entry.size)
        for tag, kind, count, inline in self.entry.iter_unpack(entries):
            if kind in _SIZES:
                size, (offset,) = count * _SIZES[kind], self.offset.unpack(inline)
                data = inline[:size] if size <= self.offset_size else self._bytes(offset, size)
                directory.tags[tag] = Value(kind, data)
        for tag in set(_NESTED) & set(directory.tags):
            starts = directory.numbers(tag).tolist() if depth < _DEEPEST else []
            directory.nested[tag] = [
                self._directory(start, depth + 1) for start in starts if self._is_new(start)
            ]
            del directory.tags[tag]
        for tags in _BLOCKS.items():
            spans = zip(*(directory.numbers(tag).tolist() for tag in tags), strict=False)
            directory.blocks += [self._bytes(start, size) for start, size in spans]
        return directory


class _Writer(_Layout):
    def __init__(self, order: str, big: bool) -> None:
        super().__init__(order, big)
        self._offset_type = _LONG8 if big else LONG
        self.content = bytearray(b"II" if order == "<" else b"MM")
        self.content += struct.pack(order + "HHH", 43, 8, 0) if big else self.count.pack(42)
        self.content += bytes(self.offset_size)
        self._link = self.offset_size  # Where the offset of the next page goes.

    def add_page(self, page: Directory) -> None:
        self.offset.pack_into(self.content, self._link, self._directory(page))
        self._link = len(self.content) - self.offset_size

    def _append(self, data: bytes) -> int:
        """Returns its offset, which is even."""
        self.content += bytes(len(self.content) % 2)
        self.content += data
        return len(self.content) - len(data)

    def _directory(self, directory: Directory) -> int:
        own, kind = Directory(self.order, dict(directory.tags)), self._offset_type
        for tag, nested in directory.nested.items():
            if nested:
                own.set(tag, *map(self._directory, nested), kind=kind)
        if blocks := directory.blocks:
            offsets = Tag.TILE_OFFSETS if Tag.TILE_OFFSETS in own.tags else Tag.STRIP_OFFSETS
            own.set(offsets, *(self._append(block) if block else 0 for block in blocks), kind=kind)
            own.set(_BLOCKS[offsets], *map(len, blocks), kind=kind)
        entries = [self.count.pack(len(own.tags))]
        for tag, (kind, data) in sorted(own.tags.items()):
            inline = data if len(data) <= self.offset_size else self.offset.pack(self._append(data))
            entries.append(self.entry.pack(tag, kind, len(data) // _SIZES[kind], inline))
        return self._append(b"".join(entries) + bytes(self.offset_size))


def read(content: bytes) -> list[Directory]:
    if not (pages := _Reader(content).pages()):
        raise damaged("header")
    return pages


def write(pages: list[Directory], big: bool = False) -> bytes:
    """Pages of one byte order as a file, which is BigTIFF if it is `big` or has to be."""
    big = big or sum(len(block) for page in pages for block in page.blocks) >= 2**31
    writer = _Writer(pages[0].order, big)
    for page in pages:
        writer.add_page(page)
    return bytes(writer.content)
