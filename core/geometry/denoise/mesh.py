"""Removing noise from a mesh, with no setting to tune."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...arrays import Array, dots, lengths, smoothstep, unit
from ..rims import rim_shift
from ..surface import Surface
from ..triangles import area_vectors
from . import gate, network
from .faces import Faces
from .finish import judge
from .finish.clues import Clues, clues
from .finish.equalizer import equalized
from .finish.pattern import pattern
from .finish.polish import polished
from .finish.ripple import with_relief, without_ripple
from .finish.slivers import Slivers
from .finish.spectrum import Spectrum, spectrum
from .folds import FoldedFaces, unfold
from .network import padded
from .volume import shrivelled, swell

_FEWEST_FACES = 64  # Fewer do not show what is noise and what is shape.
_TILT = np.radians([0.35, 0.5])  # A rim is shape if smoothing it turns the mean face this far.
_MOSTLY = 0.5  # With less of their correction, vertices keep the folds that they came with.
_FOLD_RINGS = 2  # Folds go with the noise this far, or one less with spikes on a coarse model.
_PARTLY = 0.3  # A vertex with this much trust lies in noise.
_BROAD_RINGS, _BROAD = 6, (0.35, 0.6)  # It is broad if this share of the vertices nearby do.
_FACETED = (0.09, 0.15)  # Radians. If its smoothest part is this rough, a model's rim is shape too.
# Restoring the volume, tilting slivers and unfolding can undo each other, so they take turns.
_MOST_LOSS = (0.16, 0.1, 0.01)  # Of the volume, in each turn. Folds that would cost more stay.
_SLIGHT = 1e-3  # Of the correction. So little unfolding leaves the volume as it is.
_IMPULSES = (0.04, 0.08)  # On a smaller share of the vertices, spikes take their volume along.
_FEW_HOLES = 0.01  # With up to this share of its vertices on borders, a part still has a volume.


def denoise_mesh(
    surface: Surface, noise: float, scanner: bool, progress: Callable[[float], None],
    fade: Array | None,
) -> tuple[Array, float, int]:  # fmt: skip
    """The correction for each vertex, the noise level, and how many faces are left folded.

    The level is in spacings, and measured if 0. A `fade` pins the borders: it is the share of its
    correction that each vertex may take.
    """
    if len(surface.triangles) < (2 if noise else _FEWEST_FACES):
        return _at_borders(surface, np.zeros_like(surface.points), None, fade, 1, 0), 0.0, 0
    part, border = surface.part, surface.border
    closed = np.bincount(part[border], minlength=surface.part_count) == 0
    faces = FoldedFaces(surface.points, _outward(surface, closed))
    start = faces.points.copy()
    whole, seen = filtered(faces, start, border, noise, scanner, progress)
    normals = whole.normals
    trust = judge.judged(whole, seen) if seen else np.ones(len(start), np.float32)
    heights, broad, grain = dots(faces.points - start, normals), broadly(faces, trust), 0 * trust
    if seen and broad.any():
        kept, grain = pattern(faces, start, heights * broad, broad, surface.probe)
        if kept:  # Its fringe stays with it, but spikes elsewhere go.
            trust *= 1 - kept * (_nearby(faces, broad) > 0)
            broad *= 1 - kept
    strength, noise = gate.strength(heights, trust, noise)
    equalize(faces, whole, broad)
    coarse = float(smoothstep(seen.roughness, *_FACETED)) if seen else 0.0
    del whole, seen
    faces.points = without_ripple(faces, start, trust, scanner)
    faces.points = polished(faces)
    shift = judge.without_drift(faces.ring, faces.points - start, trust) * strength[:, None]
    shift += normals * grain[:, None]
    noise = noise or float(grain.std())
    faces.turn_over(faces.own)
    up = unit(faces.faces_at @ faces.measure(start + shift)[1])[:, :3] if len(border) else None
    shift = padded(_at_borders(surface, shift[:, :3], up, fade, float(broad.mean()), coarse))
    if not noise:
        return shift[:, :3], noise, 0
    many = smoothstep(trust.mean(), *_IMPULSES)
    judged = faces.faces_at.T @ (strength > _MOSTLY) > 0
    judged = faces.blur(judged, round(_FOLD_RINGS - min(coarse, 1 - float(many)))) > 0
    judged |= faces.upright
    judged[faces.own] = False
    free = np.ones_like(strength) if fade is None else fade
    solid = np.bincount(part[border], minlength=len(closed)) <= _FEW_HOLES * np.bincount(part)
    if many and broad.min() < 1:  # Impulses that swelled alone would be impulses again.
        broad = np.maximum(broad, many * smoothstep(_nearby(faces, trust), 0, _IMPULSES[1]))
    swells = np.stack([broad, trust]) * free * solid[part]
    slivers = Slivers(faces, start + shift, free * strength)
    for turn, loss in enumerate(_MOST_LOSS, 1):
        restored = not solid.any() or swell(faces, start, shift, normals, part, swells)
        faces.points = start + shift
        tilts = slivers.steps(faces.points) if turn < len(_MOST_LOSS) else np.zeros_like(shift)
        faces.points += tilts
        steps, left = unfold(faces, judged, free)
        if steps.any() and (lost := solid & shrivelled(faces, steps, part, loss)).any():
            faces.points[lost[part]] -= steps[lost[part]]
            steps[lost[part]], left = 0, unfold(faces, np.zeros_like(judged), free)[1]
        steps += tilts
        shift += steps
        if restored and np.abs(steps).sum() <= _SLIGHT * np.abs(shift).sum():
            break
    return shift[:, :3], noise, left


def filtered(
    faces: FoldedFaces, start: Array, border: Array, noise: float, scanner: bool,
    progress: Callable[[float], None],
) -> tuple[Spectrum, Clues | None]:  # fmt: skip
    """Filter in place. Returns the spectrum, and the judge's clues unless the user has spoken.

    `start` is a copy of the points.
    """
    roughness = None if noise or scanner else faces.roughness()
    odds, state = network.run(
        network.trained("mesh"), faces, network.conditions(faces.spacing, scanner, noise), progress
    )
    if not scanner:
        faces.points = with_relief(faces, start)
    state = faces.at_vertices(state)  # This frees the faces' state, which is twice the size.
    # The spectrum's arrays are the largest, so they get the gaps that the filter has left.
    whole = spectrum(faces, start, border, scanner, noise > 0)
    return whole, None if roughness is None else clues(faces, start, roughness, odds, state)


def broadly(faces: Faces, trust: Array) -> Array:
    """From 0 to 1: where the `trust` covers an area, as at a spike it does not."""
    broad = smoothstep(trust, 0, _PARTLY)
    if broad.min() < 1:
        broad *= smoothstep(_nearby(faces, broad), *_BROAD)
    return broad


def _nearby(faces: Faces, values: Array) -> Array:
    return faces.ring.diffused(padded(values[:, None]), faces.ring.shares, _BROAD_RINGS)[:, 0]


def equalize(faces: FoldedFaces, whole: Spectrum, broad: Array) -> None:
    """Apply the equalizer where the noise is `broad`."""
    if broad.any():
        shift = equalized(whole, broad)
        shift[faces.triangles[faces.own]] = 0
        faces.points += shift


def _at_borders(
    surface: Surface, shift: Array, normals: Array | None, fade: Array | None, noisy: float,
    faceted: float,
) -> Array:  # fmt: skip
    """The shift with ragged rims smoothed, or else with the borders held.

    On a model that is not `noisy`, a rim of a few facets has corners of its own, and keeps them.
    """
    if fade is not None:
        return shift * fade[:, None]
    points = surface.points + shift
    along = rim_shift(surface, points, normals)
    if not along.any():
        return shift
    near = surface.triangles[along.any(axis=1)[surface.triangles].any(axis=1)]
    turns = unit(area_vectors(points + along, near)) - unit(area_vectors(points, near))
    tilt = lengths(turns).sum() / len(surface.triangles)
    coarse = max(faceted, float(smoothstep(tilt, *_TILT)))
    return shift + max(1 - coarse, noisy) * along


def _outward(surface: Surface, closed: Array) -> Array:
    """The triangles, wound outward in `closed` parts: the filter expects more bumps than dents."""
    points, triangles = surface.points, surface.triangles
    cones = dots(points[triangles[:, 0]], area_vectors(points, triangles))
    part = surface.part[triangles[:, 0]]
    inward = (closed & (np.bincount(part, cones, len(closed)) < 0))[part]
    return np.where(inward[:, None], triangles[:, ::-1], triangles) if inward.any() else triangles
