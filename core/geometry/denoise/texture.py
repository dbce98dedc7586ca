"""Giving back the soft, fine relief that the learned filter takes for noise.

On skin, bark or stone under white noise, the learned filter errs toward facets and a linear filter
toward ripple. Their errors differ, so a blend is better than either.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array, dots, lengths, smoothstep, unit
from .faces import Faces
from .network import padded, passes

_SHARE = 0.45  # Of the linear filter, at most. The error hardly changes from 0.3 to 0.6.
_TAUBIN = (0.75, -0.795)  # His 0.5 and −0.53, for a mean in which a vertex has a third itself.
_STEPS_PER_LEVEL, _STEPS = 55, (2, 30)  # The best number of them grows with the noise in spacings.
_EVEN = (0.55, 0.66)  # The mean height over its RMS: 0.8 for Gaussian noise, less for impulses.
_SMOOTHEST = 0.1  # The share of a model that tells whether it has even parts. The blend dents them.
_RUGGED = (0.002, 0.005)  # Radians from ring to ring there. Balls and machined parts have less.
_BAND_STEPS = 20  # What these leave of the removed heights is their broad band.
_LOST = (0.1, 0.14)  # Its share of the variance. White noise has 0.08, so the rest was relief.
_RIPPLE = (0.2, 0.35)  # The same, where it is far more likely that the noise was not white.
_LENIENCE = 2.5  # Where relief was lost, a model counts as that many times more rugged again.
_MELTED = (0.65, 0.9)  # Noise levels between the results. Coarse faces melt in the linear filter.


def with_texture(faces: Faces, start: Array, border: Array, trust: Array) -> Array:
    """The filtered points, blended with a linear filter of `start` if the model calls for it."""
    normals = unit(faces.faces_at @ faces.values)
    heights = dots(start - faces.points, normals) * trust
    level = np.sqrt(np.mean(heights**2)) + 1e-30
    around = unit(faces.spread(faces.values))
    rugged = np.quantile(lengths(unit(faces.spread(around)) - around), _SMOOTHEST)
    share = _SHARE * smoothstep(np.abs(heights).mean() / level, *_EVEN)
    if share == 0 or rugged * (1 + _LENIENCE) < _RUGGED[0]:
        return faces.points
    ring = (faces.faces_at @ faces.faces_at.T).tocsr()
    totals = np.maximum(ring @ np.ones(len(start), np.float32), 1)
    shares = ring.data / np.repeat(totals, np.diff(ring.indptr))
    weights = [(factor * shares).astype(np.float32) for factor in _TAUBIN]

    def smoothed(values: Array, steps: int) -> Array:
        held, mean = values[border], np.empty_like(values)
        for scaled in weights * steps:
            passes().spread(ring.indptr, ring.indices, scaled, values, mean)
            values, mean = mean, values
            values[border] = held
        return values

    heights[border] = 0
    broad = np.mean(smoothed(padded(heights[:, None]), _BAND_STEPS)[:, 0] ** 2) / level**2
    share *= 1 - smoothstep(broad, *_RIPPLE)
    share *= smoothstep(rugged * (1 + _LENIENCE * smoothstep(broad, *_LOST)), *_RUGGED)
    if share == 0:
        return faces.points
    linear = start.copy()
    linear[border] = faces.points[border]
    linear = smoothed(linear, int(np.clip(_STEPS_PER_LEVEL * level, *_STEPS)))
    linear -= faces.points
    share *= 1 - smoothstep(np.sqrt(np.mean(dots(linear, normals) ** 2)) / level, *_MELTED)
    return faces.points + np.float32(share) * linear
