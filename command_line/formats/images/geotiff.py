"""The size of a GeoTIFF's pixels on the ground."""

from __future__ import annotations

import numpy as np

from ....core.arrays import Array
from ....core.errors import DetailLayersError
from ..units import Units, is_geographic
from .tiff_tags import Directory

TAGS = _SCALE, _TIE_POINTS, _TRANSFORMATION, _KEYS = 33550, 33922, 34264, 34735
_ANGLE_UNIT = 2054
_DEGREES = {9101: 180 / np.pi, 9103: 1 / 60, 9104: 1 / 3600, 9105: 0.9}  # In these EPSG units.


def pixel_size(page: Directory, height: int, width: int) -> Array:
    """The distances between rows and between columns: in the map's units, or metres for angles.

    Both are 1 if the file does not say.
    """
    scale, ties, matrix = (_doubles(page, tag) for tag in (_SCALE, _TIE_POINTS, _TRANSFORMATION))
    if len(matrix) == 16:
        steps, north = matrix.reshape(4, 4)[:2, :2], matrix[7]
    elif len(scale) >= 2:
        steps = np.diag(scale[:2] * (1, -1))
        north = ties[4] + ties[1] * scale[1] if len(ties) >= 6 else np.nan
    else:
        return np.ones(2)
    if is_geographic(keys := _keys(page)):
        units = Units(_DEGREES.get(keys.get(_ANGLE_UNIT, 0), 1.0), angular=True)
        latitude = north + (steps[1, 0] * width + steps[1, 1] * height) / 2
        if not abs(latitude * units.horizontal) < 90:
            raise _misplaced("is in degrees, but not on the globe")
        steps = steps * units.metres(latitude)[:2, None]
    sizes = np.hypot(*steps)[::-1]
    if not (np.isfinite(sizes).all() and sizes.all()):
        raise _misplaced("gives its pixels no size")
    return sizes


def _misplaced(fault: str) -> DetailLayersError:
    return DetailLayersError(f"Its georeferencing {fault}. Correct that, as with `gdal_edit`.")


def _doubles(page: Directory, tag: int) -> Array:
    data = page.data(tag)
    return np.frombuffer(data, f"{page.order}f8", len(data) // 8)


def _keys(page: Directory) -> dict[int, int]:
    """The keys whose value is a single code."""
    numbers = page.numbers(_KEYS)
    entries = numbers[4 : len(numbers) // 4 * 4].reshape(-1, 4).tolist()
    return {key: value for key, location, _, value in entries if location == 0}
