"""Position layers as relative shape keys. A key's value is its gain − 1."""

from __future__ import annotations

from contextlib import ExitStack

import numpy as np
from bpy.types import Key, Mesh, NodesModifier, Object, ShapeKey, bpy_struct
from bpy.utils import escape_identifier

from ...core.arrays import Array
from ...core.errors import DetailLayersError
from ...core.tasks.assembly.layers import Channel, Gains
from ...core.tasks.job import Source
from ..access import animation, masks, normals, objects, unrecorded
from ..access import record as records
from ..access.objects import read_key, write_key
from ..access.record import Record
from ..nodes import builder, mix_nodes
from . import basis
from .object_stack import ObjectStack, masked_parts
from .region_storage import key_regions, object_regions
from .stored_stack import Target

_PROBES = 8  # Points of the coarsest layer that show whether it has been transformed.


def _masks_in(record: Record) -> set[str]:
    return {each.mask for each in masked_parts(record)}


class KeyStack(ObjectStack):
    kind = "shape_keys"
    survives_join = True

    @classmethod
    def accepts(cls, target: Target, source: Source) -> bool:
        return source == "POSITION" and target.type in {"MESH", "CURVE"}

    @classmethod
    def require_solvable(cls, target: Object, source: Source) -> None:
        super().require_solvable(target, source)
        if (keys := objects.shape_keys(target)) and not keys.use_relative:
            raise DetailLayersError("The object has absolute shape keys. Make them relative first.")

    @property
    def _keys(self) -> Key:
        """The object's shape keys. Use this only while it has some."""
        keys = objects.shape_keys(self.owner)
        assert keys
        return keys

    def _key(self, name: str) -> ShapeKey | None:
        keys = objects.shape_keys(self.owner)
        # Not the first, which is the basis.
        return keys.key_blocks[name] if keys and keys.key_blocks.find(name) > 0 else None

    def has_layer(self, name: str) -> bool:
        return self._key(name) is not None

    def _all_names(self) -> list[str]:
        return [
            unrecorded.fixed_layer_name(self.source),
            *(layer.name for layer in self.record.layers),
        ]

    def _is_basis_displaced(self) -> bool:
        keys = objects.shape_keys(self.owner)
        return keys is not None and keys.reference_key.name in self._all_names()

    def restore_source(self) -> None:
        if self._is_basis_displaced():
            basis.restore(self.owner, self._keys, self.record, self._all_names())

    def damage(self) -> str:
        if self._is_basis_displaced():
            return (
                f'The layer "{self._keys.reference_key.name}" has taken the place of Basis. '
                f"Remove brings back the original, and {self.task.title} Again your mix."
            )
        if any(self.has_layer(layer.name) for layer in self.record.layers):
            if self.record.regions and not self.region_modifier():
                return (
                    f'The modifier "{key_regions.TITLE}" is missing. '
                    f"{self.task.title} Again brings it back."
                )
            return super().damage()
        if objects.shape_keys(self.owner) and not self._is_remeshed():
            return super().damage()
        return self._why_all_are_gone("Apply All Shape Keys or Convert to Mesh") or (
            f"The shape keys were deleted. {self.task.title} Again brings them back."
        )

    def exports_as_morph_targets(self) -> bool:
        return self.owner.type == "MESH"

    def _why_hidden(self) -> str:
        if self.owner.show_only_shape_key:
            return "The shape key pin hides the mix. Turn it off under Data > Shape Keys."
        if (modifier := self.region_modifier()) and not modifier.show_viewport:
            return f'The modifier "{modifier.name}" is hidden, and its regions. Turn it on.'
        return ""

    def caution(self) -> str:
        active = getattr(self.owner.active_shape_key, "name", "")
        if self.owner.mode in {"EDIT", "SCULPT"}:
            if any(layer.name == active for layer in self.record.layers):
                return f'Edits now go into the layer "{active}". Make the Basis key active.'
            if self.owner.mode == "EDIT" and not self.owner.use_shape_key_edit_mode:
                return "Edit Mode shows the active shape key, not the mix."
        return super().caution()

    def _edited_layers(self) -> list[int]:
        comparison = None if objects.in_edit_mode(self.owner) else self._comparison()
        return [
            index
            for index, layer in enumerate(self.record.layers)
            if comparison
            and self.has_layer(layer.name)
            and comparison.layer_edited(index, self.read_layer(layer.name))
        ]

    def staleness(self) -> str:
        if edited := self._edited_layers():
            return (
                f'The layer "{self.record.layers[edited[0]].name}" was edited. '
                f"{self.task.title} Again keeps that in a shape key of its own."
            )
        return super().staleness()

    def _store(self, layers: Array, old: ObjectStack | None) -> None:
        super()._store(layers, old)
        if old and not isinstance(old, KeyStack):  # As after Multires was applied.
            old._disconnect(applied=False)

    def region_modifier(self) -> NodesModifier | None:
        return key_regions.find(self.owner)

    def _connect_regions(self) -> None:
        if self.record.regions and all(self.has_layer(each.name) for each in self.record.layers):
            key_regions.copy_layers(self)
            key_regions.connect(self)
        else:
            key_regions.disconnect(self.owner)

    def _probe(self) -> list[float]:
        """Apply Scale and the like transform shape keys, but not the copies that regions read."""
        key, probe = self._keys.key_blocks[self.record.layers[0].name], super()._probe()
        for index in range(0, len(key.points), len(key.points) // _PROBES + 1):
            offset = key.points[index].co - key.relative_key.points[index].co
            probe += np.nan_to_num(offset[:]).tolist()
        return probe

    def follow_layers(self) -> bool:
        if has_changed := super().follow_layers():
            key_regions.copy_layers(self)
        return has_changed

    def _rescue_edits(self, old: ObjectStack, layers: Array, undo: ExitStack) -> None:
        """Move the user's edits of a layer to a shape key of their own.

        If the new run equals the old one, that key holds only the edit. Otherwise the edit cannot
        be separated, so the key holds the whole old layer and is turned off.
        """
        same = all(
            getattr(old.record, name) == getattr(self.record, name)
            for name in ("task", "settings", "fingerprint")
        ) and len(layers) == len(old.record.layers)
        for index in old._edited_layers() if isinstance(old, KeyStack) else ():
            title = old.record.layers[index].name
            name = self.add_layer(f"Edits of {title}")
            undo.callback(self.drop_layer, name)
            self.write_layer(name, old.read_layer(title) - (layers[index] if same else 0), undo)
            self._keys.key_blocks[name].value = float(same)
            rest = "" if same else ", with the old layer. It is turned off"
            self.record.warnings.append(f'Your edits are now the shape key "{name}"{rest}.')

    def reconnect(self, undo: ExitStack) -> None:
        if joined := self._key(unrecorded.fixed_layer_name(self.source)):
            joined.value = 1

    def _stored_gain(self, index: int, channel: Channel) -> float | None:
        key = self._key(self.record.layers[index].name)
        return key.value + self.task.rest if key else None

    def animated_property(
        self, index: int, channel: Channel = "gain"
    ) -> tuple[bpy_struct, str] | None:
        key = self._key(self.record.layers[index].name)
        return (key, "value") if key else None

    def write_gains(self, gains: Gains) -> None:
        for layer, gain in zip(self.record.layers, gains.get("gain", ()), strict=False):
            if (key := self._key(layer.name)) and key.value != gain - self.task.rest:
                key.value = gain - self.task.rest

    def bind_masks(self) -> None:
        for layer, mask in zip(self.record.layers, self.masks(), strict=True):
            if key := self._key(layer.name):
                key.vertex_group = mask
        if modifier := self.region_modifier():
            for index, mask in enumerate(self.masks()):
                name = mix_nodes.input_name("mask", index, len(self.record.layers))
                builder.set_input(modifier, name, mask)

    def _bindable(self, mask: str) -> str:
        """Shape keys take only groups, so an attribute is copied for as long as it is the mask."""
        if mask in self.owner.vertex_groups:
            return mask
        copy, storage = masks.copy_to_group(self.owner, mask), self.record.storage
        storage["mask_copies"] = [*storage.get("mask_copies", ()), copy]
        return copy

    def _drop_mask_copies(self, keep: set[str]) -> None:
        """Delete the groups that `_bindable` made, except those in `keep` or in the other stack."""
        groups, copies = self.owner.vertex_groups, self.record.storage.pop("mask_copies", [])
        others = [entry for name, entry in records.load(self.data).items() if name != self.source]
        for name in set(copies).difference(keep, *map(_masks_in, others)):
            if name in groups:
                groups.remove(groups[name])
        if kept := [name for name in copies if name in keep]:
            self.record.storage["mask_copies"] = kept

    def set_mask(self, name: str, index: int | None = None) -> None:
        super().set_mask(name, index)
        self._drop_mask_copies(keep=_masks_in(self.record))
        self.save()

    def read_layer(self, name: str) -> Array:
        key = self._keys.key_blocks[name]
        return read_key(key) - read_key(key.relative_key)

    def _move(self, key: ShapeKey, points: Array, undo: ExitStack) -> None:
        undo.callback(write_key, key, read_key(key))
        write_key(key, points)
        self.data.update_tag()

    def write_layer(self, name: str, values: Array, undo: ExitStack) -> None:
        key = self._keys.key_blocks[name]
        undo.callback(setattr, key, "relative_key", key.relative_key)
        key.relative_key = self._keys.reference_key
        self._move(key, objects.positions(self.owner) + values, undo)

    def add_layer(self, title: str) -> str:
        active = self.owner.active_shape_key_index
        key = self.owner.shape_key_add(name=title, from_mix=False)
        key.slider_min, key.slider_max, key.value = *unrecorded.KEY_RANGE, 0
        self.owner.active_shape_key_index = active
        return str(key.name)

    def drop_layer(self, name: str) -> None:
        if keys := objects.shape_keys(self.owner):  # Keyframes outlast a key that was deleted.
            animation.drop(keys, f'key_blocks["{escape_identifier(name)}"]')
        if key := self._key(name):
            self._drop_key(key)

    def _drop_key(self, key: ShapeKey) -> None:
        """Remove a key, and keep the user's active one active."""
        active = getattr(self.owner.active_shape_key, "name", "")
        self.owner.shape_key_remove(key)
        self.owner.active_shape_key_index = max(self._keys.key_blocks.find(active), 0)

    def _prepare(self, undo: ExitStack) -> None:
        if not objects.shape_keys(self.owner):
            self.owner.shape_key_add(name="Basis", from_mix=False)
            undo.callback(self.owner.shape_key_clear)
            self.record.storage["added_basis"] = True

    def _connect(self, undo: ExitStack) -> None:
        basis.back_up(self._keys, undo)
        self._connect_regions()
        if isinstance(self.data, Mesh) and (backup := normals.attach(self.data)):
            undo.callback(normals.restore, self.data, backup)
            self.record.storage["normals"] = backup

    def _disconnect(self, applied: bool) -> None:
        key_regions.disconnect(self.owner)
        if keys := objects.shape_keys(self.owner):
            basis.forget(keys)
            if self.record.storage.get("added_basis") and len(keys.key_blocks) == 1:
                self.owner.shape_key_clear()
        if isinstance(self.data, Mesh) and (backup := self.record.storage.get("normals")):
            (normals.forget if applied else normals.restore)(self.data, backup)
        self._drop_mask_copies(keep=set())

    def _bake(self, undo: ExitStack) -> None:
        source, mixed = objects.positions(self.owner), self._mix()
        mixed += object_regions.regions_mix(self, objects.geometry_of(self.owner))
        finite = np.isfinite(mixed) & np.isfinite(source)
        mixed = np.where(finite, mixed, source)
        shift = np.subtract(mixed, source, out=np.zeros_like(source), where=finite)
        keys, ours = self._keys, self.stored_names()
        for key in keys.key_blocks:
            if key.name not in ours:
                self._move(key, mixed if key == keys.reference_key else read_key(key) + shift, undo)
        undo.callback(objects.set_own_positions, self.owner, objects.own_positions(self.owner))
        objects.set_own_positions(self.owner, mixed)

    def _mix(self) -> Array:
        """The basis with the layers alone, as Blender mixes it, masks included."""
        ours = self.stored_names()
        with ExitStack() as restore:
            for key in self._keys.key_blocks[1:]:
                if key.name not in ours:
                    restore.callback(setattr, key, "mute", key.mute)
                    key.mute = True
            active = self.owner.active_shape_key_index
            restore.callback(setattr, self.owner, "active_shape_key_index", active)
            mix = self.owner.shape_key_add(from_mix=True)
            restore.callback(self.owner.shape_key_remove, mix)
            return read_key(mix)
