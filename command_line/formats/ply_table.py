"""The elements of a PLY file, text or binary, read and patched by property."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Array
from ...core.errors import DetailLayersError
from . import loops
from .model import damaged
from .text import Text, TextFile, decode_name, ranges

TYPES = {
    "i1": ("char", "int8"),
    "u1": ("uchar", "uint8"),
    "i2": ("short", "int16"),
    "u2": ("ushort", "uint16"),
    "i4": ("int", "int32"),
    "u4": ("uint", "uint32"),
    "i8": ("int64",),
    "u8": ("uint64",),
    "f2": ("half", "float16"),
    "f4": ("float", "float32"),
    "f8": ("double", "float64"),
}
_CODES = {name: code for code, names in TYPES.items() for name in names}
_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_HEADER_END = re.compile(rb"(?i)[\r\n][ \t]*end_header[ \t]*(\r\n|\n|\r|\Z)")


@dataclass
class Property:
    """Lists cut a row into runs of fixed size. This lies `offset` units into run number `run`.

    A unit is a byte of a binary file, or a word of a text.
    """

    kind: np.dtype
    run: int
    offset: int
    is_list: bool


@dataclass
class Element:
    """`layout`, `places` and `counts` are those of `loops.walk`."""

    name: str
    count: int
    count_span: tuple[int, int]
    properties: dict[str, Property] = field(default_factory=dict)
    layout: list[list[int]] = field(default_factory=lambda: [[0, 0, 0]])
    places: Array = field(default_factory=lambda: np.empty((0, 1), np.int64))
    counts: Array = field(default_factory=lambda: np.empty((0, 1), np.int64))
    end: int = 0
    scalars_end: int = 0  # In the header: that of the last property before any list.

    def first(self, *choices: str, lists: bool = False) -> list[str]:
        """The first choice, such as "x y z", whose properties all exist, or else an empty list."""
        have = {name.lower(): name for name, at in self.properties.items() if at.is_list == lists}
        sets = [choice.split() for choice in choices]
        return next(([have[name] for name in names] for names in sets if {*names} <= {*have}), [])


class PlyTable:
    def __init__(self, content: bytes) -> None:
        self._text_file = TextFile(content)
        self._plain = plain = self._text_file.body
        if plain[:200].lstrip()[:3].lower() != b"ply":
            raise DetailLayersError("This is not a PLY file. Check its extension.")
        if (end := _HEADER_END.search(plain)) is None:
            raise damaged("header")
        # Where lines end in CR alone, an LF after the header is the first byte of binary data.
        start = end.end() - (end[1] == b"\r\n" and b"\n" not in plain[: end.start(1)])
        self.header = plain[:start]
        self.warnings: list[str] = []
        self.elements: list[Element] = []
        self._order = ""
        for line in re.finditer(rb"[^\r\n]+", self.header):
            self._parse(line)
        if not self._order:
            raise DetailLayersError("The header names no format. Export the file again.")
        self._text = Text(plain, span=slice(start, None)) if self._order == "=" else None
        self._data = np.frombuffer(plain, np.uint8)
        self._dropped: list[tuple[Element, Array]] = []
        self._added: list[tuple[Array, Array]] = []  # Bytes, and before which each one goes.
        self._header_edits: dict[tuple[int, int], bytes] = {}
        self._recounted: dict[tuple[int, int], int] = {}
        if self._text is None:
            self._follow(self._data, start)
        elif not self._follow_lines(self._text):
            self._follow(self._text.values, 0)

    def _parse(self, line: re.Match[bytes]) -> None:
        words = decode_name(line[0]).split() or [""]
        keyword, *rest = (word.lower() for word in words)
        try:
            if keyword == "format":
                self._order = _ORDERS[rest[0]]
            elif keyword == "element":
                count = list(re.finditer(rb"\S+", line[0]))[2]
                span = line.start() + count.start(), line.start() + count.end()
                self.elements.append(Element(rest[0], max(int(count[0]), 0), span))
            elif keyword == "property":
                is_list = rest[0] == "list"
                kinds = [
                    np.dtype(self._order + _CODES[name]) for name in rest[is_list:][: 1 + is_list]
                ]
                sizes = [1 if self._order == "=" else kind.itemsize for kind in kinds]
                element, name = self.elements[-1], " ".join(words[2 + 2 * is_list :])
                run = element.layout[-1]
                place = Property(kinds[is_list], len(element.layout) - 1, run[0], is_list)
                element.properties.setdefault(name, place)
                if is_list:
                    run[1:] = sizes
                    element.layout.append([0, 0, 0])
                else:
                    run[0] += sizes[0]
                    if len(element.layout) == 1:
                        element.scalars_end = line.end()
        except (KeyError, IndexError, ValueError):
            raise DetailLayersError(
                f'The header line "{" ".join(words)[:80]}" is not valid PLY. Export the file again.'
            ) from None

    def _walk(self, element: Element, units: Array, at: int, most: int) -> int:
        """Find up to `most` rows, and return how many there are."""
        layout = np.array(element.layout, np.int64)
        most = min(most, (len(units) - at) // max(int(layout[:, :2].sum()), 1))
        kind = np.int32 if len(units) < 2**31 else np.int64
        places, counts = (
            np.empty((most, len(layout)), kind),
            np.empty((most, len(layout) - 1), kind),
        )
        rows, element.end = loops.walk(units, at, layout, self._order == ">", places, counts)
        element.places, element.counts = places[:rows], counts[:rows]
        return rows

    def _follow(self, units: Array, at: int) -> None:
        """Take the rows one after the other. The last element may have more than it declares."""
        filled = [element for element in self.elements if element.properties]
        for element in filled:
            if (rows := self._walk(element, units, at, element.count)) < element.count:
                raise DetailLayersError(
                    f"The header announces {element.count:,} {element.name} rows, but only "
                    f"{rows:,} are whole: it is truncated or damaged. Export or copy it again."
                )
            at = element.end
        last = next((element for element in filled[::-1] if element.count), None)
        rest = units[at:]
        if last is None or not (len(rest) if self._text else rest.tobytes().strip(b"\0\r\n \x1a")):
            return
        start = int(last.places[0, 0])
        rows = self._walk(last, units, start, len(units))
        if last.end == len(units) and (self._text is None or self._starts_lines(last)):
            self.warnings.append(
                f"The header announces {last.count:,} {last.name} rows, but there are {rows:,}. "
                "All were read."
            )
            last.count = self._recounted[last.count_span] = rows
            return
        self._walk(last, units, start, last.count)
        if self._text and self._text.is_number(slice(at, at + 1)).any():
            raise self._text.fault(at, "goes on beyond what the header announces")
        self.warnings.append(
            "The file goes on beyond what its header announces. That was not read."
        )

    def _starts_lines(self, element: Element) -> bool:
        assert self._text
        lines = self._text.lines
        return np.array_equal(element.places[:, 0], lines[len(lines) - len(element.places) :])

    def _follow_lines(self, text: Text) -> bool:
        """Take a row from each line, if that fits. A line may then have undeclared values."""
        filled = [element for element in self.elements if element.properties]
        if sum(element.count for element in filled) != len(text.lines):
            return False
        line = 0
        for element in filled:
            at = text.lines[line : line + element.count]
            ends = at + text.counts[line : line + element.count]
            element.places, element.counts = np.zeros((2, len(at), len(element.layout)), np.int64)
            for run, (before, length, _) in enumerate(element.layout):
                element.places[:, run] = at
                if length and element.name == "vertex" and (at + before == ends).all():
                    break  # The header announces a list that no vertex has.
                at = at + before + length
                fits = at <= ends
                if length and fits.all():
                    counts = text.values[at - 1]
                    fits = (counts >= 0) & (at + counts <= ends) & (counts == np.round(counts))
                    element.counts[:, run] = np.where(fits, counts, 0)
                    at = at + element.counts[:, run]
                if not fits.all():
                    raise text.fault(
                        element.places[fits.argmin(), 0], f"has too few values for a {element.name}"
                    )
            line += element.count
        return True

    def element(self, name: str) -> Element | None:
        return next((one for one in self.elements if one.name == name and len(one.places)), None)

    def _typed(self, kind: np.dtype) -> Array:
        """The value of this type that begins at each byte."""
        return np.ndarray(len(self._data) - kind.itemsize + 1, kind, self._data, strides=1)

    def _at(self, places: Array, kind: np.dtype) -> Array:
        if self._text is None:
            return self._typed(kind)[places]
        values = self._text.numbers(places)
        if kind.kind == "f":
            return values
        with np.errstate(invalid="ignore"):
            whole = values.astype(kind)
        return whole if np.array_equal(whole, values) else values

    def _places(self, element: Element, name: str) -> Array:
        at = element.properties[name]
        return element.places[:, at.run] + at.offset

    def scalar(self, element: Element, name: str) -> Array:
        return self._at(self._places(element, name), element.properties[name].kind)

    def read(self, element: Element, names: list[str]) -> Array:
        values = np.empty((element.count, len(names)))
        with np.errstate(invalid="ignore"):  # Signalling NaNs.
            for column, name in zip(values.T, names, strict=True):
                column[:] = self.scalar(element, name)
        return values

    def lists(self, element: Element, name: str) -> tuple[Array, Array]:
        """All items of a list property, and how many each row has."""
        at = element.properties[name]
        _, length, size = element.layout[at.run]
        counts, firsts = element.counts[:, at.run], self._places(element, name) + length
        if len(counts) and counts.min() == counts.max() > 0:
            if self._text is None:  # Each list is then one value of a longer type.
                whole = self._at(firsts, np.dtype(f"V{counts[0] * size}"))
                return whole.view(at.kind), counts.astype(np.int64)
            places = (firsts[:, None] + np.arange(counts[0], dtype=np.int64)).ravel()
        else:
            places = np.repeat(firsts, counts) + ranges(np.zeros_like(counts), counts) * size
        return self._at(places, at.kind), counts.astype(np.int64)

    def write(
        self, element: Element, names: list[str], rows: Array, values: Array, whole: bool = False
    ) -> None:
        kinds = [element.properties[name].kind for name in names]
        places = np.stack([self._places(element, name)[rows] for name in names], axis=1)
        if whole := whole or kinds[0].kind != "f":
            values = np.round(values)
        if kinds[0].kind != "f":
            values = values.clip(np.iinfo(kinds[0]).min, np.iinfo(kinds[0]).max)
        if self._text:
            return self._text.put(places, values, whole)
        if not self._data.flags.writeable:
            self._data = self._data.copy()
        for kind, at, column in zip(kinds, places.T, values.T, strict=True):
            self._typed(kind)[at] = column

    def set_floats(self, element: Element, name: str, values: Array) -> None:
        """Give each row a float, in a new property unless there is one of this name."""
        if old := element.properties.get(name):
            if old.is_list or old.kind.kind != "f":
                raise DetailLayersError(f'Its property "{name}" holds no floats. Rename it first.')
            return self.write(element, [name], np.arange(len(values)), values[:, None])
        at, places = element.scalars_end, element.places[:, 0] + element.layout[0][0]
        newline = b"\r\n" if self.header[at : at + 2] == b"\r\n" else self.header[at : at + 1]
        line = newline + f"property float {name}".encode()
        self._header_edits[at, at] = self._header_edits.get((at, at), b"") + line
        if self._text:
            ends = self._text.ends[places - 1].tolist()
            self._text.replace(ends, ends, [b" %.6g" % value for value in values.tolist()])
        else:
            self._added.append(
                (values.astype(f"{self._order}f4").view(np.uint8), np.repeat(places, 4))
            )

    def drop(self, element: Element, rows: Array) -> None:
        self._dropped.append((element, rows))
        self._recounted[element.count_span] = element.count - len(rows)

    def content(self, replacements: dict[tuple[int, int], bytes]) -> Iterator[bytes]:
        """The file as it is now, with these ranges of the header replaced."""
        edits = replacements | {span: b"%d" % count for span, count in self._recounted.items()}
        edits |= self._header_edits
        header = self.header
        for (start, end), word in sorted(edits.items(), reverse=True):
            header = header[:start] + word + header[end:]
        if text := self._text:
            for element, rows in self._dropped:
                text.drop_lines(element.places[rows, 0])
            text.replace([0], [len(self.header)], [header])
            return self._text_file.with_body(text.pieces())
        data = self._data
        if self._added:
            assert not self._dropped
            added, places = map(np.concatenate, zip(*self._added, strict=True))
            data = np.insert(data, places, added)
        if self._dropped:
            keep = np.ones(len(data), bool)
            for element, rows in self._dropped:
                starts = element.places[:, 0]
                keep[ranges(starts[rows], np.diff(starts, append=element.end)[rows])] = False
            data = data[keep]
        return self._text_file.with_body([header, data[len(self.header) :].tobytes()])
