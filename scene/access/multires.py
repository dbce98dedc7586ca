"""Reading and writing the highest level of a Multires modifier, where the whole sculpt is."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import bpy
import numpy as np
from bpy.types import Mesh, MultiresModifier, Object, Scene

from ...core.arrays import Array
from ...core.errors import DetailLayersError
from .buffers import fingerprint, read, read_attribute, write_attribute

_TITLE = "Detail Layers Sculpt"


def find(obj: Object) -> MultiresModifier | None:
    """The modifier, if it has levels."""
    found = (each for each in obj.modifiers if isinstance(each, MultiresModifier))
    return next((each for each in found if each.total_levels), None)


def top_level(obj: Object) -> int:
    modifier = find(obj)
    return modifier.total_levels if modifier else 0


def topology(base: Mesh) -> str:
    """A checksum that changes with any edit that renumbers the vertices of the levels."""
    if not base.polygons:
        return ""
    indices = (read_attribute(base, name) for name in (".corner_vert", ".edge_verts"))
    return f"{len(base.vertices)}-{fingerprint(*indices, _sides(base))}"


def _sides(base: Mesh) -> Array:
    return read(base.polygons, "loop_total", 1, np.int32)


def vertex_count(base: Mesh, level: int) -> int:
    sides, steps = _sides(base), 2**level
    others = sides[sides != 4]
    return (
        len(base.vertices)
        + len(base.edges) * (steps - 1)
        + (len(sides) - len(others)) * (steps - 1) ** 2
        + len(others)
        + int(others.sum()) * (steps // 2 - 1) * (steps // 2)
    )


def first_levels(base: Mesh, top: int) -> Array:
    """The level at which each vertex of the top one appears. A lower level keeps their order.

    Blender numbers the base's vertices, then those along each edge, then those in each face. A quad
    is one grid. Any other face is its centre and then a grid for each corner.
    """
    steps = np.arange(1, 2**top)
    along = (top - np.log2(steps & -steps)).astype(np.int8)
    grid, half = np.maximum.outer(along, along), 2 ** (top - 1)
    corner, first = grid[: half - 1, :half].ravel(), np.ones(1, np.int8)
    sides = _sides(base).tolist()
    faces = {
        count: grid.ravel() if count == 4 else np.concatenate([first, np.tile(corner, count)])
        for count in set(sides)
    }
    before = np.tile(first, len(base.vertices)), np.tile(along, len(base.edges))
    return np.concatenate([*before, *(faces[count] for count in sides)])


@contextlib.contextmanager
def _alone(obj: Object) -> Iterator[tuple[Scene, Object]]:
    """A copy of the object with only its Multires, in a scene whose Simplify setting is off."""
    with contextlib.ExitStack() as keep:
        scene, twin = bpy.data.scenes.new(_TITLE), obj.copy()
        keep.callback(bpy.data.batch_remove, [scene, twin])
        twin.animation_data_clear()
        twin.constraints.clear()
        twin.parent, twin.hide_viewport = None, False
        twin.show_only_shape_key, twin.active_shape_key_index = True, 0
        modifier = find(twin)
        assert modifier
        for other in [other for other in twin.modifiers if other != modifier]:
            twin.modifiers.remove(other)
        modifier.levels, modifier.show_viewport = modifier.total_levels, True
        scene.collection.objects.link(twin)
        yield scene, twin


@contextlib.contextmanager
def _evaluated(scene: Scene, obj: Object) -> Iterator[Mesh]:
    with bpy.context.temp_override(scene=scene, view_layer=scene.view_layers[0]):
        graph = bpy.context.evaluated_depsgraph_get()
    mesh = bpy.data.meshes.new_from_object(
        obj.evaluated_get(graph), preserve_all_data_layers=True, depsgraph=graph
    )
    try:
        yield mesh
    finally:
        bpy.data.meshes.remove(mesh)


@contextlib.contextmanager
def sculpted(obj: Object) -> Iterator[Mesh]:
    """A temporary mesh of the top level. Panels cannot ask for it while they draw."""
    with _alone(obj) as (scene, twin), _evaluated(scene, twin) as mesh:
        yield mesh


def reshape(obj: Object, points: Array) -> None:
    """Move the vertices of the top level. The base mesh stays as it is."""
    with _alone(obj) as (scene, twin), _evaluated(scene, twin) as mesh:
        write_attribute(mesh, "position", points)
        shape = bpy.data.objects.new(_TITLE, mesh)  # It goes with its mesh.
        scene.collection.objects.link(shape)
        with bpy.context.temp_override(
            scene=scene,
            view_layer=scene.view_layers[0],
            object=twin,
            active_object=twin,
            selected_editable_objects=[twin, shape],
        ):
            done = bpy.ops.object.multires_reshape(modifier=twin.modifiers[0].name)
    if done != {"FINISHED"}:
        raise DetailLayersError(f'Multires did not take the mix of "{obj.name}". It stays live.')
    obj.update_tag()
