"""Removing noise from a mesh: filter, check what was removed, classify it, and keep it sound."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, dots, unit
from ..geometry.rims import rim_shift
from ..geometry.surface import Surface
from ..geometry.triangles import area_vectors
from .classifier import classify
from .features import mesh_features
from .filters import network
from .filters.means import Means
from .folds import FoldedFaces, unfold
from .residual import check_residual, noise_level, share_within
from .ripple import flatten_mesh
from .volume import Volumes

FEWEST_FACES = 64  # Fewer do not show what is noise and what is shape.
_ROUNDING = 1e-3  # Spacings. So little is the rounding of a flat model's coordinates, not noise.
_MOSTLY = 0.5  # With less of their correction, vertices keep the folds that they came with.
# Restoring the volume and unfolding can undo each other, so they take turns.
_MOST_LOSS = (0.16, 0.1, 0.01)  # Of the volume, in each turn. Folds that would cost more stay.
_SLIGHT = 1e-3  # Of the correction. So little unfolding leaves the volume as it is.


class Denoised(NamedTuple):
    """The `(n, 3)` `correction` and the `noise` level, in spacings, and the `folds` that remain."""

    correction: Array
    noise: float
    folds: int


class Proposal(NamedTuple):
    """The filter's `shift`, and the `relief` that it would cost: both `(n, 4)`, in spacings.

    The `features` are for the classifier.
    """

    shift: Array
    relief: Array
    features: list[Array]


def denoise_mesh(
    surface: Surface,
    noise: float,
    scanner: bool,
    progress: Callable[[float], None],
    fade: Array | None,
) -> Denoised:
    """The `noise` level is in spacings, and measured if 0.

    An `(n,)` `fade` pins the borders: it is the share of its correction that each vertex may take.
    """
    if len(surface.triangles) < (2 if noise else FEWEST_FACES):
        return Denoised(np.zeros_like(surface.points), 0.0, 0)
    faces = FoldedFaces(surface.points, _outward(surface))
    start = faces.points.copy()

    if scanner:
        _filter(faces, noise, scanner, progress)
        flatten_mesh(faces)
        shift, trust = faces.points - start, np.ones(len(start), np.float32)
    else:
        proposal = propose(faces, surface.probe(), noise, progress)
        verdict = classify("mesh", proposal.features)
        trust = np.ones_like(verdict.noise) if noise else verdict.noise
        shift = proposal.shift + proposal.relief * (1 - verdict.unchecked[:, None])
        shift = without_drift(faces.ring, shift, trust)
        del proposal
    normals = faces.vertex_normals()
    heights = dots(shift, normals)
    level = noise or noise_level(heights, trust)
    if level < _ROUNDING and not (noise or scanner):
        return Denoised(np.zeros_like(surface.points), 0.0, 0)
    strength = share_within(faces.ring, shift, heights, noise) if noise else trust
    shift *= strength[:, None]

    faces.turn_over(faces.own)
    if fade is not None:
        shift *= fade[:, None]
    elif len(surface.border):
        up = unit(faces.faces_at @ faces.measure(start + shift)[1])[:, :3]
        shift[:, :3] += rim_shift(surface, surface.points + shift[:, :3], up) * trust[:, None]

    free = np.ones_like(trust) if fade is None else fade
    volumes = Volumes(faces, start, normals, surface, trust, free)
    folds = _make_sound(faces, start, shift, volumes, strength > _MOSTLY, free)
    return Denoised(shift[:, :3], level, folds)


def propose(
    faces: FoldedFaces, probe: Array, noise: float, progress: Callable[[float], None]
) -> Proposal:
    """Filter the faces in place, and check the result. The `(n,)` `probe` is white noise."""
    start = faces.points.copy()
    odds, state = _filter(faces, noise, False, progress)
    state = faces.at_vertices(state)  # This frees the faces' state, which is twice the size.
    shift, normals = faces.points - start, faces.vertex_normals()
    residual = check_residual(faces.ring, normals * -dots(shift, normals)[:, None], probe, noise)
    return Proposal(shift, residual.relief, mesh_features(faces, start, odds, state, residual))


def without_drift(ring: Means, shift: Array, trust: Array) -> Array:
    """A vertex must not go the way that the filter moved those of its neighbours which stay."""
    return shift - ring.of(shift * (1 - trust[:, None]))


def _filter(
    faces: FoldedFaces, noise: float, scanner: bool, progress: Callable[[float], None]
) -> tuple[Array, Array]:
    settings = network.conditions(faces.spacing, scanner, noise)
    return network.run(network.trained("mesh"), faces, settings, progress)


def _make_sound(
    faces: FoldedFaces, start: Array, shift: Array, volumes: Volumes, noisy: Array, free: Array
) -> int:
    """Add to the `shift` what restores the volume and unfolds. Returns the folds that are left.

    Near `noisy` vertices all folds go but the model's own. Elsewhere only those that Denoise made.
    """
    chosen = (faces.blur(faces.faces_at.T @ noisy, 1) > 0) | faces.upright
    chosen[faces.own] = False
    for most_loss in _MOST_LOSS:
        restored = volumes.restore(shift)
        faces.points = start + shift
        steps, folds = unfold(faces, chosen, free)
        if steps.any() and (shrivelled := volumes.changed_by(steps, most_loss)).any():
            steps[shrivelled] = 0
            faces.points = start + shift + steps
            folds = unfold(faces, np.zeros_like(chosen), free)[1]
        shift += steps
        if restored and np.abs(steps).sum() <= _SLIGHT * np.abs(shift).sum():
            break
    return folds


def _outward(surface: Surface) -> Array:
    """The triangles, wound outward in closed parts: the filter expects more bumps than dents."""
    points, triangles = surface.points, surface.triangles
    closed = np.bincount(surface.part[surface.border], minlength=surface.part_count) == 0
    cones = dots(points[triangles[:, 0]], area_vectors(points, triangles))
    part = surface.part[triangles[:, 0]]
    inward = (closed & (np.bincount(part, cones, len(closed)) < 0))[part]
    return np.where(inward[:, None], triangles[:, ::-1], triangles) if inward.any() else triangles
