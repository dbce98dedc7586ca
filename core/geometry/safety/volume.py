"""Keeping the volume of a mesh at every mix of the bands.

The volume is cubic in the gains, and the layers can only be linear. An offset along the normals
sets its slope. What bends it is relief on a convex form: a bump there adds more than a dent takes.
Letting wide relief slide a little along the surface, like water in a wave, takes that away.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ...arrays import Array, cross, dots, lengths, mean_by, rows, smoothstep, sum_by, unit
from ...solvers.diffusion import ROUGHLY, diffuse, diffuse_roughly
from ..passes import across_normals, cancel, cubic_form, normal_sums
from ..surface import Surface
from ..triangles import around

# At the gains 0, 1.5 and 3, the multiples of the whole relief, and of Medium and Fine beyond it.
_MULTIPLES = np.array(
    [(c - 1, m - c, f - c) for c, m, f in itertools.product((0, 1.5, 3), repeat=3)]
)
_AIM, _LIMIT = 0.007, 0.0095  # Of the volume. Mending the faults afterwards changes it a little.
# Volume over area^1.5, of which a ball has 0.094. An open model with less than this is a sheet,
# whose volume means nothing.
_FULLNESS = 0.004, 0.012
_LONGEST_SLIDE = 0.6  # Of the wide relief's height. More would show as a distortion.
# While the slide grows to that, wide and middle relief lose these shares. The remains of middle
# relief show more on the base.
_FADING = np.array([0.6, 0.3], np.float32)
_STEPS = 16
_WORTHWHILE = 0.99  # A step must lower the error to this share.
_HIGHEST_OFFSET = 0.5  # Of the layers' height.
_TRIALS, _REFINEMENTS = 9, 6  # Each refinement quarters the range of the offsets.
_NUDGE = 1e-4
_REACH = 2  # Spacings. The normals are smoothed this far before they serve as an offset.
_SCRAP = 0.1  # A part that an offset changes less than this, for its area, gets little of it.


class Volume:
    """Changes the `relief` and the `layers` of a `Shaping` in place.

    `faint` holds the views of the layers of Medium and of Fine, and `reach` is the distance over
    which the slide is smoothed. The volume is taken about each part's centre, so that it has a
    meaning for open parts too.
    """

    def __init__(
        self, surface: Surface, relief: Array, layers: Array, faint: Sequence[Array], reach: float
    ) -> None:
        self._surface, self._relief, self._layers, self._faint = surface, relief, layers, faint
        self._reach = reach
        centres = rows(mean_by(surface.part, surface.points, surface.part_count), surface.part)
        self._points = (surface.points - centres).astype(np.float32)
        self._gradient = _volume_gradient(surface, self._points)
        self._areas = np.bincount(surface.part, lengths(surface.area_normals), surface.part_count)
        own = (
            abs(dots(self._points, self._gradient).sum(dtype=float)) / 3 + 1e-9
        )  # Times 6, like all here.
        fullness = own / 6 / (self._areas.sum() / 6 + 1e-9) ** 1.5
        meaning = smoothstep(fullness, *_FULLNESS) if len(surface.border) else 1
        self._unit = own / max(float(meaning), 1e-30)

    def keep(self, kept: Array, clear: Array) -> None:
        """Add little where the share `kept` of the relief is low, and nothing where `clear` is 0.

        Both are `(n,)`, from 0 to 1.
        """
        surface, graph = self._surface, self._surface.graph
        # Unblurred, each spot that mending has touched would be a pit in what is added.
        blurred = diffuse(graph, kept, surface.diffusion_time(self._reach / 2), ROUGHLY)
        room = (blurred.clip(0) / (blurred.max() + 1e-30) * clear).astype(np.float32)
        offset = diffuse(graph, surface.normals, surface.diffusion_time(_REACH), ROUGHLY)
        offset = unit(offset.astype(np.float32)) * room[:, None]
        self._level(offset)
        sums, wide = self._sums(), self._relief[:2]
        loss = np.einsum("k,kij->ij", _FADING, wide)
        slide = self._slide(wide.sum(axis=0), room)
        form = self._form(*sums, loss, slide, offset)
        faded, slid, raised = _balance(form, _HIGHEST_OFFSET * _rms(sums[0]))
        wide *= (1 + faded * _FADING)[:, None, None]
        wide[0] += slid * slide + raised * offset

    def affordable(self) -> float:
        """The largest share of the layers, up to 1, with which the volume is within the limit."""
        form = self._form(*self._sums())
        shares = np.linspace(1, 0, _STEPS)
        return next(
            float(k) for k in shares if np.abs(_changes(form, k * _MULTIPLES)).max() <= _LIMIT
        )

    def _form(self, *fields: Array) -> Array:
        return cubic_form([self._points, *fields], self._surface.triangles) / self._unit

    def _sums(self) -> list[Array]:
        return [fields.sum(axis=0) for fields in (self._relief, *self._faint)]

    def _level(self, offset: Array) -> None:
        """Add to each layer as much of `offset` as keeps each part's volume, to first order."""
        part = self._surface.part
        per_offset = np.bincount(part, dots(offset, self._gradient))
        inverse = per_offset / np.maximum(per_offset**2, (_SCRAP * self._areas) ** 2 + 1e-30)
        for fields in (self._relief[:3], self._layers[1:]):
            cancel(fields, self._gradient, offset, part, inverse)

    def _slide(self, shift: Array, room: Array) -> Array:
        """The smooth field along the surface, as large as `shift`, that most lowers its bend."""
        surface = self._surface
        # How a little of the shift changes the area normals. The slide gets its size at the end.
        change = normal_sums(surface.points + _NUDGE * shift, surface.triangles, False)
        np.subtract(surface.area_normals, change, out=change)
        across_normals(change, surface.normals, surface.graph.areas)
        change[surface.border] = 0
        slide = diffuse_roughly(surface.graph, change, surface.diffusion_time(self._reach), 2)
        slide = slide.astype(np.float32)
        slide *= (_rms(shift) / _rms(slide) * room)[:, None]
        return slide


def _volume_gradient(surface: Surface, points: Array) -> Array:
    """At each vertex, the sum of the cross products of its faces' other two corners.

    Where the faces close around the vertex, that is its area normal.
    """
    gradient, on_border = surface.area_normals.astype(np.float32), np.zeros(len(points), bool)
    on_border[surface.border] = True
    faces = rows(surface.triangles, around(surface.triangles, on_border)[0])
    others = np.roll(faces, -1, axis=1).ravel(), np.roll(faces, -2, axis=1).ravel()
    products = cross(*(rows(points, corner) for corner in others))
    gradient[on_border] = sum_by(faces.ravel(), products, len(points))[on_border]
    return gradient


def _rms(vectors: Array) -> float:
    return float(np.sqrt(dots(vectors, vectors).mean())) + 1e-20


def _balance(form: Array, highest: float) -> Array:
    """The factors with which the loss, the slide and the offset join the whole relief.

    Only the whole relief gets them, so that Medium and Fine hold nothing but detail. The slide and
    the fading grow together, until the best offset just reaches the aim.
    """
    sign = np.sign(_changes(form[:2, :2, :2], np.array([[1], [-1]])).sum())
    best, lowest = np.zeros(3), np.inf
    for share in np.linspace(0, 1, _STEPS):
        factors = np.array([-share, sign * _LONGEST_SLIDE * min(2 * share, 1), 0])
        factors[2], worst = _best_offset(form, factors, highest)
        if worst <= _AIM:  # Go just as far, so that like models get like results.
            return factors + (best - factors) * (_AIM - worst) / (lowest - worst)
        if worst < _WORTHWHILE * lowest:
            best, lowest = factors, worst
    return best


def _best_offset(form: Array, factors: Array, highest: float) -> tuple[float, float]:
    """The offset with the least largest error, and that error, by trying ever closer ones."""
    centre, span = 0.0, highest
    for _ in range(_REFINEMENTS):
        offsets = np.clip(centre + span * np.linspace(-1, 1, _TRIALS), -highest, highest)
        trials = np.repeat(factors[None], _TRIALS, axis=0)
        trials[:, 2] = offsets
        mixes = [np.hstack([_MULTIPLES, np.outer(_MULTIPLES[:, 0], trial)]) for trial in trials]
        errors = np.abs(_changes(form, np.vstack(mixes))).reshape(_TRIALS, -1)
        worst = errors.max(axis=1)
        centre, span = float(offsets[worst.argmin()]), 2 * span / (_TRIALS - 1)
    return centre, float(worst.min())


def _changes(form: Array, factors: Array) -> Array:
    """How the volume changes when the other fields, times each row of factors, join the first."""
    mixes = np.column_stack([np.ones(len(factors)), factors])
    squares = np.einsum("abc,ma->mbc", form, mixes)
    return dots(dots(squares, mixes[:, None]), mixes) - form[0, 0, 0]
