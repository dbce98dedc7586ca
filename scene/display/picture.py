"""The heights on show, as a picture with a legend and a scale bar."""

from __future__ import annotations

import os
import uuid
from pathlib import Path

import bpy
import numpy as np
from bpy.types import Mesh

from ...core.arrays import Array
from ...core.errors import DetailLayersError
from ...core.relief import picture, projection
from ..access import objects
from ..access.buffers import read, read_attribute
from ..stacks.object_stack import ObjectStack
from ..stacks.stored_stack import StoredStack
from . import layer_view

_PNG_END = b"IEND\xaeB`\x82"


def draw(stack: StoredStack, view: Array | None = None, reach: Array | None = None) -> Array:
    """`(rows, columns, 3)` bytes. They face the surface, unless a `(4, 4)` `view` matrix is given.

    `reach` is how far that view extends to the right and upward from its middle.
    """
    stacks = layer_view.with_heights(stack)
    if view is None:
        view = np.eye(4)
        facing = objects.linear_part(stacks[0].owner) @ stack.record.view["facing"]
        view[:3, :3] = projection.view_axes(facing)
    points, triangles, heights, count = [], [], [], 0
    for each in stacks:
        own, faces = _surface(each)
        values = each.shown_values(each.record.view["heights"]) * layer_view.growth(each)
        place = view @ np.array(each.owner.matrix_world, np.float64)
        points.append(np.einsum("nj,ij->ni", own, place[:3, :3]) + place[:3, 3])
        triangles.append(faces + count)
        heights.append(values)
        count += len(own)
    window = None if reach is None else np.array([-reach, reach])
    found = projection.project(np.vstack(points), np.vstack(triangles), np.hstack(heights), window)
    limit, gray = layer_view.shown_range(stack), stack.record.view["gray"]
    return picture.draw(found, limit, gray, layer_view.scene_unit())


def _surface(stack: ObjectStack) -> tuple[Array, Array]:
    stack.require_whole()
    with stack.layered_geometry() as data:
        triangles = np.empty((0, 3), np.int32)
        if isinstance(data, Mesh) and data.polygons:
            triangles = read(data.loop_triangles, "vertices", 3, np.int32)
        return read_attribute(data, "position"), triangles


def save(samples: Array, path: Path) -> None:
    """Write a PNG file, whole or not at all."""
    height, width = samples.shape[:2]
    draft = path.with_name(f".detail-layers-{uuid.uuid4().hex[:12]}.png")
    image = bpy.data.images.new("Relief", width, height)
    try:
        pixels = np.pad(samples[::-1], ((0, 0), (0, 0), (0, 1)), constant_values=255)
        image.pixels.foreach_set(pixels.ravel() / np.float32(255))  # type: ignore[attr-defined]
        image.file_format = "PNG"
        image.save(filepath=str(draft))
        if not draft.read_bytes().endswith(_PNG_END):
            raise OSError("it was cut short")
        os.replace(draft, path)
    except (OSError, RuntimeError) as error:
        raise DetailLayersError(f"Cannot write {path}. Check the folder and the disk.") from error
    finally:
        bpy.data.images.remove(image)
        if os.path.isfile(draft):
            draft.unlink()
