"""Finding where a change of a mesh must be held back for it to print as well as before."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
import scipy

from ..arrays import Array, dots, lengths, mean_by, rows, smoothstep
from ..errors import ConvergenceWarning
from ..geometry.safety.faults import FaultFinder
from ..geometry.surface import Surface
from ..geometry.triangles import area_vectors
from ..threads import search_threads
from .walls import walls

_GROWTH = 0.009  # Of the bounding box, at each of its sides.
_LEAST_SIDE = 1 / 3  # Of the longest. The relief of a plaque would otherwise have no room.
_THINNING = 0.97  # A wall that is too thin already keeps this share.
_STILL = 1e-3  # Nozzles. A flat area moves less.
_WATCHED = 1.5  # Nozzles. Thicker walls are checked again only when all others are sound.
_FEATHER = 1.5  # Nozzles, and at least two edges.
_STEP = 0.35  # What one round adds at a fault.
_MOST_ROUNDS = 40
_LEVELS = 1023  # Those of a vertex group, so that what is stored is what was checked.


class Guard:
    """For a `shift` of the surface's points. It and the `nozzle` are in spacings.

    `held` is the mask of the vertices of flat areas.
    """

    def __init__(self, surface: Surface, shift: Array, held: Array, nozzle: float) -> None:
        self._surface, self._shift, self._held, self._nozzle = surface, shift, held, nozzle
        self._finder = FaultFinder(surface)
        self._triangles = _outward(surface, self._finder.triangles.astype(np.int32))
        self._every_face = np.arange(len(self._triangles))
        before = walls(surface.points, self._triangles, self._every_face, _WATCHED * nozzle)[0]
        self._thinnest = np.where(before < nozzle, _THINNING * before, nozzle)
        self._watched = before < _WATCHED * nozzle
        low, high = surface.points.min(axis=0), surface.points.max(axis=0)
        margin = _GROWTH * np.maximum(high - low, _LEAST_SIDE * (high - low).max())
        self._box = low - margin, high + margin

    def weights(self, progress: Callable[[float], None]) -> Array:
        """For each vertex, the share of the shift to leave out."""
        weights, everywhere = np.zeros(len(self._shift)), np.ones(len(self._shift), bool)
        changed = everywhere
        for done in range(_MOST_ROUNDS):
            progress(done / (done + 4))
            faulty = self._faulty(self._shift * (1 - weights[:, None]), changed)
            if faulty.any():
                more = self._around(faulty) * _STEP * (1 + done / 4)
                weights = np.ceil(np.minimum(weights + more, 1) * _LEVELS) / _LEVELS
                changed = more > 0
            elif changed is everywhere:
                return weights
            else:
                changed = everywhere
        warnings.warn(
            "Some walls may still get too thin. Check the model before you print it.",
            ConvergenceWarning,
            stacklevel=2,
        )
        return weights

    def _faulty(self, shift: Array, changed: Array) -> Array:
        """The mask of the vertices at a fault."""
        points, triangles = self._surface.points + shift, self._triangles
        faulty = ((points < self._box[0]) | (points > self._box[1])).any(axis=1)
        faulty |= self._held & (lengths(shift) > _STILL * self._nozzle)
        faults = self._finder.find(shift[None].astype(np.float32), np.ones((1, 1)), changed, False)
        faces = self._every_face if changed.all() else np.flatnonzero(self._watched)
        thickness, partners = walls(points, triangles, faces, _WATCHED * self._nozzle)
        self._watched[faces[thickness < _WATCHED * self._nozzle]] = True
        thin = thickness < self._thinnest[faces]
        for each in (faults.face, faults.partner, faces[thin], partners[thin]):
            faulty[triangles[each]] = True
        return faulty

    def _around(self, faulty: Array) -> Array:
        """1 at the faulty vertices, fading with the distance from them."""
        points, reach = self._surface.points, max(_FEATHER * self._nozzle, 2)
        tree = scipy.spatial.cKDTree(points[faulty])
        return smoothstep(
            tree.query(points, distance_upper_bound=reach, workers=search_threads())[0], reach, 0
        )


def _outward(surface: Surface, triangles: Array) -> Array:
    """The triangles, turned around if the model is inside out. A hollow's still face into it."""
    centres = rows(mean_by(surface.part, surface.points, surface.part_count), surface.part)
    points = surface.points - centres
    volume = dots(rows(points, triangles[:, 0]), area_vectors(points, triangles)).sum()
    return triangles if volume >= 0 else np.ascontiguousarray(triangles[:, ::-1])
