"""Models with large fans of faces, such as n-gon caps, which the filter has not learned.

It leaves the fans wavy and bevels their rims. Such a model was built, not scanned, so it is likely
even between its creases.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array, dots, lengths, rows, smoothstep, unit
from .faces import MOST_FACES, Faces

_SPARE_PAIRS = 250_000  # Of neighbours, for all fans together. They take 20 MB.
_BUILT = 0.01  # With this share of its faces in fans, a model is more than a scan with plugs.
_CREASE = 0.4  # Radians between two normals, beyond which they hardly mix.
_ROUNDS = (1, 1, 2, 4)  # Means of the normals, before each time that the vertices follow.
_PLUMP = (0.1, 0.18)  # Twice the area over the squared sides. Thinner faces may be a fillet's.
_REGULAR = 0.93  # The share of faces that must be plump or in fans: slivers would get worse.
_LEEWAY = 1.12  # If the variance of what was removed grows by more, the shape is going too.


def largest_fan(triangles: Array) -> int:
    """The most faces that a vertex can make neighbours of each other, at a small cost."""
    counts = np.bincount(triangles.ravel())
    sizes = np.sort(counts[counts > MOST_FACES])
    too_many = sizes[np.cumsum(sizes**2) > _SPARE_PAIRS]
    return int(too_many[0] - 1 if len(too_many) else sizes.max(initial=MOST_FACES))


def evened(faces: Faces, start: Array, trust: Array) -> Array:
    """The filtered points after a bilateral filter, for as long as that removes only noise."""
    counts, best = np.diff(faces.faces_at.indptr), faces.points
    if counts[counts > MOST_FACES].sum() < _BUILT * len(faces.triangles):
        return best
    areas, sides = faces.measure()[1:]
    in_fan = faces.faces_at.T @ (counts > MOST_FACES) > 0
    shares = np.maximum(smoothstep(lengths(areas) / (sides + 1e-20), *_PLUMP), in_fan)[:, None]
    if shares.mean() < _REGULAR:
        return best
    up, faces.values = unit(faces.faces_at @ areas) * trust[:, None], unit(areas)
    allowed = _LEEWAY * np.mean(dots(start - best, up) ** 2)
    for rounds in _ROUNDS:
        for _ in range(rounds):
            own = np.repeat(faces.values, np.diff(faces.starts), axis=0)
            turns = own - rows(faces.values, faces.neighbors)
            weights = lengths(areas)[faces.neighbors] * np.exp(-dots(turns, turns) / _CREASE**2)
            totals = np.add.reduceat(weights, faces.starts[:-1]) + 1e-30
            mean = faces.spread(faces.values, weights / np.repeat(totals, np.diff(faces.starts)))
            faces.values = unit(faces.values + shares * (mean - faces.values))
        faces.points = best.copy()
        faces.fit()
        if np.mean(dots(start - faces.points, up) ** 2) > allowed:
            break
        best = faces.points
    return best
