"""Keeping a fine pattern, such as ribs or a weave, that the filter took for a scanner's ripple.

A scanner's noise has grain down to the single vertex, or exact steps. What has neither is shape,
and then only the grain on it is noise. A Wiener filter removes that.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ....arrays import Array, dots, lengths, rows, smoothstep, unit
from ...triangles import twins
from ..faces import Faces

_SHARPENINGS, _WHITE = 10, 0.31  # High passes that leave the grain, and what white noise keeps.
# The grain's share of what was removed, below which that is a pattern. A Kinect's scan has 0.45.
_GRAINY, _GRAINY_IF_REGULAR = np.array([0.2, 0.26]), np.array([0.44, 0.5])
_DEGREE, _FAR = 20, 8  # Of the Chebyshev polynomials, and the first in which noise has died away.
_REGULAR = (0.1, 0.2)  # What a pattern keeps of its correlation there. Noise has under 0.07.
_FILTER_DEGREE, _RIDGE = 8, 1e-3
_FLUSH, _STEPPED = 0.005, (0.45, 0.55)  # Radians across an edge, and the share of those in steps.
_FAINT = (0.035, 0.045)  # Spacings. Less grain than this belongs to the pattern.


def pattern(
    faces: Faces, start: Array, heights: Array, trust: Array, probe: Callable[[], Array]
) -> tuple[float, Array]:
    """From 0 to 1, whether the `heights` undo a pattern; and that share of those for its grain.

    `trust` says where they apply. `probe` gives white noise.
    """
    grain = heights
    for _ in range(_SHARPENINGS):
        grain = grain - faces.ring_mean(grain)
    graininess = np.sqrt(np.mean(grain**2) / (np.mean(heights**2) + 1e-30)) / _WHITE
    if not 0 < graininess < _GRAINY_IF_REGULAR[1]:
        return 0.0, np.zeros_like(heights)
    bands = _polynomials(faces, heights, _DEGREE)
    regular = smoothstep(np.sqrt(np.mean(_correlations(bands)[_FAR:] ** 2)), *_REGULAR)
    share = 1 - smoothstep(graininess, *_GRAINY + regular * (_GRAINY_IF_REGULAR - _GRAINY))
    share *= 1 - smoothstep(_flush_share(faces, start, heights), *_STEPPED)
    # Stein's estimate of the error is quadratic in the polynomial's factors.
    bands = bands[: _FILTER_DEGREE + 1]
    products = np.einsum("ai,bi->ab", bands, bands, dtype=float) / dots(heights, heights)
    white = _correlations(_polynomials(faces, probe().astype(np.float32), _FILTER_DEGREE))
    factors = np.linalg.solve(products + _RIDGE * np.eye(len(white)), graininess**2 * white)
    level = np.sqrt(dots(grain, grain) / dots(trust, trust)) / _WHITE
    factors *= share * smoothstep(level, *_FAINT)
    return float(share), np.einsum("a,ai->i", factors.astype(np.float32), bands)


def _polynomials(faces: Faces, values: Array, degree: int) -> Array:
    """Chebyshev's polynomials of the mean over the ring, whose eigenvalues lie from 0 to 1."""
    bands = np.empty((degree + 1, len(values)), np.float32)
    bands[:2] = values, 2 * faces.ring_mean(values) - values
    for k in range(2, degree + 1):
        bands[k] = 4 * faces.ring_mean(bands[k - 1]) - 2 * bands[k - 1] - bands[k - 2]
    return bands


def _correlations(bands: Array) -> Array:
    products = np.einsum("ai,i->a", bands, bands[0], dtype=float)
    return products / products[0]


def _flush_share(faces: Faces, points: Array, heights: Array) -> Array:
    """The share of edges that have no bend, where the `heights` are. A flat side has none."""
    normals = unit(faces.measure(points)[1])
    beyond = twins(faces.triangles, len(points)).reshape(-1, 3) // 3
    flush = np.mean([lengths(rows(normals, side) - normals) < _FLUSH for side in beyond.T], axis=0)
    return np.average(flush, weights=faces.faces_at.T @ faces.ring_mean(np.abs(heights)))
