"""Which layers count as Fine, Medium and Coarse, and ready-made gains."""

from __future__ import annotations

from typing import Literal

from .choices import one_of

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
