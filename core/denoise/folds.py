"""Faces that point against those around them: the model's own stay, and others are turned back."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..arrays import Array, cross, dots, lengths, mean_by, rows, sum_by, unit
from .filters.faces import Faces

# Multiples of the folds that are expected of the noise. On slivers it makes up to the first.
# A model with more than the second has folds of its own.
_MOST_BY_NOISE, _TOO_MANY = 2, 2.5
_BINS = 4096  # Of a histogram of the noise. They resolve it even beside spikes.
_FLAT = -0.9  # The cosine to its surroundings below which a fold is not the flank of a spike.
_EVEN = 0.95  # The least cosine between a vertex and its faces, where the surface is even.
_UPRIGHT = 0.1  # The least cosine between a face and its surroundings.
_QUALITY = 0.12  # Twice the area over the squared sides, for a face that was turned back.
_MOST_ROUNDS = 200  # A knot of several faces takes a few dozen.
_STUCK = 0.25  # Of a knot's folds. Smoothing one that keeps more only shrivels the model.
_PATIENCE, _EASE = 30, 0.3  # After these rounds a knot is also smoothed, by this share in each.


class FoldedFaces(Faces):
    """Faces whose `own` folds are wound the other way for the filter, which thus leaves them.

    The `other` folds that they came with may be the noise's. A fold in an `upright` face is ours.
    """

    own = other = np.empty(0, np.intp)
    upright: Array
    _searched = False

    def settle(self, last: bool) -> None:
        if not self._searched:  # The first stage has shown the noise, and nothing has moved yet.
            areas, sides = self.measure()[1:]
            cosines, self._searched = _cosines(self, areas), True
            self.own = _own_folds(self, areas, sides, cosines)
            self.other = np.setdiff1d(np.flatnonzero(cosines < 0), self.own)
            self.upright = np.minimum(cosines, _cosines(self, unit(areas))) >= _UPRIGHT
            self.turn_over(self.own)
        super().settle(last)


def _own_folds(faces: Faces, areas: Array, sides: Array, cosines: Array) -> Array:
    """The folds that are too many or too deep for the noise, which may be as large sideways."""
    folded = np.flatnonzero(cosines < 0)
    if len(folded) == 0:
        return folded
    sides = np.sqrt(sides) + 1e-20
    widths = lengths(areas) / sides
    noise = np.sqrt(np.abs(widths**2 - (dots(areas, faces.values) / sides) ** 2))
    step = noise.max() / _BINS + 1e-20
    as_wide, as_deep = (
        np.bincount(np.minimum(values / step, _BINS + 1).astype(np.int32), minlength=_BINS + 2)
        for values in (widths, noise)
    )
    # Noise that exceeds a face's width turns it over half of the time.
    expected = as_wide @ (1 - np.cumsum(as_deep) / len(noise)) / 2
    if len(folded) > _TOO_MANY * (expected + np.sqrt(expected) + 1):
        shallowest_first = np.argsort(-cosines[folded] * widths[folded])
        folded = folded[shallowest_first[int(_MOST_BY_NOISE * expected) :]]
    else:
        folded = folded[(widths[folded] > noise.max()) & (cosines[folded] < _FLAT)]
    return folded[_surroundings(faces, folded)[1] < 0]


def unfold(faces: Faces, chosen: Array, free: Array) -> tuple[Array, int]:
    """Turn the `chosen` faces back where they fold. Each vertex goes its `free` share of the way.

    Returns how far the vertices went, and how many folds the whole mesh then has.
    """
    start = faces.points.copy()
    points, widest, areas = faces.points[:, :3], faces.widest(), faces.measure()[1]
    cosines = np.minimum(_cosines(faces, areas), _cosines(faces, unit(areas)))
    suspects = near = np.flatnonzero(cosines < _UPRIGHT)
    for done in range(_MOST_ROUNDS):
        near = near[chosen[near]]
        up, cosines = _surroundings(faces, near)
        folded, up = near[cosines < _UPRIGHT], up[cosines < _UPRIGHT]
        if len(folded) == 0:
            break
        corners = faces.triangles[folded]
        moved, group = np.unique(corners.ravel(), return_inverse=True)
        steps = mean_by(group, _steps(points[corners], up, widest[folded]), len(moved))
        if done == 0:
            first = moved
        elif done >= _PATIENCE:
            steps += _EASE * _to_middle(faces, moved)
        points[moved] += steps * free[moved, None]
        near = _faces_at(faces, np.unique(faces.triangles[_faces_at(faces, moved)]))
        suspects = np.union1d(suspects, near)
        if done == _MOST_ROUNDS - 1:
            _give_up(faces, start, first, moved)
    return faces.points - start, np.count_nonzero(_surroundings(faces, suspects)[1] < 0)


def _give_up(faces: Faces, start: Array, first: Array, last: Array) -> None:
    """Put back the knots that did not come undone. `first` and `last` are the corners of folds."""
    moved = np.flatnonzero((faces.points != start).any(axis=1))
    ring = faces.faces_at[moved]
    count, knot = connected_components(ring @ ring.T, directed=False)
    before, after = (np.bincount(knot, np.isin(moved, some), count) for some in (first, last))
    stuck = moved[(after > _STUCK * before)[knot]]
    faces.points[stuck] = start[stuck]


def _cosines(faces: Faces, vectors: Array) -> Array:
    """Between each face's vector and the mean of the normals that these give its corners."""
    around = faces.faces_at.T @ unit(faces.faces_at @ vectors)
    return dots(vectors, around) / (lengths(vectors) * lengths(around) + 1e-30)


def _faces_at(faces: Faces, vertices: Array) -> Array:
    return np.unique(faces.faces_at[vertices].indices)


def _areas(faces: Faces, chosen: Array) -> Array:
    a, b, c = rows(faces.points, faces.triangles[chosen].T)[..., :3]
    return cross(b - a, c - a)


def _surroundings(faces: Faces, chosen: Array) -> tuple[Array, Array]:
    """The normal of the surface around some faces, and their cosines to it.

    A face with a corner on an even surface is the side of a blade, not a fold. Its cosine is 1.
    """
    corners, group = np.unique(faces.triangles[chosen].ravel(), return_inverse=True)
    ring, group = faces.faces_at[corners], group.reshape(-1, 3)
    areas, starts, counts = _areas(faces, ring.indices), ring.indptr[:-1], np.diff(ring.indptr)
    sides, own = unit(areas), unit(_areas(faces, chosen))
    normals = unit(np.add.reduceat(areas, starts))
    up = unit(normals[group].sum(axis=1))
    # A large fold outweighs its neighbours, but does not outnumber them.
    by_number = unit(unit(np.add.reduceat(sides, starts))[group].sum(axis=1))
    outnumbered = dots(own, by_number) < np.minimum(dots(own, up) - _UPRIGHT, 0)
    up[outnumbered] = by_number[outnumbered]
    least = np.minimum.reduceat(dots(sides, np.repeat(normals, counts, axis=0)), starts)
    blade = ((least > _EVEN) & (counts > 3))[group].any(axis=1)
    return up, np.where(blade | ~own.any(axis=1), 1, dots(own, up))


def _steps(corners: Array, up: Array, widest: Array) -> Array:
    """For each corner, a short step that turns its face `up` about the longest side."""
    opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    squares = dots(opposite, opposite)
    sides = squares.sum(axis=1)
    seen = dots(cross(opposite[:, 0], opposite[:, 1]), up)
    lacking = np.maximum(np.minimum(_QUALITY * sides, widest) - seen, 0)
    # Along the gradient of the area that shows from above.
    steps = np.cross(up[:, None], opposite) * (lacking / (sides + 1e-30))[:, None, None]
    offsets = corners - corners.mean(axis=1, keepdims=True)
    along = unit(dots(offsets, opposite[np.arange(len(up)), squares.argmax(axis=1), None]))
    heights = dots(offsets, up[:, None])
    heights -= along * dots(along, heights)[:, None]
    return (steps - up[:, None] * heights[..., None] / 2).reshape(-1, 3)


def _to_middle(faces: Faces, vertices: Array) -> Array:
    """The way to the middle of their faces, of which far ones count least."""
    ring, points = faces.faces_at[vertices], faces.points
    owner = np.repeat(np.arange(len(vertices)), np.diff(ring.indptr))
    offsets = (points[faces.triangles[ring.indices]].mean(axis=1) - points[vertices[owner]])[:, :3]
    weights = np.bincount(owner, 1 / (lengths(offsets) + 1e-20))
    return sum_by(owner, unit(offsets), len(vertices)) / weights[:, None]
