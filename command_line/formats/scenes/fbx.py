"""The meshes of an FBX file as parts, and their changes written back into its elements.

Shapes are stored as offsets, so they follow the edit unchanged.
"""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import PureWindowsPath

import numpy as np
from scipy.spatial.transform import Rotation

from ....core.arrays import Array
from ....core.errors import DetailLayersError
from ..model import Channel, Column, Material, Model, Part, damaged, no_geometry, require_vertices
from ..polygons import turned
from ..side_files import Output, SideFile, Source, missing
from ..text import decode_name
from .fbx_tree import Element, Tree, child, children, put, settings, value

_DOMAINS = {
    b"ByPolygonVertex": "corner",
    b"ByVertice": "vertex",
    b"ByVertex": "vertex",
    b"ByControlPoint": "vertex",
    b"ByPolygon": "face",
}
# For each kind of layer: its values, their indices, and the numbers in a row.
_LAYERS = {
    b"LayerElementNormal": (b"Normals", b"NormalsIndex", 3),
    b"LayerElementTangent": (b"Tangents", b"TangentsIndex", 3),
    b"LayerElementBinormal": (b"Binormals", b"BinormalsIndex", 3),
    b"LayerElementColor": (b"Colors", b"ColorIndex", 4),
    b"LayerElementUV": (b"UV", b"UVIndex", 2),
}
_ROLES = {
    "color": re.compile(rb"(?i)(diffuse(_?color)?|base_?color(_map)?|tex_color_map)$"),
    "emission": re.compile(rb"(?i)(emissi(ve|on)_?color|emit_color_map|tex_emissive_map)$"),
}
_ROTATION_ORDERS = ("xyz", "xzy", "yzx", "yxz", "zxy", "zyx", "xyz")


@dataclass
class _Layer:
    """Normals, colours or the like. The channel's column has them without their indices."""

    element: Element
    channel: Channel

    def save(self) -> None:
        (name, index_name, _), column = _LAYERS[self.element.id], self.channel.column
        if len(column.changed()) == 0:
            return
        count = len(column.original)
        put(self.element, name, column.values[:count])
        if (indices := _indices(self.element)) is not None:
            if len(weights := value(self.element, name + b"W", ())):
                put(self.element, name + b"W", np.take(weights, indices, mode="clip"))
            put(self.element, index_name, np.arange(count))


def _indices(layer: Element) -> Array | None:
    indices = value(layer, _LAYERS[layer.id][1])
    is_direct = value(layer, b"ReferenceInformationType") == b"Direct"
    return None if is_direct or indices is None else np.array(indices, np.int64)


def _layers(geometry: Element, kind: bytes, part: Part) -> list[_Layer]:
    (name, _, width), found = _LAYERS[kind], []
    for element in children(geometry, kind):
        rows = np.array(value(element, name, ()), np.float64).reshape(-1, width)
        if len(rows) and (domain := _DOMAINS.get(value(element, b"MappingInformationType"))):
            indices = _indices(element)
            column = Column(rows if indices is None else rows[indices])
            if channel := part.channel(column, domain):
                found.append(_Layer(element, channel))
    return found


def _name(element: Element) -> str:
    """Without its class, which follows it in binary files and comes first in text."""
    return decode_name(element.props[1].partition(b"\0\1")[0].split(b"::", 1)[-1])


def _moving(vector: Array) -> Array:
    matrix = np.eye(4)
    matrix[:3, 3] = vector
    return matrix


def _turning(degrees: Array, order: str = "xyz") -> Array:
    matrix, angles = np.eye(4), [degrees["xyz".index(axis)] for axis in order]
    matrix[:3, :3] = Rotation.from_euler(order, angles, degrees=True).as_matrix()
    return matrix


def _transforms(node: Element) -> tuple[Array, Array]:
    """A node's 4 × 4 matrix, and that of its geometry alone, as the FBX SDK defines them."""
    given = settings(node)

    def vector(name: bytes, default: float = 0) -> Array:
        return np.array(given.get(name, [default] * 3), np.float64)

    order, before, after = "xyz", np.eye(4), np.eye(4)
    if given.get(b"RotationActive", [0])[0]:
        order = _ROTATION_ORDERS[given.get(b"RotationOrder", [0])[0]]
        before, after = _turning(vector(b"PreRotation")), _turning(vector(b"PostRotation")).T
    pivot, centre = vector(b"RotationPivot"), vector(b"ScalingPivot")
    own = _moving(vector(b"Lcl Translation") + vector(b"RotationOffset") + pivot)
    own = own @ before @ _turning(vector(b"Lcl Rotation"), order) @ after
    own = own @ _moving(vector(b"ScalingOffset") + centre - pivot)
    own = own @ np.diag([*vector(b"Lcl Scaling", 1), 1]) @ _moving(-centre)
    shape = _moving(vector(b"GeometricTranslation")) @ _turning(vector(b"GeometricRotation"))
    return own, shape @ np.diag([*vector(b"GeometricScaling", 1), 1])


def _world(root: Element) -> Array:
    """From the file's axes and centimetres to metres with Z up."""
    given, matrix = settings(child(root, b"GlobalSettings")), np.diag([0.0, 0, 0, 1])
    metres = given.get(b"UnitScaleFactor", [1])[0] / 100
    axes = (b"CoordAxis", 0, 1), (b"FrontAxis", 2, -1), (b"UpAxis", 1, 1)
    for row, (name, usual, sign) in enumerate(axes):
        matrix[row, given.get(name, [usual])[0]] = sign * given.get(name + b"Sign", [1])[0] * metres
    return matrix


class FbxFile(Model):
    """Each level of detail is an `alternative`."""

    def __init__(self, content: bytes, source: Source) -> None:
        super().__init__()
        self._tree = Tree(content, source.path)
        self._root = self._tree.root
        self._geometries: dict[Part, Element] = {}
        self._layers: list[_Layer] = []
        self._colors: dict[Part, dict[str, Channel]] = {}
        self._files: dict[int, SideFile] = {}  # For each texture and video.
        self._embedded: set[SideFile] = set()
        try:
            self._read_connections()
            self._read_textures(source)
            for element in self._objects.values():
                if element.id == b"Geometry" and element.props[2] == b"Mesh":
                    self._add(element)
        except DetailLayersError:
            raise
        except (LookupError, TypeError, ValueError, RecursionError) as error:
            raise damaged("objects") from error
        if not self.parts:
            raise no_geometry()

    def _read_connections(self) -> None:
        objects = child(self._root, b"Objects")
        self._objects = {
            one.props[0]: one for one in (objects.elems if objects else ()) if one.props
        }
        self._below: dict[int, list[tuple[Element, bytes]]] = defaultdict(list)
        self._above: dict[int, list[Element]] = defaultdict(list)
        for link in children(child(self._root, b"Connections"), b"C"):
            kind, lower, upper, *socket = link.props
            if kind in (b"OO", b"OP") and lower in self._objects and upper in self._objects:
                self._below[upper].append((self._objects[lower], socket[0] if socket else b""))
                self._above[lower].append(self._objects[upper])

    def _inputs(self, element: Element, kind: bytes) -> list[Element]:
        return [one for one, _ in self._below[element.props[0]] if one.id == kind]

    def _nodes_above(self, element: Element) -> list[Element]:
        return [one for one in self._above[element.props[0]] if one.id == b"Model"]

    def _read_textures(self, source: Source) -> None:
        """Of the videos that name one file, only one needs to hold it."""
        users = [one for one in self._objects.values() if one.id in (b"Video", b"Texture")]
        by_name: dict[bytes, SideFile] = {}
        for user in sorted(users, key=lambda one: (one.id != b"Video", not value(one, b"Content"))):
            names = [value(user, key) for key in (b"RelativeFilename", b"FileName", b"Filename")]
            names = list(filter(None, names))
            known = [self._files.get(one.props[0]) for one in self._inputs(user, b"Video")]
            file: SideFile | None
            if content := value(user, b"Content"):
                name = PureWindowsPath(decode_name(names[0]) if names else _name(user)).name
                self._embedded.add(file := SideFile(name, {0: content}))
            else:
                file = next(filter(None, [*known, *map(by_name.get, names)]), None)
                file = file or next(filter(None, map(source.find, names)), None)
            if file:
                self._files[user.props[0]] = file
                by_name |= dict.fromkeys(names, file)
            elif names:
                self.warnings.append(missing("texture", decode_name(names[0])))

    def _add(self, geometry: Element) -> None:
        points = np.array(value(geometry, b"Vertices", ()), np.float64).reshape(-1, 3)
        if len(points) == 0:
            return
        nodes = self._nodes_above(geometry)
        part = Part(_name(nodes[0] if nodes else geometry), Column(points))
        # The last corner of a face is stored as its complement.
        corners = np.array(value(geometry, b"PolygonVertexIndex", ()), np.int32)
        part.corners = require_vertices(np.where(corners < 0, ~corners, corners), len(points))
        part.face_starts = np.flatnonzero(np.append(-1, corners)[:-1] < 0).astype(np.int32)
        places = [self._place(node) @ _transforms(node)[1] for node in nodes]
        part.places = places or [_world(self._root)]
        part.alternative = self._level(nodes[0]) if nodes else None
        normals, colors, uvs = (
            _layers(geometry, b"LayerElement" + kind, part) for kind in (b"Normal", b"Color", b"UV")
        )
        self._layers += normals[:1] + colors
        part.normals, part.colors, part.uvs = (
            one[0].channel if one else None for one in (normals, colors, uvs)
        )
        self._colors[part] = {
            decode_name(value(one.element, b"Name", b"")): one.channel for one in colors
        }
        self._add_materials(part, geometry, nodes)
        self._add_deformers(part, geometry)
        self._geometries[part] = geometry
        self.parts.append(part)

    def _place(self, node: Element) -> Array:
        parents = self._nodes_above(node)
        return (self._place(parents[0]) if parents else _world(self._root)) @ _transforms(node)[0]

    def _level(self, node: Element) -> int | None:
        """The level of detail, if not the first: by a LOD group, or a name like Rock_LOD2."""
        if found := re.search(r"(?i)_LOD(\d+)$", _name(node)):
            return int(found[1]) or None
        for parent in self._nodes_above(node)[:1]:
            if parent.props[2] != b"LodGroup":
                return self._level(parent)
            levels = [one.props[0] for one in self._inputs(parent, b"Model")]
            return levels.index(node.props[0]) or None
        return None

    def _add_materials(self, part: Part, geometry: Element, nodes: list[Element]) -> None:
        """Those of the first node are on the faces. Other instances may have their own."""
        lists = [list(map(self._material, self._inputs(node, b"Material"))) for node in nodes]
        part.materials = lists[0] if lists else []
        part.add_variants([one for own in lists[1:] for one in own])
        numbers = np.array(value(child(geometry, b"LayerElementMaterial"), b"Materials", ()), int)
        if len(numbers) in (1, len(part.face_starts)):
            numbers = np.broadcast_to(numbers, len(part.face_starts))
            part.face_materials = np.where(numbers < len(part.materials), numbers, -1).clip(-1)

    def _material(self, element: Element) -> Material:
        material = Material(_name(element))
        for role, pattern in _ROLES.items():
            inputs = [
                one for one, socket in self._below[element.props[0]] if pattern.search(socket)
            ]
            for number, file in enumerate(file for one in inputs for file in self._textures(one)):
                material.maps[f"{role} {number}" if number else role] = file
        return material

    def _textures(self, element: Element) -> Iterator[SideFile]:
        for texture in (element, *self._inputs(element, b"Texture")):  # It may have layers.
            if file := self._files.get(texture.props[0]):
                yield file

    def _add_deformers(self, part: Part, geometry: Element) -> None:
        """A bone's weights can be a mask, by its name."""
        for deformer in self._inputs(geometry, b"Deformer"):
            if deformer.props[2] == b"VertexCacheDeformer":
                raise DetailLayersError(
                    f'The points of "{part.name}" come from a vertex cache, which would hide the '
                    "edit. Export it without the cache, or as USD."
                )
            for cluster in self._inputs(deformer, b"Deformer"):
                for bone in self._inputs(cluster, b"Model"):
                    part.groups[_name(bone)] = partial(
                        _weights, cluster, len(part.positions.values)
                    )

    def choose_colors(self, name: str) -> None:
        self._choose_among(self._colors, name)

    def save(self, output: Output) -> None:
        if any(part.kept is not None for part in self.parts):
            raise DetailLayersError("Points cannot be removed from FBX. Write a .ply file.")
        for part, geometry in self._geometries.items():
            if len(part.positions.changed()):
                put(geometry, b"Vertices", part.positions.values)
                _set_bounds(geometry, part.positions.values)
                _turn_tangents(geometry, part)
        for layer in self._layers:
            layer.save()
        for number, file in self._files.items():
            self._save_texture(self._objects[number], file, output)
        output.content = self._tree.content()

    def _save_texture(self, user: Element, file: SideFile, output: Output) -> None:
        if file in self._embedded:
            if value(user, b"Content"):
                put(user, b"Content", file.content)
            return
        relative = output.reference(file, old=value(user, b"RelativeFilename", b""))
        put(user, b"RelativeFilename", relative)
        if (place := output.place(file)) != file.path:  # Some readers try the full path first.
            for name in (b"FileName", b"Filename"):
                put(user, name, os.fsencode(place))
            for entry in children(child(user, b"Properties70"), b"P"):
                if entry.props[0] in (b"Path", b"RelPath"):
                    entry.props[4] = (
                        relative if entry.props[0] == b"RelPath" else os.fsencode(place)
                    )


def _weights(cluster: Element, count: int) -> Array:
    vertices = require_vertices(np.array(value(cluster, b"Indexes", ()), np.int32), count)
    return np.bincount(vertices, np.array(value(cluster, b"Weights", ()), np.float64), count)


def _set_bounds(geometry: Element, points: Array) -> None:
    for entry in children(child(geometry, b"Properties70"), b"P"):
        if bound := {b"BBoxMin": np.nanmin, b"BBoxMax": np.nanmax}.get(entry.props[0]):
            entry.props[4:] = bound(points, axis=0).tolist()


def _turn_tangents(geometry: Element, part: Part) -> None:
    """Tangents and binormals take the shortest turn that their normals took."""
    if not part.normals:
        return
    normals = part.normals.column
    for kind in (b"LayerElementTangent", b"LayerElementBinormal"):
        for layer in _layers(geometry, kind, part):
            column = layer.channel.column
            rows, at = np.unique(part.corner_rows(layer.channel), return_index=True)
            own = part.corner_rows(part.normals)[at]
            own = np.append(np.arange(len(normals.original)), normals.origins)[own]
            column.write(
                rows, turned(column.values[rows], normals.original[own], normals.values[own])
            )
            layer.save()
