"""Reading a picture over triangles."""

from __future__ import annotations

import numpy as np
from numba import njit, prange

from ..arrays import Array
from ..solvers.engine.compiling import kernel

_MOST_ROWS = 4096  # Of samples in one triangle.


@njit(forceinline=True)
def _neighbors(place: float, count: int, repeats: bool) -> tuple[int, int, float]:
    """The two texels around a place along one axis, and the share of the second."""
    low = np.floor(place - 0.5)
    first, share = int(low), place - 0.5 - low
    if repeats:
        return first % count, (first + 1) % count, share
    return min(max(first, 0), count - 1), min(max(first + 1, 0), count - 1), share


@kernel
def footprints(pixels: Array, corners: Array, repeats: bool) -> Array:
    """For `(t, 3, 2)` corners in texels: the mean of three channels, and the range of two.

    The channels are two slopes and a height. Samples lie about a texel apart, and never outside
    their triangle, so nothing bleeds in from another UV island. Beyond a picture that does not
    repeat, there is no slope.
    """
    height, width = pixels.shape[:2]
    result = np.zeros((len(corners), 4), np.float32)
    for face in prange(len(corners)):
        x0, y0 = corners[face, 0, 0], corners[face, 0, 1]
        x1, y1 = corners[face, 1, 0] - x0, corners[face, 1, 1] - y0
        x2, y2 = corners[face, 2, 0] - x0, corners[face, 2, 1] - y0
        needed = max(abs(x1 * y2 - x2 * y1) / 2, abs(x1) + abs(y1), abs(x2) + abs(y2))
        rows = min(max(int(np.sqrt(needed)) + 1, 2), _MOST_ROWS)
        sum_x = sum_y = sum_height = 0.0
        low_x = low_y = np.inf
        high_x = high_y = -np.inf
        for row in range(rows):  # The centres of rows² equal triangles.
            for step in range(2 * (rows - row) - 1):
                inset = (1 + step % 2) / 3
                a, b = (step // 2 + inset) / rows, (row + inset) / rows
                x, y = x0 + a * x1 + b * x2, y0 + a * y1 + b * y2
                left, right, across = _neighbors(x, width, repeats)
                below, above, up = _neighbors(y, height, repeats)
                slope_x = slope_y = 0.0
                for line, line_share in ((below, 1 - up), (above, up)):
                    for column, share in ((left, 1 - across), (right, across)):
                        slope_x += line_share * share * pixels[line, column, 0]
                        slope_y += line_share * share * pixels[line, column, 1]
                        sum_height += line_share * share * pixels[line, column, 2]
                if not (repeats or (0 <= x <= width and 0 <= y <= height)):
                    slope_x = slope_y = 0.0
                sum_x, sum_y = sum_x + slope_x, sum_y + slope_y
                low_x, high_x = min(low_x, slope_x), max(high_x, slope_x)
                low_y, high_y = min(low_y, slope_y), max(high_y, slope_y)
        result[face, 0], result[face, 1] = sum_x / rows**2, sum_y / rows**2
        result[face, 2] = sum_height / rows**2
        result[face, 3] = max(high_x - low_x, high_y - low_y)
    return result


@kernel
def at_corners(values: Array, parents: Array, weights: Array) -> Array:
    """`(t, 3, channels)` values, from those of the parents' corners and `(t, 3, 3)` weights."""
    result = np.zeros((len(parents), 3, values.shape[2]), values.dtype)
    for face in range(len(parents)):
        for corner in range(3):
            for k in range(3):
                for channel in range(values.shape[2]):
                    result[face, corner, channel] += (
                        weights[face, corner, k] * values[parents[face], k, channel]
                    )
    return result


def at_centres(values: Array, parents: Array, weights: Array) -> Array:
    return np.einsum("tci->ti", at_corners(values, parents, weights)) / 3
