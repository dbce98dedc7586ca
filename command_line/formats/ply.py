"""PLY: meshes, clouds and Gaussian splats, with MeshLab's way of naming textures."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from ...core.arrays import Array
from ...core.errors import DetailLayersError
from . import convert
from .model import HARMONIC, Channel, Column, Material, Model, Part, require_vertices, white_of
from .ply_table import TYPES, Element, PlyTable
from .polygons import strip_triangles
from .side_files import Output, Source, missing, safe_name
from .text import decode_name, offsets, ranges

_COLORS = ("red green blue", "diffuse_red diffuse_green diffuse_blue", "r g b")
_SPLAT_COLORS = "f_dc_0 f_dc_1 f_dc_2"
_NORMALS = ("nx ny nz", "normal_x normal_y normal_z")
_UVS = ("s t", "u v", "texture_u texture_v", "texture_s texture_t")
_INDICES = ("vertex_indices", "vertex_index")
_TEXTURE = re.compile(rb"(?i)[\r\n][ \t]*comment[ \t]+TextureFile[ \t]+([^\r\n]*[^\s])")

HOLDS = convert.EVERYTHING - {"objects", "materials"}


class PlyFile(Model):
    adds_values = True

    def __init__(self, content: bytes, source: Source) -> None:
        super().__init__()
        self._table = table = PlyTable(content)
        self.warnings = table.warnings
        vertex = table.element("vertex")
        if vertex is None:
            raise DetailLayersError("The file has no vertices. Choose one that has some.")
        if vertex.first("packed_position"):
            raise DetailLayersError(
                "These are compressed splats. Convert them to a plain PLY first, with SuperSplat "
                "or `splat-transform in.compressed.ply out.ply`."
            )
        self._vertex, self._used = vertex, set[tuple[str, str]]()
        if not (names := self._take(vertex, "x y z")):
            raise DetailLayersError("The header names no x, y and z. Export the file again.")
        self._part = part = Part(source.path.stem, Column(table.read(vertex, names)))
        self.parts = [part]
        if names := self._take(vertex, *_NORMALS):
            part.normals = Channel(Column(table.read(vertex, names)))
        if names := self._take(vertex, *_UVS):
            part.uvs = Channel(Column(table.read(vertex, names)))
        self._face = self._read_faces()
        self._read_colors()
        self._read_textures(source)
        for element in table.elements:
            for name, at in element.properties.items():
                if (element.name, name) in self._used or not element.count:
                    continue
                if element is vertex and not at.is_list:
                    part.attributes[name] = partial(table.scalar, vertex, name)
                else:
                    self.extras.append(f"the {element.name} property {name}")

    def _take(self, element: Element | None, *choices: str, lists: bool = False) -> list[str]:
        """Like `Element.first`, and the properties then count as read."""
        names = element.first(*choices, lists=lists) if element else []
        self._used.update((element.name, name) for name in names if element)
        return names

    def _read_faces(self) -> Element | None:
        """Returns the face element, if there is one."""
        table, part, count = self._table, self._part, self._vertex.count
        face, strips, edge = map(table.element, ("face", "tristrips", "edge"))
        if edge and (names := self._take(edge, "vertex1 vertex2")):
            part.edges = require_vertices(table.read(edge, names), count)
        if face:  # Under another name, the vertices are the first list of integers.
            others = [name.lower() for name, at in face.properties.items() if at.kind.kind != "f"]
            if names := self._take(face, *_INDICES, *others, lists=True):
                self._read_polygons(face, names[0])
                return face
            self.warnings.append(
                "The faces have no list of vertices, so only the points were read."
            )
        if strips and (names := self._take(strips, *_INDICES, lists=True)):
            corners, sizes = table.lists(strips, names[0])
            triangles = strip_triangles(np.insert(corners, offsets(sizes), -1))
            part.corners = require_vertices(triangles.ravel(), count)
            part.face_starts = np.arange(0, triangles.size, 3)
        return None

    def _read_polygons(self, face: Element, name: str) -> None:
        table, part = self._table, self._part
        corners, sizes = table.lists(face, name)
        self._faces = np.flatnonzero(sizes >= 3)  # The rows that are faces.
        if len(self._faces) < len(sizes):
            corners, sizes = corners[np.repeat(sizes >= 3, sizes)], sizes[self._faces]
        part.corners = require_vertices(corners, self._vertex.count)
        part.face_starts = offsets(sizes)
        if names := self._take(face, "texcoord", lists=True):
            uvs, lengths = table.lists(face, names[0])
            has_uvs = lengths[self._faces] == 2 * sizes
            items = ranges(offsets(lengths)[self._faces][has_uvs], 2 * sizes[has_uvs])
            column = Column(uvs[items].reshape(-1, 2).astype(np.float64))
            has_uvs = np.repeat(has_uvs, sizes)
            part.uvs = Channel(column, np.where(has_uvs, np.cumsum(has_uvs) - 1, -1))

    def _read_colors(self) -> None:
        """The file's numbers are `black + span · colour`."""
        table, part, owner = self._table, self._part, self._vertex
        if names := self._take(owner, _SPLAT_COLORS):
            values = table.read(owner, names)
            self._black, self._span = -0.5 / HARMONIC, 1 / HARMONIC
            if opacity := owner.first("opacity"):
                part.opacity = scipy.special.expit(table.read(owner, opacity)[:, 0])
        else:
            if self._face and not owner.first(*_COLORS):
                owner = self._face
            if not (names := self._take(owner, *_COLORS)):
                return
            values, self._black = table.read(owner, names), 0.0
            self._span = white_of(values, owner.properties[names[0]].kind.kind == "f")
        self._color_owner, self._color_names = owner, names
        values = (values - self._black) / self._span
        if alpha := self._take(owner, "alpha", "diffuse_alpha", "a"):
            opaque = table.read(owner, alpha)
            white = white_of(opaque, owner.properties[alpha[0]].kind.kind == "f")
            values = np.hstack([values, opaque / white])
        part.colors = Channel(Column(values))
        if owner is self._face:
            part.colors.corners = np.repeat(self._faces, part.face_sizes)

    def _read_textures(self, source: Source) -> None:
        part, self._textures = self._part, []
        for line in _TEXTURE.finditer(self._table.header):
            name = decode_name(line[1])
            part.materials.append(Material(safe_name(re.split(r"[\\/]", name)[-1].split(".")[0])))
            if texture := source.find(line[1]):
                part.materials[-1].maps["color"] = texture
                self._textures.append((line, texture))
            else:
                self.warnings.append(missing("texture", name))
        if self._face and (names := self._take(self._face, "texnumber")):
            numbers = self._table.read(self._face, names)[self._faces, 0]
            known = (numbers >= 0) & (numbers < len(part.materials))
            part.face_materials = np.where(known, numbers, -1).astype(np.int32)

    def add_values(self, name: str, values: Array) -> None:
        self._table.set_floats(self._vertex, name, values)

    def save(self, output: Output) -> None:
        table, vertex, part = self._table, self._vertex, self._part
        kind = vertex.properties[vertex.first("x")[0]].kind
        if kind.kind != "f":
            self._warn_of_steps(part.positions, 1)
        elif kind.itemsize == 4:
            self._warn_of_float32(part.positions)
        normals = part.normals.column if part.normals else None
        for column, choices in ((part.positions, ("x y z",)), (normals, _NORMALS)):
            if column and len(rows := column.changed()):
                table.write(vertex, vertex.first(*choices), rows, column.values[rows])
        if part.colors and len(rows := part.colors.column.changed()):
            values = self._black + self._span * part.colors.column.values[rows, :3]
            table.write(self._color_owner, self._color_names, rows, values, self._span >= 255)
        if part.kept is not None:
            for element in table.elements:
                if element.count and element.first(*_INDICES, lists=True):
                    raise DetailLayersError(
                        f"The file's {element.name} data refers to its points by number, so none "
                        "can be removed. Write another format, such as .xyz."
                    )
            table.drop(vertex, np.flatnonzero(~part.kept))
        output.content = table.content(
            {line.span(1): output.reference(file, old=line[1]) for line, file in self._textures}
        )


def write(parts: list[Part], output: Output) -> list[str]:
    """A new binary file. Vertices are split where they have several normals, UVs or colours."""
    if all(convert.is_flat(part) or not part.normals for part in parts):
        parts = [replace(part, normals=None) for part in parts]
    part = convert.joined(parts)
    face_colors = convert.face_colors(part)
    if face_colors:
        part.colors = None
    part = convert.per_vertex(part)
    points, header = part.positions.values, ["ply", "format binary_little_endian 1.0"]
    vertex, warnings = _vertex_geometry(part), list[str]()
    face: dict[str, Array] = {}
    if colors := face_colors or (part.colors and part.colors.column):
        owner = face if face_colors else vertex
        levels = convert.levels(colors, warnings)
        owner.update(zip(("red", "green", "blue", "alpha"), levels.T, strict=False))
    for name, read in part.attributes.items():
        vertex.setdefault(safe_name(name), _in_standard_type(read()))
    textures = [material.maps.get("color") for material in part.materials] if part.uvs else []
    files = [file for file in dict.fromkeys(textures) if file]
    header += [f"comment TextureFile {decode_name(output.reference(file))}" for file in files]
    lists = {"vertex_indices": part.corners.astype("i4")[:, None]}
    if files and part.uvs:
        lists["texcoord"] = np.nan_to_num(part.uvs.column.values[part.corners]).astype("f4")
    if len(files) > 1:
        numbers = np.array([files.index(file) if file else -1 for file in (*textures, None)], "i4")
        face["texnumber"] = numbers[part.material_of_faces()]
    body = [_element(header, "vertex", len(points), {}, vertex, part.face_sizes)]
    if len(part.face_starts):
        body.append(_element(header, "face", len(part.face_starts), lists, face, part.face_sizes))
    if len(part.edges):
        ends = dict(zip(("vertex1", "vertex2"), part.edges.T.astype("i4"), strict=True))
        body.append(_element(header, "edge", len(part.edges), {}, ends, part.face_sizes))
    output.content = b"".join(["\n".join([*header, "end_header\n"]).encode(), *body])
    return warnings


def _vertex_geometry(part: Part) -> dict[str, Array]:
    """The properties of positions, normals and UVs. Positions far from the origin are doubles."""
    points = part.positions.values
    points = points.astype("f8" if convert.far_origin(points).any() else "f4")
    vertex = dict(zip("xyz", points.T, strict=True))
    for channel, names in ((part.normals, _NORMALS[0]), (part.uvs, _UVS[0])):
        if channel:
            values = np.nan_to_num(channel.column.values).astype("f4")
            vertex |= zip(names.split(), values.T, strict=True)
    return vertex


def _in_standard_type(values: Array) -> Array:
    """Doubles, unless the type is one that all readers of PLY know."""
    is_standard = values.dtype.str[1:] in TYPES.keys() - {"i8", "u8", "f2"}
    return values if is_standard else values.astype("f8")


def _element(
    header: list[str],
    name: str,
    count: int,
    lists: dict[str, Array],
    scalars: dict[str, Array],
    sizes: Array,
) -> bytes:
    """Add an element to the header, and return its data. `lists` have a row for each corner."""
    header.append(f"element {name} {count}")
    ones = np.ones(count, np.int64)
    fields: list[tuple[Array, Array]] = []  # Values, and how many of them each row has.
    for title, items in lists.items():
        lengths = sizes * items.shape[1]
        lengths = lengths.astype("u1" if lengths.max() < 256 else "i4")
        kinds = (TYPES[values.dtype.str[1:]][0] for values in (lengths, items))
        header.append("property list {} {} {}".format(*kinds, title))
        fields += [(lengths, ones), (items, lengths.astype(np.int64))]
    for title, values in scalars.items():
        header.append(f"property {TYPES[values.dtype.str[1:]][0]} {title}")
        fields.append((values, ones))
    widths = sum(counts * values.itemsize for values, counts in fields)
    out, at = np.empty(int(np.sum(widths)), np.uint8), offsets(np.asarray(widths))
    for values, counts in fields:
        size = values.itemsize
        places = np.repeat(at, counts) + size * ranges(np.zeros_like(at), counts)
        kind = values.dtype.newbyteorder("<")
        np.ndarray(len(out) - size + 1, kind, out, strides=1)[places] = values.ravel()
        at = at + counts * size
    return out.tobytes()
