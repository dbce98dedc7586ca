"""Clouds as text: XYZ, TXT, PTS, ASC and CSV."""

from __future__ import annotations

import csv
import re
from functools import cached_property, partial

import numpy as np

from ....core.arrays import Array
from ....core.errors import DetailLayersError
from .. import convert, units
from ..model import Channel, Column, Model, Part, white_of
from ..side_files import Output, Source
from ..text import Text, TextFile, decode_name, exact_pattern, lines_of, offsets, ranges
from . import columns

_NUMBER = rb"(?:[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][+-]?\d+)?|(?i:[+-]?nan|[+-]?inf))"
_CELL_ERRORS = (b"#n/a", b"#value!", b"#ref!", b"#div/0!", b"#num!", b"#name?")  # Of spreadsheets.
_SAMPLE = 1 << 16  # Bytes or rows that are looked at to learn the layout.


def _delimiter(plain: bytes) -> bytes:
    """What separates columns, besides blanks. Commas do only if they cannot be decimal points."""
    lines = plain[:_SAMPLE].splitlines()
    for mark in (b";", b"\t", b"|", b"", b","):
        gap = rb'"? *%s *"?' % re.escape(mark) if mark else rb'"?[ \t]+"?'
        row = re.compile(rb'(?:^|[\s;|"%s])%s' % (mark, gap.join([_NUMBER] * 3)))
        hits = [line for line in lines if row.search(line[:1000])]
        # In "1, 2, 3" the commas part whole numbers.
        if 2 * len(hits) > len(lines) / 2 and (mark or not re.search(rb"\d, ", hits[-1])):
            return mark
    return b"," if b"," in plain[:_SAMPLE] else b""


class XyzFile(Model):
    adds_values = True

    def __init__(self, content: bytes, source: Source) -> None:
        super().__init__()
        self._text_file = TextFile(content)
        self._delimiter = _delimiter(self._text_file.body)
        self._text = text = Text(self._text_file.body, self._delimiter + b'"')
        if len(text.lines) == 0:
            raise _no_points()
        self._rows = self._find_rows()
        self._words = self._find_words()
        numeric = [k for k in range(self._words.shape[1]) if self._is_numeric(k)]
        is_pts = source.path.suffix.lower() == ".pts"
        titles = list(source.columns) or self._titles(len(numeric))
        layout = self._layout(titles, numeric, is_pts)
        self._xyz, self._nxyz, self._rgb = layout.positions, layout.normals, layout.colors
        if layout.doubt:
            self.color_error = columns.ask(layout.doubt, "x,y,z,intensity,r,g,b")
        points = self._read(self._xyz, required=True)
        if _ends_in_totals(points):
            raise text.fault(text.lines[self._rows[-1]], "holds the sums of the columns")
        if not (source.columns or layout.units.angular) and units.may_be_degrees(points):
            raise columns.ask("Its x and y may be degrees or lengths.", "lon,lat,z or x,y,z")
        part = Part.surveyed(source.path.stem, points, layout.units)
        if self._nxyz:
            part.normals = Channel(Column(self._read(self._nxyz)))
        if self._rgb:
            self._white = white_of(values := self._read(self._rgb))
            part.colors = Channel(Column(values / self._white))
        for k in sorted(set(range(self._words.shape[1])) - {*self._xyz, *self._nxyz, *self._rgb}):
            name = titles[k] if k < len(titles) and titles[k] else f"column_{k + 1}"
            name = re.sub(r"\s*(\[.*?\]|\(.*?\))", "", name) or name
            if not titles and k == 3 and is_pts:
                name = "intensity"
            if k in numeric:
                part.attributes[name] = partial(self._attribute, k)
            else:
                self.extras.append(f"the column {name}")
        self.parts = [part]
        self._check_counts()

    def _find_rows(self) -> Array:
        """The lines of points, including damaged ones, so that those are reported, not skipped."""
        text = self._text
        numbers = np.add.reduceat(text.is_number(slice(None)).astype(np.int32), text.lines)
        remark = np.isin(text.data[text.starts[text.lines]], list(b"#/%!"))
        for word in _CELL_ERRORS:
            remark[text.matching(text.lines, word)] = False
        if not (sure := (numbers >= 3) & ~remark).any():
            raise _no_points()
        # A title may hold numbers too, but it has another shape.
        usual, words = np.median(numbers[sure]), np.median(text.counts[sure])
        alike = text.is_number(text.lines) | (text.counts == words) | bool(self._delimiter)
        alike &= sure | (text.counts >= words)
        first = np.flatnonzero(alike & (numbers >= usual - 1) & ~remark)[:1]
        is_row = ~remark & ((numbers > 1) | ((numbers > 0) & (text.counts > 2)))
        is_row[text.matching(text.lines, b"nan")] = True
        rows = np.flatnonzero(is_row)
        rows = rows[rows >= first[0]] if len(first) else rows
        short = rows[-1] + 1 < len(text.lines) and text.is_number(text.lines[-1:]).all()
        if rows[-1] + 1 == len(text.lines) and len(rows) > 1:
            short = text.counts[rows[-1]] < text.counts[rows[:-1]].min()
        if short and text.ends_within_line:
            raise text.fault(text.lines[-1], "is cut off")
        return rows

    def _find_words(self) -> Array:
        """The word in each row and column, or −1 where there is none or more than one."""
        text, counts = self._text, self._text.counts[self._rows]
        words = ranges(text.lines[self._rows], counts)
        row, lasts = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - 1
        column = words - words[offsets(counts)][row]
        if self._delimiter:
            begins, marks = self._begins, self._marks()
            fields = (
                np.searchsorted(marks, text.starts[words]) - np.searchsorted(marks, begins)[row]
            )
            # Tabs that only align the columns leave no empty fields.
            column = fields if self._delimiter != b"\t" or np.ptp(fields[lasts]) == 0 else column
        width = int(np.quantile(column[lasts], 0.9, method="lower")) + 1
        if len(counts) * width > len(text.plain):
            raise _no_points()
        cell, inside = row * width + column, column < width
        table = np.full(len(counts) * width, -1, np.int64)
        table[cell[inside]] = words[inside]
        table[cell[inside][1:][np.diff(cell[inside]) == 0]] = -1
        return table.reshape(-1, width)

    @cached_property
    def _begins(self) -> Array:
        """The first byte of each row."""
        return self._text.line_starts(self._text.lines[self._rows])

    def _marks(self) -> Array:
        """The places of the delimiters that are not within quotes."""
        data, begins = self._text.data, self._begins
        marks, quotes = (np.flatnonzero(data == byte) for byte in (self._delimiter[0], ord('"')))
        own = begins[np.maximum(np.searchsorted(begins, marks, "right") - 1, 0)]
        return marks[(np.searchsorted(quotes, marks) - np.searchsorted(quotes, own)) % 2 == 0]

    def _titles(self, numeric_count: int) -> list[str]:
        """The titles of the columns, if a line before the points names the coordinates."""
        text, width = self._text, self._words.shape[1]
        head = text.plain[: text.starts[text.lines[self._rows[0]]]][-_SAMPLE:]
        head = head[: max(head.rfind(b"\n"), head.rfind(b"\r"), 0)]
        lines = [decode_name(line).replace("\0", "") for line in head.splitlines() if line.strip()]
        for line in lines[::-1]:
            if columns.by_titles(titles := self._cells(line.lstrip("#/%! "))[:width]):
                return titles
        last = lines[-1] if lines and lines[-1][:1] not in "#/%!" else ""
        if numeric_count > 3 and len(titles := list(filter(None, self._cells(last)))) == width:
            raise columns.ask(f"The titles {', '.join(titles)} do not say which is x, y and z.")
        return []

    def _cells(self, line: str) -> list[str]:
        """A unit in brackets stays with its title, also where blanks separate the titles."""
        if not self._delimiter:
            line = re.sub(r"\s+(?=[(\[])", "", line).replace("\t", " ")
        cells = next(csv.reader([line], delimiter=self._delimiter.decode() or " "), [])
        return [cell.strip() for cell in cells if cell or self._delimiter]

    def _layout(self, titles: list[str], numeric: list[int], is_pts: bool) -> columns.Layout:
        if len(titles) > (width := self._words.shape[1]):
            raise DetailLayersError(
                f"--columns has {len(titles)} names, and the file {width} columns. Give one each."
            )
        if layout := columns.by_titles(titles):
            return layout
        if titles:
            raise columns.ask("--columns lacks x, y or z.")
        if len(numeric) < 3:
            raise _no_points()
        words = self._words[:: -(-len(self._words) // _SAMPLE)]
        given = (words >= 0) & self._text.is_number(words)
        sample = np.full(words.shape, np.nan)
        sample[given] = self._text.numbers(words[given])
        return columns.by_values(sample, numeric, is_pts)

    def _is_numeric(self, column: int) -> bool:
        """Whether the column has numbers, and more of them than other words, apart from NaN."""
        words = self._words[:, column]
        words = words[words >= 0]
        numbers = np.count_nonzero(self._text.is_number(words))
        return 2 * numbers > len(words) - len(self._text.matching(words, b"nan"))

    def _read(self, chosen: list[int], required: bool = False) -> Array:
        words = self._words[:, chosen]
        if not required:
            given = (words >= 0) & self._text.is_number(words)
            values = np.full(words.shape, np.nan)
            values[given] = self._text.numbers(words[given])
            return values
        if (short := self._rows[(words < 0).any(axis=1)]).size:
            raise self._text.fault(
                self._text.lines[short[0]], "lacks a coordinate, or has one that is no plain number"
            )
        return self._text.numbers(words)

    def _attribute(self, column: int) -> Array:
        return self._read([column])[:, 0]

    def _check_counts(self) -> None:
        """In PTS, a line with one number says how many points follow."""
        text = self._text
        self._counters = np.flatnonzero((text.counts == 1) & text.is_number(text.lines))
        self._scan = np.searchsorted(self._counters, self._rows)
        found = np.bincount(self._scan, minlength=len(self._counters) + 1)[1:]
        declared = text.values[text.lines[self._counters]]
        self._counted = declared == found
        if len(found) == 1 and self._counters[0] == 0 and not self._counted[0]:
            self.warnings.append(
                f"The first line announces {declared[0]:,.0f} points, but there are {found[0]:,}. "
                "Check that the file is whole."
            )

    def add_values(self, name: str, values: Array) -> None:
        text, gap, width = self._text, self._delimiter or b" ", self._words.shape[1]
        title_end, titles = self._title_row()
        if name in titles[:width]:
            words = self._words[:, titles.index(name)]
            return text.put(words[words >= 0], values[words >= 0])
        if title_end:
            text.replace([title_end], [title_end], [gap + name.encode()])
        else:
            self.warnings.append(f'The file has no titles. Its last column is "{name}".')
        breaks = np.append(np.flatnonzero((text.data == 10) | (text.data == 13)), len(text.data))
        ends = breaks[np.searchsorted(breaks, text.starts[text.lines[self._rows]])]
        if self._delimiter:  # A row that stops short gets the empty cells that it lacks.
            marks = self._marks()
            cells = np.searchsorted(marks, ends) - np.searchsorted(marks, self._begins)
            filler, lacking = gap, (np.median(cells) - cells).astype(int)
        else:
            filler, lacking = b" nan", width - text.counts[self._rows]
        has_commas = any(b"," in text.word(word) for word in self._words[:100, self._xyz].ravel())
        added = [
            filler * count + gap + (b"%.6g" % value).replace(b".", b"," if has_commas else b".")
            for count, value in zip(lacking.tolist(), values.tolist(), strict=True)
        ]
        text.replace(ends.tolist(), ends.tolist(), added)

    def _title_row(self) -> tuple[int, list[str]]:
        """Where the line of titles ends, and its cells. Without one, 0 and none."""
        head = self._text.plain[: self._begins[0]]
        lines = list(re.finditer(rb"[^\r\n]+", head))[::-1]
        rows = [(one.end(), self._cells(decode_name(one[0]).lstrip("#/%! "))) for one in lines]
        full = [row for row in rows if len(row[1]) >= self._words.shape[1]]
        named = [row for row in full if columns.names_positions(row[1])]
        # With --columns, titles of any kind may stand right above the points.
        plain = [row for row in full[:1] if row == rows[0] and lines[0][0][:1] not in b"#/%!"]
        return next(iter(named + plain), (0, []))

    def save(self, output: Output) -> None:
        text, part = self._text, self.parts[0]
        rows = part.positions.changed()
        points, words = part.in_file_units(rows), self._words[rows][:, self._xyz]
        for axes in ([0, 1], [2]) if part.frame else (slice(None),):  # Each unit has its decimals.
            text.put(words[:, axes], points[:, axes])
        for channel, chosen, scale in (
            (part.normals, self._nxyz, 1),
            (part.colors, self._rgb, self._white if part.colors else 1),
        ):
            if channel and len(rows := channel.column.changed()):
                values = channel.column.values[rows] * scale
                text.put(self._words[rows][:, chosen], values, whole=scale > 1)
        if part.kept is not None:
            text.drop_lines(text.lines[self._rows[~part.kept]])
            left = np.bincount(self._scan, part.kept, len(self._counters) + 1)[1:]
            text.put(text.lines[self._counters[self._counted]], left[self._counted], whole=True)
        output.content = self._text_file.with_body(text.pieces())


def _ends_in_totals(points: Array) -> bool:
    """As a spreadsheet may."""
    last = points[-1]
    return len(points) > 9 and last.all() and np.allclose(points[:-1].sum(axis=0), last, 1e-4, 0)


def _no_points() -> DetailLayersError:
    return DetailLayersError(
        "No lines with x, y and z were found. Export the points as three columns of numbers."
    )


def write(parts: list[Part], output: Output) -> list[str]:
    """A new file: coordinates, colours, normals and the rest. Only CSV has titles."""
    part, is_csv = convert.as_cloud(parts), output.suffix == ".csv"
    warnings: list[str] = []
    axes = ["x", "y", "z"]
    if part.frame:
        axes = columns.titles_of(part.frame.units)
    fields: dict[str, Array] = dict(zip(axes, part.in_file_units().T, strict=True))
    others = {name: read() for name, read in part.attributes.items()}
    if output.suffix == ".pts" and (part.colors or "intensity" in others):
        fields["intensity"] = others.pop("intensity", np.zeros(len(fields["x"])))
    if part.colors:
        levels = convert.levels(part.colors.column, warnings)
        fields |= zip(("red", "green", "blue"), levels.T, strict=False)
    if part.normals:
        fields |= zip(("nx", "ny", "nz"), part.normals.column.values.T.astype("f4"), strict=True)
    fields |= {name: values for name, values in others.items() if name not in fields}
    table = np.column_stack(list(fields.values())).astype(np.float64)
    pattern = ("," if is_csv else " ").join(map(exact_pattern, table.T)) + "\n"
    titles = ",".join(name.replace(",", " ") for name in fields) + "\n"
    head = titles if is_csv else f"{len(table)}\n" if output.suffix == ".pts" else ""
    output.content = b"".join([head.encode(), *lines_of(pattern, table)])
    if (others or part.frame) and not is_csv:
        warnings.append(f"The file has no titles. Its columns are: {', '.join(fields)}.")
    return warnings
