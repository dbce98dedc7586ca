"""From Blender data to a job that bakes maps, and from its result to images."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import bpy
import numpy as np
from bpy.types import Image, Mesh, Object

from ...core.arrays import Array, unit
from ...core.color_spaces import to_srgb
from ...core.errors import DetailLayersError
from ...core.gains import Band
from ...core.tasks.job import Job, Result
from ...core.tasks.memory import require_memory
from ...core.tasks.settings import Settings
from ...core.tasks.table import BAKE
from ...core.transfer.uv_sets import share_an_atlas, tiles_of, uv_areas
from ..access import images, objects, udim
from ..access.buffers import transaction
from ..pending import Handle, Pending
from ..runs import frame_of
from . import meshes
from .meshes import KEY
from .paint import plain_roughness, read_paint
from .source import Relief, relief_of

SMALLEST, LARGEST = 16, 16384  # Texels on a side. Graphics cards take no more.
OPENGL = "normal OpenGL"  # Beside a DirectX normal map, the one that Blender and glTF need.

_FOR_GLTF = ("normal", OPENGL, "cavity")  # Of UDIM tiles, its exporter takes only PNG files.


class Baked(NamedTuple):
    images: dict[str, Image]
    warnings: list[str]


@dataclass
class Scan:
    """All that is baked of a source. The corner `normals` are in the space of its `frame`."""

    relief: Relief
    names: list[str]
    bands: list[Band]
    frame: Array
    triangles: Array
    normals: Array
    paint: dict[str, Array]
    notes: list[str]
    roughness: float

    @classmethod
    def read(cls, source: Object) -> Scan:
        stack, frame = relief_of(source), frame_of(source, np.eye(3))
        require_memory(BAKE.name, "POSITION", stack.element_count(source), Settings(), False)
        relief, names = Relief.read(stack), [layer.name for layer in stack.record.layers]
        triangles, normals = np.empty((0, 3), np.int32), np.empty((0, 3, 3), np.float32)
        if not objects.is_cloud(source):
            with meshes.moved(source, _mix(relief.seen_from(frame))) as mesh:
                triangles, normals = meshes.triangles(mesh)
        look = *read_paint(source), plain_roughness(source)
        return cls(relief, names, stack.bands, frame, triangles, normals, *look)

    def seen_from(self, frame: Array) -> dict[str, Array]:
        turn = np.linalg.solve(frame, self.frame)[:3, :3]
        cofactors = (np.linalg.inv(turn) * np.linalg.det(turn)).astype(np.float32)
        normals = unit(np.einsum("tki,ij->tkj", self.normals, cofactors))
        return (
            self.relief.seen_from(frame)
            | {"source_triangles": self.triangles, "source_normals": normals}
            | {f"paint_{name}": array for name, array in self.paint.items()}
        )


class _Set(NamedTuple):
    """The maps for some material `slots`, or for all if it has no `name`, on these UDIM `tiles`."""

    name: str
    slots: list[int]
    tiles: list[int]


class BakeRequest(Pending[Baked]):
    def __init__(
        self,
        source: Object | Scan,
        target: Object | None,
        size: int,
        layers: Sequence[int] | None,
        split: bool,
        heights: bool,
        directx: bool = False,
    ) -> None:
        if not isinstance(source, Scan):
            stack, target = relief_of(source), target or source
            layers = None if layers is None else [stack.require_layer(index) for index in layers]
        self._uv_map, own, settings = require_canvas(target), target == source, Settings()
        assert target
        if not (isinstance(size, int | np.integer) and SMALLEST <= size <= LARGEST):
            raise DetailLayersError(
                f"The size is {size!r}. Use a whole number from {SMALLEST} to {LARGEST}."
            )
        require_memory(BAKE.name, "IMAGE", int(size) ** 2, settings, False)
        scan = source if isinstance(source, Scan) else Scan.read(source)
        displaced, shaded = _choose(scan.bands, layers, split)
        baked, arrays = displaced | shaded, scan.seen_from(frame_of(target, np.eye(3)))
        if own and not arrays["source_amounts"][baked].any():
            raise DetailLayersError("The layers to bake are all at 0. Raise their gains first.")
        with meshes.moved(target, _mix(arrays, baked)) if own else meshes.evaluated(target) as mesh:
            arrays |= meshes.canvas(mesh, self._uv_map)
            slots = meshes.triangle_materials(mesh, target)
            if not own:
                model = objects.model_arrays(target, np.eye(3), mesh=mesh)
                model |= meshes.uv_arrays(mesh, target)
                arrays |= {f"target_{name}": array for name, array in model.items()}
        self._sets, arrays["pages"] = _sets(target, arrays["uvs"], slots)
        pixels = (int(arrays["pages"].max()) + 1) * int(size) ** 2
        require_memory(BAKE.name, "IMAGE", pixels, settings, False)
        choices = {"displaced": displaced, "shaded": shaded, "size": size, "own": own}
        arrays |= {
            name: np.array(value) for name, value in (choices | {"heights": heights}).items()
        }
        self.job = Job(BAKE.name, "POSITION", settings, arrays)
        names = [scan.names[index] for index in np.flatnonzero(baked)]
        self._heights, self._split = names if heights else [], bool((displaced != shaded).any())
        self._own_layers, self._notes, self._directx = names if own else [], scan.notes, directx
        self._roughness = scan.roughness
        self._handle = Handle(target)

    def store(self, result: Result) -> Baked:
        """Make new, packed images. The target keeps them, and so they stay in the file."""
        target, size, warnings = (
            self.target(),
            result.layers.shape[-1],
            result.warnings + self._notes,
        )
        pages = result.layers.reshape(len(result.layers), -1, size, size)
        maps, stored = dict[str, Image](), []
        with transaction() as undo:
            for name, slots, tiles in self._sets:
                own, pages = np.split(pages, [len(tiles)], axis=1)
                made, prefix = {}, f"{name} " if name else ""
                for kind, values in self._channels(own).items():
                    title = f"{target.name} {prefix}{kind[0].upper()}{kind[1:]}"
                    made[kind] = _new_map(title, kind, dict(zip(tiles, values, strict=True)))
                    undo.callback(bpy.data.images.remove, made[kind])
                maps |= {prefix + kind: image for kind, image in made.items() if kind != OPENGL}
                stored.append({"images": made, "slots": slots})
            target[KEY] = {
                "images": stored[0]["images"],
                "sets": stored if self._sets[0].name else [],
                "uv_map": self._uv_map,
                "roughness": self._roughness,
                "split": self._split,
                "warnings": "\n".join(warnings),
                "own_layers": dict.fromkeys(self._own_layers, True),
            }
        return Baked(maps, warnings)

    def _channels(self, baked: Array) -> dict[str, Array]:
        """Each map as `(tiles, size, size, 1 or 3)`, from the job's `(channels, tiles, …)`."""
        pixels, masks = np.moveaxis(baked, 0, -1), ["displacement", *self._heights, "cavity"]
        normal, color = pixels[..., :3], pixels[..., 3 + len(masks) :]
        maps = {"normal": normal} | {name: pixels[..., 3 + k, None] for k, name in enumerate(masks)}
        if color.size:
            maps["color"] = to_srgb(color.clip(0, 1))
        if self._directx:
            maps["normal"], maps[OPENGL] = normal.copy(), normal
            maps["normal"][..., 1] = 1 - normal[..., 1]
        return maps


def require_canvas(obj: Object | None) -> str:
    """The name of the UV map to bake on."""
    obj = objects.require_supported(obj)
    objects.require_object_mode(obj)
    if not isinstance(obj.data, Mesh) or not obj.data.polygons:
        raise DetailLayersError(f'"{obj.name}" has no faces. Bake onto a mesh with UVs.')
    if obj.data.uv_layers.active is None:
        raise DetailLayersError(f'"{obj.name}" has no UV map. Unwrap it first.')
    return obj.data.uv_layers.active.name


def _choose(bands: list[Band], layers: Sequence[int] | None, split: bool) -> tuple[Array, Array]:
    """Which layers go into the displacement, and which into the normal map."""
    baked = np.full(len(bands), layers is None)
    baked[list(layers or ())] = True
    if not baked.any():
        raise DetailLayersError("No layers are chosen. Choose some to bake.")
    fine = np.array(bands) == "fine"
    return (baked & ~fine, baked & fine) if split else (baked, baked)


def _mix(arrays: dict[str, Array], without: Array | bool = False) -> Array:
    """The positions of a job's source as they are shown, `without` some layers."""
    factors = arrays["source_amounts"] * ~np.reshape(without, (-1, 1)) - 1
    return arrays["source_positions"] + np.einsum("kn,kni->ni", factors, arrays["source_layers"])


def _sets(obj: Object, uvs: Array, slots: Array) -> tuple[list[_Set], Array]:
    """The sets of maps, and each triangle's page: its place among their tiles, or −1.

    Materials share one set if they share one atlas.
    """
    mapped = np.flatnonzero(uv_areas(uvs))
    if len(mapped) == 0:
        raise DetailLayersError("The UV map has no area. Unwrap the mesh first.")
    names = [slot.name or "No Material" for slot in obj.material_slots] or [""]
    first = np.array([names.index(name) for name in names])
    materials, pages = first[slots[mapped]], np.full(len(uvs), -1, np.int32)
    groups = {"": mapped}
    if np.ptp(materials) and not share_an_atlas(uvs[mapped], materials):
        groups = {names[slot]: mapped[materials == slot] for slot in np.unique(materials)}
    sets = []
    for name, own in groups.items():
        tiles, page = np.unique(tiles_of(uvs[own]), return_inverse=True)
        pages[own] = pages.max() + 1 + page
        sets.append(_Set(name, [k for k, one in enumerate(names) if one == name], tiles.tolist()))
    return sets, pages


def _new_map(title: str, kind: str, tiles: dict[int, Array]) -> Image:
    """A packed image: the colour as bytes in sRGB, and the other maps as data."""
    is_data = kind != "color"

    def single(values: Array, file_format: str) -> Image:
        size = len(values)
        image = bpy.data.images.new(title, size, size, float_buffer=is_data, is_data=is_data)
        pixels = np.ones((size, size, 4), np.float32)
        pixels[..., :3] = values
        images.write_pixels(image, pixels)
        image.file_format = file_format  # type: ignore[assignment]
        return image

    if len(tiles) > 1:
        file_format = "OPEN_EXR" if is_data and kind not in _FOR_GLTF else "PNG"
        return udim.joined(title, ((n, single(one, file_format)) for n, one in tiles.items()))
    image = single(next(iter(tiles.values())), "OPEN_EXR" if is_data else "PNG")
    image.pack()
    return image
