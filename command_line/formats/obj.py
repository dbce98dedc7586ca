"""Wavefront OBJ, with colours after the coordinates or in ZBrush's #MRGB comments."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import DetailLayersError
from . import convert, mtl
from .model import (
    Y_UP,
    Channel,
    Column,
    Material,
    Model,
    Part,
    no_geometry,
    require_vertices,
    white_of,
)
from .side_files import Output, Source, missing
from .text import Text, TextFile, decode_name, exact_pattern, lines_of, offsets, ranges

_POLYPAINT = re.compile(rb"#MRGB ((?:[0-9a-fA-F]{8})+)")
_LIBRARY_NAME = re.compile(rb'(?i)"[^"]*"|\S.*?(?:\.mtl(?=\s)|$)')
_SLASH = ord("/")
_SAMPLE = 1000  # Statements. Some writers have one before every face.

HOLDS = convert.EVERYTHING - {"alpha", "attributes"} | {f"{role} textures" for role in mtl.ROLES}


class _CornerWords(NamedTuple):
    """The corners that name a UV or a normal, and the words that do."""

    corners: Array
    words: Array


class _Indices(NamedTuple):
    vertices: Array  # The word of each corner's vertex.
    sizes: Array  # The number of corners of each statement.
    uvs: _CornerWords
    normals: _CornerWords


class _Faces(NamedTuple):
    """All faces of a file. `corners` has a vertex for each corner; other arrays go by face."""

    lines: Array
    starts: Array
    sizes: Array
    corners: Array
    uvs: Channel | None
    materials: list[Material]
    material_numbers: Array


class ObjFile(Model):
    """`_v` and `_vn` are the lines of those statements."""

    def __init__(self, content: bytes, source: Source) -> None:
        super().__init__()
        self._text_file = TextFile(content)
        self._text = text = Text(self._text_file.body, b"/", script=True)
        self._v, self._vn = self._statements(b"v"), self._statements(b"vn")
        if len(self._v) == 0:
            raise no_geometry()
        self._positions = Column(text.numbers(self._words(self._v, 3)))
        self._normals = Column(text.numbers(self._words(self._vn, 3)))
        self._colors = self._read_colors()
        self._read_parts(source)
        if self.parts[0].is_cloud and len(self._statements(b"cstype")):
            raise DetailLayersError("It holds only free-form surfaces. Export it as polygons.")
        if self.parts[0].is_cloud and text.ends_within_line:
            self.warnings.append(
                "The file has no faces and no line break at its end. It was read as a point cloud; "
                "if it should be a mesh, copy it again."
            )
        smoothing = {text.name_after(word) for word in text.lines[self._statements(b"s")[:_SAMPLE]]}
        for part in self.parts:
            part.smooth = bool(smoothing) and not smoothing & {"0", "off"}
        if len(smoothing) > 1 and len(self._vn) == 0:
            self.extras.append("smoothing groups")
        if len(self._statements(b"g")) > 1:
            self.extras.append("groups")

    def _statements(self, keyword: bytes) -> Array:
        """The lines that begin with a keyword."""
        return self._text.matching(self._text.lines, keyword)

    def _words(self, lines: Array, count: int) -> Array:
        """The first words after the keyword."""
        text = self._text
        if (short := lines[text.counts[lines] <= count]).size:
            raise text.fault(text.lines[short[0]], f"has fewer than {count} numbers")
        return text.lines[lines, None] + np.arange(1, count + 1)

    def _read_colors(self) -> Column | None:
        text = self._text
        painted = text.counts[self._v] >= 7
        self._polypaint = [] if painted.any() else list(_POLYPAINT.finditer(text.plain))
        if painted.any():
            values = np.full((len(painted), 3), np.nan)
            values[painted] = text.numbers(self._words(self._v[painted], 6)[:, 3:])
            self._white = white_of(values)
            return Column(values / self._white)
        digits = b"".join(line[1] for line in self._polypaint)
        self._mrgb = np.frombuffer(bytes.fromhex(digits.decode()), np.uint8).reshape(-1, 4)
        if len(self._mrgb) == len(self._v):
            return Column(self._mrgb[:, 1:] / 255)
        if self._polypaint:
            self.warnings.append("The #MRGB colours do not match the vertices, and were not read.")
        return None

    def _indices(self, lines: Array) -> _Indices:
        """The index words of these `f`, `l` or `p` statements, as in `vertex/uv/normal`."""
        text = self._text
        counts = text.counts[lines] - 1
        words = ranges(text.lines[lines] + 1, counts)
        starts = text.starts[words]
        after_slash = text.data[starts - 1] == _SLASH
        if not after_slash.any() or after_slash[0]:
            nothing = _CornerWords(words[:0], words[:0])
            return _Indices(words, counts, nothing, nothing)
        is_normal = after_slash & ((text.data[starts - 2] == _SLASH) | np.roll(after_slash, 1))
        corners_before = np.append(0, np.cumsum(~after_slash))
        sizes = np.diff(corners_before[np.append(0, np.cumsum(counts, dtype=np.int64))])
        corner = corners_before[1:] - 1
        uvs, normals = (
            _CornerWords(corner[at], words[at]) for at in (after_slash & ~is_normal, is_normal)
        )
        return _Indices(words[~after_slash], sizes, uvs, normals)

    def _rows(self, words: Array, lines: Array) -> Array:
        """The rows among these lines that index words mean. Negative ones count backward."""
        text = self._text
        numbers = text.numbers(words)
        if (back := numbers < 0).any():
            numbers[back] += np.searchsorted(text.lines[lines], words[back]) + 1
        return numbers - 1

    def _corner_rows(self, named: _CornerWords, lines: Array, count: int) -> Array | None:
        corners, words = named
        if len(words) == 0 or len(lines) == 0:
            return None
        found, rows = self._rows(words, lines), np.full(count, -1, np.int32)
        rows[corners] = np.where((found >= 0) & (found < len(lines)), found, -1)
        return rows

    def _read_parts(self, source: Source) -> None:
        """A part for each `o` statement with faces or lines, or else one cloud."""
        text, objects = self._text, self._statements(b"o")
        faces = self._read_faces(source)
        edges, edge_lines = self._read_edges()
        names = [source.path.stem, *(text.name_after(word) for word in text.lines[objects])]
        first_lines = np.concatenate([[0], objects, [len(text.lines)]])
        face_spans, edge_spans = (
            itertools.pairwise(np.searchsorted(lines, first_lines))
            for lines in (faces.lines, edge_lines)
        )
        self._part_corners: list[Array | slice] = []  # Which of the file's corners each part has.
        for name, face_span, edge_span in zip(names, face_spans, edge_spans, strict=True):
            part = self._part(name or names[0])
            corners = self._add_faces(part, faces, slice(*face_span))
            part.edges = edges[slice(*edge_span)]
            if not part.is_cloud:
                self.parts.append(part)
                self._part_corners.append(corners)
        if len(self.parts) > 1:
            uses = np.bincount(np.append(faces.corners, edges), minlength=len(self._v))
            if not uses.all():
                self.extras.append("spare vertices")
        self.parts = self.parts or [self._part(names[-1] or names[0])]

    def _read_faces(self, source: Source) -> _Faces:
        text, lines, vt = self._text, self._statements(b"f"), self._statements(b"vt")
        words, sizes, named_uvs, self._named_normals = self._indices(lines)
        if len(lines) and lines[-1] == len(text.lines) - 1 and text.ends_within_line:
            uneven = sizes[-1] < 3 or (text.counts[-1] - 1) % sizes[-1]
            if uneven or (text.plain.endswith(b"/") and text.plain.count(b"/ ", -200) < 2):
                raise text.fault(text.lines[-1], "is cut off")
        corners = require_vertices(self._rows(words, self._v), len(self._v))
        self._normal_rows = self._corner_rows(self._named_normals, self._vn, len(corners))
        uv_rows = self._corner_rows(named_uvs, vt, len(corners))
        uvs = None if uv_rows is None else Channel(Column(self._read_uvs(vt)), uv_rows)
        return _Faces(
            lines, offsets(sizes), sizes, corners, uvs, *self._read_materials(lines, source)
        )

    def _read_edges(self) -> tuple[Array, Array]:
        """The `(edges, 2)` vertices along the `l` statements, and the line of each edge."""
        lines = self._statements(b"l")
        indices = self._indices(lines)
        chain = require_vertices(self._rows(indices.vertices, self._v), len(self._v))
        line = np.repeat(lines, indices.sizes)
        linked = np.flatnonzero(line[1:] == line[:-1])
        return np.stack([chain[linked], chain[linked + 1]], axis=1), line[linked]

    def _add_faces(self, part: Part, faces: _Faces, span: slice) -> Array | slice:
        """Give the part those of a span of faces that have three corners. Returns their corners."""
        starts, sizes = faces.starts[span], faces.sizes[span]
        valid = sizes >= 3
        at: Array | slice
        if len(sizes) and valid.all():
            at = slice(starts[0], starts[-1] + sizes[-1])
        else:
            at = ranges(starts[valid], sizes[valid])
        part.corners, part.face_starts = faces.corners[at], offsets(sizes[valid])
        part.materials, part.face_materials = faces.materials, faces.material_numbers[span][valid]
        if self._normal_rows is not None:
            rows = self._normal_rows[at].copy()
            part.normals = Channel(self._normals, rows) if (rows >= 0).any() else None
        if faces.uvs and ((rows := part.corner_rows(faces.uvs)[at]) >= 0).any():
            part.uvs = Channel(faces.uvs.column, rows)
        return at

    def _part(self, name: str) -> Part:
        part = Part(name, self._positions, places=[Y_UP])
        part.colors = Channel(self._colors) if self._colors else None
        part.normals = Channel(self._normals) if len(self._vn) == len(self._v) else None
        return part

    def _read_uvs(self, lines: Array) -> Array:
        text, uvs = self._text, np.zeros((len(lines), 2))
        uvs[:, :1] = text.numbers(self._words(lines, 1))
        both = text.counts[lines] > 2
        uvs[both, 1] = text.numbers(text.lines[lines[both]] + 2)
        return uvs

    def _read_materials(self, faces: Array, source: Source) -> tuple[list[Material], Array]:
        text, uses = self._text, self._statements(b"usemtl")
        names = [text.name_after(word) for word in text.lines[uses]]
        self._find_libraries(source, set(names) - {"", "(null)", "None"})
        known: dict[str, Material] = {}
        for library in self._libraries.values():
            known = library.materials | known
            self.warnings += library.warnings
            self.extras += library.extras
        if not names and len(known) == 1:  # Some scanners leave out the statement.
            return list(known.values()), np.zeros(len(faces), np.int32)
        known = {name.lower(): material for name, material in known.items()} | known
        numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
        materials = [
            known.get(name) or known.get(name.lower()) or Material(name) for name in numbers
        ]
        in_force = np.array([-1, *(numbers[name] for name in names)], np.int32)
        return materials, in_force[np.searchsorted(uses, faces)]

    def _find_libraries(self, source: Source, used: set[str]) -> None:
        """Fills `_libraries`, by the range of bytes that names each."""
        text, lost = self._text, []
        self._libraries: dict[tuple[int, int], mtl.Library] = {}
        for word in text.lines[self._statements(b"mtllib")]:
            spans = [text.rest(word)]
            if not source.find(text.plain[slice(*spans[0])]):  # The blanks may part several names.
                spans = [name.span() for name in _LIBRARY_NAME.finditer(text.plain, *spans[0])]
            for span in spans:
                if file := source.find(text.plain[slice(*span)]):
                    self._libraries[span] = mtl.Library(file, source)
                else:
                    lost.append(span)
        if not self._libraries and (used or lost):
            self._adopt_library(source, used, lost)
        names = (decode_name(text.plain[slice(*span)]) for span in lost)
        self.warnings += [missing("material library", name) for name in names]

    def _adopt_library(self, source: Source, used: set[str], lost: list[tuple[int, int]]) -> None:
        """Take a renamed library beside the file, if it defines materials that the file uses."""
        own, others = f"{source.path.stem}.mtl", source.siblings(".mtl")
        for name in [own, *others] if lost and len(others) == 1 else [own]:
            if (file := source.find(os.fsencode(name))) is None:
                continue
            library = mtl.Library(file, source)
            if used & set(library.materials) or (name == own and not used):
                self._libraries[lost.pop(0) if lost else (0, 0)] = library
                self.warnings.append(f'The materials were taken from "{name}", beside the file.')
                return

    def save(self, output: Output) -> None:
        text, kept = self._text, self.parts[0].kept
        for column, lines in ((self._positions, self._v), (self._normals, self._vn)):
            if len(rows := column.changed()):
                text.put(self._words(lines[rows], 3), column.values[rows])
        if len(self._normals.origins):
            self._insert_normals()
        if self._colors and self._polypaint:
            if len(self._colors.changed()) or kept is not None:
                self._write_polypaint(self._colors, kept)
        elif self._colors and len(rows := self._colors.changed()):
            words = self._words(self._v[rows], 6)[:, 3:]
            text.put(words, self._colors.values[rows] * self._white, whole=self._white > 1)
        if kept is not None:
            self._drop_points(kept)
        for (start, end), library in self._libraries.items():
            name = library.reference(output, text.plain[start:end])
            text.replace([start], [end], [name if end else b"mtllib " + name + text.newline])
        output.content = self._text_file.with_body(text.pieces())

    def _insert_normals(self) -> None:
        """A normal that several places shared is now several. The new ones follow it."""
        text, normals, count = self._text, self._normals, len(self._vn)
        assert self._normal_rows is not None
        order = np.argsort(np.append(np.arange(count), normals.origins), kind="stable")
        number = np.argsort(order) + 1
        ends = [text.rest(word)[1] for word in text.lines[self._vn[normals.origins]]]
        added = b"".join(lines_of("vn %.6f %.6f %.6f\n", normals.values[count:])).splitlines()
        text.replace(ends, ends, [text.newline + line for line in added] if added else [])
        rows = self._normal_rows.copy()
        for part, at in zip(self.parts, self._part_corners, strict=True):
            if part.normals:
                rows[at] = part.normals.corners
        corners, words = self._named_normals
        valid = rows[corners] >= 0
        text.put(words[valid], number[rows[corners[valid]]], whole=True)

    def _write_polypaint(self, colors: Column, kept: Array | None) -> None:
        mrgb = self._mrgb.copy()
        mrgb[:, 1:] = np.round(colors.values.clip(0, 1) * 255)
        kept = np.ones(len(mrgb), bool) if kept is None else kept
        cuts = np.cumsum([len(line[1]) // 8 for line in self._polypaint])[:-1]
        blocks = zip(np.split(mrgb, cuts), np.split(kept, cuts), strict=True)
        self._text.replace(
            [line.start(1) for line in self._polypaint],
            [line.end(1) for line in self._polypaint],
            [block[keep].tobytes().hex().encode() for block, keep in blocks],
        )

    def _drop_points(self, kept: Array) -> None:
        text, points = self._text, self._statements(b"p")
        for lines in (self._v, self._vn, self._statements(b"vt")):
            if len(lines) == len(kept):
                text.drop_lines(text.lines[lines[~kept]])
        words, sizes, *_ = self._indices(points)
        rows = require_vertices(self._rows(words, self._v), len(kept))
        text.put(words[kept[rows]], np.cumsum(kept)[rows[kept[rows]]], whole=True)
        gone = words[~kept[rows]]
        text.replace(text.ends[gone - 1].tolist(), text.ends[gone].tolist(), [b""] * len(gone))
        left = np.bincount(np.repeat(np.arange(len(points)), sizes), kept[rows], len(points))
        text.drop_lines(text.lines[points[left == 0]])


def write(parts: list[Part], output: Output) -> list[str]:
    """A new file. Vertices are split where they have several colours."""
    materials = dict.fromkeys(material for part in parts for material in part.materials)
    names = dict(zip(materials, convert.distinct([one.name for one in materials]), strict=True))
    out = [b"mtllib " + mtl.write(names, output) + b"\n"] if names else []
    next_numbers = np.ones(3, np.int64)  # Of the next vertex, UV and normal.
    for part, name in zip(parts, convert.distinct([part.name for part in parts]), strict=True):
        part = convert.per_vertex(part, ("colors",))
        out += [f"o {name}\n".encode(), *_vertex_lines(part)]
        indices, counts = [part.corners], [len(part.positions.values), 0, 0]
        for slot, keyword, channel in ((1, "vt", part.uvs), (2, "vn", part.normals)):
            if channel:
                values = np.nan_to_num(channel.column.values)
                out += lines_of(keyword + " %.9g" * values.shape[1] + "\n", values)
                indices.append(part.corner_rows(channel))
                counts[slot] = len(values)
        numbers = np.stack(indices, axis=1) + next_numbers[np.flatnonzero(counts)]
        out += _face_lines(part, numbers, names)
        out += lines_of("l %d %d\n", part.edges + next_numbers[0])
        next_numbers += counts
    output.content = b"".join(out)
    return []


def _vertex_lines(part: Part) -> Iterator[bytes]:
    table = part.positions.values
    pattern = "v" + f" {exact_pattern(table)}" * 3
    if part.colors:
        table = np.hstack([table, convert.srgb(part.colors.column)[:, :3].clip(0, 1)])
        pattern += " %.7f" * 3
    return lines_of(pattern + "\n", table)


def _face_lines(part: Part, numbers: Array, names: dict[Material, str]) -> Iterator[bytes]:
    """`numbers` has a row for each corner: its vertex, then its UV and normal if it has them."""
    if part.normals:
        corner = " %d/%d/%d" if part.uvs else " %d//%d"
    else:
        corner = " %d/%d" if part.uvs else " %d"
    sizes, used, current = part.face_sizes, part.material_of_faces(), None
    # Faces of one size and material share a pattern.
    runs = np.flatnonzero(np.diff(sizes, prepend=0) | np.diff(used, prepend=-2))
    for first, end in itertools.pairwise([*runs, len(sizes)]):
        if names and used[first] != current:
            current = used[first]
            yield f"usemtl {names[part.materials[current]] if current >= 0 else ''}\n".encode()
        run = numbers[part.face_starts[first] :][: sizes[first] * (end - first)]
        yield from lines_of("f" + corner * sizes[first] + "\n", run.reshape(end - first, -1))
