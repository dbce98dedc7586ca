"""What every kind of storage must do, and the sliders, which work alike on all of them."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Generic, TypeVar

import numpy as np
from bpy.types import ID, Image, Object, bpy_struct

from ...core.arrays import Array
from ...core.errors import DetailLayersError
from ...core.gains import BANDS, Band, resampled
from ...core.regions import shares
from ...core.tasks.assembly.layers import Channel, Gains, Layout
from ...core.tasks.assembly.sliders import Sliders
from ...core.tasks.job import Alpha, Encoding, Source
from ...core.tasks.settings import as_number
from ...core.tasks.table import TASKS, Task
from ..access import objects
from ..access import record as records
from ..access.record import Record, Region

Target = Object | Image
_Owner = TypeVar("_Owner", bound=Target)


@dataclass
class Reading:
    """A source as it was read for a `Job`.

    Its positions were multiplied by the `(3, 3)` matrix `stretch`, which gives them scene units.
    """

    arrays: dict[str, Array]
    fingerprint: str
    encoding: Encoding = "linear"
    alpha: Alpha = "ignored"
    attribute: str = ""
    stretch: Array = field(default_factory=lambda: np.eye(3))


class StoredStack(ABC, Generic[_Owner]):
    """A view of one stored stack. Undo invalidates it, so get a new one for each use.

    Each subclass in `kinds.KINDS` is a kind of storage. Its class methods are its rules.
    """

    kind: ClassVar[str]  # Its name in the record.
    needs_single_user: ClassVar[bool] = False  # Other objects with its data would not show the mix.

    def __init__(self, owner: _Owner, source: Source, record: Record) -> None:
        self.owner, self.source, self.record = owner, source, record

    @classmethod
    @abstractmethod
    def accepts(cls, target: Target, source: Source) -> bool:
        """Whether this is the kind for that source."""

    @classmethod
    @abstractmethod
    def require_editable(cls, target: _Owner) -> None:
        """Refuse a target whose layers cannot be written or removed now."""

    @classmethod
    @abstractmethod
    def require_solvable(cls, target: _Owner, source: Source) -> None:
        """Like `require_editable`, and also refuse a source that layers cannot be made from."""

    @classmethod
    @abstractmethod
    def element_count(cls, target: _Owner) -> int: ...

    @classmethod
    @abstractmethod
    def read(
        cls, target: _Owner, source: Source, attribute: str, uv_object: Object | None
    ) -> Reading: ...

    @classmethod
    @abstractmethod
    def fingerprint(cls, target: _Owner, source: Source, attribute: str) -> str:
        """The fingerprint that a `Reading` would have now."""

    @classmethod
    @abstractmethod
    def create(
        cls,
        target: _Owner,
        source: Source,
        record: Record,
        reading: Reading,
        layers: Array,
        old: StoredStack | None,
    ) -> StoredStack[_Owner]:
        """Store layers in place of `old`, all at once or not at all."""

    @property
    @abstractmethod
    def data(self) -> ID:
        """The data-block that carries the record."""

    @abstractmethod
    def gain(self, index: int, channel: Channel = "gain") -> float:
        """The gain that is on show, for any layer of the record."""

    @abstractmethod
    def write_gains(self, gains: Gains) -> None:
        """Put a gain for every layer into the storage, without checks. See `set_gains`."""

    @abstractmethod
    def damage(self) -> str:
        """What is missing from the stack, with the remedy, or "" if it is whole."""

    @abstractmethod
    def is_stale(self) -> bool:
        """Whether the source has been edited since the layers were made."""

    @abstractmethod
    def apply(self) -> None:
        """Make the current mix permanent, and remove the layers."""

    @abstractmethod
    def remove(self) -> None:
        """Remove the layers, leaving the source as it was."""

    @abstractmethod
    def set_regions(self, regions: list[Region]) -> None:
        """Make these the regions, and delete what was stored for others. Saves the record."""

    def show_regions(self) -> None:
        """Make the mix follow the gains and switches that the record's regions have, and save."""
        self.save()

    def follow_layers(self) -> bool:
        """Bring what regions have copied from the layers up to date. True if it was not."""
        return False

    def require_regions(self) -> None:
        """Raise if no region can be added now."""
        self.require_adjustable()
        self.require_editable(self.owner)
        if not self.task.has_gains:
            raise DetailLayersError(
                f"{self.task.title} has no gains for a region. Decompose first, or use a mask."
            )

    def region(self, name: str) -> Region:
        for region in self.record.regions:
            if region.name == name:
                return region
        names = ", ".join(region.name for region in self.record.regions)
        remedy = f"Use one of: {names}." if names else "Add one first."
        raise DetailLayersError(f'There is no region "{name}". {remedy}')

    def active_region(self) -> Region | None:
        """The one whose sliders the panel shows."""
        regions = self.record.regions
        return regions[min(self.record.active_region, len(regions) - 1)] if regions else None

    def shown_regions(self) -> list[Region]:
        """None is shown with the original, or with one layer alone."""
        if self.record.compared or self.record.solo:
            return []
        return [region for region in self.record.regions if not region.hidden]

    def region_change(
        self,
        layers: Iterable[Array],
        weights: Sequence[Array],
        levels: Sequence[Array],
        factors: Array,
    ) -> Iterable[Array]:
        """For each of `bands`, the `(n, 3)` values that the regions add to the mix of that layer.

        Each of `shown_regions` has `(n,)` weights and an `(n, 3)` level. `factors` are the
        stack's, as `mix_factors` gives them.
        """
        regions, gains = self.shown_regions(), factors + self.task.rest
        by_band = {band: shares(weights, [each.ramp(band) for each in regions]) for band in BANDS}
        for layer, band, own in zip(layers, self.bands, gains, strict=False):
            change = np.zeros_like(layer)
            for region, share, level in zip(regions, by_band[band], levels, strict=True):
                values = layer - level / self.bands.count(band) if band == "coarse" else layer
                change += values * share[:, None] * (region.gains[band] - own).astype(np.float32)
            yield change

    def animated_property(
        self, index: int, channel: Channel = "gain"
    ) -> tuple[bpy_struct, str] | None:
        """The owner and the path of the property that takes this gain's keyframes."""
        return None

    def obstacle(self) -> str:
        """Why the sliders cannot be used now, with the remedy, or ""."""
        return objects.why_linked(self.owner, self.data) or self.damage()

    def staleness(self) -> str:
        """What has happened to the source or the layers since the run, or ""."""
        return "The layers are out of date: the source was edited." if self.is_stale() else ""

    def caution(self) -> str:
        """Why Blender does not show the mix now, or is about to lose it, or ""."""
        return ""

    def catch_up(self) -> None:
        """Keep the mix right after changes that Blender does not pass on, such as a rename."""

    def restore_source(self) -> None:
        """Put the source back if a layer has taken its place. Raise if that cannot be done."""

    def growth(self) -> float:
        """How many times larger the owner is in the scene than it was at the run."""
        return 1.0

    def sizes(self) -> list[float]:
        """For each of `bands`, the width of the layer's features at the owner's present size."""
        growth = self.growth()
        return [layer.size * growth for layer in self.record.layers[: len(self.bands)]]

    def noise(self) -> float:
        """The level that was measured. For positions it is a length, like the sizes."""
        return self.record.noise * (self.growth() if self.source == "POSITION" else 1)

    def exports_as_morph_targets(self) -> bool:
        """Whether glTF and FBX get the layers as morph targets."""
        return False

    def settle(self) -> None:
        """Do the work that setting gains has postponed, so that a saved file holds the mix."""

    @property
    def task(self) -> Task:
        return TASKS[self.record.task]

    @property
    def layout(self) -> Layout:
        record = self.record
        method = str(record.settings.get("method"))
        return Layout(self.task, self.source, method, record.space, record.layers)

    @property
    def channels(self) -> tuple[Channel, ...]:
        return self.layout.channels

    @property
    def bands(self) -> list[Band]:
        return self.layout.bands

    @property
    def has_strength(self) -> bool:
        return self.layout.has_strength

    @property
    def denoises(self) -> bool:
        return self.has_strength and (self.task.has_gains or self.task.measures_noise)

    def save(self) -> None:
        records.save(self.data, self.source, self.record)

    def require_whole(self) -> None:
        if damage := self.damage():
            raise DetailLayersError(damage)

    def require_adjustable(self) -> None:
        if obstacle := self.obstacle():
            raise DetailLayersError(obstacle)

    def require_applicable(self) -> None:
        """Raise if `apply` would not work now."""
        return

    def require_layer(self, index: int) -> int:
        """The index as a plain number, if there is such a layer."""
        if as_number("layer", index) not in range(len(self.bands)):
            raise DetailLayersError(f"No layer {index}. Use 0 to {len(self.bands) - 1}.")
        return int(index)

    def shown_gains(self) -> Gains:
        count = len(self.record.layers)
        return {name: [self.gain(index, name) for index in range(count)] for name in self.channels}

    def all_gains(self) -> Gains:
        """The gains of all layers as the user set them, even while the original is on show."""
        return self.record.compared or self.shown_gains()

    def gains(self) -> Gains:
        return {name: values[: len(self.bands)] for name, values in self.all_gains().items()}

    def strength(self) -> float | None:
        return self.all_gains()["gain"][-1] - 1 if self.has_strength else None

    def sliders(self) -> Sliders:
        return Sliders(self.layout, self.gains(), self.strength())

    def set_sliders(self, sliders: Sliders) -> None:
        """Nothing is set unless all is valid."""
        sliders.require_valid()
        self._show(sliders.with_correction(), {})

    def set_gains(self, gains: Gains) -> None:
        """Set whole channels. The other channels and the strength stay."""
        self.set_sliders(Sliders(self.layout, self.gains() | gains, self.strength()))

    def _show(self, gains: Gains, compared: Gains) -> None:
        self.record.compared = compared
        self.write_gains(gains)
        self.show_regions()

    def compare(self, before: bool) -> None:
        """Show the source as it was, or the mix again. Setting a gain also shows the mix."""
        gains = self.all_gains()
        if before:
            self._show({name: [self.task.rest] * len(gains[name]) for name in gains}, gains)
        elif self.record.compared:
            self._show(gains, {})

    def follow(self, leader: StoredStack) -> None:
        """Take the sliders of a stack from the same run."""
        self.record.solo = leader.record.solo
        self._show(leader.shown_gains(), leader.record.compared)

    def band_gain(self, band: Band, channel: Channel = "gain") -> float:
        layers = zip(self.gains()[channel], self.bands, strict=True)
        gains = [gain for gain, name in layers if name == band]
        return sum(gains) / len(gains) if gains else 1.0

    def with_band(self, gains: Sequence[float], band: Band, gain: float) -> list[float]:
        return [gain if name == band else old for name, old in zip(self.bands, gains, strict=True)]

    def starting_gains(self, old: StoredStack | None) -> Gains:
        """A gain for every layer of a new stack, taken over from `old` where that makes sense."""
        new = Sliders.of_new_stack(self.layout)
        gains, strength = new.gains, new.strength
        same_task = old and old.record.task == self.record.task
        if old and same_task:
            kept = old._gains_without_solo()
            for name in gains:
                gains[name] = resampled(kept.get(name, kept["gain"]), old.bands, self.bands)
        if old and old.has_strength and self.has_strength:
            goes_on_denoising = self.task.has_gains and old.denoises
            if same_task or goes_on_denoising:
                strength = old.strength()
        return Sliders(self.layout, gains, strength).with_correction()

    def inherited_regions(self, old: StoredStack | None) -> list[Region]:
        """The regions that a new stack takes over from `old`."""
        if not (old and old.record.task == self.record.task):
            return []
        self.record.active_region = old.record.active_region
        return copy.deepcopy(old.record.regions)

    def reset(self) -> None:
        self.record.solo = {}
        self.set_sliders(Sliders.of_new_stack(self.layout))

    def _gains_without_solo(self) -> Gains:
        """The gains from before the solo, with the edits that were made during it."""
        solo, gains = self.record.solo, self.gains()
        for name, values in gains.items() if solo else ():
            for at, before in enumerate(solo["gains"][name]):
                if at != solo["layer"] and values[at] == 0:
                    values[at] = before
        return gains

    def toggle_solo(self, index: int) -> None:
        """Set the gains of all other layers to 0, or bring them back."""
        index, gains = self.require_layer(index), self._gains_without_solo()
        if self.record.solo.get("layer") == index:
            self.record.solo = {}
        else:
            self.record.solo = {"layer": index, "gains": gains}
            gains = {
                name: [gain if at == index else 0.0 for at, gain in enumerate(values)]
                for name, values in gains.items()
            }
        self.set_gains(gains)
        self.save()
