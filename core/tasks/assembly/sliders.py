"""The values of a stack's sliders, and how the options of a script or a command change them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import DetailLayersError
from ...gains import (
    BANDS,
    HIGHEST_GAIN,
    LOWEST_GAIN,
    overridden,
    require_in_range,
    require_one_each,
)
from ..settings import as_number
from .layers import Gains, Layout
from .presets import preset_gains


@dataclass(frozen=True)
class Sliders:
    """`gains` has a gain for each of the layout's `bands`. `strength` is None if it has none."""

    layout: Layout
    gains: Gains
    strength: float | None

    @classmethod
    def of_new_stack(cls, layout: Layout) -> Sliders:
        return cls(layout, layout.uniform(1.0), 1.0 if layout.has_strength else None)

    def moved(
        self,
        *,
        preset: str | None = None,
        preset_folders: Iterable[Path] = (),
        gains: Sequence[float] | None = None,
        fine: float | None = None,
        medium: float | None = None,
        coarse: float | None = None,
        chroma: float | Sequence[float] | None = None,
        strength: float | None = None,
    ) -> Sliders:
        """The sliders after the arguments of `api.set_gains`. Later ones override earlier ones."""
        layout, task = self.layout, self.layout.task
        if strength is not None and not layout.has_strength:
            raise DetailLayersError(f"{task.title} has no strength. Set its gains instead.")
        for_layers = preset, gains, fine, medium, coarse, chroma
        if not task.has_gains and any(each is not None for each in for_layers):
            raise DetailLayersError(f"{task.title} has no gains. Set its strength instead.")
        if chroma is not None:
            numbers = _numbers("chroma", chroma)
            chroma = numbers if np.iterable(chroma) else numbers[0]
        by_band = zip(BANDS, (coarse, medium, fine), strict=True)
        wanted = overridden(
            preset_gains(layout, preset, preset_folders) if preset else self.gains,
            layout.bands,
            None if gains is None else _numbers("gains", gains),
            {band: as_number(band, gain) for band, gain in by_band if gain is not None},
            chroma,
        )
        strength = self.strength if strength is None else as_number("strength", strength)
        moved = Sliders(layout, wanted, strength)
        moved.require_valid()
        return moved

    def with_correction(self) -> Gains:
        """A gain for every layer. That of the correction is 1 + strength."""
        if self.strength is None:
            return self.gains
        count = len(self.layout.layers) - 1
        return {name: [*gains[:count], 1 + self.strength] for name, gains in self.gains.items()}

    def require_valid(self) -> None:
        layout = self.layout
        require_one_each(self.gains, layout.channels, len(layout.bands))
        if self.strength is not None:
            _require_strength(self.strength)
        require_in_range(self.with_correction(), HIGHEST_GAIN - (1 - layout.task.rest))

    def factors(self) -> Array:
        return mix_factors(self.with_correction(), self.layout.task.rest)


def mix_factors(gains: Gains, rest: float = 1.0) -> Array:
    """`(layers, 3)`: the mix is the source plus each component of each layer times these."""
    chroma = gains.get("chroma", gains["gain"])
    return np.transpose([gains["gain"], chroma, chroma]) - rest


def _require_strength(strength: float) -> None:
    lowest, highest = LOWEST_GAIN - 1, HIGHEST_GAIN - 1
    if not lowest <= strength <= highest:
        raise DetailLayersError(f"The strength is {strength}. Use {lowest:g} to {highest:g}.")


def _numbers(name: str, values: float | Sequence[float]) -> list[float]:
    return [as_number(name, value) for value in (values if np.iterable(values) else [values])]
