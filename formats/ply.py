"""The vertex table of a PLY file, read and patched in place.

Blender rounds positions to float32, shifts some byte colours and drops properties that it does not
know. Patching the table leaves every other byte of the file as it was.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Array
from ..core.errors import DetailLayersError

_TYPES = {
    **dict(
        zip(
            ["char", "uchar", "short", "ushort", "int", "uint", "float", "double"],
            "bBhHiIfd",
            strict=True,
        )
    ),
    **dict(
        zip(
            ["int8", "uint8", "int16", "uint16", "int32", "uint32", "float32", "float64"],
            "bBhHiIfd",
            strict=True,
        )
    ),
}
_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_COLOR_NAMES = [
    ("red", "green", "blue"),
    ("diffuse_red", "diffuse_green", "diffuse_blue"),
    ("r", "g", "b"),
]


@dataclass
class _Element:
    name: str
    count: int
    # Each property's name, its type, and the type of its length if it is a list.
    properties: list[tuple[str, str, str]] = field(default_factory=list)


def _truncated(element: _Element) -> DetailLayersError:
    return DetailLayersError(
        f"The file is truncated or damaged in its {element.name} data. Export or copy it again."
    )


class PlyFile:
    def __init__(self, content: bytes) -> None:
        end = re.search(
            rb"^[ \t]*end_header[ \t]*(\r\n|\n|\r)", content[: 1 << 20].replace(b"\r", b"\n"), re.M
        )
        if content[:3].lower() != b"ply":
            raise DetailLayersError("This is not a PLY file. Check its extension.")
        if end is None:
            raise DetailLayersError("The file is truncated in its header. Export or copy it again.")
        lines = [line.strip() for line in content[: end.end()].splitlines() if line.strip()]
        self._header = b"\n".join(lines) + b"\n"
        elements = self._parse_header(lines)
        # After CR LF the LF belongs to the header, unless it is the first byte of binary data.
        crlf = content[end.end() - 1 : end.end() + 1] == b"\r\n" and content[3:5] == b"\r\n"
        body = content[end.end() + crlf :]
        (self._read_text if self._text else self._read_binary)(body, elements)
        self.color_names = next((names for names in _COLOR_NAMES if self.has(names)), None)

    def _parse_header(self, lines: list[bytes]) -> list[_Element]:
        elements: list[_Element] = []
        self._order = ""
        for line in lines:
            words = line.decode(errors="replace").split()
            try:
                if words[0] == "format":
                    self._order, self._text = _ORDERS[words[1]], words[1] == "ascii"
                elif words[0] == "element":
                    elements.append(_Element(words[1], int(np.uint32(words[2].lstrip("+")))))
                elif words[0] == "property":
                    length = _TYPES[words[2]] if words[1] == "list" else ""
                    elements[-1].properties.append((words[-1], _TYPES[words[-2]], length))
            except (KeyError, IndexError, ValueError, OverflowError):
                raise DetailLayersError(
                    f'The header line "{" ".join(words)}" is not valid PLY. Export the file again.'
                ) from None
        vertex = next(
            (element for element in elements if element.name == "vertex"), _Element("", 0)
        )
        if not self._order or not {"x", "y", "z"} <= {name for name, _, _ in vertex.properties}:
            raise DetailLayersError(
                "The header names no format or no x, y, z. Export the file again."
            )
        if any(length for _, _, length in vertex.properties):
            raise DetailLayersError(
                "The vertices have list properties. Export the file without them."
            )
        if vertex.count == 0:
            raise DetailLayersError("The file has no vertices. Choose one that has some.")
        self._dtype = np.dtype([(name, self._order + kind) for name, kind, _ in vertex.properties])
        return elements

    def _read_text(self, body: bytes, elements: list[_Element]) -> None:
        self._lines, start = (
            [b" ".join(words) for line in body.splitlines() if (words := line.split())],
            0,
        )
        for element in elements:
            rows = self._lines[start : start + element.count]
            if len(rows) < element.count or (rows and not _is_whole(rows[-1].split(), element)):
                raise _truncated(element)
            if element.name == "vertex":
                self._start = start
                try:
                    numbers = np.loadtxt(rows, np.float64, comments=None, ndmin=2)
                    self._table: Array = np.rec.fromarrays(numbers.T, self._dtype)
                except ValueError:
                    raise _truncated(element) from None
            start += element.count

    def _read_binary(self, body: bytes, elements: list[_Element]) -> None:
        self._body, start = bytearray(body), 0
        for element in elements:
            end = self._skip(body, start, element)
            if end > len(body):
                raise _truncated(element)
            if element.name == "vertex":
                self._table = np.frombuffer(self._body, self._dtype, element.count, start)
            start = end

    def _skip(self, body: bytes, start: int, element: _Element) -> int:
        """Where an element's data ends."""
        sizes = [
            (np.dtype(kind).itemsize, length and np.dtype(length).itemsize)
            for _, kind, length in element.properties
        ]

        def row(at: int) -> tuple[int, list[int]]:
            """The end of the row at this place, and where the bytes of its list lengths are."""
            places: list[int] = []
            for size, length in sizes:
                count = 1
                if length:
                    places += range(at, at + length)
                    count = int.from_bytes(
                        body[at : at + length], "big" if self._order == ">" else "little"
                    )
                at += (length or 0) + count * size
            return at, places

        end, places = row(start)
        width = end - start
        if not places or element.count == 0:
            return start + width * element.count
        if start + width * element.count <= len(body):  # Most files have only triangles.
            table = np.frombuffer(body, np.uint8, width * element.count, start).reshape(-1, width)
            lengths = table[:, np.subtract(places, start)]
            if (lengths == lengths[0]).all():
                return start + table.size
        for _ in range(element.count):
            start = row(start)[0]
            if start > len(body):
                break
        return start

    def has(self, names: tuple[str, ...]) -> bool:
        return set(names) <= set(self._dtype.names or ())

    def read(self, names: tuple[str, ...]) -> Array:
        return np.stack([self._table[name] for name in names], axis=1).astype(np.float64)

    def full_scale(self, names: tuple[str, ...]) -> float:
        """The value of white. Some programs write 0 to 255 into wider types."""
        kind, largest = self._dtype[names[0]], np.nanmax(self.read(names))
        if kind.kind == "f":
            whole = np.array_equal(self.read(names), np.round(self.read(names)))
            return 255 if whole and 1 < largest <= 255 else 1
        return 255 if largest <= 255 else 65535

    def write(self, names: tuple[str, ...], values: Array, changed: Array) -> None:
        """Overwrite these properties in the rows that are `changed`."""
        for name, column in zip(names, values[changed].T, strict=True):
            kind = self._dtype[name]
            if kind.kind != "f":
                column = np.round(column).clip(np.iinfo(kind).min, np.iinfo(kind).max)
            self._table[name][changed] = column
        if self._text:
            places = [(self._dtype.names or ()).index(name) for name in names]
            texts = [self._table[name][changed].astype("S32") for name in names]
            for line, *new in zip(self._start + np.flatnonzero(changed), *texts, strict=True):
                words = self._lines[line].split()
                for place, word in zip(places, new, strict=True):
                    words[place] = word
                self._lines[line] = b" ".join(words)

    def content(self) -> bytes:
        return self._header + (b"\n".join(self._lines) + b"\n" if self._text else self._body)


def _is_whole(words: list[bytes], element: _Element) -> bool:
    """Whether a text row has all of its values."""
    at = 0
    for _, _, length in element.properties:
        at += 1 + (int(words[at]) if length and at < len(words) and words[at].isdigit() else 0)
    return at <= len(words)
