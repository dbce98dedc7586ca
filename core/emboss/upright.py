"""Telling whether a map lies upside down on a mesh's UVs.

Formats differ in which way v runs, so a map that comes as a file of its own may be turned over. A
map that was made for a mesh is busy where that mesh is curved, and calm outside its islands.
"""

from __future__ import annotations

import numpy as np
import scipy

from ..arrays import Array, lengths
from ..raster import fill_triangles
from .texture import Texture

_CELLS = 256  # Across the picture.
_BROAD = 6  # Cells. Wider patches are too few to tell a match from chance.
_SURE = 6  # Standard deviations of the match at other places.
_CLEARLY_BETTER = 2


def is_upside_down(texture: Texture, normals: Array) -> bool:
    """`normals` are the `(t, 3, 3)` corner normals of the texture's triangles."""
    uvs = np.nan_to_num(texture.uvs, posinf=0, neginf=0)
    if min(texture.pixels.shape[:2]) <= _CELLS or np.abs(uvs - 0.5).max() > 1:  # The latter tiles.
        return False
    curved, busy = _contrast(_curvature(uvs, normals)), _contrast(_roughness(texture.pixels))
    upright, turned = _match(curved, busy), _match(curved, busy[::-1])
    return turned > max(_SURE, _CLEARLY_BETTER * upright)


def _curvature(uvs: Array, normals: Array) -> Array:
    """How fast the normal turns, in each cell."""
    turns = lengths(normals - normals[:, [1, 2, 0]]).sum(axis=1)
    perimeters = lengths(uvs - uvs[:, [1, 2, 0]]).sum(axis=1)
    cells = np.zeros((_CELLS, _CELLS))
    fill_triangles(cells, uvs * _CELLS - 0.5, turns / (perimeters + 1e-9))
    return cells


def _roughness(pixels: Array) -> Array:
    rows, columns = (np.arange(_CELLS) * (side - 1) // _CELLS for side in pixels.shape[:2])
    red = np.nan_to_num(pixels[..., 0], posinf=0, neginf=0)
    steps = np.abs(np.diff(red[1:], axis=1)) + np.abs(np.diff(red[:, 1:], axis=0))
    sums = np.add.reduceat(np.add.reduceat(steps, rows), columns, axis=1)
    return sums / np.outer(
        np.diff(rows, append=len(steps)), np.diff(columns, append=steps.shape[1])
    )


def _contrast(values: Array) -> Array:
    """How each cell stands out from those around it, as a ratio."""
    logs = np.log1p(values / (values.mean() + 1e-30))
    return logs - scipy.ndimage.gaussian_filter(logs, _BROAD)


def _match(one: Array, other: Array) -> float:
    """Their correlation, over the spread of that at all other shifts."""
    shifted = np.fft.irfft2(np.fft.rfft2(one) * np.fft.rfft2(other).conj())
    return float(shifted[0, 0] / (shifted.std() + 1e-30))
