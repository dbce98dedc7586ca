"""The regions of an image. Their weights are compressed into custom properties of the mix."""

from __future__ import annotations

import base64
import io
import uuid
import zlib
from typing import NamedTuple

import numpy as np
from bpy.types import Image

from ....core.arrays import Array
from ....core.regions import Rim
from ...access.record import Region

_KEY = "detail_layers_region_"
_STEPS = 255
_RIM_PIXELS = 1 << 20  # A larger image is thinned out to find the rim, which only needs means.


class Area(NamedTuple):
    """The `rows` of the pixels that regions reach, and each region's weights and level there."""

    rows: Array
    weights: list[Array]
    levels: list[Array]


def store(mix: Image, weights: Array) -> str:
    """Keep `(height, width)` weights, and return the name of their property."""
    name, content = _KEY + uuid.uuid4().hex, io.BytesIO()
    np.save(content, np.round(np.nan_to_num(weights).clip(0, 1) * _STEPS).astype(np.uint8))
    mix[name] = base64.b64encode(zlib.compress(content.getvalue())).decode()
    return name


def drop_all(mix: Image) -> None:
    for name in list(mix.keys()):
        if name.startswith(_KEY):
            del mix[name]


def _weights(mix: Image, region: Region, shape: tuple[int, int]) -> Array:
    """Stretched to the `shape` of the image. Without their property, they are 0."""
    steps = np.zeros((1, 1), np.uint8)
    if text := mix.get(region.mask):
        steps = np.load(io.BytesIO(zlib.decompress(base64.b64decode(text))))
    nearest = (np.arange(new) * old // new for old, new in zip(steps.shape, shape, strict=True))
    weights = steps[np.ix_(*nearest)] / np.float32(_STEPS)
    return 1 - weights if region.inverted else weights


def area(mix: Image, regions: list[Region], shape: tuple[int, int], coarse: Array) -> Area:
    """`coarse` is the `(pixels, 3)` sum of the Coarse layers."""
    weights = [_weights(mix, region, shape).ravel() for region in regions]
    rows = np.flatnonzero(sum(weights))
    grid = np.arange(len(coarse)).reshape(shape)
    step = int(np.ceil((grid.size / _RIM_PIXELS) ** 0.5))
    probes = grid[::step, ::step].ravel()

    def places(pixels: Array) -> Array:
        return np.column_stack(np.divmod(pixels, shape[1])).astype(np.float32)

    rims = [Rim(places(probes), coarse[probes], each[probes] >= 0.5) for each in weights]
    levels = [rim.level_at(places(rows)) for rim in rims]
    return Area(rows, [each[rows] for each in weights], levels)
