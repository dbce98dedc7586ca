"""What the columns of a text cloud mean: by their titles, or where the values allow one reading.

A `sample` is `(rows, columns)` of the file's numbers, with NaN for anything else.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ....core.arrays import Array, lengths
from ....core.errors import DetailLayersError
from ..units import Units

_METRES = {"m": 1.0, "mm": 1e-3, "cm": 1e-2, "km": 1e3, "ft": 0.3048, "usft": 1200 / 3937}
_METRES |= dict.fromkeys(("meter", "meters", "metre", "metres"), 1.0)
_METRES |= dict.fromkeys(("feet", "foot"), _METRES["ft"]) | {"ftus": _METRES["usft"]}
_DEGREES = {"deg", "degree", "degrees", "dd", "°"}
_FILLERS = {"point", "points", "pos", "position", "xyz", "coord", "coordinate", "coordinates"}
# Patterns for three titles, without their units and fillers. The first that fits counts.
_HEIGHT = "z|h|up|elev|elevation|height|alt|altitude|depth|höhe"
_ANGLES = ("lon|long|lng|longitude", "lat|latitude", _HEIGHT)
_POSITIONS = (
    ("x", "y", "z"),
    ("(pos|p|coord|point)x|xcoord", "(pos|p|coord|point)y|ycoord", "(pos|p|coord|point)z|zcoord"),
    ("point0", "point1", "point2"),
    ("x|e|east|easting|rechtswert", "y|n|north|northing|hochwert", _HEIGHT),
    _ANGLES,
)
_NORMALS = (("nx|normalx|normals0", "ny|normaly|normals1", "nz|normalz|normals2"),)
_COLORS = (("r|red|rf|rgb0", "g|green|gf|rgb1", "b|blue|bf|rgb2"),)
_UNIT = 0.01  # How far the length of a normal may be from 1.
_LARGEST_CLASS = 31  # Return numbers and the usual classes of lidar end here.


@dataclass
class Layout:
    """The three columns of each kind, or none. `doubt` is set if some others may be colours."""

    positions: list[int]
    normals: list[int] = field(default_factory=list)
    colors: list[int] = field(default_factory=list)
    units: Units = field(default_factory=Units)
    doubt: str = ""


def ask(cause: str, example: str = "id,x,y,z,intensity,r,g,b") -> DetailLayersError:
    return DetailLayersError(f"{cause} Name the columns in order, as in --columns {example}.")


def _words(title: str) -> list[str]:
    return re.findall(r"[^\W_]+|°", title.lower())


def _plain(title: str) -> str:
    """Without units and fillers: `X (m)` and `pos_x` are `x`, `Points_m_XYZ:0` is `point0`."""
    words = _words(re.sub(r"\[.*?\]|\(.*?\)", "", title))
    name = "".join(word for word in words if word not in {*_METRES, *_DEGREES, *_FILLERS})
    return f"point{name}" if name.isdigit() and _FILLERS.intersection(words) else name


def _named(titles: Sequence[str], choices: Sequence[Sequence[str]]) -> list[int]:
    names = list(map(_plain, titles))
    for patterns in choices:
        found = [[k for k, name in enumerate(names) if re.fullmatch(one, name)] for one in patterns]
        if all(found):
            if twice := [own[0] for own in found if names.count(names[own[0]]) > 1]:
                raise ask(f'Several columns have a title like "{titles[twice[0]]}".')
            return [own[0] for own in found]
    return []


def _units(titles: list[str]) -> Units:
    """From the titles of x, y and z."""
    x, y, z = (next(filter(None, map(_METRES.get, _words(title))), None) for title in titles)
    if _named(titles, [_ANGLES]) or _DEGREES.intersection(_words(titles[0])):
        return Units(1.0, z or 1.0, angular=True)
    if x and y and x != y:
        raise ask(f'"{titles[0]}" and "{titles[1]}" have different units.')
    if horizontal := x or y:
        return Units(horizontal, z or horizontal)
    return Units()


def titles_of(units: Units) -> list[str]:
    """Titles for x, y and z that name their units."""
    horizontal, vertical = (
        min(_METRES, key=lambda name: abs(_METRES[name] - metres))
        for metres in (units.horizontal, units.vertical)
    )
    plane = ["longitude", "latitude"] if units.angular else [f"x_{horizontal}", f"y_{horizontal}"]
    return [*plane, f"z_{vertical}"]


def names_positions(titles: Sequence[str]) -> bool:
    names = list(map(_plain, titles))
    return any(
        all(any(re.fullmatch(pattern, name) for name in names) for pattern in patterns)
        for patterns in _POSITIONS
    )


def by_titles(titles: Sequence[str]) -> Layout | None:
    """None unless they name the coordinates."""
    if not (positions := _named(titles, _POSITIONS)):
        return None
    units = _units([titles[k] for k in positions])
    return Layout(positions, _named(titles, _NORMALS), _named(titles, _COLORS), units)


def by_values(sample: Array, numeric: list[int], is_pts: bool) -> Layout:
    """`numeric` lists the columns of numbers, of which there are at least three."""
    normals = [run for run in _runs(numeric[3:]) if _are_normals(_filled(sample, run))]
    layout = Layout([], normals[-1] if normals else [])
    left = [k for k in numeric if k not in layout.normals]
    layout.positions = left[:3] if is_pts else _positions(sample, left)
    left = [k for k in left if k > layout.positions[-1]]
    possible = [run for run in _runs(left) if _fit_colors(_filled(sample, run))]
    likely = [run for run in possible if _are_colors(_filled(sample, run))]
    if is_pts and [4, 5, 6] in possible:  # The format has an intensity, and then the colour.
        layout.colors = [4, 5, 6]
    elif len(likely) == 1:
        layout.colors = likely[0]
    elif likely or any(not _are_measures(_filled(sample, run)) for run in possible):
        span = f"{possible[0][0] + 1} to {possible[-1][-1] + 1}"
        layout.doubt = f"Columns {span} have no titles, and may or may not hold a colour."
    return layout


def _runs(columns: list[int]) -> list[list[int]]:
    return [[k, k + 1, k + 2] for k in columns if {k + 1, k + 2} <= set(columns)]


def _filled(sample: Array, columns: list[int]) -> Array:
    values = sample[:, columns]
    return values[np.isfinite(values).all(axis=1)]


def _is_whole(values: Array) -> bool:
    return not (values % 1 > 0).any()


def _positions(sample: Array, columns: list[int]) -> list[int]:
    """The first three, or those after a point number, unless the values suggest something else."""
    if len(columns) == 3:
        return columns
    first, fourth = _filled(sample, [columns[0], columns[3]]).T
    whole = [_is_whole(sample[:, k]) for k in columns]
    is_distinct, is_sorted = len(np.unique(first)) == len(first), (np.diff(first) >= 0).all()
    if whole[0] and is_distinct and not any(whole[1:4]):
        return columns[1:4]
    if whole[0]:
        fractions_follow = any(not any(whole[k : k + 3]) for k in range(1, len(whole) - 2))
        is_unclear = fractions_follow or not whole[1] or (is_distinct and is_sorted)
    else:  # It may be a time, or an intensity from 0 to 1.
        is_share = ((first >= 0) & (first <= 1)).all() and (np.abs(fourth) > 1).any()
        is_unclear = not whole[3] and (is_sorted or is_share)
    if is_unclear and len(first) > 2:
        raise ask("The columns have no titles, and the first may be x or something else.")
    return columns[:3]


def _are_normals(values: Array) -> bool:
    length = lengths(values)
    return bool(length.any() and np.mean(np.abs(length[length > 0] - 1) < _UNIT) > 0.99)


def _fit_colors(values: Array) -> bool:
    if not values.any() or values.min() < 0:
        return False
    return bool(values.max() <= (65535 if _is_whole(values) else 1))


def _are_colors(values: Array) -> bool:
    """Whether the three are alike: levels of one depth, and all varying or all constant."""
    if not _is_whole(values):
        return bool((np.abs(values * 255 - np.round(values * 255)) < 0.15).all())
    tops, varies = values.max(axis=0), np.ptp(values, axis=0) > 0
    return tops.min() > (255 if tops.max() > 255 else _LARGEST_CLASS) and len(set(varies)) == 1


def _are_measures(values: Array) -> bool:
    """Whether one of the three counts from 1, as returns do, or they differ in depth."""
    lows, tops = values.min(axis=0), values.max(axis=0)
    counts = (lows == 1) & (tops <= _LARGEST_CLASS)
    return _is_whole(values) and bool(counts.any() or tops.min() <= 255 < tops.max())
