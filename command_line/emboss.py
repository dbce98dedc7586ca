"""The command emboss, which turns the maps of a model into geometry."""

from __future__ import annotations

from pathlib import Path

import bpy
from bpy.types import Image, Material, Object

from .. import api
from ..core.errors import DetailLayersError
from ..scene.access import images, objects
from ..scene.printing.emboss import EmbossRequest, NothingToEmboss
from . import in_blender, inputs, to_blender
from .files import Document, require_file
from .solving import Run


def emboss_scene(run: Run, document: Document) -> None:
    """Each mesh that has a map gets the embossed data. It keeps its name, parent and children."""
    options = run.options
    paths = options.normal, options.height
    normal, height = (_load(path) if path else None for path in paths)
    document.source.read_paths |= {path.resolve() for path in paths if path}
    heights, skipped = _heights_of_materials(document), []
    firsts = list({obj.data: obj for obj in document.objects[::-1]}.values())[::-1]
    for obj in firsts:
        try:
            request = EmbossRequest(obj, normal, height, options.depth, options.spacing, heights)
        except NothingToEmboss as error:
            skipped.append(str(error))
            continue
        _take_data(obj, request.run(run.progress).owner)
        api.set_gains(obj, "POSITION", **options.mix)
        run.note(obj.name, **in_blender.stack_fields(api.info(obj, "POSITION")))
    if len(skipped) == len(firsts):
        raise DetailLayersError(skipped[0])
    run.warn(*(f"Left as it is: {reason}" for reason in skipped))


def _load(path: Path) -> Image:
    try:
        require_file(path)
        return inputs.load_raw_image(path.resolve())
    except DetailLayersError as error:
        raise DetailLayersError(f"{path.name}: {error}") from error


def _heights_of_materials(document: Document) -> dict[Material, Image]:
    """The bump and displacement maps of an OBJ, which its materials in Blender do not get."""
    found = {}
    for material in {
        one for part in getattr(document.model, "parts", ()) for one in part.materials
    }:
        file = material.maps.get("displacement") or material.maps.get("bump")
        if file and material.name in bpy.data.materials:
            image = found[bpy.data.materials[material.name]] = to_blender.packed_image(file)
            images.color_space(image).is_data = True
    return found


def _take_data(obj: Object, embossed: Object) -> None:
    old, new = objects.data_of(obj), objects.data_of(embossed)
    bpy.data.objects.remove(embossed)
    for user in [each for each in bpy.data.objects if each.data == old]:
        user.modifiers.clear()  # The new mesh shows what they did.
        user.data = new
        for slot in user.material_slots:
            slot.link = "DATA"
