"""A map of heights as a picture, above its legend and a scale bar."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..image.rows import row_bands
from . import legend
from .legend import Unit
from .lettering import ink
from .projection import Map

_LINES = 60  # The longer side of the map, in heights of a digit. These measure the layout.
_NARROWEST, _FOOT = 50, 5
_LEGEND, _LONGEST_BAR = 24, 16


def draw(heights: Map, limit: float, gray: bool, unit: Unit, across: Unit | None = None) -> Array:
    """`(rows, columns, 3)` sRGB bytes, top row first, with colours from `−limit` to `limit`.

    Heights are in `unit`. So are lengths, unless they have their own unit `across`.
    """
    rows, columns = heights.values.shape
    line = round(max(rows, columns) / _LINES)
    width = max(columns, _NARROWEST * line) + 2 * line
    page = np.full((rows + (2 + _FOOT) * line, width, 3), 255, np.uint8)
    place = page[line:, (width - columns) // 2 :][:rows, :columns]
    for band in row_bands(place):
        has_data = np.isfinite(values := heights.values[band])
        place[band][has_data] = _bytes(values[has_data] / limit, gray)
    foot = page[rows + 3 * line :, line:-line]
    _draw_legend(foot, line, legend.labels(limit, unit), gray)
    _draw_bar(foot, line, heights.pixel, across or unit)
    return page


def _bytes(shares: Array, gray: bool) -> Array:
    return np.round(255 * legend.colors(shares, gray)).astype(np.uint8)


def _draw_legend(foot: Array, line: int, labels: tuple[str, str, str], gray: bool) -> None:
    length, pen = _LEGEND * line, max(line // 12, 1)
    foot[:line, :length] = 0
    foot[pen : line - pen, pen : length - pen] = _bytes(np.linspace(-1, 1, length), gray)[pen:-pen]
    for share, label in zip((0, 0.5, 1), labels, strict=True):
        tick = round(share * (length - pen))
        foot[line : line * 4 // 3, tick : tick + pen] = 0
        _write(foot, line, label, share * length, share)


def _draw_bar(foot: Array, line: int, pixel: float, unit: Unit) -> None:
    longest = _LONGEST_BAR * line * pixel
    factor, name = unit.suited_to(longest / 10)
    steps = legend.round_steps(longest * factor, (1, 2, 5))
    value = max((step for step in steps if step <= longest * factor), default=steps[0])
    length = round(value / factor / pixel)
    foot[line // 2 : line, -length:] = 0
    _write(foot, line, f"{legend.number(value)} {name}".strip(), foot.shape[1], 1)


def _write(foot: Array, line: int, text: str, x: float, anchor: float) -> None:
    """Below the bars, with the share `anchor` of the text to the left of `x`."""
    cover = ink(text, line)
    place = foot[line * 5 // 3 :, round(x - anchor * cover.shape[1]) :]
    place[: len(cover), : cover.shape[1]] = np.round(255 * (1 - cover))[..., None]
