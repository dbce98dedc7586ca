"""The life of a stack on an object: stored all at once or not at all, applied, removed."""

from __future__ import annotations

from abc import abstractmethod
from contextlib import AbstractContextManager, ExitStack, nullcontext
from typing import ClassVar

import numpy as np
from bpy.types import Curve, Mesh, NodesModifier, Object, bpy_struct

from ...core.arrays import Array
from ...core.errors import DetailLayersError
from ...core.gains import Band
from ...core.tasks.assembly.layers import Channel, Layer
from ...core.tasks.job import Source
from ..access import masks, objects, sketches, unrecorded, working_space
from ..access import record as records
from ..access.buffers import Geometry, drop_attribute, read_attribute, transaction, write_attribute
from ..access.record import Record, Region
from ..nodes import builder, region_nodes
from . import ruler
from .region_storage import region_inputs
from .stored_stack import Reading, StoredStack

KEPT_HEIGHTS = "detail_layers_relief"  # On the data: the attribute that `api.relief` wrote.

# The gains as they were last read, by data and layer. Blender's own fields change them without
# telling the record, and a remesh then takes them away.
last_gains: dict[tuple[int, str, Channel], float] = {}
# The names that could be masks when a stack was last seen, by data and source. They show a rename.
last_mask_names: dict[tuple[int, Source], list[str]] = {}


def masked_parts(record: Record) -> list[Record | Layer | Region]:
    holders: list[Record | Layer | Region] = [record, *record.layers, *record.regions]
    return [each for each in holders if each.mask]


class ObjectStack(StoredStack[Object]):
    survives_join: ClassVar[bool]  # Blender's Join carries its layers into the joined mesh.

    def __init__(self, owner: Object, source: Source, record: Record) -> None:
        super().__init__(owner, source, record)
        if record.regions and (modifier := self.region_modifier()):
            for region in record.regions:
                region_inputs.read_gains(modifier, region, self.task.rest)

    @classmethod
    def require_editable(cls, target: Object) -> None:
        objects.require_object_mode(target)
        if cls.needs_single_user:
            cls._require_single_user(target)

    @staticmethod
    def _require_single_user(target: Object) -> None:
        data = objects.data_of(target)
        if data.users - data.use_fake_user > 1:
            raise DetailLayersError(
                f'"{target.name}" shares its data with other objects, which would not get the live '
                "mix. Use Object > Relations > Make Single User first."
            )

    @classmethod
    def require_solvable(cls, target: Object, source: Source) -> None:
        cls.require_editable(target)
        data = target.data
        if isinstance(data, Curve) and any(spline.type != "POLY" for spline in data.splines):
            raise DetailLayersError("Only poly curves work. Set the spline type to Poly first.")
        if cls.element_count(target) == 0:
            raise DetailLayersError(
                f'"{target.name}" has no points. Choose an object that has some.'
            )
        if source == "COLOR":
            objects.color_name(target)

    @classmethod
    def element_count(cls, target: Object) -> int:
        return objects.point_count(target)

    @classmethod
    def read(
        cls, target: Object, source: Source, attribute: str, uv_object: Object | None
    ) -> Reading:
        attribute = objects.color_name(target, attribute) if source == "COLOR" else ""
        stretch = objects.stretch(target)
        arrays = objects.model_arrays(target, stretch, attribute)
        name = "corner_colors" if "corner_colors" in arrays else "colors"
        values = arrays[name] if attribute else objects.positions(target)
        reading = Reading(
            arrays, objects.fingerprint_of(target, values), attribute=attribute, stretch=stretch
        )
        data_type = objects.geometry_of(target).attributes[attribute].data_type if attribute else ""
        if data_type == "BYTE_COLOR":
            reading.encoding = "srgb"
        elif data_type == "FLOAT_COLOR":
            arrays[name] = working_space.to_rec709(values)
        return reading

    @classmethod
    def fingerprint(cls, target: Object, source: Source, attribute: str) -> str:
        return objects.source_fingerprint(target, source, attribute)

    @classmethod
    def create(
        cls,
        target: Object,
        source: Source,
        record: Record,
        reading: Reading,
        layers: Array,
        old: StoredStack | None,
    ) -> ObjectStack:
        assert old is None or isinstance(old, ObjectStack)
        if source == "POSITION":
            layers = objects.transformed(layers, np.linalg.inv(reading.stretch))
        stack = cls(target, source, record)
        stack._store(layers, old)
        return stack

    @property
    def data(self) -> Geometry | Curve:
        return objects.data_of(self.owner)

    def layered_geometry(self) -> AbstractContextManager[Geometry]:
        """The mesh or cloud whose points the layers belong to. It may exist only in this block."""
        return nullcontext(objects.geometry_of(self.owner))

    def show_values(self, attribute: str, values: Array) -> None:
        """Make an attribute show a number or an RGBA colour for each element of the layers."""
        write_attribute(objects.geometry_of(self.owner), attribute, values)

    def shown_values(self, attribute: str) -> Array:
        """What `show_values` was given."""
        return self._values_in(objects.geometry_of(self.owner), attribute)

    @staticmethod
    def _values_in(data: Geometry | None, attribute: str) -> Array:
        if data is None or attribute not in data.attributes:
            raise DetailLayersError(f'"{attribute}" was renamed or deleted. Press an eye again.')
        return read_attribute(data, attribute)

    @abstractmethod
    def has_layer(self, name: str) -> bool: ...

    @abstractmethod
    def read_layer(self, name: str) -> Array:
        """The `(n, 3)` values of a layer."""

    @abstractmethod
    def write_layer(self, name: str, values: Array, undo: ExitStack) -> None:
        """Write the `(n, 3)` values of a layer, and register on `undo` how to take that back."""

    @abstractmethod
    def add_layer(self, title: str) -> str:
        """Add an empty layer, and return the name that it got."""

    @abstractmethod
    def drop_layer(self, name: str) -> None: ...

    @abstractmethod
    def _prepare(self, undo: ExitStack) -> None:
        """Create what the layers need before they are added, such as the Basis key."""

    @abstractmethod
    def _connect(self, undo: ExitStack) -> None:
        """Create what mixes the layers, such as the modifier."""

    @abstractmethod
    def _disconnect(self, applied: bool) -> None:
        """Remove what `_prepare` and `_connect` created."""

    @abstractmethod
    def _bake(self, undo: ExitStack) -> None:
        """Write the mix into the source."""

    @abstractmethod
    def bind_masks(self) -> None:
        """Make the mix use the masks that the record names."""

    @abstractmethod
    def region_modifier(self) -> NodesModifier | None:
        """The modifier whose inputs are the gains of the regions."""

    @abstractmethod
    def _connect_regions(self) -> None:
        """Make that modifier fit the record's regions. Their keyframes stay theirs."""

    def _bindable(self, mask: str) -> str:
        """The name under which this kind of storage can use a vertex group or attribute."""
        return mask

    def _can_reuse(self, name: str) -> bool:
        return self.has_layer(name)

    def _rescue_edits(self, old: ObjectStack, layers: Array, undo: ExitStack) -> None:
        """Keep what the user did to the old layers, which `layers` are about to replace."""

    @abstractmethod
    def _stored_gain(self, index: int, channel: Channel) -> float | None:
        """None if the shape key or modifier that held the gain is gone."""

    def gain(self, index: int, channel: Channel = "gain") -> float:
        key = self.data.session_uid, self.record.layers[index].name, channel
        if (gain := self._stored_gain(index, channel)) is not None:
            last_gains[key] = gain
        saved = self.record.gains.get(channel)
        return last_gains.get(key, saved[index] if saved else 1.0)

    def save(self) -> None:
        self.record.gains = self.all_gains()
        super().save()

    def stored_names(self) -> list[str]:
        """The names of the record's layers, and of any others that Join has brought."""
        own = [layer.name for layer in self.record.layers]
        return own + unrecorded.names(self.data, self.source, self.record)

    def _why_all_are_gone(self, cause_if_baked: str) -> str:
        """The message for a stack that lost all its layers, or "" if its source is unchanged."""
        again = f"{self.task.title} Again"
        if self.record.point_count < 0:
            return f"Join brought layers without their mix. {again} makes them live."
        if self._is_remeshed():
            return (
                "The mesh was rebuilt, as by Remesh, which drops the layers. "
                f"{again} brings them back with your gains."
            )
        if self.is_stale():
            return (
                f"The mix was made permanent, as by {cause_if_baked}. "
                f"Remove keeps it so; {again} adds your gains on top."
            )
        return ""

    def _is_remeshed(self) -> bool:
        return self.record.point_count not in (0, objects.point_count(self.owner))

    def _comparison(self) -> sketches.Comparison | None:
        if self.record.sketches and not self._is_remeshed():
            return sketches.Comparison(self.record.sketches, objects.positions(self.owner))
        return None

    def _layers(self) -> list[Array]:
        return [self.read_layer(layer.name) for layer in self.record.layers]

    def _sketch(self) -> None:
        points = objects.positions(self.owner)
        self.record.sketches = {
            "source": sketches.sketch(points).tolist(),
            "layers": [
                sketches.sketch(self.read_layer(layer.name)).tolist()
                for layer in self.record.layers
            ],
            "counts": objects.element_counts(self.owner),
            "reach": sketches.largest_coordinate(points),
        }

    def damage(self) -> str:
        for layer in self.record.layers:
            if not self.has_layer(layer.name):
                return (
                    f'The layer "{layer.name}" was renamed or deleted. '
                    "Give it its name back, or compute the layers again."
                )
        return ""

    def is_stale(self) -> bool:
        if objects.in_edit_mode(self.owner):
            return False
        current = self.fingerprint(self.owner, self.source, self.record.attribute)
        if current == self.record.fingerprint:
            return False
        comparison = self._comparison()
        return not (
            comparison
            and self.record.sketches["counts"] == objects.element_counts(self.owner)
            and all(self.has_layer(layer.name) for layer in self.record.layers)
            and comparison.only_transformed(self._layers())
        )

    def staleness(self) -> str:
        count = self.record.point_count
        if count and count < objects.point_count(self.owner) and self.is_stale():
            return (
                "The layers are out of date: there are new points, as after Join or Remesh. Joined "
                "parts now share these gains; to keep their own, undo and Apply first."
            )
        return super().staleness()

    def _predecessors(self, old: ObjectStack) -> dict[int, Layer]:
        """The old layer that each new one takes the place of, by the new one's index."""
        found = {}
        if old.record.task == self.record.task:
            pairs = reversed(range(len(self.bands))), old.record.layers[: len(old.bands)][::-1]
            found = dict(zip(*pairs, strict=False))
        if old.denoises and self.denoises:
            found[len(self.record.layers) - 1] = old.record.layers[-1]
        return found

    def _store(self, layers: Array, old: ObjectStack | None) -> None:
        """Write this stack, in place of `old`.

        Layers are numbered from the finest and overwritten in place, so keyframes and masks stay.
        """
        record = self.record
        gains = self.starting_gains(old)
        previous = self._predecessors(old) if old else {}
        outdated = old.stored_names() if old else []
        record.point_count = objects.point_count(self.owner)
        record.ruler = ruler.measure(self.owner)
        if old:
            record.mask, record.storage = old.record.mask, old.record.storage.copy()
        record.regions = self.inherited_regions(old)
        with transaction() as undo:
            if old and old.record.regions:
                undo.callback(old.set_regions, old.record.regions)
            if old:
                undo.callback(old.bind_masks)
                undo.callback(old.write_gains, old.shown_gains())
            self._prepare(undo)
            if old:
                self._rescue_edits(old, layers, undo)
            count = len(self.bands)
            for index in (*reversed(range(count)), *range(count, len(layers))):
                layer, before = record.layers[index], previous.get(index)
                if before and self._can_reuse(before.name):
                    layer.name, layer.mask = before.name, before.mask
                else:
                    layer.name = self.add_layer(layer.name)
                    undo.callback(self.drop_layer, layer.name)
                self.write_layer(layer.name, layers[index], undo)
            self._connect(undo)
            self.write_gains(gains)
            self.bind_masks()
            if self.source == "POSITION":
                self._sketch()
            self._keep_probe()
            self.show_regions()
        if old:
            if not record.regions:
                self._drop_region_data(old.record.regions)
            old.clear_view()
            for name in set(outdated).difference(layer.name for layer in record.layers):
                old.drop_layer(name)

    def set_mask(self, name: str, index: int | None = None) -> None:
        """Mask the stack, or one layer, by a vertex group or attribute. "" takes the mask off."""
        masked = self.record if index is None else self.record.layers[self.require_layer(index)]
        if name:
            masks.require_known(self.owner, name)
        masked.mask = name and self._bindable(name)
        self.bind_masks()
        self.save()
        self._follow_renamed_masks()

    def require_regions(self) -> None:
        masks.require_maskable(self.owner)
        super().require_regions()
        self._require_single_user(self.owner)

    def set_regions(self, regions: list[Region]) -> None:
        dropped = [region for region in self.record.regions if region not in regions]
        self.record.regions = regions
        self._connect_regions()
        self.bind_masks()
        self._keep_probe()
        self.show_regions()
        self._drop_region_data(dropped)
        self._follow_renamed_masks()

    def _drop_region_data(self, dropped: list[Region]) -> None:
        """Delete their levels, and the masks that were made for them and have no other use."""
        used = {each.mask for one in records.load(self.data).values() for each in masked_parts(one)}
        for region in dropped:
            drop_attribute(objects.geometry_of(self.owner), region.level(self.source))
            if region.owns_mask and region.mask not in used:
                masks.drop(self.owner, region.mask)

    def show_regions(self) -> None:
        if self.record.regions and (modifier := self.region_modifier()):
            shown = self.shown_regions()
            for region in self.record.regions:
                region_inputs.write(modifier, region, self.task.rest, region in shown)
        self.save()

    def _probe(self) -> list[float]:
        """A few numbers that change when Blender changes the layers, as by Join."""
        return [objects.point_count(self.owner)]

    def follow_layers(self) -> bool:
        if objects.in_edit_mode(self.owner) or not self.record.regions:
            return False
        is_whole = all(self.has_layer(layer.name) for layer in self.record.layers)
        if not is_whole or self.record.storage.get("probe") == self._probe() or self.obstacle():
            return False
        self._keep_probe()
        self.save()
        return True

    def _keep_probe(self) -> None:
        self.record.storage.pop("probe", None)
        if self.record.regions and self.has_layer(self.record.layers[0].name):
            self.record.storage["probe"] = self._probe()

    def region_property(self, region: Region, band: Band) -> tuple[bpy_struct, str] | None:
        """The owner and the path of the property that takes this gain's keyframes."""
        modifier, name = self.region_modifier(), region_nodes.input_name(region, band)
        return builder.input_property(modifier, name) if modifier else None

    def growth(self) -> float:
        return ruler.growth(self.owner, self.record.ruler)

    def catch_up(self) -> None:
        if not objects.why_linked(self.owner, self.data):
            self._follow_renamed_masks()

    def _follow_renamed_masks(self) -> None:
        masked = masked_parts(self.record)
        if not masked:
            return
        key = self.data.session_uid, self.source
        renamed = masks.renamed(self.owner, last_mask_names.get(key, []))
        last_mask_names[key] = masks.names(self.owner)
        if any(each.mask in renamed for each in masked):
            for each in masked:
                each.mask = renamed.get(each.mask, each.mask)
            self.bind_masks()
            self.show_regions()

    def masks(self) -> list[str]:
        """The mask in force on each layer: its own, or else the stack's."""
        return [layer.mask or self.record.mask for layer in self.record.layers]

    def clear_view(self) -> None:
        """Take the view of a layer off the object, without touching the record."""
        if view := self.record.view:
            drop_attribute(objects.geometry_of(self.owner), view["attribute"])
            drop_attribute(objects.geometry_of(self.owner), view.get("heights", ""))
            if isinstance(self.data, Mesh):
                self.data.attributes.active_color_name = view["active_color"]

    def require_applicable(self) -> None:
        self.require_editable(self.owner)
        self.require_whole()
        if reason := self._why_hidden():
            raise DetailLayersError(reason)

    @abstractmethod
    def _why_hidden(self) -> str:
        """The switch that keeps the viewport from showing the mix, with the remedy, or ""."""

    def caution(self) -> str:
        if self.owner.use_dynamic_topology_sculpting:
            return "Dyntopo does not show the mix, and its strokes drop the layers. Apply first."
        if self.source == "COLOR" and self.owner.mode == "EDIT":
            return "Edit Mode may not show the mix. See it in Object Mode."
        if missing := set(filter(None, self.masks())).difference(masks.names(self.owner)):
            return (
                f'The mask "{min(missing)}" is gone, so its layers act everywhere. Choose another.'
            )
        for region in self.record.regions:
            if region.owns_mask and region.mask not in masks.names(self.owner):
                return f'The weights of the region "{region.name}" are gone. Undo, or remove it.'
        if hidden := self._why_hidden():
            return hidden
        # After a transfer, its source is still selected, and not in order to be joined.
        if not self.task.takes_layers and self._is_selected_with_other_layers():
            return "Join would give all parts these gains. Apply first."
        return ""

    def _is_selected_with_other_layers(self) -> bool:
        """Whether another selected mesh has layers that do not share these sliders."""
        selected = objects.view_layer().objects.selected
        meshes = [
            objects.data_of(obj) for obj in selected if obj.type == "MESH" and obj != self.owner
        ]
        group = self.record.group
        return any(records.exists(mesh) and not records.in_group(mesh, group) for mesh in meshes)

    def apply(self) -> None:
        with transaction() as undo:
            self._bake(undo)
            records.save(self.data, self.source, None)
        self._take_down(applied=True)

    def remove(self) -> None:
        records.save(self.data, self.source, None)
        self._take_down(applied=False)

    def _take_down(self, applied: bool) -> None:
        self.clear_view()
        for name in self.stored_names():
            self.drop_layer(name)
        self._disconnect(applied)
        self._drop_region_data(self.record.regions)
        prefix = records.level_prefix(self.source)  # Join brings those of other parts.
        for name in [each.name for each in getattr(self.data, "attributes", ())]:
            if name.startswith(prefix):
                drop_attribute(objects.geometry_of(self.owner), name)
        self.data.update_tag()
