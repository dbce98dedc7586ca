"""From a mesh and its maps to a job, and from its result to a new object with layers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import cast

import bpy
import numpy as np
from bpy.types import Image, Material, Mesh, Object

from ...core.arrays import Array
from ...core.color_spaces import to_srgb
from ...core.emboss.texture import Kind, Texture, to_arrays
from ...core.errors import DetailLayersError
from ...core.tasks.job import Job, Result
from ...core.tasks.memory import require_room_to_read
from ...core.tasks.settings import Settings, as_length
from ...core.tasks.table import EMBOSS
from .. import modifiers
from ..access import images, objects, udim
from ..access.buffers import read, read_attribute, transaction
from ..pending import Handle, Pending
from ..runs import Request
from ..stacks import kinds
from ..stacks.stored_stack import StoredStack
from ..transfer import meshes
from . import dense_mesh
from .textures import Use, uses_of, without_maps


class NothingToEmboss(DetailLayersError):
    """An object has no faces, no UVs or no map."""


def original_of(obj: object) -> Object:
    """The mesh to emboss: this one, or the one that it was embossed from."""
    obj = objects.require_supported(obj)
    stack = kinds.object_stacks(obj).get("POSITION")
    if stack and stack.task is EMBOSS:
        if (original := bpy.data.objects.get(stack.record.uv_object)) in (None, obj):
            raise DetailLayersError(f'"{obj.name}" is embossed already. Select its original.')
        obj = objects.require_supported(original)
    if not isinstance(obj.data, Mesh) or not obj.data.polygons:
        raise NothingToEmboss(f'"{obj.name}" has no faces. Emboss a mesh with UVs.')
    if not obj.data.uv_layers:
        raise NothingToEmboss(
            f'"{obj.name}" has no UV map, so no map has a place on it. Unwrap it, or import it '
            "from a file that has its UVs."
        )
    return obj


class EmbossRequest(Pending[StoredStack]):
    """It stores a new object, and returns the stack of that.

    A `normal` or `height` image takes the place of all the materials' maps. `more_heights` are
    those that a file names for a material, and that Blender's material does not show.
    """

    def __init__(
        self,
        obj: Object,
        normal: Image | None = None,
        height: Image | None = None,
        depth: float = 0,
        spacing: float = 0,
        more_heights: Mapping[Material, Image] | None = None,
    ) -> None:
        obj = original_of(obj)
        if objects.in_edit_mode(obj):
            objects.require_object_mode(obj)
        spacing, depth = as_length("spacing", spacing), as_length("depth", depth, signed=True)
        self._handle = Handle(obj)
        self._stretch = objects.stretch(obj)
        self._notes: list[str] = []
        given: dict[Kind, Image | None] = {"normal": normal, "height": height}
        with meshes.evaluated(obj) as mesh:
            if not (mesh.polygons and mesh.uv_layers):
                raise DetailLayersError("The modifiers leave no faces with UVs. Turn them off.")
            materials = [slot.material for slot in obj.material_slots] or [None]
            uses = [_uses(material, given, more_heights or {}) for material in materials]
            textures = list(self._textures(mesh, meshes.triangle_materials(mesh, obj), uses, depth))
            modifiers.drop_layers(mesh, obj)
            self._attributes = dense_mesh.Attributes(mesh)
            corners = read(mesh.loop_triangles, "loops", 3, np.int32)
            arrays = {
                "positions": objects.transformed(read_attribute(mesh, "position"), self._stretch),
                "triangles": read_attribute(mesh, ".corner_vert")[corners],
                "normals": read(mesh.corner_normals, "vector", 3)[corners],
                "to_scene": np.linalg.inv(self._stretch),
                "spacing": np.array(spacing),
            }
        if not textures:
            raise NothingToEmboss(
                " ".join(self._notes)
                or f'The materials of "{obj.name}" have no normal, bump or displacement map. '
                "Add one to them, or give the map yourself."
            )
        self._embossed = {texture.name for texture in textures}
        if _has_own_keys(obj) or obj.find_armature():
            self._notes.append("The new mesh has the present pose, without the rig or shape keys.")
        self.job = Job(EMBOSS.name, "POSITION", Settings(), arrays | to_arrays(textures))

    def _textures(
        self, mesh: Mesh, slots: Array, uses: list[list[Use]], depth: float
    ) -> Iterator[Texture]:
        shown: dict[Use, list[int]] = {}
        for slot in np.unique(slots):
            for use in uses[slot]:
                shown.setdefault(use, []).append(slot)
        for use, own in shown.items():
            if use.fault:
                self._notes.append(f'The map "{use.image.name}" {use.fault}')
            elif texture := self._texture(mesh, use, np.flatnonzero(np.isin(slots, own)), depth):
                yield texture

    def _texture(self, mesh: Mesh, use: Use, triangles: Array, depth: float) -> Texture | None:
        pixels = _pixels(use.image)
        names = [use.uv_map, *(layer.name for layer in mesh.uv_layers if layer.active_render)]
        uv_map = next(name for name in [*names, *mesh.uv_layers.keys()] if name in mesh.uv_layers)
        canvas, mapping = meshes.canvas(mesh, uv_map), np.reshape(use.mapping, (2, 3))
        uvs = np.einsum("ab,tcb->tca", mapping[:, :2], canvas["uvs"][triangles]) + mapping[:, 2]
        placed = udim.on_sheet(use.image, {"uv_triangles": uvs, "uv_positions": triangles})
        uvs, triangles = placed["uv_triangles"], placed["uv_positions"]
        if len(triangles) == 0:
            return None
        frames = np.nan_to_num(np.dstack([canvas["normals"], canvas["tangents"]])[triangles])
        left, _, right = np.linalg.svd(mapping[:, :2])
        kind, scale = use.kind, use.scale
        if kind != "normal" and depth:
            kind, scale = "height", depth
        elif not use.in_scene_units or (not scale and pixels.min() < 0):  # Those are lengths.
            scale = (scale or 1) * float(np.cbrt(np.linalg.det(self._stretch)))
        return Texture(
            use.image.name,
            kind,
            pixels,
            triangles,
            uvs,
            frames,
            left @ right,
            scale,
            use.strength,
            use.extension,
            use.is_shown,
        )

    def store(self, result: Result) -> StoredStack:
        original, arrays = self.target(), result.arrays
        inverse, name = np.linalg.inv(self._stretch), f"{original.name} Embossed"
        with transaction() as undo:
            mesh = bpy.data.meshes.new(name)
            undo.callback(bpy.data.meshes.remove, mesh)
            positions = objects.transformed(arrays["positions"], inverse)
            dense_mesh.fill(mesh, positions, arrays["triangles"], arrays["hard"])
            self._attributes.write(mesh, arrays)
            flat = {
                material: without_maps(material, self._embossed, undo)
                for material in {slot.material for slot in original.material_slots}
            }
            for slot in original.material_slots:
                mesh.materials.append(flat[slot.material])
            obj = bpy.data.objects.new(name, mesh)
            undo.callback(bpy.data.objects.remove, obj)
            local = [each for each in original.users_collection if not each.library]
            for collection in local or [objects.scene().collection]:
                collection.objects.link(obj)
            _place_like(obj, original)
            request = Request(EMBOSS, kinds.slot_of(obj, "POSITION"), Settings(), "", original)
            layers = objects.transformed(result.layers, inverse)
            layers = objects.transformed(layers, request.reading.stretch)
            warnings = [*result.warnings, *self._notes]
            return request.store(replace(result, layers=layers, warnings=warnings))


def _has_own_keys(obj: Object) -> bool:
    stack, keys = kinds.object_stacks(obj).get("POSITION"), objects.shape_keys(obj)
    return bool(keys and len(keys.key_blocks) > 1 + len(stack.stored_names() if stack else ()))


def _uses(
    material: Material | None,
    given: Mapping[Kind, Image | None],
    more_heights: Mapping[Material, Image],
) -> list[Use]:
    own = uses_of(material)
    if not any(given.values()):
        more = more_heights.get(cast(Material, material))
        return own + ([Use(more, "height", scale=0)] if more else [])
    found = []
    for kind, image in given.items():
        if image is not None and not isinstance(image, Image):
            raise DetailLayersError(f"{kind} takes an image. Load it with bpy.data.images.load.")
        # If the material shows it too, that gives its place and its depth.
        shown = [use for use in own if use.image == image and not use.fault]
        shown = [use for use in shown if (use.kind == "normal") == (kind == "normal")]
        if image:
            found += shown or [Use(image, kind, scale=float(kind == "normal"), is_shown=False)]
    return found


def _pixels(image: Image) -> Array:
    """The RGB numbers of the file, whatever colour space it was opened in."""
    udim.require_solvable(image)
    sheet = udim.sheet(image)
    require_room_to_read(sheet.width * sheet.height, "pixels")
    pixels = udim.read(image)[..., :3]
    is_decoded = image.is_float and images.color_space(image).name == "sRGB"
    return to_srgb(pixels) if is_decoded else pixels


def _place_like(obj: Object, original: Object) -> None:
    if original.parent and original.parent_type == "OBJECT":  # Only so can it be sheared.
        obj.parent = original.parent
        obj.matrix_parent_inverse = original.matrix_parent_inverse
    obj.matrix_world = original.matrix_world
