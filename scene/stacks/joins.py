"""Keeping each part's look when Join merges objects that have layers.

Join merges layers by name and gives them the active object's gains. But it leaves the other meshes
in the file, with theirs. So each such part leaves the layers, and its mix goes into a fixed one.
An active object without layers takes over those of a part.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import cast

import bpy
import numpy as np
from bpy.types import Mesh, Object

from ...core.arrays import Array
from ...core.errors import DetailLayersError
from ...core.tasks.assembly.sliders import mix_factors
from ..access import masks, objects, record, unrecorded
from ..access.buffers import read_attribute, transaction
from . import joined_colors, kinds
from .key_stack import KeyStack
from .node_stack import NodeStack
from .object_stack import ObjectStack
from .region_storage import object_regions

_PROBES = 64  # Vertices by which a part is recognised.
_ROUNDING = 1e-5  # Of the largest coordinate, for Join's transform in float32.

_Mix = dict[str, tuple[list[float], str]]  # By layer, its factor for each component, and its mask.


def keep_looks(obj: Object | None) -> None:
    """Does nothing unless the object has just had parts joined to it."""
    if not (obj and isinstance(obj.data, Mesh)):
        return
    with contextlib.suppress(DetailLayersError):  # The panel reports a damaged record.
        objects.require_object_mode(obj)
        recorded = record.load(obj.data)
        for source, stack in kinds.object_stacks(obj).items():
            if not stack.survives_join:
                continue
            if source not in recorded:
                _adopt(cast(KeyStack | NodeStack, stack))
            elif _has_grown(stack) and not stack.damage():
                _separate(cast(KeyStack | NodeStack, stack))


def _has_grown(stack: ObjectStack) -> bool:
    count = stack.record.point_count
    return count != 0 and count < objects.point_count(stack.owner)


def _joined_parts(joined: Mesh, own: int) -> list[tuple[slice, list[Mesh]]]:
    left = [mesh for mesh in bpy.data.meshes if not mesh.users and mesh.vertices]
    return list(_parts(joined, own, left)) if any(map(record.exists, left)) else []


def _adopt(recovered: KeyStack | NodeStack) -> None:
    """Give an object that had no stack that of the first part that had one."""
    mesh, source = cast(Mesh, recovered.data), recovered.source
    candidates = [each for _, meshes in reversed(_joined_parts(mesh, 1)) for each in meshes]
    for left in candidates:
        entry = record.load(left).get(source)
        if not entry or entry.kind != recovered.record.kind:
            continue
        with _part_stack(recovered, left, entry) as part:
            gains = part.shown_gains()
        stack = type(recovered)(recovered.owner, source, unrecorded.as_joined(entry))
        if all(stack.has_layer(layer.name) for layer in entry.layers):
            if source == "COLOR":
                joined_colors.merge_domains(mesh, [entry.attribute, *stack.stored_names()])
            with transaction() as undo:
                stack.reconnect(undo)
                stack.write_gains(gains)
                stack.bind_masks()
                stack.save()
            return _separate(stack)


def _separate(stack: KeyStack | NodeStack) -> None:
    """Take the parts that had other gains out of the live layers."""
    mesh = cast(Mesh, stack.data)
    if isinstance(stack, NodeStack):
        joined_colors.tidy(stack)
    used = set()
    for part, meshes in _joined_parts(mesh, max(stack.record.point_count, 1)):
        mixes = {left: mix for left in meshes if (mix := _part_mix(stack, left))}
        used |= set(mixes)
        left, mix = next(iter(mixes.items()), (mesh, {}))
        if any(other != mix for other in mixes.values()):
            _add_notice(
                stack, "Join gave these gains to copies of one mesh: they cannot be told apart."
            )
        elif mix and not _is_alike(stack, left, mix):
            if isinstance(stack, NodeStack):
                _apply_to_part(stack, part, left, mix)
        elif mix and (mix != _mix(stack) or _has_regions(stack, left)):
            _freeze(stack, part, mix, left)
    if used and stack.record.regions:
        stack.record.storage.pop("probe", None)
        stack.save()
    for left in used:
        record.save(left, stack.source, None)


def _parts(joined: Mesh, own: int, meshes: list[Mesh]) -> Iterator[tuple[slice, list[Mesh]]]:
    """For each part from the last on: its vertices, and the meshes that it may have come from."""
    end = len(joined.vertices)
    while found := [
        mesh for mesh in meshes if len(mesh.vertices) <= end - own and _ends(joined, end, mesh)
    ]:
        count = max(len(mesh.vertices) for mesh in found)
        yield slice(end - count, end), [mesh for mesh in found if len(mesh.vertices) == count]
        end -= count


def _ends(joined: Mesh, end: int, mesh: Mesh) -> bool:
    """Whether the vertices before `end` are those of the mesh, under some transform."""
    count = len(mesh.vertices)
    probes = np.random.default_rng(0).integers(count, size=_PROBES).tolist()
    before = np.nan_to_num([(*mesh.vertices[at].co[:], 1) for at in probes])
    now = np.nan_to_num([joined.vertices[end - count + at].co[:] for at in probes])
    fitted = before @ np.linalg.lstsq(before, now, rcond=None)[0]
    return bool(np.abs(fitted - now).max() <= _ROUNDING * np.abs(now).max())


def _mix(stack: KeyStack | NodeStack) -> _Mix:
    factors = mix_factors(stack.shown_gains(), stack.task.rest).tolist()
    layers = zip(stack.record.layers, factors, stack.masks(), strict=True)
    return {layer.name: (own, mask) for layer, own, mask in layers}


@contextlib.contextmanager
def _part_stack(
    like: KeyStack | NodeStack, mesh: Mesh, entry: record.Record
) -> Iterator[KeyStack | NodeStack]:
    """The stack of a mesh that has lost its object."""
    holder = bpy.data.objects.new("Detail Layers Part", mesh)
    try:
        yield type(like)(holder, like.source, entry)
    finally:
        bpy.data.objects.remove(holder)


def _part_mix(stack: KeyStack | NodeStack, mesh: Mesh) -> _Mix:
    entry = record.load(mesh).get(stack.source)
    if not entry or entry.kind != stack.record.kind:
        return {}
    with _part_stack(stack, mesh, entry) as part:
        return _mix(part) if all(part.has_layer(layer.name) for layer in entry.layers) else {}


def _has_regions(stack: ObjectStack, part: Mesh) -> bool:
    return bool(stack.record.regions or record.load(part)[stack.source].regions)


def _regions_mix(
    stack: KeyStack | NodeStack, part: Mesh, joined: dict[str, Array]
) -> Array | float:
    """What a part's regions add to it. Its `joined` layers show how Join has transformed it."""
    with _part_stack(stack, part, record.load(part)[stack.source]) as own:
        if not own.shown_regions():
            return 0.0
        change = np.nan_to_num(object_regions.regions_mix(own, part))
        before = np.nan_to_num(np.vstack([own.read_layer(name) for name in joined]))
    after = np.nan_to_num(np.vstack(list(joined.values())))
    if len(before) != len(after):  # Join has moved its colours from points to corners.
        return change[read_attribute(part, ".corner_vert")]
    return change @ np.linalg.lstsq(before, after, rcond=None)[0]


def _is_alike(stack: KeyStack | NodeStack, mesh: Mesh, mix: _Mix) -> bool:
    """Whether the stack can show the mix of this part."""
    entry, own = record.load(mesh)[stack.source], stack.record
    is_same_source = (entry.attribute, entry.space) == (own.attribute, own.space)
    return is_same_source and all(map(stack.has_layer, mix))


def _apply_to_part(stack: NodeStack, part: slice, left: Mesh, mix: _Mix) -> None:
    """Make a part's mix permanent, as its layers are of another attribute or colour space."""
    mesh, entry = cast(Mesh, stack.data), record.load(left)[stack.source]
    insides = {
        layer: _inside(joined_colors.vertices_of(mesh, layer), part)
        for layer in filter(stack.has_layer, mix)
    }
    if not any((stack.read_layer(layer) * inside).any() for layer, inside in insides.items()):
        return  # The part is a copy of that mesh, and had no layers.
    with _part_stack(stack, left, entry) as own:
        vertex = joined_colors.vertices_of(left, entry.attribute)
        change = np.zeros((len(vertex), 3))
        for layer, (factors, mask) in mix.items():
            weights = masks.weights(own.owner, left, mask)[vertex, None]
            change += own.read_layer(layer) * factors * weights
        change += object_regions.regions_mix(own, left)
    joined_colors.apply_to_part(mesh, part, left, entry, change)
    with transaction() as undo:
        for layer, inside in insides.items():
            stack.write_layer(layer, np.where(inside, 0, stack.read_layer(layer)), undo)
    _drop_emptied(stack, mix)
    _add_notice(
        stack,
        f'Join applied the mix of a part\'s "{entry.attribute}", which these sliders cannot move.',
    )


def _inside(vertex: Array, part: slice) -> Array:
    return ((part.start <= vertex) & (vertex < part.stop))[:, None]


def _drop_emptied(stack: KeyStack | NodeStack, mix: _Mix) -> None:
    for layer in filter(stack.has_layer, set(mix).difference(_mix(stack))):
        if not stack.read_layer(layer).any():
            stack.drop_layer(layer)


def _freeze(stack: KeyStack | NodeStack, part: slice, mix: _Mix, left: Mesh) -> None:
    """Move a part's share of the layers, at its own gains, into the fixed layer."""
    mesh, name = cast(Mesh, stack.data), unrecorded.fixed_layer_name(stack.source)
    vertex: Array = np.arange(len(mesh.vertices))
    if stack.record.attribute:
        vertex = joined_colors.vertices_of(mesh, stack.record.attribute)
    layers = {layer: stack.read_layer(layer) for layer in mix}
    if any(len(values) != len(vertex) for values in layers.values()):
        return
    inside = _inside(vertex, part)
    weights = {mask: masks.weights(stack.owner, mesh, mask) for _, mask in mix.values()}
    fixed = stack.read_layer(name) if stack.has_layer(name) else np.zeros((len(vertex), 3))
    rows = inside[:, 0]
    fixed[rows] += _regions_mix(stack, left, {layer: layers[layer][rows] for layer in mix})
    with transaction() as undo:
        for layer, (factors, mask) in mix.items():
            fixed += np.where(inside, layers[layer] * factors * weights[mask][vertex, None], 0)
            stack.write_layer(layer, np.where(inside, 0, layers[layer]), undo)
        if fixed.any():
            if not stack.has_layer(name):
                undo.callback(stack.drop_layer, stack.add_layer(name))
            stack.write_layer(name, fixed, undo)
            stack.reconnect(undo)
    groups = stack.owner.vertex_groups
    for region in stack.record.regions:  # Join has merged vertex groups of the same name.
        if region.owns_mask and region.mask in groups:
            groups[region.mask].remove(list(range(part.start, part.stop)))
    _drop_emptied(stack, mix)
    _add_notice(stack, unrecorded.JOIN_NOTICE)


def _add_notice(stack: KeyStack | NodeStack, notice: str) -> None:
    if notice not in stack.record.warnings:
        stack.record.warnings.append(notice)
        stack.save()
