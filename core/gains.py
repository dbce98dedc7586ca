"""Which layers count as Fine, Medium and Coarse, and the rules for their gains."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from .choices import one_of
from .errors import DetailLayersError

Band = Literal["coarse", "medium", "fine"]

MAX_LAYERS = 24  # Octaves. Float32 has no digits left for more.
BANDS: tuple[Band, ...] = ("coarse", "medium", "fine")
LOWEST_GAIN, HIGHEST_GAIN = -9.0, 11.0  # Shape keys, which hold gain − 1, end at ±10.


def bands(count: int, anchored: bool = False) -> list[str]:
    """The band of each of `count` layers, coarsest first. Bands are thirds.

    When the user has set the largest size, they are `anchored` to it instead, so that a denser mesh
    only adds layers to Fine.
    """
    coarse, medium = (1, 2) if anchored else ((count + 1) // 3, count // 3)
    return ["coarse"] * coarse + ["medium"] * medium + ["fine"] * (count - coarse - medium)


def icip_gains(
    count: int, level: str = "fine", delta1: float = 0.15, delta2: float = 1.0
) -> list[float]:
    """The gains of `g1`, `g2` or `g3` in icip2014 §3, for `level` "coarse", "medium" or "fine".

    The defaults are the paper's for meshes and clouds; for images it takes 2.5 and 0.25. Layers
    beyond the level get 0, and the paper leaves out the residual. Its `l1` and `l2` are the thirds.
    """
    finest = BANDS.index(one_of("level", level, BANDS))
    names = bands(count)
    gains: list[float] = []
    for rank, band in enumerate(BANDS):
        slope = delta1 * (delta2 if rank else 1)
        ramp = [delta2**rank + step * slope for step in range(names.count(band))]
        gains += ramp if rank <= finest else [0.0] * len(ramp)
    return gains


def resampled(gains: list[float], old_bands: list[Band], new_bands: list[Band]) -> list[float]:
    """Gains for a stack with other layers, band by band."""
    result: list[float] = []
    for band in BANDS:
        old = [gain for gain, name in zip(gains, old_bands, strict=True) if name == band] or [1.0]
        count = new_bands.count(band)
        result += [old[(2 * k + 1) * len(old) // (2 * count)] for k in range(count)]
    return result


def overridden(
    channels: Mapping[Any, list[float]],
    layer_bands: Sequence[str],
    gains: list[float] | None,
    by_band: Mapping[Any, float],
    chroma: float | list[float] | None,
) -> dict[Any, list[float]]:
    """The gains of each channel after these options. Later ones override earlier ones."""
    wanted = {name: old if gains is None else gains for name, old in channels.items()}
    require_one_each(wanted, list(channels), len(layer_bands))
    for name, values in wanted.items():
        wanted[name] = [by_band.get(*pair) for pair in zip(layer_bands, values, strict=True)]
    if chroma is not None:
        wanted["chroma"] = chroma if isinstance(chroma, list) else [chroma] * len(layer_bands)
        require_one_each(wanted, list(channels), len(layer_bands))
    return wanted


def require_one_each(gains: Mapping[Any, list[float]], channels: Sequence[str], count: int) -> None:
    """Refuse gains for another channel than these, or for another number of layers."""
    for name, values in gains.items():
        if name not in channels:
            raise DetailLayersError("Only colour layers of the default method have chroma gains.")
        if len(values) != count:
            raise DetailLayersError(
                f"Got {len(values)} gains for {count} layers. "
                "Give one per layer, from coarse to fine."
            )


def require_in_range(gains: Mapping[Any, list[float]], highest: float = HIGHEST_GAIN) -> None:
    for gain in (gain for values in gains.values() for gain in values):
        if not LOWEST_GAIN <= gain <= highest:
            raise DetailLayersError(
                f"A gain is {gain}. Use gains from {LOWEST_GAIN:g} to {highest:g}."
            )
