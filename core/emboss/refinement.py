"""Subdividing a mesh as far as its maps and its smooth shading need."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Array, lengths, rows, unit
from .bisection import Bisection
from .relief_map import ReliefMap
from .sampling import at_corners

# A face is split while its length times the turn of the normal across it is above this share of
# the finest spacing. A parabola then strays from it by an eighth of that.
_TOLERANCE = 0.15
_SHORTEST_SPLIT = 2**0.5  # Finest spacings. The halves are then as near to one as the whole.
_FULL = 0.98  # Of the most faces. Another round would be slow, and add little.


def refine(
    mesh: Bisection,
    normals: Array,
    maps: Sequence[ReliefMap],
    finest: Array,
    most_faces: float,
    progress: Callable[[float], None],
) -> bool:
    """Split the faces that stray most first. Returns False if `most_faces` were too few.

    The mesh's first triangles have `(t, 3, 3)` corner `normals`, and a `finest` spacing each.
    """

    def errors(faces: Array) -> Array:
        parents, weights = mesh.parents[faces], rows(mesh.weights, faces)
        a, b, c = unit(at_corners(normals, parents, weights)).transpose(1, 0, 2)
        turn = np.maximum(np.maximum(lengths(a - b), lengths(b - c)), lengths(c - a))
        for each in maps:
            turn += each.spread(parents, weights)
        length, least = mesh.longest_sides(faces), finest[parents]
        needed = (length > _SHORTEST_SPLIT * least) & (length * turn > _TOLERANCE * least)
        return np.where(needed, length * turn, 0)

    error = errors(np.arange(len(mesh.parents)))
    level = np.inf
    while error.any():
        room = most_faces - len(error)
        if len(error) > _FULL * most_faces:
            return False
        progress(len(error) / most_faces)
        # While there is room for all, they need not take turns.
        level = 0 if 3 * len(error) < room / 4 else min(level, np.quantile(error[error > 0], 0.5))
        faces = np.flatnonzero((error > 0) & (error >= level))
        marked, added = mesh.plan(faces)
        while added > room:
            keep = int(_FULL * len(faces) * room / added)
            if keep == 0:
                return False
            faces = faces[np.argsort(-error[faces], kind="stable")[:keep]]
            marked, added = mesh.plan(faces)
        changed = mesh.split(marked)
        error = np.append(error, np.zeros(len(mesh.parents) - len(error)))
        error[changed] = errors(changed)
        level = level or np.inf
    return True
