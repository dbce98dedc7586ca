"""A Blender mesh of triangles that were cut from another's, with that one's attributes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from bpy.types import Mesh

from ...core.arrays import Array, rows
from ..access import seams
from ..access.buffers import add_attribute, read, read_attribute, write, write_attribute

_BLENDED = {"FLOAT", "FLOAT2", "FLOAT_VECTOR", "FLOAT_COLOR", "BYTE_COLOR"}
_OF_FACES = {*_BLENDED, "INT", "BOOLEAN"}
_SHADING = {"position", "sharp_face", "custom_normal", seams.NAME}


class _Attribute(NamedTuple):
    """`values` has a row for each triangle. Unless they are of faces, it has its three corners."""

    data_type: Any
    domain: Any
    values: Array


class Attributes:
    """The UVs, colours, material slots and other numbers of a mesh, by triangle."""

    def __init__(self, mesh: Mesh) -> None:
        corners = read(mesh.loop_triangles, "loops", 3, np.int32)
        places = {
            "CORNER": corners,
            "POINT": read_attribute(mesh, ".corner_vert")[corners],
            "FACE": read(mesh.loop_triangle_polygons, "value", 1, np.int32),
        }
        self._attributes = {
            each.name: _Attribute(
                each.data_type,
                each.domain,
                rows(read_attribute(mesh, each.name), places[each.domain]),
            )
            for each in mesh.attributes
            if each.domain in places and each.name[0] != "." and each.name not in _SHADING
            if each.data_type in (_OF_FACES if each.domain == "FACE" else _BLENDED)
        }
        self._colors = mesh.attributes.active_color_name, mesh.attributes.default_color_name
        self._active_uvs = getattr(mesh.uv_layers.active, "name", "")
        self._rendered_uvs = [layer.name for layer in mesh.uv_layers if layer.active_render]

    def write(self, mesh: Mesh, arrays: Mapping[str, Array]) -> None:
        triangles, parents, weights = arrays["triangles"], arrays["parents"], arrays["weights"]
        for name, (data_type, domain, own) in self._attributes.items():
            values = rows(own, parents)
            if domain != "FACE":
                values = np.einsum("tck,tk...->tc...", weights, values)
            if domain == "POINT":
                at_points = np.empty((len(mesh.vertices), *values.shape[2:]), np.float32)
                at_points[triangles] = values
                if np.allclose(rows(at_points, triangles), values, atol=1e-4):
                    values = at_points
                else:  # They differ across a seam, which is now closed.
                    domain = "CORNER"
            add_attribute(mesh, name, data_type, domain)
            write_attribute(mesh, name, values)
        for key, color in zip(("active", "default"), self._colors, strict=True):
            if color in self._attributes:
                setattr(mesh.attributes, f"{key}_color_name", color)
        for layer in mesh.uv_layers:
            if layer.name == self._active_uvs:
                mesh.uv_layers.active = layer
            if layer.name in self._rendered_uvs:
                layer.active_render = True


def fill(mesh: Mesh, positions: Array, triangles: Array, hard: Array) -> None:
    """Give an empty mesh smooth triangles, whose `hard` sides are sharp edges."""
    mesh.vertices.add(len(positions))
    mesh.loops.add(triangles.size)
    mesh.polygons.add(len(triangles))
    write_attribute(mesh, "position", positions)
    write_attribute(mesh, ".corner_vert", triangles)
    write(mesh.polygons, "loop_start", np.arange(0, triangles.size, 3), np.int32)
    mesh.update(calc_edges=True)
    if hard.any():
        sharp = np.zeros(len(mesh.edges), bool)
        sharp[read_attribute(mesh, ".corner_edge")[hard.ravel()]] = True
        add_attribute(mesh, "sharp_edge", "BOOLEAN", "EDGE")
        write_attribute(mesh, "sharp_edge", sharp)
