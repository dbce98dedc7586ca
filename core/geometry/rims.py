"""Open rims: holding them, or smoothing their stairs along themselves."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ..arrays import Array, cross, dots, rows, smoothstep, unit
from ..graph import face_sides
from .surface import Surface
from .triangles import area_vectors

_WINDOW = 8  # Averaging steps. They reach about two vertices each way: one step of a stair.
_TURNING = np.radians([10, 20])  # Mean turns per vertex between which a rim becomes ragged.
_CANCELLING = (0.3, 0.6)  # The same for the share of the turning that the next turns undo.
_TAUBIN = (0.5, -0.53) * 12  # Smoothing that does not shrink.
_DEPTH = 4  # Rings of vertices that give way behind the rim.
_LEAST_AREA = 0.1  # The share that each face keeps.
_RETREAT, _RETREATS = 0.8, 30  # By then a shift that still folds is a thousandth of what it was.


def border_fade(surface: Surface, reach: float) -> Array:
    """Weights that are 0 on open borders and rise to 1 within about `reach` spacings of them."""
    return fade_from(surface, surface.open_border(), reach)


def fade_from(surface: Surface, vertices: Array, reach: float) -> Array:
    """The same for any `vertices`, given by their numbers."""
    if len(vertices) == 0:
        return np.ones(len(surface.points))
    distance = dijkstra(surface.links.adjacency, indices=vertices, min_only=True, limit=reach)
    return smoothstep(distance, 0, reach)


def rim_shift(surface: Surface, points: Array, denoised: Array | None = None) -> Array:
    """The shift within the surface that smooths the ragged rims of a mesh at these points.

    True corners and small holes stay. The shift is at right angles to the `denoised` normals, if
    there are any: the surface's own would bring its noise back.
    """
    shift = np.zeros_like(points)
    if len(surface.border) == 0:
        return shift
    rim, before, after = _rim(surface)
    normals = unit(surface.ring_mean(surface.ring_mean(surface.normals)))
    start, up = points[rim], normals[rim]

    def bulge(values: Array) -> Array:
        return (values[before] + values[after]) / 2 - values

    one, other = (
        side - dots(side, up)[:, None] * up
        for side in (start - start[before], start[after] - start)
    )
    turn = np.arctan2(dots(cross(one, other), up), dots(one, other))
    turns = np.stack([turn, np.abs(turn)], axis=1)
    for _ in range(_WINDOW):
        turns += bulge(turns) / 2
    ragged = smoothstep(1 - np.abs(turns[:, 0]) / (turns[:, 1] + 1e-12), *_CANCELLING)
    ragged *= smoothstep(turns[:, 1], *_TURNING) * (before != np.arange(len(rim)))
    if not ragged.any():
        return shift
    smooth = start.copy()
    for factor in _TAUBIN:
        smooth += factor * ragged[:, None] * bulge(smooth)
    for _ in range(_DEPTH):
        shift = surface.ring_mean(shift)
        shift[rim] = smooth - start
    normals = normals if denoised is None else denoised
    shift -= dots(shift, normals)[:, None] * normals
    faces = surface.triangles[shift.any(axis=1)[surface.triangles].any(axis=1)]
    old = area_vectors(points, faces)
    for _ in range(_RETREATS):
        folding = dots(area_vectors(points + shift, faces), old) < _LEAST_AREA * dots(old, old)
        if not folding.any():
            break
        shift[np.unique(faces[folding])] *= _RETREAT
    return shift


def _rim(surface: Surface) -> tuple[Array, Array, Array]:
    """The border vertices, and the places among them of the one before and after each.

    One where two rims touch is before and after itself.
    """
    rim, place = surface.border, np.full(len(surface.points), -1, np.int64)
    place[rim] = own = np.arange(len(rim))
    sides = face_sides(rows(place, surface.triangles[(place >= 0)[surface.triangles].any(axis=1)]))
    start, end = sides[(sides >= 0).all(axis=1)].T.astype(np.int64)
    alone = ~np.isin(start << 32 | end, end << 32 | start)
    start, end = start[alone], end[alone]
    before, after = own.copy(), own.copy()
    before[end], after[start] = start, end
    plain = (np.bincount(start, minlength=len(rim)) == 1) & (
        np.bincount(end, minlength=len(rim)) == 1
    )
    return rim, np.where(plain, before, own), np.where(plain, after, own)
