"""From Blender data to a job that bakes maps, and from its result to images."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import bpy
import numpy as np
from bpy.types import Image, Mesh, Object

from ...core.arrays import Array, rows
from ...core.errors import DetailLayersError
from ...core.progress import Progress
from ...core.tasks.job import Job, Result
from ...core.tasks.memory import require_memory
from ...core.tasks.settings import Settings
from ...core.tasks.table import BAKE
from ..access import images, multires, objects, seams
from ..access.buffers import read, read_attribute, transaction, write_attribute
from ..runs import frame_of
from ..stacks.object_stack import ObjectStack
from .source import Relief, relief_of

KEY = "detail_layers_maps"
SMALLEST, LARGEST = 16, 16384  # Texels on a side. Graphics cards take no more.


class Baked(NamedTuple):
    images: dict[str, Image]
    warnings: list[str]


class BakeRequest:
    """A job, and what is needed to store its maps later. It holds no pointer to Blender data."""

    def __init__(
        self,
        source: Object,
        target: Object | None,
        size: int,
        layers: Sequence[int] | None,
        split: bool,
        heights: bool,
    ) -> None:
        stack, target = relief_of(source), target or source
        self._uv_map, own = require_canvas(target), target == source
        if not (isinstance(size, int | np.integer) and SMALLEST <= size <= LARGEST):
            raise DetailLayersError(
                f"The size is {size!r}. Use a whole number from {SMALLEST} to {LARGEST}."
            )
        displaced, shaded = _choose(stack, layers, split)
        baked, settings = displaced | shaded, Settings()
        require_memory(BAKE.name, "POSITION", stack.element_count(source), settings, False)
        require_memory(BAKE.name, "IMAGE", int(size) ** 2, settings, False)
        arrays = Relief.read(stack).seen_from(frame_of(target, np.eye(3)))
        relief, amounts = arrays["source_layers"], arrays["source_amounts"]
        if own and not amounts[baked].any():
            raise DetailLayersError("The layers to bake are all at 0. Raise their gains first.")
        mix = arrays["source_positions"] + np.einsum("kn,kni->ni", amounts - 1, relief)
        arrays |= _source_corners(source, mix)
        if own:
            base = mix - np.einsum("kn,kni->ni", amounts[baked], relief[baked])
        with _moved(source, base) if own else _evaluated(target) as mesh:
            arrays |= _canvas(mesh, self._uv_map)
        choices = {"displaced": displaced, "shaded": shaded, "size": size, "own": own}
        arrays |= {
            name: np.array(value) for name, value in (choices | {"heights": heights}).items()
        }
        self.job = Job(BAKE.name, "POSITION", settings, arrays)
        names = [stack.record.layers[index].name for index in np.flatnonzero(baked)]
        self._heights, self._split = names if heights else [], bool((displaced != shaded).any())
        self._own_layers = names if own else []
        self._name, self._identity = target.name, target.session_uid

    def target(self) -> Object:
        for obj in bpy.data.objects:
            if obj.session_uid == self._identity:
                return obj
        raise DetailLayersError(f'"{self._name}" was deleted during the run. Nothing was written.')

    def run(self, progress: Progress | None = None) -> Baked:
        from ...core.tasks.runner import run  # This loads SciPy.

        return self.store(run(self.job, progress))

    def store(self, result: Result) -> Baked:
        """Make new, packed images. The target keeps them, and so they stay in the file."""
        target, maps = self.target(), {}
        channels = {"normal": result.layers[:3], "displacement": result.layers[3:4]}
        channels |= dict(zip(self._heights, result.layers[4:, None], strict=True))
        with transaction() as undo:
            for name, values in channels.items():
                height, width = values.shape[1:]
                title = f"{target.name} {name[0].upper()}{name[1:]}"
                image = bpy.data.images.new(title, width, height, float_buffer=True, is_data=True)
                undo.callback(bpy.data.images.remove, image)
                pixels = np.ones((height, width, 4), np.float32)
                pixels[..., :3] = np.moveaxis(values, 0, -1)
                images.write_pixels(image, pixels)
                image.file_format = "OPEN_EXR"
                image.pack()
                maps[name] = image
            target[KEY] = {
                "images": maps,
                "uv_map": self._uv_map,
                "split": self._split,
                "warnings": "\n".join(result.warnings),
                "own_layers": dict.fromkeys(self._own_layers, True),
            }
        return Baked(maps, result.warnings)


def require_canvas(obj: Object | None) -> str:
    """The name of the UV map to bake on."""
    obj = objects.require_supported(obj)
    objects.require_object_mode(obj)
    if not isinstance(obj.data, Mesh) or not obj.data.polygons:
        raise DetailLayersError(f'"{obj.name}" has no faces. Bake onto a mesh with UVs.')
    if obj.data.uv_layers.active is None:
        raise DetailLayersError(f'"{obj.name}" has no UV map. Unwrap it first.')
    return obj.data.uv_layers.active.name


def _choose(stack: ObjectStack, layers: Sequence[int] | None, split: bool) -> tuple[Array, Array]:
    """Which layers go into the displacement, and which into the normal map."""
    baked = np.full(len(stack.bands), layers is None)
    baked[[stack.require_layer(index) for index in layers or ()]] = True
    if not baked.any():
        raise DetailLayersError("No layers are chosen. Choose some to bake.")
    fine = np.array(stack.bands) == "fine"
    return (baked & ~fine, baked & fine) if split else (baked, baked)


@contextlib.contextmanager
def _temporary(mesh: Mesh) -> Iterator[Mesh]:
    try:
        yield mesh
    finally:
        bpy.data.meshes.remove(mesh)


@contextlib.contextmanager
def _moved(obj: Object, positions: Array) -> Iterator[Mesh]:
    """The mesh that the layers are on, with its vertices at the given positions."""
    assert isinstance(obj.data, Mesh)
    sculpted = len(positions) != len(obj.data.vertices)
    with multires.sculpted(obj) if sculpted else _temporary(obj.data.copy()) as mesh:
        write_attribute(mesh, "position", positions)
        mesh.update()
        seams.close(mesh)
        yield mesh


def _evaluated(obj: Object) -> contextlib.AbstractContextManager[Mesh]:
    """The mesh as it is shown, with its modifiers."""
    graph = bpy.context.evaluated_depsgraph_get()
    shown = obj.evaluated_get(graph)
    return _temporary(
        bpy.data.meshes.new_from_object(shown, preserve_all_data_layers=True, depsgraph=graph)
    )


def _triangles(mesh: Mesh) -> tuple[Array, Array]:
    """The vertices of the mesh's triangles, and the normals of their corners."""
    corners = read(mesh.loop_triangles, "loops", 3, np.int32)
    normals = read(mesh.corner_normals, "vector", 3)
    return read_attribute(mesh, ".corner_vert")[corners], rows(normals, corners)


def _source_corners(source: Object, mix: Array) -> dict[str, Array]:
    if objects.is_cloud(source):
        return {"source_triangles": np.empty((0, 3), np.int32), "source_normals": np.empty(0)}
    with _moved(source, mix) as mesh:
        return dict(zip(("source_triangles", "source_normals"), _triangles(mesh), strict=True))


def _canvas(mesh: Mesh, uv_map: str) -> dict[str, Array]:
    """The arrays of a `Canvas`, with Blender's own tangents."""
    if not mesh.polygons or uv_map not in mesh.uv_layers:
        raise DetailLayersError("The target's modifiers leave no faces with UVs. Turn them off.")
    vertices, normals = _triangles(mesh)
    corners = read(mesh.loop_triangles, "loops", 3, np.int32)
    positions, uvs = read_attribute(mesh, "position"), rows(read_attribute(mesh, uv_map), corners)
    with contextlib.ExitStack() as keep:
        if read(mesh.polygons, "loop_total", 1, np.int32).max() > 4:  # These get no tangents.
            mesh = keep.enter_context(_temporary(bpy.data.meshes.new("Triangles")))
            mesh.from_pydata(positions.tolist(), [], vertices.tolist(), shade_flat=False)
            mesh.normals_split_custom_set(normals.reshape(-1, 3).tolist())
            mesh.uv_layers.new(name=uv_map)
            write_attribute(mesh, uv_map, uvs)
            corners = np.arange(corners.size).reshape(-1, 3)
        mesh.calc_tangents(uvmap=uv_map)
        parts = read(mesh.loops, "tangent", 3), read(mesh.loops, "bitangent_sign", 1)
    tangents = rows(np.column_stack(parts), corners)
    return {
        "points": rows(positions, vertices),
        "normals": normals,
        "tangents": tangents,
        "uvs": uvs,
    }
