"""Position layers of a Multires sculpt, which a modifier after it adds from a carrier object.

Only Apply writes to the sculpt. A carrier never changes once it is made, so duplicates share it.
"""

from __future__ import annotations

from contextlib import AbstractContextManager, ExitStack
from typing import Literal, cast

import bpy
import numpy as np
from bpy.types import Mesh, NodesModifier, NodeTree, Object

from ...core.arrays import Array
from ...core.errors import DetailLayersError
from ...core.tasks.job import Source
from ..access import masks, multires, objects
from ..access import record as records
from ..access.buffers import (
    Geometry,
    add_attribute,
    free_name,
    has_attribute,
    read_attribute,
    transaction,
    write_attribute,
)
from ..nodes import builder, multires_nodes
from .node_stack import TAG, NodeStack
from .object_stack import KEPT_HEIGHTS
from .region_storage import object_regions
from .stored_stack import Reading, Target

_VIEW = "detail_layers_view"
# The sculpt was transformed if it moved by more than this share of its size, and one matrix
# explains all but the second share of that, at about this many points.
_TURNED, _UNEXPLAINED, _FIT_POINTS = 1e-3, 0.1, 1000


def _base(obj: Object) -> Mesh:
    return cast(Mesh, obj.data)


def _drop_carrier(mesh_identity: int) -> None:
    """Delete a carrier, unless it has been deleted with its node group already."""
    bpy.data.batch_remove([mesh for mesh in bpy.data.meshes if mesh.session_uid == mesh_identity])


class MultiresStack(NodeStack):
    kind = "multires"
    survives_join = False
    _new: Object | None = None  # The carrier that is being filled.

    @classmethod
    def accepts(cls, target: Target, source: Source) -> bool:
        return source == "POSITION" and isinstance(target, Object) and bool(multires.find(target))

    @classmethod
    def require_solvable(cls, target: Object, source: Source) -> None:
        super().require_solvable(target, source)
        if not (multires.find(target) and _base(target).polygons):
            raise DetailLayersError(f'"{target.name}" has no sculpted faces. Subdivide some first.')
        old = records.load(_base(target)).get(source)
        if old and old.kind != cls.kind:
            raise DetailLayersError(
                f'"{target.name}" has layers from before it had Multires. '
                "Apply or remove them first."
            )

    @classmethod
    def element_count(cls, target: Object) -> int:
        return multires.vertex_count(_base(target), max(multires.top_level(target), 1))

    @classmethod
    def read(
        cls, target: Object, source: Source, attribute: str, uv_object: Object | None
    ) -> Reading:
        stretch = objects.stretch(target)
        with multires.sculpted(target) as mesh:
            points = read_attribute(mesh, "position")
            arrays = objects.model_arrays(target, stretch, mesh=mesh)
        return Reading(arrays, objects.fingerprint_of(target, points), stretch=stretch)

    @classmethod
    def fingerprint(cls, target: Object, source: Source, attribute: str) -> str:
        return objects.fingerprint_of(target, cls._sculpt(target))

    @staticmethod
    def _sculpt(obj: Object) -> Array:
        with multires.sculpted(obj) as mesh:
            return read_attribute(mesh, "position")

    @property
    def _carrier(self) -> Object | None:
        modifier = self._modifier()
        return self._new or (builder.carrier_of(modifier.node_group) if modifier else None)

    @property
    def _carrier_mesh(self) -> Mesh:
        """The carrier's mesh, for use while there is one."""
        assert self._carrier
        return _base(self._carrier)

    def layered_geometry(self) -> AbstractContextManager[Geometry]:
        return multires.sculpted(self.owner)

    def has_layer(self, name: str) -> bool:
        return self._carrier is not None and has_attribute(self._carrier_mesh, name)

    def read_layer(self, name: str) -> Array:
        return read_attribute(self._carrier_mesh, name)

    def damage(self) -> str:
        again, top = f"{self.task.title} Again", multires.top_level(self.owner)
        if not top and not self._modifier():
            return (
                "The mix was made permanent, as by Convert to Mesh. "
                f"Remove keeps it so; {again} adds your gains on top."
            )
        if not all(self.has_layer(layer.name) for layer in self.record.layers):
            cause = "The modifier that mixes the layers, or its data, was deleted."
        elif not top:
            cause = "Multires was applied or deleted."
        elif top != (level := self._carrier_mesh["level"]):
            cause = f"The layers are of level {level}, and Multires ends at {top}."
        elif not objects.in_edit_mode(self.owner) and (
            multires.topology(_base(self.owner)) != self._carrier_mesh["topology"]
        ):
            cause = "The faces of the base mesh were changed."
        else:
            return ""
        return f"{cause} {again} keeps your gains."

    def is_stale(self) -> bool:
        if objects.in_edit_mode(self.owner):
            return False
        if self.damage():
            return True
        before = read_attribute(self._carrier_mesh, "position")
        gaps = np.abs(self._sculpt(self.owner) - before)
        return bool((gaps > multires_nodes.tolerance(before)).any())

    def staleness(self) -> str:
        """A panel cannot evaluate the sculpt, so the modifier compares it, at the level on show."""
        keys = objects.shape_keys(self.owner)
        if self._deformer() or (keys and any(key.value for key in keys.key_blocks[1:])):
            return ""
        shown = self.owner.evaluated_get(bpy.context.evaluated_depsgraph_get())
        if multires_nodes.MOVED in _base(shown).attributes:
            return "The layers are out of date: the sculpt was changed. They are added on top."
        return ""

    def _deformer(self) -> str:
        """The name of a modifier that moves the base mesh before Multires gets it."""
        first = next((each for each in self.owner.modifiers if each.show_viewport), None)
        return first.name if first and first.type != "MULTIRES" else ""

    def _why_hidden(self) -> str:
        sculpt, mix, modifiers = multires.find(self.owner), self._modifier(), self.owner.modifiers
        if not (sculpt and mix):
            return ""
        start, end = modifiers.find(sculpt.name), modifiers.find(mix.name)
        between = [getattr(each, "node_group", None) or {} for each in modifiers[start + 1 : end]]
        if end < start or not all(TAG in group or _VIEW in group for group in between):
            return f'The mix needs "{mix.name}" right after Multires. Move that modifier there.'
        if not sculpt.show_viewport:
            return "Multires is hidden, and the mix with it. Turn it on."
        return super()._why_hidden()

    def caution(self) -> str:
        if self.owner.mode in {"SCULPT", "EDIT"}:
            return f"{self.owner.mode.title()} Mode does not show the mix. See it in Object Mode."
        sculpt = multires.find(self.owner)
        if (reason := super().caution()) or not sculpt:
            return reason
        render, top = objects.scene().render, sculpt.total_levels
        for where, level, limit in (
            ("The viewport shows", sculpt.levels, render.simplify_subdivision),
            ("Renders show", sculpt.render_levels, render.simplify_subdivision_render),
        ):
            if (level := min(level, limit) if render.use_simplify else level) < top:
                hidden = "its finest detail" if level else "the mix"
                return f"{where} Multires level {level} of {top}, without {hidden}."
        if name := self._deformer():
            return f'The layers do not bend with "{name}" until you apply them.'
        return ""

    def stored_names(self) -> list[str]:
        return [layer.name for layer in self.record.layers]

    def _sketch(self) -> None:
        """No sketch is needed, since the carrier holds the positions themselves."""

    def _new_carrier(self, undo: ExitStack) -> Object:
        base, top = _base(self.owner), multires.top_level(self.owner)
        points, levels = self._sculpt(self.owner), multires.first_levels(base, top)
        carrier = multires_nodes.new_carrier(f"{self.owner.name} Detail Layers", points, levels)
        mesh = _base(carrier)
        undo.callback(_drop_carrier, mesh.session_uid)
        mesh["level"], mesh["topology"] = top, multires.topology(base)
        return carrier

    def _prepare(self, undo: ExitStack) -> None:
        self._new = self._new_carrier(undo)
        undo.callback(setattr, self, "_new", None)

    def _can_reuse(self, name: str) -> bool:
        """A layer keeps its name and its mask, in the new carrier."""
        return True

    def add_layer(self, title: str) -> str:
        return free_name(title, self._carrier_mesh.attributes)

    def write_layer(self, name: str, values: Array, undo: ExitStack) -> None:
        add_attribute(self._carrier_mesh, name, "FLOAT_VECTOR", "POINT")
        write_attribute(self._carrier_mesh, name, values)

    def drop_layer(self, name: str) -> None:
        """Nothing to do: the layers are deleted together with their carrier."""

    def _group(self) -> NodeTree:
        assert self._carrier
        return multires_nodes.mix_group(self.record, self._carrier)

    def _views(self) -> dict[str, NodesModifier]:
        """The modifiers that bring attributes to the levels, by attribute."""
        modifiers = [each for each in self.owner.modifiers if isinstance(each, NodesModifier)]
        return {
            each.node_group[_VIEW]: each
            for each in modifiers
            if each.node_group and each.node_group.get(_VIEW)
        }

    def show_values(self, attribute: str, values: Array) -> None:
        """An attribute of the base mesh gets these values on the levels."""
        data_type: Literal["FLOAT", "FLOAT_COLOR"] = "FLOAT" if values.ndim == 1 else "FLOAT_COLOR"
        if old := self._views().get(attribute):
            builder.remove_modifier(self.owner, old)
        with transaction() as undo:
            carrier = self._new_carrier(undo)
            add_attribute(_base(carrier), attribute, data_type, "POINT")
            write_attribute(_base(carrier), attribute, values)
            group = multires_nodes.view_group(attribute, data_type, carrier)
            group[_VIEW] = attribute
            builder.add_early_modifier(self.owner, "Detail Layers View").node_group = group
        super().show_values(attribute, values[: len(_base(self.owner).vertices)])

    def shown_values(self, attribute: str) -> Array:
        modifier = self._views().get(attribute)
        carrier = builder.carrier_of(modifier.node_group) if modifier else None
        return self._values_in(_base(carrier) if carrier else None, attribute)

    def clear_view(self) -> None:
        super().clear_view()
        for attribute, modifier in self._views().items():
            if attribute != self.data.get(KEPT_HEIGHTS) or attribute not in self.data.attributes:
                builder.remove_modifier(self.owner, modifier)

    def _bake(self, undo: ExitStack) -> None:
        with multires.sculpted(self.owner) as mesh:
            points = read_attribute(mesh, "position")
            weights = {mask: masks.weights(self.owner, mesh, mask) for mask in set(self.masks())}
            mixed = points + object_regions.regions_mix(self, mesh)
        self._require_same_axes(points)
        for index, (layer, mask) in enumerate(zip(self.record.layers, self.masks(), strict=True)):
            amounts = (self.gain(index) - self.task.rest) * weights[mask]
            mixed += amounts[:, None] * self.read_layer(layer.name)
        if not np.array_equal(mixed, points):
            multires.reshape(self.owner, mixed)

    def _require_same_axes(self, points: Array) -> None:
        """Apply Rotation and Apply Scale leave the carrier behind."""
        step = max(len(points) // _FIT_POINTS, 1)
        before, now = (
            each[::step] - each[::step].mean(axis=0, dtype=np.float64)
            for each in (read_attribute(self._carrier_mesh, "position"), points)
        )
        fitted = before @ np.linalg.lstsq(before, now, rcond=None)[0]
        moved = np.abs(now - before).max()
        if moved > max(_TURNED * np.abs(before).max(), np.abs(now - fitted).max() / _UNEXPLAINED):
            raise DetailLayersError(
                "The sculpt was turned or scaled without its layers, as by Apply Rotation. "
                f"{self.task.title} Again first, which keeps your gains."
            )
