"""How much larger an object is than when its layers were made, whether or not the scale is applied.

A ruler holds the distances between some pairs of points. The median of their ratios follows any
scaling, and ignores an edit of a part.
"""

from __future__ import annotations

import numpy as np
from bpy.types import Mesh, Object

from ...core.arrays import Array, lengths
from ..access import objects
from ..access.record import Ruler

_PAIRS = 24
_ROUNDING = 1e-5  # A smaller change comes from float32 transforms, and is no scaling.


def measure(obj: Object) -> Ruler:
    matrix = objects.linear_part(obj)
    return {
        "scale": float(np.cbrt(abs(np.linalg.det(matrix)))),
        "points": objects.point_count(obj),
        "distances": np.nan_to_num(lengths(_spans(obj) @ matrix.T), posinf=0).tolist(),
    }


def growth(obj: Object, ruler: Ruler) -> float:
    """With other points than the ruler's, only the object's own scale counts."""
    if not ruler:
        return 1.0
    now = measure(obj)
    factor = now["scale"] / ruler["scale"]
    if now["points"] == ruler["points"]:
        pairs = zip(now["distances"], ruler["distances"], strict=True)
        if ratios := [after / before for after, before in pairs if before]:
            factor = float(np.median(ratios))
    return 1.0 if abs(factor - 1) < _ROUNDING else factor


def _spans(obj: Object) -> Array:
    """The vectors between the pairs, in the object's own units."""
    if (count := objects.point_count(obj)) == 0:
        return np.zeros((0, 3))
    ends = np.random.RandomState(0).random_sample(2 * _PAIRS)  # NumPy keeps this stream fixed.
    indices = (ends * count).astype(np.int64)
    if isinstance(obj.data, Mesh):  # Its attributes cannot be read in Edit Mode.
        points = np.array([obj.data.vertices[index].co[:] for index in indices.tolist()])
    else:
        points = objects.own_positions(obj)[indices].astype(np.float64)
    with np.errstate(invalid="ignore"):
        return points[:_PAIRS] - points[_PAIRS:]
