"""STL: text with several solids, or binary with the facet colours of Magics or VisCAM."""

from __future__ import annotations

import itertools
import re

import numpy as np

from ..core.arrays import Array, dots
from ..core.errors import DetailLayersError
from . import convert
from .model import Column, Model, Part, damaged
from .polygons import triangle_normals, triangulated
from .side_files import Output, Source
from .text import Encoded, Text

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("color", "<u2")])
_HEADER = 84
_FLAG = 1 << 15  # To Magics, the facet has the header's colour. To VisCAM, it has one of its own.
_LEVELS = 31

HOLDS = frozenset({"faces"})


class StlFile(Model):
    """Every corner has a vertex of its own."""

    def __init__(self, content: bytes, source: Source) -> None:
        super().__init__()
        self._content = content
        self._text: Text | None = None
        self._colors: Column | None = None
        declared = int.from_bytes(content[80:_HEADER], "little")
        self._encoded = Encoded(content[:4096])
        start = self._encoded.plain
        is_text = re.match(rb"(?i)\s*solid|\s*facet", start) and b"\0" not in start.rstrip(b"\0")
        if is_text and len(content) != _HEADER + declared * _FACET.itemsize:
            self._encoded = Encoded(content)
            self._read_text(Text(self._encoded.plain), source.path.stem)
        else:
            self._read_binary(declared, source.path.stem)
        if not self.parts:
            raise DetailLayersError("The file has no facets. Choose one that has some.")

    def _read_binary(self, declared: int, name: str) -> None:
        content = self._content
        count, rest = divmod(len(content) - _HEADER, _FACET.itemsize)
        if count < 0 or (rest and not 0 < declared <= count):
            raise damaged("facets")
        if rest or not content[_HEADER + declared * _FACET.itemsize :].strip(b"\0"):
            count = min(count, declared)  # What follows is padding, or a trailer.
        if count != declared:
            self.warnings.append(
                f"The header announces {declared:,} facets, but there are {count:,}. All were read."
            )
        self._facets: Array = np.frombuffer(content, _FACET, count, _HEADER)
        with np.errstate(invalid="ignore"):  # Signalling NaNs.
            self._positions = Column(self._facets["corners"].astype(np.float64).reshape(-1, 3))
        self._face_starts = np.arange(0, 3 * count, 3)
        if count:
            part = Part(
                name, self._positions, np.arange(3 * count, dtype=np.int32), self._face_starts
            )
            self.parts.append(part)
            self._colors = self._read_colors()
            part.colors = part.per_face(self._colors) if self._colors else None

    def _read_colors(self) -> Column | None:
        bits = self._facets["color"]
        default = re.search(rb"(?s)COLOR=(...)", self._content[:80])
        self._shifts = np.array([0, 5, 10] if default else [10, 5, 0])
        self._own_flag = 0 if default else _FLAG
        own = bits & _FLAG == self._own_flag
        if not (bits.any() if default else own.any()):
            return None
        colors = (bits[:, None] >> self._shifts & _LEVELS) / _LEVELS
        colors[~own] = np.frombuffer(default[1], np.uint8) / 255 if default else np.nan
        return Column(np.round(colors * 255) / 255)

    def _read_text(self, text: Text, name: str) -> None:
        self._text, keywords = text, np.flatnonzero(~text.is_number(slice(None)))
        vertices = keywords[text.matching(keywords, b"vertex")]
        solids, ends = (
            text.lines[text.matching(text.lines, key)] for key in (b"solid", b"endsolid")
        )
        for title in np.append(solids, ends) if len(text.lines) > 2 else ():  # Names are any words.
            end = np.append(text.lines, len(text.starts))[np.searchsorted(text.lines, title) + 1]
            vertices = np.delete(vertices, slice(*np.searchsorted(vertices, (title, end))))
        if len(vertices) == 0:
            return
        tail = text.plain[text.starts[vertices[-1]] :].lower()
        if vertices[-1] + 3 >= len(text.starts) or not re.search(rb"end\s*(facet\s*$|solid)", tail):
            raise damaged("last facet")
        if not re.search(rb"end\s*solid", tail):
            self.warnings.append("The file has no endsolid line. Check that it is whole.")
        self._vertex_words = vertices[:, None] + np.arange(1, 4)
        self._positions = Column(text.numbers(self._vertex_words))
        self._face_starts = starts = np.flatnonzero(np.diff(vertices, prepend=-9) != 4)
        if (short := starts[np.diff(starts, append=len(vertices)) < 3]).size:
            raise text.fault(vertices[short[0]], "is in a facet with fewer than three vertices")
        # A normal counts if it stands right before "outer loop".
        self._normal_words = vertices[starts] - 6
        self._has_normal = np.zeros(len(starts), bool)
        self._has_normal[text.matching(np.maximum(self._normal_words, 0), b"normal")] = True
        self._has_normal &= self._normal_words >= 0
        names = [name, *(text.name_after(word)[:80] for word in solids)]
        cuts = [0, *np.searchsorted(vertices[starts], solids), len(starts)]
        bounds = np.append(starts, len(vertices))
        for title, (first, last) in zip(names, itertools.pairwise(cuts), strict=True):
            if first < last:
                corners = np.arange(bounds[first], bounds[last], dtype=np.int32)
                own = starts[first:last] - starts[first]
                self.parts.append(Part(title or name, self._positions, corners, own))

    def _new_normals(self, rows: Array) -> tuple[Array, Array]:
        """The facets that these vertices are in, and their normals."""
        moved = np.zeros(len(self._positions.values), bool)
        moved[rows] = True
        faces = np.flatnonzero(np.logical_or.reduceat(moved, self._face_starts))
        triangles = self._face_starts[faces, None] + np.arange(3)
        return faces, triangle_normals(self._positions.values, triangles)

    def save(self, output: Output) -> None:
        """A normal of zero leaves it to the reader, and stays."""
        rows = self._positions.changed()
        faces, normals = self._new_normals(rows)
        if text := self._text:
            text.put(self._vertex_words, self._positions.values)
            given = self._has_normal[faces]
            words = self._normal_words[faces[given], None] + np.arange(1, 4)
            old = text.values[words]
            text.put(words, normals[given] * (dots(old, old) > 0)[:, None])
            output.content = self._encoded.like(text.content())
            return
        self._warn_of_float32(self._positions)
        facets = self._facets.copy()
        if len(rows):
            facets["corners"] = self._positions.values.reshape(-1, 3, 3)
            given = facets["normal"][faces].any(axis=1)
            facets["normal"][faces[given]] = normals[given]
        if self._colors and len(rows := self._colors.changed()):
            levels = np.round(self._colors.values[rows].clip(0, 1) * _LEVELS).astype(np.int32)
            facets["color"][rows] = (levels << self._shifts).sum(axis=1) | self._own_flag
        trailer = self._content[_HEADER + facets.nbytes :]
        output.content = _binary(self._content[:80], facets) + trailer


def _binary(header: bytes, facets: Array) -> bytes:
    return b"".join([header, len(facets).to_bytes(4, "little"), facets.view(np.uint8).data])


def write(parts: list[Part], output: Output) -> list[str]:
    part = convert.joined([Part("", one.positions, one.corners, one.face_starts) for one in parts])
    points = part.positions.values
    triangles = part.corners[triangulated(points, part.corners, part.face_starts)[0]]
    if len(triangles) == 0:
        raise DetailLayersError("STL holds only faces, and there are none. Write a .ply file.")
    facets = np.zeros(len(triangles), _FACET)
    facets["corners"] = points[triangles]
    facets["normal"] = triangle_normals(points, triangles)
    output.content = _binary(bytes(80), facets)
    if convert.far_origin(points).any():
        return [convert.FLOAT32_WARNING]
    return []
