"""Going through an image a few rows at a time."""

from __future__ import annotations

from ..arrays import Array

_PIXELS = 1 << 16  # Few enough for the intermediate arrays to stay in the cache.


def row_bands(image: Array, pixels: int = _PIXELS) -> list[slice]:
    """Runs of rows that cover the image, of about this many pixels each."""
    height, rows = len(image), max(pixels // max(image.shape[1], 1), 1)
    return [slice(start, min(start + rows, height)) for start in range(0, height, rows)]
