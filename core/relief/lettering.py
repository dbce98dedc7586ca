"""The few characters of numbers and units, drawn as pen strokes. Blender brings no rasteriser."""

from __future__ import annotations

import itertools

import numpy as np

from ..arrays import Array, dots, lengths

Stroke = list[tuple[float, float]]


def _arc(x: float, y: float, width: float, height: float, start: int, end: int) -> Stroke:
    """Around a centre, with these radii, between two angles in degrees."""
    angles = np.radians(np.linspace(start, end, 16))
    return list(zip(x + width * np.cos(angles), y + height * np.sin(angles), strict=True))


# Digits are 10 high and 6 wide, and small letters 7 high. The y axis points up from the line.
_SIX = [_arc(3, 3.1, 3, 3.1, 0, 360), _arc(4, 3.5, 4, 6.5, 78, 180)]
_STROKES: dict[str, list[Stroke]] = {
    "0": [_arc(3, 5, 3, 5, 0, 180), _arc(3, 5, 3, 5, 180, 360)],
    "1": [[(0.5, 8), (3.2, 10), (3.2, 0)], [(0.5, 0), (5.7, 0)]],
    "2": [[*_arc(3, 7.3, 2.8, 2.7, 165, -35), (0, 0), (6, 0)]],
    "3": [_arc(2.8, 7.6, 2.8, 2.4, 155, -90), _arc(2.8, 2.6, 3.1, 2.6, 90, -155)],
    "4": [[(4.6, 0), (4.6, 10), (0, 3), (6.4, 3)]],
    "5": [[(5.5, 10), (1, 10), *_arc(2.8, 3.2, 3.2, 3.2, 135, -150)]],
    "6": _SIX,
    "7": [[(0, 10), (6, 10), (2, 0)]],
    "8": [_arc(3, 7.7, 2.6, 2.3, 0, 360), _arc(3, 2.7, 3, 2.7, 0, 360)],
    "9": [[(6 - x, 10 - y) for x, y in stroke] for stroke in _SIX],
    ".": [_arc(0.3, 0.3, 0.3, 0.3, 0, 360)],
    "-": [[(0, 4.5), (5.5, 4.5)]],
    "+": [[(0, 4.5), (6, 4.5)], [(3, 1.5), (3, 7.5)]],
    "e": [[(0, 3.6), *_arc(2.8, 3.5, 2.8, 3.5, 0, 315)]],
    "f": [[*_arc(3.3, 8.2, 1.8, 1.8, 70, 180), (1.5, 0)], [(0, 6.8), (3.7, 6.8)]],
    "i": [[(0.2, 0), (0.2, 7)], _arc(0.2, 9.7, 0.2, 0.2, 0, 360)],
    "k": [[(0, 0), (0, 10)], [(4.5, 7), (0, 2.7)], [(1.6, 4.2), (5, 0)]],
    "m": [
        [(0, 0), (0, 7)],
        [*_arc(2.1, 4.8, 2.1, 2.2, 180, 0), (4.2, 0)],
        [*_arc(6.3, 4.8, 2.1, 2.2, 180, 0), (8.4, 0)],
    ],
    "n": [[(0, 0), (0, 7)], [*_arc(2.5, 4.6, 2.5, 2.4, 180, 0), (5, 0)]],
    "p": [[(0, -3), (0, 7)], _arc(2.7, 3.5, 2.7, 3.5, 0, 360)],
    "t": [[(1.3, 9.3), *_arc(3, 1.7, 1.7, 1.7, 180, 295)], [(0, 6.8), (3.7, 6.8)]],
    "x": [[(0, 0), (5, 7)], [(0, 7), (5, 0)]],
    "µ": [[(0, -3), (0, 7)], _arc(2.5, 2.4, 2.5, 2.4, 180, 360), [(5, 0), (5, 7)]],
}
_PEN, _GAP, _SPACE = 0.6, 2.6, 3.0  # The pen's radius, and the room between characters and words.
_TOP, _BOTTOM = 11, -4


def ink(text: str, height: float) -> Array:
    """How much of each pixel the text covers, top row first. Digits are `height` pixels high."""
    segments, left = [], 1.0
    for strokes in (_STROKES[letter] if letter != " " else [] for letter in text):
        pairs = np.array([pair for stroke in strokes for pair in itertools.pairwise(stroke)])
        if len(pairs):
            segments += list(pairs + np.array([left, 0]))
        left += pairs[..., 0].max() + _GAP if len(pairs) else _SPACE
    step = 10 / height
    pixels = np.dstack(np.meshgrid(np.arange(0, left - 1, step), np.arange(_TOP, _BOTTOM, -step)))
    distance = np.full(pixels.shape[:2], np.inf)
    for start, end in segments:
        along = np.clip(dots(pixels - start, end - start) / dots(end - start, end - start), 0, 1)
        distance = np.minimum(distance, lengths(pixels - start - along[..., None] * (end - start)))
    return np.clip((_PEN - distance) / step + 0.5, 0, 1)
