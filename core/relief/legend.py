"""The colours of heights, and the numbers that go with them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array

# sRGB, evenly from the lowest to the highest. Blue and orange stay apart in colour-blind eyes.
_DIVERGING = (
    (0.03, 0.26, 0.70),
    (0.44, 0.64, 0.86),
    (0.91, 0.91, 0.90),
    (0.92, 0.65, 0.40),
    (0.76, 0.25, 0.02),
)
_GRAY = (0.0, 0.0, 0.0), (0.96, 0.96, 0.96)
_COVERED = 0.95  # The share of the area within the automatic range, which so ignores spikes.
_SAMPLE = 200_000
_METRIC = {"km": 1e3, "m": 1.0, "mm": 1e-3, "µm": 1e-6}
_IMPERIAL = {"ft": 0.3048, "in": 0.0254}


def colors(shares: Array, gray: bool) -> Array:
    """`(..., 3)` sRGB for heights as shares of the range, from −1 to 1."""
    stops = np.array(_GRAY if gray else _DIVERGING)
    places, shares = np.linspace(-1, 1, len(stops)), np.nan_to_num(shares)
    return np.stack([np.interp(shares, places, one).astype(np.float32) for one in stops.T], axis=-1)


def automatic_range(heights: Array, areas: Array | None = None) -> float:
    """A round height that little of the area exceeds, upward or downward."""
    counted = np.flatnonzero(np.isfinite(heights) & (heights != 0))
    if len(counted) == 0:
        return 1.0
    counted = counted[:: len(counted) // _SAMPLE + 1]
    counted = counted[np.argsort(np.abs(heights.flat[counted]))]
    covered = np.cumsum(np.ones(len(counted)) if areas is None else areas[counted], dtype=float)
    usual = abs(float(heights.flat[counted[np.searchsorted(covered, _COVERED * covered[-1])]]))
    return min(step for step in round_steps(usual, (1, 1.5, 2, 3, 4, 5, 6, 8, 10)) if step >= usual)


def round_steps(value: float, steps: tuple[float, ...]) -> list[float]:
    """The `steps`, from 1 on, in the decade of the value."""
    return [float(f"{step}e{math.floor(math.log10(value))}") for step in steps]


@dataclass(frozen=True)
class Unit:
    """The unit of some lengths: its size in `metres`, or if that is unknown only its `name`."""

    metres: float = 0.0
    imperial: bool = False
    name: str = ""

    def suited_to(self, length: float) -> tuple[float, str]:
        """The factor into the unit in which this length reads best, and the name of that."""
        if not self.metres:
            return 1.0, self.name
        units = _IMPERIAL if self.imperial else _METRIC
        fitting = [name for name, size in units.items() if length * self.metres >= 0.0999 * size]
        name = next(iter(fitting), min(units, key=lambda name: units[name]))
        return self.metres / units[name], name


def number(value: float) -> str:
    """Three digits, with an exponent only if the number is very small or large."""
    return f"{float(f'{value:.3g}'):g}"


def labels(limit: float, unit: Unit) -> tuple[str, str, str]:
    """For the low end, the middle and the high end of a legend."""
    factor, name = unit.suited_to(limit)
    end = f"{number(limit * factor)} {name}".strip()
    return f"-{end}", "0", f"+{end}"
