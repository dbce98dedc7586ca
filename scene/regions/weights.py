"""The weights of a new region or mask, from a selection, the sculpt mask or a named mask."""

from __future__ import annotations

from collections.abc import Sequence

import bpy
import numpy as np
from bpy.types import Object

from ...core.arrays import Array, smoothstep
from ...core.errors import DetailLayersError
from ...core.gains import Band
from ...core.raster import fill_triangles
from ...core.regions import feathered_pixels
from ..access import images, masks, objects, udim
from ..stacks import groups
from ..stacks.image_stack import ImageStack, source_of
from ..stacks.object_stack import ObjectStack
from ..stacks.region_storage import image_regions
from .surface import Surface, feather_widths

Ramps = dict[Band, list[float]]

EMPTY = "EMPTY"
_TITLE = "Detail Region"
_BLEED = 2  # Pixels that texture filtering reads beyond a UV island.


def _ramps(widths: dict[Band, float], outward: bool) -> Ramps:
    """One weight serves all bands: a narrower one fades in a part of its range."""
    shares = {band: width / max(widths.values()) for band, width in widths.items()}
    return {band: [1 - share, 1.0] if outward else [0.0, share] for band, share in shares.items()}


def _feathered(surface: Surface, origin: str) -> list[Array]:
    """A selection fades outward. What a sculpt mask leaves free fades inward, to spare the rest."""
    marked = np.concatenate([masks.marked(stack.owner, origin) for stack in surface.stacks])
    masks.require_marked(marked, origin)
    weights = surface.feathered(marked)
    return surface.split(weights if origin == "SELECTION" else 1 - weights)


def create_mask(stacks: Sequence[ObjectStack], origin: str) -> list[str]:
    """A new feathered mask on each stack's object. Returns their names."""
    for stack in stacks:
        masks.require_maskable(stack.owner)
    objects.view_layer().update()
    pairs = zip(stacks, _feathered(Surface(stacks), origin), strict=True)
    return [masks.store(stack.owner, "Detail Mask", smoothstep(own, 0, 1)) for stack, own in pairs]


def on_objects(stacks: Sequence[ObjectStack], origin: str) -> tuple[list[str], Ramps]:
    """The name of the region's mask on each stack's object, and the ramps of its bands."""
    owners = [stack.owner for stack in stacks]
    if origin in masks.ORIGINS:
        surface = Surface(stacks)
        pairs = zip(owners, _feathered(surface, origin), strict=True)
        names = [masks.store(obj, _TITLE, own) for obj, own in pairs]
        return names, _ramps(surface.widths, outward=origin == "SELECTION")
    if origin == EMPTY:
        return [masks.store(obj, _TITLE, np.zeros(objects.point_count(obj))) for obj in owners], {}
    masks.require_known(owners[0], origin)
    return [origin] * len(stacks), {}


def on_images(
    stacks: Sequence[ImageStack], origin: str, obj: Object | None
) -> tuple[list[str], Ramps]:
    """The same for images. The selection is that of `obj`, and of the objects of the last run."""
    if origin != "SELECTION":
        mask = bpy.data.images.get(origin)
        if mask is None or not all(mask.size):
            raise DetailLayersError(
                f'There is no mask image "{origin}". A texture takes a region from "SELECTION", '
                "or from the name of an image that is white where the region is."
            )
        pixels = udim.read(mask)
        weights = pixels[..., :3].mean(axis=2)
        if images.has_alpha(mask):
            weights *= pixels[..., 3]
        return [image_regions.store(stack.data, weights) for stack in stacks], {}
    first = stacks[0]
    users = [obj, bpy.data.objects.get(first.record.uv_object)]
    users += groups.objects_of(first) if first.record.group else []
    meshes = [each for each in dict.fromkeys(users) if each and images.has_uvs(each)]
    faces = [_faces(stack, meshes) for stack in stacks]
    if not any(selected.any() for selected, _ in faces):
        raise DetailLayersError(
            "No face with this texture is selected. Select some in Edit Mode, or use a mask image."
        )
    widths = feather_widths(first, udim.sheet(first.data).width)
    names = []
    for stack, (selected, covered) in zip(stacks, faces, strict=True):
        weights = feathered_pixels(selected, covered, max(widths.values()))
        weights = np.where(covered, weights, _grown(weights * covered))
        names.append(image_regions.store(stack.data, weights))
    return names, _ramps(widths, outward=True)


def _grown(weights: Array) -> Array:
    """The largest weight within `_BLEED` pixels."""
    shifts = range(-_BLEED, _BLEED + 1)
    for axis in (0, 1):
        weights = np.max([np.roll(weights, shift, axis) for shift in shifts], axis=0)
    return weights


def _faces(stack: ImageStack, meshes: Sequence[Object]) -> tuple[Array, Array]:
    """The pixels under the selected faces, and those under any face."""
    mix, sheet = stack.data, udim.sheet(stack.data)
    shown = mix, source_of(mix)
    selected, covered = np.zeros((2, sheet.height, sheet.width), bool)
    for obj in meshes:
        if not (images.uses(obj, *shown) or obj.name == stack.record.uv_object):
            continue
        for pixels, only_selected in ((selected, True), (covered, False)):
            arrays = images.uv_arrays(obj, *shown, only_selected=only_selected)
            uvs = udim.on_sheet(mix, arrays)["uv_triangles"]
            uvs = uvs[np.isfinite(uvs).all(axis=(1, 2))]
            uvs -= np.floor(uvs.mean(axis=1, keepdims=True))  # A texture repeats.
            fill_triangles(pixels, uvs * (sheet.width, sheet.height) - 0.5, np.ones(len(uvs), bool))
    return selected, covered
