"""Position layers as relative shape keys. A key's value is its gain − 1."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.gains import HIGHEST_GAIN, LOWEST_GAIN
from ..access import normals, objects
from ..access.buffers import drop_animation, read, write
from .object_stack import ObjectStack
from .stored_stack import Gains


def _points(key: Any) -> Array:
    return read(objects.key_points(key), "co", 3)


class KeyStack(ObjectStack):
    def _key(self, name: str) -> Any:
        keys = self.data.shape_keys
        key = keys.key_blocks.get(name) if keys else None
        return key if key and key != keys.reference_key else None

    def has_layer(self, name: str) -> bool:
        return self._key(name) is not None

    def gain(self, index: int, channel: str = "gain") -> float:
        key = self._key(self.record.layers[index].name)
        return key.value + 1 if key else 1.0

    def animated_property(self, index: int, channel: str = "gain") -> tuple[Any, str] | None:
        key = self._key(self.record.layers[index].name)
        return (key, "value") if key else None

    def _set_gains(self, gains: Gains) -> None:
        for layer, gain in zip(self.record.layers, gains.get("gain", ()), strict=False):
            if (key := self._key(layer.name)) and key.value != gain - 1:
                key.value = gain - 1

    def _bind_masks(self) -> None:
        for layer, mask in zip(self.record.layers, self.masks(), strict=True):
            if key := self._key(layer.name):
                key.vertex_group = mask

    def read_layer(self, name: str) -> Array:
        return _points(self._key(name)) - objects.positions(self.owner)

    def _move(self, key: Any, points: Array, undo: ExitStack) -> None:
        undo.callback(write, objects.key_points(key), "co", _points(key))
        write(objects.key_points(key), "co", points)
        self.data.update_tag()

    def _write_layer(self, name: str, values: Array, undo: ExitStack) -> None:
        self._move(self._key(name), objects.positions(self.owner) + values, undo)

    def _add_layer(self, title: str) -> str:
        active = self.owner.active_shape_key_index
        key = self.owner.shape_key_add(name=title, from_mix=False)
        key.slider_min, key.slider_max, key.value = LOWEST_GAIN - 1, HIGHEST_GAIN - 1, 0
        self.owner.active_shape_key_index = active
        return str(key.name)

    def _drop_layer(self, name: str) -> None:
        if key := self._key(name):
            drop_animation(self.data.shape_keys, key.path_from_id())
            self._drop_key(key)

    def _drop_key(self, key: Any) -> None:
        """Remove a key, and keep the user's active one active."""
        active = getattr(self.owner.active_shape_key, "name", "")
        self.owner.shape_key_remove(key)
        self.owner.active_shape_key_index = max(self.data.shape_keys.key_blocks.find(active), 0)

    def _prepare(self, undo: ExitStack) -> None:
        if not self.data.shape_keys:
            self.owner.shape_key_add(name="Basis", from_mix=False)
            undo.callback(self.owner.shape_key_clear)
            self.record.storage["added_basis"] = True

    def _connect(self, undo: ExitStack) -> None:
        if backup := normals.attach(self.data):
            undo.callback(normals.restore, self.data, backup)
            self.record.storage["normals"] = backup

    def _disconnect(self, applied: bool) -> None:
        keys = self.data.shape_keys
        if self.record.storage.get("added_basis") and keys and len(keys.key_blocks) == 1:
            self.owner.shape_key_clear()
        if backup := self.record.storage.get("normals"):
            (normals.forget if applied else normals.restore)(self.data, backup)

    def _bake(self, undo: ExitStack) -> None:
        basis, mixed = objects.positions(self.owner), self._mix()
        finite = np.isfinite(mixed) & np.isfinite(basis)
        mixed = np.where(finite, mixed, basis)
        shift = np.subtract(mixed, basis, out=np.zeros_like(basis), where=finite)
        keys, ours = self.data.shape_keys, {layer.name for layer in self.record.layers}
        for key in keys.key_blocks:
            if key.name not in ours:
                self._move(key, mixed if key == keys.reference_key else _points(key) + shift, undo)
        undo.callback(self._set_own_positions, objects.own_positions(self.owner))
        self._set_own_positions(mixed)

    def _mix(self) -> Array:
        """The basis with the layers alone, as Blender mixes it, masks included."""
        ours = {layer.name for layer in self.record.layers}
        with ExitStack() as restore:
            switches = [(self.owner, "show_only_shape_key", False)]
            switches += [
                (key, "mute", True)
                for key in self.data.shape_keys.key_blocks[1:]
                if key.name not in ours
            ]
            for owner, name, value in switches:
                restore.callback(setattr, owner, name, getattr(owner, name))
                setattr(owner, name, value)
            active = self.owner.active_shape_key_index
            restore.callback(setattr, self.owner, "active_shape_key_index", active)
            mix = self.owner.shape_key_add(from_mix=True)
            restore.callback(self.owner.shape_key_remove, mix)
            return _points(mix)

    def _set_own_positions(self, points: Array) -> None:
        if self.owner.type == "MESH":
            if len(points):
                write(self.data.attributes["position"].data, "vector", points)
            self.data.update()
            return
        for spline in self.data.splines:
            weighted = read(spline.points, "co", 4)
            weighted[:, :3], points = np.split(points, [len(weighted)])
            write(spline.points, "co", weighted)
