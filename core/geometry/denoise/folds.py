"""Turning back the few faces that filtering leaves upside down, most of them on open borders."""

from __future__ import annotations

import warnings

import numpy as np

from ...arrays import Array, cross, dots, lengths, mean_by, unit
from ...errors import ConvergenceWarning
from .faces import Faces

_ALONE = -0.5  # The mean cosine to its ring below which a face is no longer the side of a blade.
_UPRIGHT = 0.1  # The least cosine between a face and the normal that the filter gave it.
_PLUMP = 0.12  # Twice the area over the squared sides, for a face that was turned back.
_MOST_ROUNDS = 200  # A knot of several faces takes a few dozen.


def unfold(faces: Faces, free: Array) -> None:
    """Slide the corners of folded faces within the surface, if all three are `free`."""
    points, normals = faces.points[:, :3], faces.values[:, :3].copy()
    around = faces.spread(faces.values)[:, :3]
    alone = dots(normals, around) < _ALONE
    normals[alone] = unit(around[alone])
    judged = free[faces.triangles].all(axis=1)
    areas = faces.measure()[1][:, :3]
    widest = faces.widest()
    folded = np.flatnonzero(judged & _is_folded(areas, normals))
    for _ in range(_MOST_ROUNDS):
        if len(folded) == 0:
            return
        corners, up = faces.triangles[folded], normals[folded]
        opposite = points[np.roll(corners, 1, axis=1)] - points[np.roll(corners, -1, axis=1)]
        # The gradient of the area that shows from above, and the shortest step that gives enough.
        slopes = np.cross(up[:, None], opposite)
        seen = dots(cross(opposite[:, 0], opposite[:, 1]), up)
        sides = dots(opposite, opposite).sum(axis=1)
        wanted = np.minimum(_PLUMP * sides, widest[folded])
        steps = slopes * (np.maximum(wanted - seen, 0) / (sides + 1e-30))[:, None, None]
        heights = dots(points[corners], up[:, None])
        steps += up[:, None] * (heights.mean(axis=1, keepdims=True) - heights)[..., None] / 2
        moved, group = np.unique(corners.ravel(), return_inverse=True)
        points[moved] += mean_by(group, steps.reshape(-1, 3), len(moved))
        near = np.unique(faces.faces_at[moved].indices)
        a, b, c = points[faces.triangles[near].T]
        folded = near[judged[near] & _is_folded(cross(b - a, c - a), normals[near])]
    if len(folded):
        warnings.warn(
            f"{len(folded):,} faces are still folded after Denoise. Smooth them by hand.",
            ConvergenceWarning,
            stacklevel=2,
        )


def _is_folded(areas: Array, normals: Array) -> Array:
    return dots(areas, normals) < _UPRIGHT * lengths(areas)
