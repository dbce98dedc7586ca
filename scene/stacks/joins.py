"""Keeping each part's look when Join merges objects that all have layers.

Join merges layers by name and gives them the active object's gains. But it leaves the other meshes
in the file, with theirs. So each such part leaves the layers, and its mix goes into a fixed one.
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
from ..access import masks, objects, record, strays
from ..access.buffers import read_attribute, transaction
from . import kinds
from .key_stack import KeyStack
from .node_stack import NodeStack

_ALIKE = "kind", "attribute", "space"
_PROBES = 64  # Vertices by which a part is recognised.
_ROUNDING = 1e-5  # Of the largest coordinate, for Join's transform in float32.

_Mix = dict[str, tuple[list[float], str]]  # By layer, its factor for each component, and its mask.


def keep_looks(obj: Object | None) -> None:
    """Does nothing unless the object has just had parts joined to it."""
    if not (obj and isinstance(obj.data, Mesh) and record.exists(obj.data)):
        return
    with contextlib.suppress(DetailLayersError):  # The panel reports a damaged record.
        objects.require_object_mode(obj)
        for stack in kinds.object_stacks(obj).values():
            if (
                stack.record.kind in {"shape_keys", "attributes"}
                and 0 < stack.record.point_count < objects.point_count(obj)
                and not stack.damage()
            ):
                _separate(cast(KeyStack | NodeStack, stack))


def _separate(stack: KeyStack | NodeStack) -> None:
    with transaction() as undo:
        for name in stack._names() if stack.source == "COLOR" else ():
            layer = stack.read_layer(name)
            # Join fills a colour attribute with white on the parts that did not have it.
            if (white := (layer == 1).all(axis=1, keepdims=True)).any():
                stack._write_layer(name, np.where(white, 0, layer), undo)
    left = [mesh for mesh in bpy.data.meshes if not mesh.users and mesh.vertices]
    if not any(map(record.exists, left)):
        return
    used = set()
    for part, meshes in _parts(cast(Mesh, stack.data), stack.record.point_count, left):
        mixes = {mesh: mix for mesh in meshes if (mix := _left_mix(stack, mesh))}
        used |= set(mixes)
        mix = next(iter(mixes.values()), {})
        if any(other != mix for other in mixes.values()):
            _tell(stack, "Join gave these gains to copies of one mesh: they cannot be told apart.")
        elif mix and mix != _mix(stack):
            _freeze(stack, part, mix)
    for mesh in used:
        record.save(mesh, stack.source, None)


def _parts(joined: Mesh, own: int, meshes: list[Mesh]) -> Iterator[tuple[slice, list[Mesh]]]:
    """From the last, the vertices of each part, and the meshes that it may have been."""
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
    channels = stack.channels[0], stack.channels[-1], stack.channels[-1]
    return {
        layer.name: ([stack.gain(index, name) - stack.task.rest for name in channels], mask)
        for index, (layer, mask) in enumerate(zip(stack.record.layers, stack.masks(), strict=True))
    }


def _left_mix(stack: KeyStack | NodeStack, mesh: Mesh) -> _Mix:
    """That of a mesh that has lost its object, if the stack can show it."""
    entry, own = record.load(mesh).get(stack.source), stack.record
    if not entry or any(getattr(entry, name) != getattr(own, name) for name in _ALIKE):
        return {}
    holder = bpy.data.objects.new("Detail Layers Part", mesh)
    try:
        mix = _mix(type(stack)(holder, stack.source, entry))
    finally:
        bpy.data.objects.remove(holder)
    return mix if all(map(stack.has_layer, mix)) else {}


def _freeze(stack: KeyStack | NodeStack, part: slice, mix: _Mix) -> None:
    mesh, name = cast(Mesh, stack.data), strays.joined_name(stack.source)
    vertex: Array = np.arange(len(mesh.vertices))
    if stack.record.attribute and mesh.attributes[stack.record.attribute].domain == "CORNER":
        vertex = read_attribute(mesh, ".corner_vert")
    layers = {layer: stack.read_layer(layer) for layer in mix}
    if any(len(values) != len(vertex) for values in layers.values()):
        return
    inside = ((part.start <= vertex) & (vertex < part.stop))[:, None]
    weights = {mask: masks.weights(stack.owner, mesh, mask) for _, mask in mix.values()}
    fixed = stack.read_layer(name) if stack.has_layer(name) else np.zeros((len(vertex), 3))
    with transaction() as undo:
        for layer, (factors, mask) in mix.items():
            fixed += np.where(inside, layers[layer] * factors * weights[mask][vertex, None], 0)
            stack._write_layer(layer, np.where(inside, 0, layers[layer]), undo)
        if fixed.any():
            if not stack.has_layer(name):
                undo.callback(stack._drop_layer, stack._add_layer(name))
            stack._write_layer(name, fixed, undo)
            stack.show_joined(undo)
    for layer in set(mix).difference(_mix(stack)):
        if not stack.read_layer(layer).any():
            stack._drop_layer(layer)
    _tell(stack, strays.JOINED)


def _tell(stack: KeyStack | NodeStack, notice: str) -> None:
    if notice not in stack.record.warnings:
        stack.record.warnings.append(notice)
        stack.save()
