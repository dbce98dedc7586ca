"""The units of surveyed coordinates, and the local metres in which they are solved.

pyproj reads coordinate systems. It is an optional extra, since it brings a large database.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import DetailLayersError

_RADIUS, _SQUARED_ECCENTRICITY = 6_378_137.0, 6.69437999e-3  # Of WGS 84.
_NEEDLE = 100  # Height over width. No scan is this slender, unless its width is in degrees.
_SAMPLE = 100_000
# The keys of GeoTIFF, which LAS uses too.
_MODEL, _GEOGRAPHIC, _ANGLE_UNIT, _PROJECTED, _LENGTH_UNIT = 1024, 2048, 2054, 3072, 3076
_VERTICAL, _HEIGHT_UNIT = 4096, 4099
_GEOGRAPHIC_MODEL = 2


@dataclass(frozen=True)
class Units:
    """Metres in a unit of x and y, or degrees if they are `angular`; and metres in a unit of z."""

    horizontal: float = 1.0
    vertical: float = 1.0
    angular: bool = False

    def metres(self, latitude: float) -> Array:
        """`(3,)` lengths of a unit of x, y and z. The latitude is in the unit of y."""
        if not self.angular:
            return np.array([self.horizontal, self.horizontal, self.vertical])
        angle = math.radians(latitude * self.horizontal)
        flattening = 1 - _SQUARED_ECCENTRICITY * math.sin(angle) ** 2
        arc = math.radians(self.horizontal) * _RADIUS / math.sqrt(flattening)
        north = arc * (1 - _SQUARED_ECCENTRICITY) / flattening
        return np.array([arc * math.cos(angle), north, self.vertical])


DEGREES = Units(angular=True)


@dataclass(frozen=True, eq=False)
class Frame:
    """Metres east, north and up from `origin`, which is in the file's units.

    `scale` is `Units.metres` there. `west` is where the file's longitudes begin.
    """

    units: Units
    origin: Array
    scale: Array
    west: float = 0.0

    def to_metres(self, points: Array) -> Array:
        return self._wrapped(points - self.origin, -180 / self.units.horizontal) * self.scale

    def to_file(self, points: Array) -> Array:
        return self._wrapped(points / self.scale + self.origin, self.west)

    def _wrapped(self, points: Array, west: float) -> Array:
        """Bring longitudes into the turn that begins at `west`, in place."""
        if self.units.angular:
            turn = 360 / self.units.horizontal
            points[:, 0] -= turn * np.floor((points[:, 0] - west) / turn)
        return points

    def describe(self) -> str:
        """The warning for a file that is written in these metres."""
        if not self.units.angular:
            return "Its axes had different units, and are now all in metres."
        longitude, latitude = self.origin[:2] * self.units.horizontal
        return f"It is now in metres from longitude {longitude:.8f}, latitude {latitude:.8f}."


def frame_of(points: Array, units: Units) -> Frame | None:
    """The frame for `(n, 3)` points, or None if all their axes have the same unit of length."""
    if not units.angular:
        is_uniform = math.isclose(units.horizontal, units.vertical, rel_tol=1e-4)
        return None if is_uniform else Frame(units, np.zeros(3), units.metres(0))
    if not fits_globe(points, units):
        raise DetailLayersError(
            "It should hold longitudes and latitudes, but its numbers are not on the globe. "
            "Correct its coordinate system, or name the columns of a text file with --columns."
        )
    # One of the longitudes, since a mean could lie on the far side of the globe.
    origin = np.quantile(_sample(points), 0.5, axis=0, method="lower") * (1, 1, 0)
    half_turn = 180 / units.horizontal
    west = 0.0 if np.nanmax(points[:, 0]) > half_turn else -half_turn
    return Frame(units, origin, units.metres(origin[1]), west)


def _sample(points: Array) -> Array:
    sample = points[:: len(points) // _SAMPLE + 1]
    return sample[np.isfinite(sample).all(axis=1)]


def fits_globe(points: Array, units: Units = DEGREES) -> bool:
    angles = np.abs(_sample(points)[:, :2]) * units.horizontal
    return len(angles) > 0 and bool((angles <= (360, 90)).all())


def may_be_degrees(points: Array) -> bool:
    """Whether x and y, in either order, could be angles, and make a needle if they are lengths."""
    sample = _sample(points)
    if not (fits_globe(sample) or fits_globe(sample[:, [1, 0, 2]])):
        return False
    low, high = np.quantile(sample, (0.05, 0.95), axis=0)
    width, height = (high - low)[:2].max(), (high - low)[2]
    return bool(height > _NEEDLE * width > 0 and np.abs(low[:2]).max() > width)


def _pyproj() -> ModuleType:
    try:
        import pyproj
    except ImportError:
        raise DetailLayersError(
            "Its coordinate system gives its units, and reading that needs pyproj. Install it "
            "with `pip install pyproj`."
        ) from None
    return pyproj


def _system(definition: str | int | None) -> Any:
    """The coordinate system of a WKT text or an EPSG code, or None if it is unknown."""
    pyproj = _pyproj()
    try:
        return pyproj.CRS(definition) if definition else None
    except pyproj.exceptions.CRSError:
        return None


def of_wkt(text: str) -> Units | None:
    """The units of a coordinate system in well-known text, or None if that cannot be read."""
    if not (system := _system(text)) or len(system.axis_info) < 2:
        return None
    horizontal, _, *heights = (axis.unit_conversion_factor for axis in system.axis_info)
    if system.is_geographic:
        return Units(math.degrees(horizontal), heights[0] if heights else 1.0, angular=True)
    return Units(horizontal, heights[0] if heights else horizontal)


def is_geographic(keys: Mapping[int, int]) -> bool:
    """Whether GeoTIFF keys say that x and y are angles."""
    only_geographic = _MODEL not in keys and _GEOGRAPHIC in keys and _PROJECTED not in keys
    return keys.get(_MODEL) == _GEOGRAPHIC_MODEL or only_geographic


def of_geo_keys(keys: Mapping[int, int]) -> Units | None:
    """The units that GeoTIFF keys declare, or None. Heights have the unit of x unless they say."""
    known = _pyproj().database.get_units_map("EPSG", allow_deprecated=True).values()
    factors = {int(unit.code): unit.conv_factor for unit in known}

    def factor(unit_key: int, system_key: int) -> float | None:
        if own := factors.get(keys.get(unit_key, 0)):
            return own
        system = _system(keys.get(system_key))
        return system.axis_info[0].unit_conversion_factor if system else None

    vertical = factor(_HEIGHT_UNIT, _VERTICAL)
    if is_geographic(keys):
        angle = factor(_ANGLE_UNIT, _GEOGRAPHIC)
        return Units(math.degrees(angle) if angle else 1.0, vertical or 1.0, angular=True)
    horizontal = factor(_LENGTH_UNIT, _PROJECTED)
    return Units(horizontal, vertical or horizontal) if horizontal else None
