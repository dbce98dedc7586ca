"""The colour of a source at the places where rays meet it.

Each material has a formula, which is a JSON list of one of these forms. A `name` is that of one of
the job's arrays, with a row for each face corner, or for each point of a cloud.

    ["value", [r, g, b, a]]
    ["attribute", name]
    ["texture", uvs, {UDIM tile: name of its pixels}, is sRGB, extension, interpolates]
    ["mapped", uvs, 2 × 3 matrix]
    ["alpha", formula]
    ["mix", blend, factor, first, second]
"""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..arrays import Array, rows
from ..color_spaces import as_floats, to_linear
from .locate import Hits
from .shape import Shape
from .uv_sets import FIRST_TILE, TILES_IN_ROW

_BLENDS: dict[str, Callable[[Array, Array], Array]] = {
    "MIX": lambda first, second: second,
    "MULTIPLY": np.multiply,
    "ADD": np.add,
}


class Colors:
    """Of the arrays, `formulas` is JSON, and each triangle has `corners` and one of `materials`."""

    def __init__(self, arrays: Mapping[str, Array], shape: Shape) -> None:
        self._arrays, self._shape = arrays, shape
        self._formulas = json.loads(str(arrays["formulas"]))
        self.pixel_count = sum(array[..., 0].size for array in arrays.values() if array.ndim == 3)

    def at(self, hits: Hits) -> Array:
        """`(m, 3)` linear colours."""
        if len(self._arrays["corners"]) == 0:
            points = rows(self._shape.origins, hits.vertices)
            return self._value(self._formulas[0], hits._replace(vertices=points))[:, :3]
        corners = rows(self._arrays["corners"], hits.triangles)
        materials = rows(self._arrays["materials"], hits.triangles)
        colors = np.empty((len(corners), 3))
        for material in np.flatnonzero(np.bincount(materials)):
            own = np.flatnonzero(materials == material)
            part = Hits(rows(corners, own), rows(hits.weights, own), own)
            colors[own] = self._value(self._formulas[material], part)[:, :3]
        return colors

    def _value(self, formula: list[Any], hits: Hits) -> Array:
        """`(m, 4)` colours, or `(m, 2)` UVs. The hits' vertices are rows of the attributes."""
        match formula:
            case ["value", value]:
                return np.tile(value, (len(hits.weights), 1))
            case ["attribute", name]:
                return np.nan_to_num(hits.of(self._arrays[name]), posinf=0, neginf=0)
            case ["mapped", uvs, matrix]:
                u, v = self._value(uvs, hits).T
                return np.column_stack([a * u + b * v + c for a, b, c in matrix])
            case ["alpha", color]:
                return self._value(color, hits)[:, [3, 3, 3, 3]]
            case ["mix", blend, *parts]:
                factor, first, second = (self._value(part, hits) for part in parts)
                factor = factor[:, :3].mean(axis=1, keepdims=True).clip(0, 1)
                return first + factor * (_BLENDS[blend](first, second) - first)
            case ["texture", uvs, tiles, is_srgb, *sampling]:
                colors = self._texture(self._value(uvs, hits), tiles, *sampling)
                if is_srgb:
                    colors[:, :3] = to_linear(colors[:, :3])
                return colors
        raise ValueError(f"Unknown formula {formula[0]!r}")

    def _texture(self, uvs: Array, tiles: dict[str, str], extension: str, smooth: bool) -> Array:
        if extension != "UDIM":
            return _sampled(self._arrays[tiles[str(FIRST_TILE)]], uvs, extension, smooth)
        colors, least = np.zeros((len(uvs), 4), np.float32), np.full(len(uvs), np.inf)
        for number, name in tiles.items():  # UVs on the rim of a tile may round into the next.
            own = uvs - divmod(int(number) - FIRST_TILE, TILES_IN_ROW)[::-1]
            distance = np.abs(own - 0.5).max(axis=1)
            nearer = distance < np.minimum(least, 0.51)
            colors[nearer] = _sampled(self._arrays[name], own[nearer], "EXTEND", smooth)
            least[nearer] = distance[nearer]
        return colors


def _sampled(pixels: Array, uvs: Array, extension: str, smooth: bool) -> Array:
    """As the Image Texture node does it. Row 0 is at v = 0."""
    size, flat = np.array(pixels.shape[1::-1]), pixels.reshape(-1, 4)
    place = uvs * size - 0.5
    low = np.floor(place).astype(np.int64)
    share = (place - low if smooth else np.round(place - low)).astype(np.float32)
    ends = np.stack([low, low + 1])
    if extension == "MIRROR":
        ends = np.minimum(ends % (2 * size), (-1 - ends) % (2 * size))
    ends = ends % size if extension == "REPEAT" else ends.clip(0, size - 1)
    lines = []
    for y in ends[..., 1]:
        left, right = (as_floats(rows(flat, y * size[0] + x)) for x in ends[..., 0])
        lines.append(left + share[:, :1] * (right - left))
    colors = lines[0] + share[:, 1:] * (lines[1] - lines[0])
    if extension == "CLIP":
        colors[(np.abs(uvs - 0.5) > 0.5).any(axis=1)] = 0
    return colors
