"""Carrying a PLY file's exact vertex data into the imported mesh, and the changes back."""

from __future__ import annotations

from typing import cast

import numpy as np
from bpy.types import Mesh, Object

from ..core.arrays import dots, lengths
from ..core.color_spaces import to_linear, to_srgb
from ..core.errors import DetailLayersError
from ..formats.ply import PlyFile
from ..scene.access.buffers import (
    add_attribute,
    drop_attribute,
    read,
    read_attribute,
    write_attribute,
)

_POSITION, _NORMAL, _COLOR = ("x", "y", "z"), ("nx", "ny", "nz"), "Col"
_FAR = 20  # In sizes of the model. Farther out, float32 would waste digits on the offset.
_COARSE = 0.01  # Spacings. Rounding steps above this would show in other formats.


class PlyMesh:
    def __init__(self, ply: PlyFile, obj: Object) -> None:
        self._ply = ply
        self._mesh = mesh = cast(Mesh, obj.data)
        self.warnings: list[str] = []
        exact = ply.read(_POSITION)
        if len(exact) != len(mesh.vertices):
            raise DetailLayersError("Blender could not read all vertices. Export the file again.")
        finite = exact[np.isfinite(exact).all(axis=1)]
        low, centre, high = (
            np.quantile(finite, (0.05, 0.5, 0.95), axis=0) if len(finite) else np.zeros((3, 3))
        )
        if np.abs(centre).max() > _FAR * lengths(high - low) > 0:
            obj.location = centre
            exact = exact - np.array(obj.location)
            if (
                np.spacing(np.float32(np.abs(centre).max()))
                > _COARSE * lengths(high - low) / len(finite) ** 0.5
            ):
                self.warnings.append(
                    "The points lie so far from the origin that float32 is too coarse for their "
                    "spacing, so they were solved about their centre. PLY to PLY keeps the file's "
                    "precision; for other formats, shift the coordinates toward the origin first."
                )
        self._positions = exact.astype(np.float32)
        write_attribute(mesh, "position", self._positions)
        if ply.color_names:
            self._white = ply.full_scale(ply.color_names)
            if _COLOR not in mesh.color_attributes:
                drop_attribute(mesh, _COLOR)
                add_attribute(mesh, _COLOR, "FLOAT_COLOR", "POINT")
                mesh.attributes.active_color_name = mesh.attributes.default_color_name = _COLOR
            self._colors = read_attribute(mesh, _COLOR)
            self._colors[:, :3] = to_linear(ply.read(ply.color_names) / self._white)
            write_attribute(mesh, _COLOR, self._colors)
        mesh.update()

    def content(self) -> bytes:
        """The original file, with what has changed in the mesh."""
        ply, mesh = self._ply, self._mesh
        with np.errstate(invalid="ignore"):
            shift = read_attribute(mesh, "position").astype(np.float64) - self._positions
            moved = lengths(shift) > 0
        ply.write(_POSITION, ply.read(_POSITION) + shift, moved)
        if moved.any() and mesh.polygons and ply.has(_NORMAL):
            normals, old = read(mesh.vertex_normals, "vector", 3), ply.read(_NORMAL)
            ply.write(_NORMAL, normals * (-1 if np.nansum(dots(normals, old)) < 0 else 1), moved)
        if ply.color_names:
            colors = read_attribute(mesh, _COLOR)
            changed = lengths(colors - self._colors) > 0
            ply.write(
                ply.color_names, to_srgb(colors[:, :3].astype(np.float64)) * self._white, changed
            )
        return ply.content()
