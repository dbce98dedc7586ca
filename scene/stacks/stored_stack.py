"""The sliders of a stack, wherever its gains are kept."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from ...core.errors import DetailLayersError
from ...core.gains import HIGHEST_GAIN, LOWEST_GAIN, resampled
from ..access import record as records
from ..access.record import Record

Gains = dict[str, list[float]]


class StoredStack(ABC):
    """A view of one stored stack. Undo invalidates it, so get a new one for each use.

    Gains come in channels: "gain" for all stacks, which for colours is that of lightness, and
    "chroma" for colours in Oklab. Denoise and Simplify have one layer, with gain 1 + strength.
    """

    def __init__(self, owner: Any, data: Any, source: str, record: Record) -> None:
        self.owner, self.data, self.source, self.record = owner, data, source, record

    @abstractmethod
    def gain(self, index: int, channel: str = "gain") -> float: ...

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

    def animated_property(self, index: int, channel: str = "gain") -> tuple[Any, str] | None:
        """The owner and the path of the property that takes this gain's keyframes."""
        return None

    @property
    def channels(self) -> tuple[str, ...]:
        return ("gain", "chroma") if self.record.space == "OKLAB" else ("gain",)

    @property
    def bands(self) -> list[str]:
        return [layer.band for layer in self.record.layers]

    def save(self) -> None:
        records.save(self.data, self.source, self.record)

    def require_whole(self) -> None:
        if damage := self.damage():
            raise DetailLayersError(damage)

    def require_applicable(self) -> None:
        """Raise if `apply` would not work now."""
        return

    def require_layer(self, index: int) -> None:
        if not 0 <= index < len(self.bands):
            raise DetailLayersError(f"No layer {index}. Use 0 to {len(self.bands) - 1}.")

    def gains(self) -> Gains:
        count = len(self.record.layers)
        return {name: [self.gain(index, name) for index in range(count)] for name in self.channels}

    def uniform(self, gain: float) -> Gains:
        return {name: [gain] * len(self.bands) for name in self.channels}

    def set_gains(self, gains: Gains) -> None:
        """Set whole channels. Nothing is set unless all is valid."""
        for name, values in gains.items():
            if name not in self.channels:
                raise DetailLayersError(
                    "Only colour layers of the default method have chroma gains."
                )
            if len(values) != len(self.bands):
                raise DetailLayersError(
                    f"Got {len(values)} gains for {len(self.bands)} layers. "
                    "Give one per layer, from coarse to fine."
                )
            for value in values:
                if not (math.isfinite(value) and LOWEST_GAIN <= value <= HIGHEST_GAIN):
                    raise DetailLayersError(
                        f"A gain is {value}. Use gains from {LOWEST_GAIN:g} to {HIGHEST_GAIN:g}."
                    )
        self._set_gains(gains)

    def band_gain(self, band: str, channel: str = "gain") -> float:
        gains = [self.gain(index, channel) for index, name in enumerate(self.bands) if name == band]
        return sum(gains) / len(gains) if gains else 1.0

    def with_band(self, gains: Sequence[float], band: str, gain: float) -> list[float]:
        return [gain if name == band else old for name, old in zip(self.bands, gains, strict=True)]

    def starting_gains(self, old: StoredStack | None) -> Gains:
        """The gains of the stack that this one replaces, if it did the same task."""
        gains = self.uniform(1.0 if self.record.task == "decompose" else 2.0)
        if old and old.record.task == self.record.task:
            kept = old.record.solo.get("gains") or old.gains()
            for name in gains:
                gains[name] = resampled(kept.get(name, kept["gain"]), old.bands, self.bands)
        return gains

    def reset(self) -> None:
        self.set_gains(self.starting_gains(None))
        self.record.solo = {}
        self.save()

    def toggle_solo(self, index: int) -> None:
        """Silence all other layers, or bring them back."""
        self.require_layer(index)
        solo, gains = self.record.solo, self.gains()
        if solo:
            for name, values in gains.items():
                kept = values[solo["layer"]]
                values[:] = solo["gains"][name]
                values[solo["layer"]] = kept
        self.record.solo = {} if solo.get("layer") == index else {"layer": index, "gains": gains}
        if self.record.solo:
            gains = {
                name: [gain * (at == index) for at, gain in enumerate(values)]
                for name, values in gains.items()
            }
        self.set_gains(gains)
        self.save()
