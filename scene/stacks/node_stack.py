"""Layers as attributes, mixed by a Geometry Nodes modifier whose inputs are the gains."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack

import bpy
import numpy as np
from bpy.types import NodesModifier, NodeTree, bpy_struct

from ...core.arrays import Array
from ...core.color.mixing import gamut
from ...jobs.job import Source
from ..access import objects, strays
from ..access.buffers import (
    Geometry,
    add_attribute,
    drop_animation,
    drop_attribute,
    free_name,
    has_attribute,
    read_attribute,
    write_attribute,
)
from ..access.record import Channel, Gains
from ..nodes import builder, mix_nodes
from .object_stack import ObjectStack
from .stored_stack import Target

_PINNED = {"MULTIRES", "SOFT_BODY"}
TAG = "detail_layers_source"  # On the node group, so that renaming the modifier does no harm.


class NodeStack(ObjectStack):
    needs_single_user = True

    @classmethod
    def accepts(cls, target: Target, source: Source) -> bool:
        return source == "COLOR" or (source == "POSITION" and target.type == "POINTCLOUD")

    @property
    def data(self) -> Geometry:
        return objects.geometry_of(self.owner)

    @property
    def _target(self) -> str:
        return self.record.attribute or "position"

    def _modifier(self) -> NodesModifier | None:
        for modifier in self.owner.modifiers:
            if isinstance(modifier, NodesModifier):
                group = modifier.node_group
                if group and group.get(TAG) == self.source:
                    return modifier
        return None

    def _input(self, kind: str, index: int) -> str:
        return mix_nodes.input_name(kind, index, len(self.record.layers))

    def has_layer(self, name: str) -> bool:
        return has_attribute(self.data, name)

    def _can_reuse(self, name: str) -> bool:
        attributes = self.data.attributes
        return name in attributes and attributes[name].domain == attributes[self._target].domain

    def damage(self) -> str:
        has_target = has_attribute(self.data, self._target)
        has_layers = any(self.has_layer(layer.name) for layer in self.record.layers)
        if has_target and self._modifier() is None:
            return self._loss("Convert to Mesh or applying the modifier") or (
                "The modifier that mixes the layers was deleted. Compute the layers again."
            )
        if self._is_remeshed() and not has_layers:
            if has_target:
                return self._loss("")
            return "The mesh was rebuilt, as by Remesh, and lost its colours. Undo, or use Remove."
        if not has_target:
            return f'"{self._target}" was renamed or deleted. Give it its name back, or use Remove.'
        return super().damage()

    def _why_hidden(self) -> str:
        if (modifier := self._modifier()) and not modifier.show_viewport:
            return f'The modifier "{modifier.name}" is hidden, and the mix with it. Turn it on.'
        return ""

    def caution(self) -> str:
        if self.source == "COLOR" and self.owner.mode in {"SCULPT", "VERTEX_PAINT"}:
            return "Painting changes the colours beneath the mix."
        return super().caution()

    def _stored_gain(self, index: int, channel: Channel) -> float | None:
        modifier = self._modifier()
        gain = builder.get_input(modifier, self._input(channel, index), None) if modifier else None
        return None if gain is None else gain - (1 - self.task.rest)

    def animated_property(
        self, index: int, channel: Channel = "gain"
    ) -> tuple[bpy_struct, str] | None:
        modifier = self._modifier()
        return builder.input_property(modifier, self._input(channel, index)) if modifier else None

    def _set_inputs(self, kind: str, values: Sequence[float | str]) -> None:
        if modifier := self._modifier():
            for index, value in enumerate(values):
                builder.set_input(modifier, self._input(kind, index), value)

    def _set_gains(self, gains: Gains) -> None:
        for channel, values in gains.items():
            self._set_inputs(channel, [float(value) + (1 - self.task.rest) for value in values])

    def _bind_masks(self) -> None:
        self._set_inputs("mask", self.masks())

    def read_layer(self, name: str) -> Array:
        return read_attribute(self.data, name)[:, :3]

    def _overwrite(self, name: str, values: Array, undo: ExitStack) -> None:
        undo.callback(write_attribute, self.data, name, read_attribute(self.data, name))
        write_attribute(self.data, name, values)

    def _write_layer(self, name: str, values: Array, undo: ExitStack) -> None:
        if self.source == "COLOR":
            values = np.pad(values, ((0, 0), (0, 1)), constant_values=1)
        self._overwrite(name, values, undo)

    def _add_layer(self, title: str) -> str:
        name = free_name(title, self.data.attributes, self.owner.vertex_groups)
        domain = self.data.attributes[self._target].domain
        add_attribute(
            self.data, name, "FLOAT_COLOR" if self.source == "COLOR" else "FLOAT_VECTOR", domain
        )
        return name

    def _drop_layer(self, name: str) -> None:
        drop_attribute(self.data, name)

    def _prepare(self, undo: ExitStack) -> None:
        """Attributes need nothing before them."""

    def _group(self) -> NodeTree:
        if self.source == "POSITION":
            return mix_nodes.position_group(self.record)
        attribute = self.data.attributes[self._target]
        limits = gamut(read_attribute(self.data, self._target)[:, :3])
        joined = name if self.has_layer(name := strays.joined_name(self.source)) else ""
        return mix_nodes.color_group(
            self.record, attribute.data_type, attribute.domain, limits, joined
        )

    def show_joined(self, undo: ExitStack) -> None:
        """The new group has the same inputs, which keep their values."""
        replaced = getattr(self._modifier(), "node_group", None)
        self._connect(undo)
        builder.drop_if_unused(replaced)

    def _connect(self, undo: ExitStack) -> None:
        group = self._group()
        undo.callback(bpy.data.node_groups.remove, group)
        group[TAG] = self.source
        if modifier := self._modifier():
            undo.callback(setattr, modifier, "node_group", modifier.node_group)
        else:
            modifier = self._add_modifier(f"Detail Layers {self.source.title()}")
            undo.callback(self.owner.modifiers.remove, modifier)
        modifier.node_group = group

    def _add_modifier(self, name: str) -> NodesModifier:
        """First in line, where the layers still match the points, or after those that insist."""
        modifiers = self.owner.modifiers
        active, modifier = modifiers.active, builder.add_modifier(self.owner, name)
        modifiers.active = active or modifier
        after = [k + 1 for k, other in enumerate(modifiers) if other.type in _PINNED]
        modifiers.move(modifiers.find(modifier.name), max(after, default=0))
        return modifier

    def _store(self, layers: Array, old: ObjectStack | None) -> None:
        replaced = getattr(self._modifier(), "node_group", None)
        super()._store(layers, old)
        builder.drop_if_unused(replaced)

    def _disconnect(self, applied: bool) -> None:
        if modifier := self._modifier():
            group = modifier.node_group
            drop_animation(self.owner, modifier.path_from_id())
            self.owner.modifiers.remove(modifier)
            builder.drop_if_unused(group)

    def _bake(self, undo: ExitStack) -> None:
        """Let Blender evaluate the modifier alone, so that the result is just what was on show."""
        stand_in = bpy.data.objects.new("Detail Layers Bake", self.data)
        try:
            objects.scene().collection.objects.link(stand_in)
            original = self._modifier()
            assert original
            modifier = builder.add_modifier(stand_in, "Mix")
            modifier.node_group = original.node_group
            for index in range(len(self.record.layers)):
                for kind in (*self.channels, "mask"):
                    name = self._input(kind, index)
                    builder.set_input(modifier, name, builder.get_input(original, name, None))
            evaluated = stand_in.evaluated_get(bpy.context.evaluated_depsgraph_get())
            values = read_attribute(objects.geometry_of(evaluated), self._target)
        finally:
            bpy.data.objects.remove(stand_in)
        self._overwrite(self._target, values, undo)
