"""What every kind of storage must do, and the sliders, which work alike on all of them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Generic, TypeVar

import numpy as np
from bpy.types import ID, Image, Object, bpy_struct

from ...core.arrays import Array
from ...core.errors import DetailLayersError
from ...core.gains import HIGHEST_GAIN, Band, require_in_range, require_one_each, resampled
from ...jobs.job import Alpha, Encoding, Source
from ...jobs.settings import as_number
from ...jobs.tasks import TASKS, Task
from ..access import objects
from ..access import record as records
from ..access.record import Channel, Gains, Record

Target = Object | Image
_Owner = TypeVar("_Owner", bound=Target)


@dataclass
class Reading:
    """A source as it was read for a `Job`. `stretch` took its positions to scene units."""

    arrays: dict[str, Array]
    fingerprint: str
    encoding: Encoding = "linear"
    alpha: Alpha = "ignored"
    attribute: str = ""
    stretch: Array = field(default_factory=lambda: np.eye(3))


class StoredStack(ABC, Generic[_Owner]):
    """A view of one stored stack. Undo invalidates it, so get a new one for each use.

    Each subclass in `kinds.KINDS` is a kind of storage. Its class methods are its rules.

    Gains come in channels: "gain" for all stacks, which for colours is that of lightness, and
    "chroma" for colours in Oklab. Denoise and Simplify have one layer, with gain 1 + strength.
    Decompose may have such a layer after its own, which `bands` and `gains` leave out.
    """

    needs_single_user: ClassVar[bool] = False  # Other objects with its data would not show the mix.
    animated_title: ClassVar[str] = "Gain"  # What `animated_property` holds.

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
        """Refuse, beyond that, what the layers could not be built from or shown on."""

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
        """That of a `Reading` made now."""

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
        """The one on show, of any layer of the record."""

    @abstractmethod
    def _set_gains(self, gains: Gains) -> None: ...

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

    def settle(self) -> None:
        """Finish what setting gains left undone, so that the file holds the mix."""

    @property
    def task(self) -> Task:
        return TASKS[self.record.task]

    @property
    def channels(self) -> tuple[Channel, ...]:
        return ("gain", "chroma") if self.record.space == "OKLAB" else ("gain",)

    @property
    def bands(self) -> list[Band]:
        return [layer.band for layer in self.record.layers if layer.band != "noise"]

    @property
    def has_strength(self) -> bool:
        return not self.task.has_gains or self.record.layers[-1].band == "noise"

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
        """Those that the user set, even while the original is on show."""
        return self.record.compared or self.shown_gains()

    def gains(self) -> Gains:
        return {name: values[: len(self.bands)] for name, values in self.all_gains().items()}

    def strength(self) -> float | None:
        return self.all_gains()["gain"][-1] - 1 if self.has_strength else None

    def _with_strength(self, gains: Gains, strength: float | None) -> Gains:
        """Gains for all layers of the record, from those for `bands`."""
        if strength is None:
            return gains
        count = len(self.record.layers) - 1
        return {name: [*values[:count], 1 + strength] for name, values in gains.items()}

    def uniform(self, gain: float) -> Gains:
        return {name: [gain] * len(self.bands) for name in self.channels}

    def set_gains(self, gains: Gains, strength: float | None = None) -> None:
        """Set whole channels, and the strength. Nothing is set unless all is valid."""
        require_one_each(gains, self.channels, len(self.bands))
        if strength is None and self.task.has_gains:
            strength = self.strength()
        gains = self._with_strength(self.gains() | gains, strength)
        require_in_range(gains, HIGHEST_GAIN - (1 - self.task.rest))
        self._show(gains, {})

    def _show(self, gains: Gains, compared: Gains) -> None:
        self.record.compared = compared
        self._set_gains(gains)
        self.save()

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
        """For all layers: what still has a meaning of the stack that this one replaces."""
        gains, strength = self.uniform(1.0), 1.0 if self.has_strength else None
        same_task = old and old.record.task == self.record.task
        if old and same_task:
            kept = old._gains_without_solo()
            for name in gains:
                gains[name] = resampled(kept.get(name, kept["gain"]), old.bands, self.bands)
        if old and old.has_strength and self.has_strength:
            carried = self.task.has_gains and old.denoises
            strength = old.strength() if same_task or carried else strength
        return self._with_strength(gains, strength)

    def reset(self) -> None:
        self.set_gains(self.uniform(1.0), 1.0 if self.has_strength else None)
        self.record.solo = {}
        self.save()

    def _gains_without_solo(self) -> Gains:
        """The gains from before the solo, with the edits that were made during it."""
        solo, gains = self.record.solo, self.gains()
        for name, values in gains.items() if solo else ():
            for at, before in enumerate(solo["gains"][name]):
                if at != solo["layer"] and values[at] == 0:
                    values[at] = before
        return gains

    def toggle_solo(self, index: int) -> None:
        """Silence all other layers, or bring them back."""
        index, gains = self.require_layer(index), self._gains_without_solo()
        if self.record.solo.get("layer") == index:
            self.record.solo = {}
        else:
            self.record.solo = {"layer": index, "gains": gains}
            gains = {
                name: [gain * (at == index) for at, gain in enumerate(values)]
                for name, values in gains.items()
            }
        self.set_gains(gains)
        self.save()
