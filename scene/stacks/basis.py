"""Bringing back the Basis key after a layer has taken its place.

When Basis is deleted, Blender makes the next key the mesh, and no key holds the source any more.
So a copy of the source stays with the shape keys for as long as there are layers.
"""

from __future__ import annotations

from collections.abc import Collection
from contextlib import ExitStack

import bpy
import numpy as np
from bpy.types import Key, Object, ShapeKey

from ...core.arrays import Array
from ...core.errors import DetailLayersError
from ..access import objects, sketches
from ..access.record import Record

_BACKUP = "detail_layers_basis"
_ROUNDING = 1e-5  # Of the largest coordinate, after a transform in float32.


def back_up(keys: Key, undo: ExitStack) -> None:
    if keys.get(_BACKUP) is not None:
        undo.callback(keys.__setitem__, _BACKUP, np.array(keys[_BACKUP], np.float32))
    else:
        undo.callback(forget, keys)
    keys[_BACKUP] = objects.read_key(keys.reference_key).ravel()


def forget(keys: Key) -> None:
    keys.pop(_BACKUP, None)


def restore(obj: Object, keys: Key, record: Record, layers: Collection[str]) -> None:
    """Put the source first again, in place of one of the keys named in `layers`."""
    first = keys.reference_key
    relatives = [key.relative_key for key in keys.key_blocks if key.name in layers]
    basis = next((key for key in relatives if key.name not in layers), None)
    basis = basis or _key_with(obj, keys, _source(keys, record), layers)
    _move_to_top(obj, keys, basis)
    for key in keys.key_blocks:
        if key.relative_key == first:
            key.relative_key = basis
    objects.set_own_positions(obj, objects.read_key(basis))


def _key_with(obj: Object, keys: Key, points: Array, layers: Collection[str]) -> ShapeKey:
    """The key that has these points and is no layer, or else a new one."""
    rounding = _ROUNDING * sketches.largest_coordinate(points)
    for key in keys.key_blocks:
        if key.name not in layers and np.allclose(objects.read_key(key), points, 0, rounding):
            return key
    active = obj.active_shape_key_index
    key = obj.shape_key_add(name="Basis", from_mix=False)
    obj.active_shape_key_index = active
    objects.write_key(key, points)
    return key


def _source(keys: Key, record: Record) -> Array:
    """The copy of the source, after any Set Origin or Apply Scale that came since."""
    first = keys.reference_key
    names, points = [layer.name for layer in record.layers], objects.read_key(first)
    backup = np.array(keys.get(_BACKUP, ()), np.float32).reshape(-1, 3)
    if record.sketches and first.name in names and len(backup) == len(points):
        comparison = sketches.Comparison(record.sketches, points)
        if (transform := comparison.transform_of_layer(names.index(first.name))) is not None:
            is_same = np.array_equal(transform, np.eye(4, 3))
            return backup if is_same else backup @ transform[:3] + transform[3]
    raise DetailLayersError(
        "The Basis key was deleted, and the original cannot be worked out from the other keys. "
        f'Undo that, or rename the key "{first.name}" to "Basis" to go on from the shape as it is.'
    )


def _move_to_top(obj: Object, keys: Key, key: ShapeKey) -> None:
    active = getattr(obj.active_shape_key, "name", "")
    obj.active_shape_key_index = keys.key_blocks.find(key.name)
    with bpy.context.temp_override(object=obj):
        if bpy.app.version >= (5, 0, 0):
            bpy.ops.object.shape_key_make_basis()  # type: ignore[attr-defined]
        else:
            for _ in range(obj.active_shape_key_index):
                bpy.ops.object.shape_key_move(type="UP")
    obj.active_shape_key_index = max(keys.key_blocks.find(active), 0)
