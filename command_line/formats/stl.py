"""STL: text with several solids, or binary with the facet colours of Magics or VisCAM."""

from __future__ import annotations

import codecs
import itertools
import re
from collections.abc import Iterator

import numpy as np

from ...core.arrays import Array, in_chunks, lengths
from ...core.errors import DetailLayersError
from . import convert
from .model import Column, Model, Part, damaged
from .polygons import triangle_normals, triangulated
from .side_files import Output, Source
from .text import Text, TextFile, not_utf8, ranges

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("color", "<u2")])
_HEADER = 84
_FLAG = 1 << 15  # To Magics, the facet has the header's colour. To VisCAM, it has one of its own.
_LEVELS = 31
_BLOCK = 1 << 20  # Bytes of text, whose words fit the cache.
_BETWEEN_FACETS = re.compile(rb"(?i)[\r\n](?=[ \t]*facet\s)")

HOLDS = frozenset({"faces"})


class StlFile(Model):
    """Every corner has a vertex of its own."""

    def __init__(self, content: bytes, source: Source) -> None:
        super().__init__()
        self._content = content
        self._text: Text | None = None
        self._colors: Column | None = None
        declared = int.from_bytes(content[80:_HEADER], "little")
        if len(content) != _HEADER + declared * _FACET.itemsize and _begins_as_text(content):
            self._text_file = TextFile(content)
            self._read_text(self._text_file.body, source.path.stem)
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

    def _read_text(self, plain: bytes, name: str) -> None:
        self._titles, self._found = [(name, 0)], list[tuple[Array, Array, Array]]()
        self._text = text = Text.gathered(plain, self._numbers_in(plain))
        if not self._found:
            return
        is_vertex, is_first, self._has_normal = map(np.concatenate, zip(*self._found, strict=True))
        words = np.arange(len(text.starts), dtype=text.starts.dtype).reshape(-1, 3)
        self._vertex_words, self._normal_words = (
            words.compress(one, 0) for one in (is_vertex, ~is_vertex)
        )
        tail = plain[text.starts[-1] :].lower()
        if not re.search(rb"end\s*(facet\s*$|solid)", tail):
            raise damaged("last facet")
        if not re.search(rb"end\s*solid", tail):
            self.warnings.append("The file has no endsolid line. Check that it is whole.")
        self._positions = Column(text.numbers(self._vertex_words))
        self._face_starts = starts = np.flatnonzero(is_first)
        bounds = np.append(starts, len(is_first))
        if (short := starts[np.diff(bounds) < 3]).size:
            word = self._vertex_words[short[0], 0]
            raise text.fault(word, "is in a facet with fewer than three vertices")
        for (title, first), (_, last) in itertools.pairwise([*self._titles, ("", len(starts))]):
            if first < last:
                corners = np.arange(bounds[first], bounds[last], dtype=np.int32)
                own = starts[first:last] - starts[first]
                self.parts.append(Part(title or name, self._positions, corners, own))

    def _numbers_in(self, plain: bytes) -> Iterator[tuple[Text, Array]]:
        """The words of normals and vertices, block by block. Notes their roles, and the solids."""
        end = faces = 0
        while end < len(plain):
            cut = _BETWEEN_FACETS.search(plain, end + _BLOCK)
            start, end = end, cut.end() if cut else len(plain)
            text = Text(plain, span=slice(start, end))
            vertices, solids = _vertices_and_solids(text)
            is_first = np.diff(vertices, prepend=-9) != 4
            firsts = vertices[is_first]
            counts = faces + np.searchsorted(firsts, solids)
            self._titles += zip((text.name_after(one)[:80] for one in solids), counts, strict=True)
            if len(vertices):
                if vertices[-1] + 3 >= len(text.starts):
                    raise damaged("facets")
                # A normal counts if it stands right before "outer loop".
                has_normal = np.zeros(len(firsts), bool)
                has_normal[text.matching(np.maximum(firsts - 6, 0), b"normal")] = True
                has_normal &= firsts >= 6
                leaders = np.append(vertices, firsts[has_normal] - 6)
                order, faces = np.argsort(leaders, kind="stable"), faces + len(firsts)
                self._found.append((order < len(vertices), is_first, has_normal))
                yield text, (leaders[order] + np.arange(1, 4)[:, None]).T.ravel()

    def _new_normals(self, given: Array) -> tuple[Array, Array]:
        """Which of the `given` facets have moved, and their normals."""
        moved = np.zeros(len(self._positions.values), bool)
        moved[self._positions.changed()] = True
        faces = np.logical_or.reduceat(moved, self._face_starts) & given
        points, corners = np.ascontiguousarray(self._positions.values), np.arange(3)
        return faces, in_chunks(
            lambda starts: triangle_normals(points, starts[:, None] + corners),
            self._face_starts[faces],
        )

    def save(self, output: Output) -> None:
        """A normal of zero leaves it to the reader, and stays."""
        if text := self._text:
            faces, normals = self._new_normals(self._has_normal)
            words = self._normal_words.compress(faces[self._has_normal], axis=0)
            normals[~in_chunks(lambda part: lengths(text.values.take(part)) > 0, words)] = 0
            text.put(self._vertex_words, self._positions.values)
            text.put(words, normals)
            output.content = self._text_file.with_body(text.pieces())
            return
        self._warn_of_float32(self._positions)
        facets = self._facets.copy()
        if self._positions.values is not self._positions.original:
            facets["corners"] = self._positions.values.reshape(-1, 3, 3)
            faces, normals = self._new_normals(facets["normal"].any(axis=1))
            facets["normal"][faces] = normals
        if self._colors and len(rows := self._colors.changed()):
            levels = np.round(self._colors.values[rows].clip(0, 1) * _LEVELS).astype(np.int32)
            facets["color"][rows] = (levels << self._shifts).sum(axis=1) | self._own_flag
        trailer = self._content[_HEADER + facets.nbytes :]
        output.content = _binary(self._content[:80], facets) + trailer


def _begins_as_text(content: bytes) -> bool:
    """A binary file may begin with "solid" too, but its numbers have zero bytes."""
    head = content[:4096].removeprefix(codecs.BOM_UTF8).lower()
    if b"s\0o\0l\0i\0d" in head[:32]:
        raise not_utf8()
    return bool(re.match(rb"\s*(solid|facet)", head)) and b"\0" not in head.rstrip(b"\0")


def _vertices_and_solids(text: Text) -> tuple[Array, Array]:
    """The words that begin them. A solid's name is any words, unless the facets are in its line."""
    vertices = text.search(b"vertex")
    solids, ends = (one[text.leads[one]] for one in map(text.search, (b"solid", b"endsolid")))
    names = np.array([text.rest(word) for word in (*solids, *ends)], text.starts.dtype)
    first, last = np.searchsorted(vertices, np.searchsorted(text.starts, names.reshape(-1, 2).T))
    counts = np.where(last - first < 3, last - first, 0)
    return np.delete(vertices, ranges(first, counts)), solids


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
