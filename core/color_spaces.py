"""Conversions of `(..., 3)` colours between sRGB, linear RGB and Oklab (Ottosson 2020)."""

from __future__ import annotations

import numpy as np

from .arrays import Array

RGB_TO_CONES = np.array(
    [
        [0.4122214708, 0.5363325363, 0.0514459929],
        [0.2119034982, 0.6806995451, 0.1073969566],
        [0.0883024619, 0.2817188376, 0.6299787005],
    ]
)
CONES_TO_LAB = np.array(
    [
        [0.2104542553, 0.7936177850, -0.0040720468],
        [1.9779984951, -2.4285922050, 0.4505937099],
        [0.0259040371, 0.7827717662, -0.8086757660],
    ]
)
CONES_TO_RGB = np.linalg.inv(RGB_TO_CONES)
LAB_TO_CONES = np.linalg.inv(CONES_TO_LAB)
LUMINANCE = np.array([0.2126, 0.7152, 0.0722])
# Added to the cone responses before the cube root. It gives the root a finite slope at black, where
# the smallest step of a byte colour would otherwise count as strong detail.
FLARE = 0.003


def as_floats(values: Array) -> Array:
    """Unsigned integers as float32 in which their largest is 1. Floats stay as they are."""
    return values / np.float32(np.iinfo(values.dtype).max) if values.dtype.kind == "u" else values


def transform(colors: Array, matrix: Array) -> Array:
    return np.einsum("...j,ij->...i", colors, matrix.astype(colors.dtype))


def cone_roots(linear: Array) -> Array:
    return np.cbrt(np.maximum(transform(linear, RGB_TO_CONES) + FLARE, 0))


def to_lab(linear: Array) -> Array:
    return transform(cone_roots(linear), CONES_TO_LAB)


def to_linear(encoded: Array) -> Array:
    """Undo the sRGB curve. It is continued below 0 and above 1."""
    curved = ((np.maximum(encoded, 0.04045) + 0.055) / 1.055) ** 2.4
    return np.where(encoded <= 0.04045, encoded / 12.92, curved)


def to_srgb(linear: Array) -> Array:
    curved = 1.055 * np.maximum(linear, 0.0031308) ** (1 / 2.4) - 0.055
    return np.where(linear <= 0.0031308, linear * 12.92, curved)
