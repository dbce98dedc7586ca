"""Detail Layers for scripts. The operators and the command line use the same functions.

A `target` is an object or an image. It need not be active or selected, and the add-on need not be
enabled. For an object, `source` is "POSITION" or "COLOR". Layer 0 is the coarsest.
Anything that cannot be done raises `DetailLayersError` and leaves the data as it was.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any

from bpy.types import Image, Object

from .core.errors import DetailLayersError
from .core.gains import BANDS, Band
from .core.progress import Progress
from .core.tasks.assembly.sliders import Sliders
from .core.tasks.job import Solve, Source
from .core.tasks.settings import as_number
from .core.tasks.table import DECOMPOSE, DENOISE, SIMPLIFY, Task, TaskName
from .scene import joint_runs, modifiers, preset_folders
from .scene.access import borders, image_files, images, masks, objects
from .scene.display import cloud_preview, layer_view
from .scene.outliers import OutlierRequest
from .scene.printing.emboss import EmbossRequest
from .scene.printing.fit import FitRequest
from .scene.regions import editing, weights
from .scene.relief import ReliefRequest
from .scene.stacks import groups, kinds
from .scene.stacks.image_stack import ImageStack, source_of
from .scene.stacks.object_stack import ObjectStack
from .scene.stacks.stored_stack import StoredStack, Target
from .scene.transfer.maps import BakeRequest
from .scene.transfer.material import use_maps
from .scene.transfer.source import transfer_request

__all__ = [
    "DetailLayersError",
    "StackInfo",
    "add_region",
    "apply",
    "bake_maps",
    "create_mask",
    "decompose",
    "denoise",
    "emboss",
    "info",
    "keyframe",
    "layer_images",
    "preview_cloud",
    "relief",
    "remove",
    "remove_region",
    "replace_texture",
    "reset",
    "select_outliers",
    "set_gains",
    "set_mask",
    "simplify",
    "solo",
    "transfer",
    "view_layer",
]


@dataclass(frozen=True)
class StackInfo:
    """A stack at one moment. `target` is its object, or the new image that holds the mix."""

    target: Target
    source: Source
    task: TaskName
    names: list[str]
    sizes: list[float]
    bands: list[Band]
    gains: list[float]
    chroma: list[float] | None
    noise: float
    converged: bool
    solves: list[Solve]
    warnings: list[str]
    stale: bool
    strength: float | None = None
    regions: dict[str, dict[Band, float]] = field(default_factory=dict)


def decompose(target: Target, source: str = "POSITION", **options: Any) -> StackInfo:
    """Split the source into layers, in place of any it has. Their gains are kept.

    `options` are the settings in `docs/scripting.md`, and `progress(stage, fraction)`, `attribute`
    (which colours), `uv_object` (whose UV islands to keep apart in an image) and `together` (other
    objects that are one surface with it, and share its sliders).
    """
    return _run(DECOMPOSE, target, source, **options)


def denoise(target: Target, source: str = "POSITION", **options: Any) -> StackInfo:
    """Add one layer that takes the noise away. See `decompose` for the options."""
    return _run(DENOISE, target, source, **options)


def simplify(target: Target, source: str = "POSITION", **options: Any) -> StackInfo:
    """Add one layer that clusters vertices or flattens colours. See `decompose` for the options."""
    return _run(SIMPLIFY, target, source, **options)


def select_outliers(obj: Object, *, progress: Progress | None = None) -> int:
    """Select a cloud's stray points and small floating clumps, and no others. Returns how many."""
    return OutlierRequest([obj]).run(progress)


def transfer(
    source: Object, target: Object, *, multires: bool = False, progress: Progress | None = None
) -> StackInfo:
    """Give the target the source's relief, as live layers that are absent at gain 0.

    `multires` first puts Multires in place of a Subdivision modifier, which cannot hold detail.
    """
    replaces = multires and modifiers.subdividing(objects.require_supported(target))
    with modifiers.multires_instead(target) if replaces else nullcontext():
        return _describe(transfer_request(source, [target]).run(progress))


def bake_maps(
    obj: Object,
    target: Object | None = None,
    size: int = 2048,
    *,
    layers: Sequence[int] | None = None,
    split: bool = False,
    heights: bool = False,
    directx: bool = False,
    material: bool = False,
    progress: Progress | None = None,
) -> dict[str, Image]:
    """Bake a "normal", a "displacement", a "cavity" and any "color" image on the target's UVs.

    With `split`, Fine goes only into the normals and the rest only into the displacement. `heights`
    adds an image under each layer's name, and `material` wires the maps into the materials.
    `directx` flips the normals' green. Materials that overlap in the UV map each get their own
    maps, under keys such as "Stone normal".
    """
    maps, notes = BakeRequest(obj, target, size, layers, split, heights, directx).run(progress)
    for note in notes + (use_maps(target or obj) if material else []):
        warnings.warn(note, stacklevel=2)
    return maps


def emboss(
    obj: Object,
    normal: Image | None = None,
    height: Image | None = None,
    spacing: float = 0,
    *,
    depth: float = 0,
    progress: Progress | None = None,
) -> Object:
    """Make a denser object with the relief of the maps, as live layers that are absent at gain 0.

    Without a `normal` or `height` map, those of the materials are taken. `spacing` is the shortest
    edge to make, and `depth` the height of white above black. 0 is automatic for both.
    """
    return EmbossRequest(obj, normal, height, depth, spacing).run(progress).owner


def info(target: Target, source: str | None = None) -> StackInfo:
    """Describe a stack. Here and below, `source` may be left out if there is only one."""
    objects.view_layer().update()  # The sizes follow the scale of a parent too.
    return _describe(_stack(target, source))


def set_gains(
    target: Target,
    source: str | None = None,
    *,
    nozzle: float | None = None,
    preset: str | None = None,
    gains: Sequence[float] | None = None,
    fine: float | None = None,
    medium: float | None = None,
    coarse: float | None = None,
    chroma: float | Sequence[float] | None = None,
    strength: float | None = None,
    region: str | None = None,
) -> None:
    """Move the sliders, with no new solve. Later arguments override earlier ones.

    `nozzle` is a printer's width in scene units, to which a mesh's gains are fitted. Gains act on
    lightness and chroma alike; `chroma` then sets chroma apart, for all layers or for each.
    `strength` is the slider of Denoise and Simplify. A `region` has only `fine`, `medium` and
    `coarse`.
    """
    if region is not None:
        if any(each is not None for each in (nozzle, preset, gains, chroma, strength)):
            raise DetailLayersError("A region has only fine, medium and coarse. Set those.")
        stack, by_band = _stack(target, source), zip(BANDS, (coarse, medium, fine), strict=True)
        stack.require_adjustable()
        moved = {band: as_number(band, gain) for band, gain in by_band if gain is not None}
        return editing.set_gains(stack, region, moved)
    if nozzle is not None and source is None and isinstance(target, Object):
        source = "POSITION"

    def move(sliders: Sliders) -> Sliders:
        return sliders.moved(
            preset=preset,
            preset_folders=preset_folders.all_folders(),
            gains=gains,
            fine=fine,
            medium=medium,
            coarse=coarse,
            chroma=chroma,
            strength=strength,
        )

    if nozzle is not None:
        stack = _stack(target, source)
        move(stack.sliders())  # It refuses what is wrong before anything changes.
        FitRequest(stack, nozzle).run()
    with _adjusted(target, source) as stack:
        stack.set_sliders(move(stack.sliders()))


def add_region(
    obj: Target, name: str, origin: str = "SELECTION", source: str | None = None
) -> None:
    """Add a place with gains of its own, which start as the stack's. See `set_gains`.

    `origin` is "SELECTION" or "SCULPT_MASK", which are feathered; the name of a vertex group, an
    attribute or, for textures, a mask image, which is taken as it is; or "EMPTY", to be painted.
    """
    user = obj if isinstance(obj, Object) else objects.view_layer().objects.active
    editing.add(_stack(obj, source), name, origin, user)


def remove_region(obj: Target, name: str, source: str | None = None) -> None:
    """Remove a region, with its keyframes and with the vertex group that was made for it."""
    editing.remove(_stack(obj, source), name)


def reset(target: Target, source: str | None = None) -> None:
    """Set all gains and the strength back to 1. Regions keep theirs."""
    with _adjusted(target, source) as stack:
        stack.reset()


def solo(target: Target, layer: int, source: str | None = None) -> None:
    """Set the other layers' gains to 0. Calling it again for the same layer brings them back."""
    with _adjusted(target, source) as stack:
        stack.toggle_solo(layer)


def keyframe(obj: Object, frame: float, source: str | None = None) -> None:
    """Insert a keyframe for every gain."""
    stack = _object_stack(obj, source)
    stack.require_whole()
    layers = range(len(stack.record.layers))
    for holder, path in groups.keyable(stack, layers, stack.channels):
        holder.keyframe_insert(path, frame=as_number("frame", frame))
    for region in stack.record.regions:
        for holder, path in groups.keyable_in_region(stack, region.name, BANDS):
            holder.keyframe_insert(path, frame=as_number("frame", frame))


def set_mask(obj: Object, name: str, source: str | None = None, layer: int | None = None) -> None:
    """Limit the stack to a vertex group or attribute, or give one layer its own. "" clears it."""
    stack, *others = groups.members(_object_stack(obj, source))
    stack.set_mask(name, layer)
    for other in others:
        if not name or name in masks.names(other.owner):
            other.set_mask(name, layer)


def create_mask(obj: Object, origin: str = "SELECTION", source: str | None = None) -> str:
    """Mask the stack by the "SELECTION" or the "SCULPT_MASK", feathered. Returns its name."""
    stacks = groups.members(_object_stack(obj, source))
    for stack in stacks:
        stack.require_editable(stack.owner)
    names = weights.create_mask(stacks, origin)
    for stack, name in zip(stacks, names, strict=True):
        stack.set_mask(name)
    return names[0]


def view_layer(obj: Object, layer: int | Sequence[int] | None, source: str | None = None) -> None:
    """Show a layer, or several as one, in the active colour attribute. None ends the view."""
    stack = _object_stack(obj, source)
    stack.require_editable(obj)
    if layer is None:
        layer_view.hide(obj)
    elif stack.source == "COLOR":
        layer_view.show_colors(stack, layer_view.chosen_layers(stack, layer))
    else:
        ReliefRequest(stack, layer, keep=False).run()


def relief(
    obj: Object, layers: Sequence[int] | None = None, *, progress: Progress | None = None
) -> str:
    """Write the true height of these position layers into a float attribute, and return its name.

    That is "relief", unless the name is taken. The default is Fine, and at least two layers.
    """
    return ReliefRequest(_object_stack(obj, "POSITION"), layers, keep=True).run(progress)


def preview_cloud(obj: Object, show: bool = True) -> None:
    """Add or remove the child object that draws a cloud's points in colour."""
    (cloud_preview.add if show else cloud_preview.remove)(obj)


def layer_images(image: Image) -> list[Image]:
    """Make an image of each layer, around mid-grey."""
    return _image_stack(image).layer_images()


def replace_texture(obj: Object | None, image: Image) -> None:
    """Put the mix in place of its source in the object's materials, and in a file for exporters.

    That of an image with neither a path nor a pack, such as a colour grid, stays packed.
    """
    mix = _image_stack(image).data
    source = source_of(mix)
    images.replace(obj, source, mix)
    if source.packed_file or source.filepath:
        image_files.give_file(mix, source)
    else:
        image_files.give_copy(mix)


def apply(target: Target, source: str | None = None) -> None:
    """Make the mix permanent and remove the layers. Without `source`, of all stacks."""
    stacks = [each for stack in _stacks(target, source) for each in groups.members(stack)]
    for stack in stacks:
        stack.require_applicable()
    with borders.shading_kept([stack.owner for stack in stacks if stack.source == "POSITION"]):
        for stack in stacks:
            stack.compare(False)
            stack.apply()
    for owner in {stack.owner for stack in stacks if isinstance(stack, ObjectStack)}:
        cloud_preview.refresh(owner)


def remove(target: Target, source: str | None = None) -> None:
    """Remove the layers and leave the source as it was. Without `source`, of all stacks."""
    stacks = [each for stack in _stacks(target, source) for each in groups.members(stack)]
    for stack in stacks:
        stack.require_editable(stack.owner)
    for stack in stacks:
        stack.restore_source()
    for stack in stacks:
        stack.remove()
    for owner in {stack.owner for stack in stacks if isinstance(stack, ObjectStack)}:
        (cloud_preview.refresh if kinds.object_stacks(owner) else cloud_preview.remove)(owner)


def _run(
    task: Task,
    target: Target,
    source: str,
    *,
    progress: Progress | None = None,
    attribute: str = "",
    uv_object: Object | None = None,
    together: Sequence[Object] | None = None,
    **settings: object,
) -> StackInfo:
    request = joint_runs.request(task, target, source, settings, attribute, uv_object, together)
    return _describe(request.run(progress))


@contextmanager
def _adjusted(target: Target, source: str | None) -> Iterator[StoredStack]:
    stack = _stack(target, source)
    stack.require_adjustable()
    yield stack
    groups.share(stack)


def _describe(stack: StoredStack) -> StackInfo:
    record, gains, layers = stack.record, stack.gains(), stack.record.layers[: len(stack.bands)]
    return StackInfo(
        target=stack.owner,
        source=stack.source,
        task=record.task,
        names=[layer.name for layer in layers],
        sizes=stack.sizes(),
        bands=stack.bands,
        gains=gains["gain"],
        chroma=gains.get("chroma"),
        noise=stack.noise(),
        converged=all(solve["converged"] for solve in record.solves),
        solves=record.solves,
        warnings=record.warnings,
        stale=stack.is_stale(),
        strength=stack.strength(),
        regions={region.name: dict(region.gains) for region in record.regions},
    )


def _stacks(target: Target, source: str | None) -> list[StoredStack]:
    if isinstance(target, Image):
        return [_image_stack(target)]
    found = groups.stacks_of(target)
    objects.require_local(target)
    stacks: list[StoredStack] = [stack for name, stack in found.items() if source in (None, name)]
    if not stacks:
        kind = f"{source.lower()} " if source else ""
        raise DetailLayersError(f'"{target.name}" has no {kind}layers. Decompose it first.')
    for stack in stacks:
        _catch_up(stack)
    return stacks


def _catch_up(stack: StoredStack) -> None:
    """The add-on's handlers do this too, but a script may have given them no chance."""
    for member in groups.members(stack):
        editing.catch_up(member)


def _stack(target: Target, source: str | None) -> StoredStack:
    stack, *others = _stacks(target, source)
    if others:
        raise DetailLayersError('The object has two stacks. Pass source="POSITION" or "COLOR".')
    return stack


def _object_stack(obj: Object, source: str | None) -> ObjectStack:
    objects.require_supported(obj)
    stack = _stack(obj, source)
    if not isinstance(stack, ObjectStack):
        raise DetailLayersError("The layers of textures have no masks, keyframes or views.")
    return stack


def _image_stack(image: Image) -> ImageStack:
    stack = kinds.image_stack(images.require_image(image))
    if stack is None:
        raise DetailLayersError(f'"{image.name}" has no layers. Decompose it first.')
    _catch_up(stack)
    return stack
