"""Layers as attributes, mixed by a Geometry Nodes modifier whose inputs are the gains."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Literal, cast

import bpy
from bpy.types import Attribute, Mesh, NodesModifier, NodeTree, bpy_struct

from ...core.arrays import Array
from ...core.color.mixing import gamut
from ...core.tasks.assembly.layers import Channel, Gains
from ...core.tasks.job import Source
from ..access import animation, multires, objects, unrecorded, working_space
from ..access.buffers import (
    Geometry,
    add_attribute,
    drop_attribute,
    free_name,
    has_attribute,
    read_attribute,
    transaction,
    write_attribute,
)
from ..nodes import builder, cage_nodes, mix_nodes
from ..nodes.color_nodes import Gamut
from .object_stack import ObjectStack
from .region_storage import region_inputs
from .stored_stack import Target

TAG = "detail_layers_source"  # On the node group, so that renaming the modifier does no harm.
_SPACE = "detail_layers_working_space"  # On the node group. Without it, Rec.709.


class NodeStack(ObjectStack):
    kind = "attributes"
    survives_join = True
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

    @property
    def _title(self) -> str:
        return f"Detail Layers {self.source.title()}"

    def _modifier(self) -> NodesModifier | None:
        for modifier in self.owner.modifiers:
            if isinstance(modifier, NodesModifier):
                group = modifier.node_group
                if group and group.get(TAG) == self.source:
                    return modifier
        return None

    def region_modifier(self) -> NodesModifier | None:
        return self._modifier()

    def _connect_regions(self) -> None:
        if self._modifier():
            paths = region_inputs.paths(self._modifier())
            with transaction() as undo:
                self.reconnect(undo)
            animation.move(self.owner, region_inputs.moves(paths, self._modifier()))

    def _input(self, kind: str, index: int) -> str:
        return mix_nodes.input_name(kind, index, len(self.record.layers))

    def has_layer(self, name: str) -> bool:
        return has_attribute(self.data, name)

    def _can_reuse(self, name: str) -> bool:
        attributes = self.data.attributes
        return name in attributes and attributes[name].domain == attributes[self._target].domain

    def _attribute(self, name: str) -> Attribute | None:
        """An attribute by its name. Like `has_attribute`, this copies no data."""
        return next((each for each in self.data.attributes if each.name == name), None)

    def _has_color_layers(self) -> bool:
        """Formats 1 and 2 kept layers as colours, which a change of working space converts."""
        found = (self._attribute(layer.name) for layer in self.record.layers)
        return any(each and each.data_type == "FLOAT_COLOR" for each in found)

    def staleness(self) -> str:
        if working_space.name() != working_space.REC709 and self._has_color_layers():
            return "The layers are out of date: they were not made for this working colour space."
        return super().staleness()

    def damage(self) -> str:
        has_target = has_attribute(self.data, self._target)
        has_layers = any(self.has_layer(layer.name) for layer in self.record.layers)
        if has_target and self._modifier() is None:
            return self._why_all_are_gone("Convert to Mesh or applying the modifier") or (
                "The modifier that mixes the layers was deleted. Compute the layers again."
            )
        if self._is_remeshed() and not has_layers:
            if has_target:
                return self._why_all_are_gone("")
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

    def write_gains(self, gains: Gains) -> None:
        for channel, values in gains.items():
            self._set_inputs(channel, [float(value) + (1 - self.task.rest) for value in values])

    def bind_masks(self) -> None:
        self._set_inputs("mask", self.masks())

    def read_layer(self, name: str) -> Array:
        return read_attribute(self.data, name)[:, :3]

    def _overwrite(self, name: str, values: Array, undo: ExitStack) -> None:
        undo.callback(write_attribute, self.data, name, read_attribute(self.data, name))
        write_attribute(self.data, name, values)

    def write_layer(self, name: str, values: Array, undo: ExitStack) -> None:
        if self.data.attributes[name].data_type == "FLOAT_COLOR":
            before = read_attribute(self.data, name)
            undo.callback(write_attribute, self.data, name, before)
            undo.callback(self._replace_layer, name, "FLOAT_COLOR")
            self._replace_layer(name, "FLOAT_VECTOR")
        self._overwrite(name, values, undo)

    def _replace_layer(self, name: str, data_type: Literal["FLOAT_COLOR", "FLOAT_VECTOR"]) -> None:
        domain = self.data.attributes[name].domain
        drop_attribute(self.data, name)
        add_attribute(self.data, name, data_type, domain)

    def add_layer(self, title: str) -> str:
        name = free_name(title, self.data.attributes, self.owner.vertex_groups)
        domain = self.data.attributes[self._target].domain
        add_attribute(self.data, name, "FLOAT_VECTOR", domain)
        return name

    def drop_layer(self, name: str) -> None:
        drop_attribute(self.data, name)

    def _prepare(self, undo: ExitStack) -> None:
        """Attributes need nothing before them."""

    def _group(self) -> NodeTree:
        if self.source == "POSITION":
            return mix_nodes.position_group(self.record)
        joined = name if self.has_layer(name := unrecorded.fixed_layer_name(self.source)) else ""
        attribute, limits = self.data.attributes[self._target], self._gamut()
        with transaction() as undo:
            cage = None
            if isinstance(self.data, Mesh) and self._base_topology():
                cage = cage_nodes.new_cage(f"{self.owner.name} Detail Cage", self.data)
                undo.callback(bpy.data.batch_remove, [cage, cage.data])
            return mix_nodes.color_group(self.record, attribute, limits, joined, cage)

    def _gamut(self) -> Gamut:
        if self.data.attributes[self._target].data_type == "BYTE_COLOR":
            return Gamut((0, 1), working_space.matrix())
        colors = read_attribute(self.data, self._target)[:, :3]
        return Gamut(gamut(working_space.to_rec709(colors)), working_space.matrix(), gamut(colors))

    def _base_topology(self) -> str:
        """The topology checksum of a mesh with Multires, or else ""."""
        is_base = isinstance(self.data, Mesh) and multires.find(self.owner)
        return multires.topology(cast(Mesh, self.data)) if is_base else ""

    def catch_up(self) -> None:
        """A colour group is built for one working space, and on Multires for one base mesh."""
        super().catch_up()
        group = getattr(self._modifier(), "node_group", None)
        if not (group and self.source == "COLOR") or objects.in_edit_mode(self.owner):
            return
        cage = builder.carrier_of(group)
        fitted = objects.geometry_of(cage).get(cage_nodes.TOPOLOGY) if cage else ""
        fits = self._base_topology() in ("", fitted)
        has_space = group.get(_SPACE, working_space.REC709) == working_space.name()
        is_current = fits and (has_space or self._has_color_layers())
        if not (is_current or self.obstacle()):
            with transaction() as undo:
                self.reconnect(undo)

    def stores_like(self, attribute: Attribute) -> bool:
        """Whether the node group writes this domain and type."""
        group = getattr(self._modifier(), "node_group", None)
        return all(
            (node.domain, node.data_type) == (attribute.domain, attribute.data_type)
            for node in getattr(group, "nodes", ())
            if isinstance(node, bpy.types.GeometryNodeStoreNamedAttribute)
        )

    def reconnect(self, undo: ExitStack) -> None:
        """The new group has the same inputs, which keep their values."""
        replaced = getattr(self._modifier(), "node_group", None)
        self._connect(undo)
        builder.drop_if_unused(replaced)

    def _connect(self, undo: ExitStack) -> None:
        group = self._group()
        undo.callback(builder.drop, group)
        group[TAG], group[_SPACE] = self.source, working_space.name()
        if modifier := self._modifier():
            undo.callback(setattr, modifier, "node_group", modifier.node_group)
        else:
            modifier = builder.add_early_modifier(self.owner, self._title)
            undo.callback(self.owner.modifiers.remove, modifier)
        modifier.node_group = group

    def _store(self, layers: Array, old: ObjectStack | None) -> None:
        replaced = getattr(self._modifier(), "node_group", None)
        paths = old._paths() if isinstance(old, NodeStack) else {}
        region_paths = region_inputs.paths(self._modifier())
        super()._store(layers, old)
        builder.drop_if_unused(replaced)
        if old:
            moves = region_inputs.moves(region_paths, self._modifier())
            animation.move(self.owner, moves | self._keyframe_moves(old, paths))

    def _paths(self) -> dict[tuple[str, Channel], str]:
        """The data paths of the gains' keyframes, by the layer's name and the channel."""
        modifier = self._modifier()
        return {
            (layer.name, channel): builder.input_path(modifier, self._input(channel, index))
            for index, layer in enumerate(self.record.layers)
            for channel in self.channels
            if modifier
        }

    def _keyframe_moves(
        self, old: ObjectStack, paths: dict[tuple[str, Channel], str]
    ) -> dict[str, str | None]:
        """Keyframes go to their layer's new input number, or are deleted with a dropped layer."""
        now = self._paths()
        moves: dict[str, str | None] = dict.fromkeys(paths.values())
        for index, before in self._predecessors(old).items():
            for channel in self.channels:
                if path := paths.get((before.name, channel)):
                    moves[path] = now[self.record.layers[index].name, channel]
        return {path: to for path, to in moves.items() if path and path != to}

    def _disconnect(self, applied: bool) -> None:
        if modifier := self._modifier():
            builder.remove_modifier(self.owner, modifier)
        elif self._title not in self.owner.modifiers:  # Keyframes outlast a deleted modifier.
            animation.drop(self.owner, f'modifiers["{self._title}"]')

    def _bake(self, undo: ExitStack) -> None:
        """Let Blender evaluate the modifier alone, so that the result is just what was on show."""
        stand_in = bpy.data.objects.new("Detail Layers Bake", self.data)
        try:
            objects.scene().collection.objects.link(stand_in)
            original = self._modifier()
            assert original
            modifier = builder.add_modifier(stand_in, "Mix")
            modifier.node_group = original.node_group
            for name in builder.input_names(original):
                builder.set_input(modifier, name, builder.get_input(original, name, None))
            evaluated = stand_in.evaluated_get(bpy.context.evaluated_depsgraph_get())
            values = read_attribute(objects.geometry_of(evaluated), self._target)
        finally:
            bpy.data.objects.remove(stand_in)
        self._overwrite(self._target, values, undo)
