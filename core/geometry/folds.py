"""Keeping layers from turning faces over."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..arrays import Array, cross, dots, in_chunks, rows, smoothstep
from .surface import Surface
from .triangles import incidence, side_vectors

_RISKY = 0.7
_ROUNDS = 50
_DECAY = 0.97


def prevent_folds(surface: Surface, layers: Array, free: Array) -> None:
    """Change `(count, n, 3)` layers in place so that no common gain from 0 to 3 folds a face.

    The layers are evened out across the faces that would fold, so slivers and tight hollows move as
    a whole. Only `free` vertices change.
    """
    triangles, points = surface.triangles, surface.points.astype(np.float32, order="C")
    shift = layers.sum(axis=0)
    # Faint layers invite higher gains.
    boost = float(np.clip(0.6 / max(np.sqrt(dots(shift, shift).mean()), 1e-9), 2, 5))
    faces_at = incidence(triangles, len(points)).T.tocsr()
    for _ in range(_ROUNDS):
        loss = in_chunks(partial(_loss, points, shift, boost), triangles)
        risky = loss > _RISKY + 0.01
        if not risky.any():
            return
        # Easing in before the fold keeps rounding errors from deciding the result.
        urgency = smoothstep(loss[risky], _RISKY, 1.1).astype(np.float32)
        moved, corners = np.unique(triangles[risky].ravel(), return_inverse=True)
        spread = incidence(corners.reshape(-1, 3), len(moved))
        pull = spread.T @ urgency
        step = (free[moved] / np.maximum(pull, 1))[:, None]
        for values in (*layers, shift):
            own = rows(values, moved)
            wanted = spread.T @ (spread @ own * (urgency * _DECAY / 3)[:, None])
            values[moved] = own + step * (wanted - pull[:, None] * own)
        triangles = rows(surface.triangles, np.unique(faces_at[moved].indices))


def _loss(points: Array, shift: Array, boost: float, triangles: Array) -> Array:
    """The largest share of its area, seen along its normal, that each face loses. Above 1 it folds.

    The shift is taken at all multiples up to `boost`. Removing detail rightly squeezes the faces at
    a corner, so the negative ones end early: just those that fold at −1 then count as risky.
    """
    one, other = side_vectors(points, triangles)
    one_shift, other_shift = side_vectors(shift, triangles)
    normal = cross(one, other)
    # The new normal's product with the old one is quadratic in the multiple.
    constant = dots(normal, normal)
    linear = dots(normal, cross(one, other_shift) + cross(one_shift, other))
    square = dots(normal, cross(one_shift, other_shift))
    vertex = np.clip(-linear / np.maximum(2 * square, 1e-20), -_RISKY, boost)
    lowest = np.minimum.reduce([(square * s + linear) * s for s in (-_RISKY, boost, vertex)])
    return np.where(constant > 1e-10, -lowest / (constant + 1e-20), 0)  # No area, no direction.
