"""Removing noise from a mesh, with no setting to tune."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, dots, lengths, smoothstep, unit
from ...graph import edge_vectors
from ...progress import Reporter
from ...risk_blend import best_of_three
from ...solvers.diffusion import diffuse
from ..surface import Surface
from .hinges import Hinges

_FEWEST_HINGES = 100
_CREASE = 0.2  # A bend of this many local spacings is an angle of about 25°.


def denoise_mesh(surface: Surface, noise: float, reporter: Reporter) -> tuple[Array, float]:
    """The correction for each vertex, and the noise level: estimated if 0, and in spacings.

    Smooth regions get the blend of three smoothers with the lowest estimated error in slope. Where
    creases carry most of the bending, a fourth that keeps them sharp takes over.
    """
    points, hinges = surface.points, Hinges(surface)
    if len(hinges.corners) < (1 if noise else _FEWEST_HINGES):
        return np.zeros_like(points), 0.0
    normals = unit(surface.ring_mean(surface.ring_mean(surface.normals)))
    probe = surface.probe()
    trust = 1.0
    if not noise:
        noise = hinges.noise(normals, probe)
        trust = surface.trust_in(noise)
    if trust == 0:
        return np.zeros_like(points), 0.0
    reporter.stage("Smoothing", 0.2)
    candidates = _candidates(surface, hinges, points, normals, noise)
    reporter.stage("Choosing the strength", 0.4)
    nudge = 0.3 * noise
    nudged = _candidates(surface, hinges, points + nudge * probe[:, None] * normals, normals, noise)
    blend = best_of_three(
        edge_vectors(dots(candidates - points, normals).T, surface.edges),
        edge_vectors(dots(nudged - candidates, normals).T / nudge, surface.edges),
        edge_vectors(probe, surface.edges),
        1.11 * noise,  # The median in the estimate reads a little low on uneven meshes.
    )
    smooth = np.einsum("k,kij->ij", blend, candidates)
    reporter.stage("Sharpening creases", 0.6)
    sharp = hinges.smooth(points, candidates[-1], noise, stiffness=0.3, power=2, rounds=5)
    smooth += _creased(surface, hinges, sharp)[:, None] * (sharp - smooth)
    return trust * (smooth - points), noise


def _candidates(
    surface: Surface, hinges: Hinges, noisy: Array, normals: Array, noise: float
) -> Array:
    """A light and a strong Taubin smoothing, and one that adapts to the local bending."""
    level = min(noise, 0.6)
    light = _taubin(surface, noisy, noisy, normals, noise, 1 + 60 * level)
    strong = _taubin(surface, noisy, light, normals, noise, 1 + 140 * level)
    adaptive = hinges.smooth(noisy, light, noise, stiffness=0.9, power=1, rounds=3)
    return np.stack([light, strong, adaptive])


def _taubin(
    surface: Surface, noisy: Array, points: Array, normals: Array, noise: float, steps: float
) -> Array:
    """Taubin's filter, with vertices sliding no farther than the noise could have, borders not."""
    leash = np.full(len(points), 3 * noise)
    leash[surface.border] = 0
    for done in range(int(np.ceil(steps))):
        moved = points
        for factor in (0.583, -0.618):  # Taubin's 0.5 and −0.53, for means that include the vertex.
            moved = moved + factor * (surface.ring_mean(moved) - moved)
        slide = moved - noisy
        slide -= dots(slide, normals)[:, None] * normals
        moved -= slide * np.maximum(1 - leash / (lengths(slide) + 1e-12), 0)[:, None]
        points = points + min(steps - done, 1) * (moved - points)
    return points


def _creased(surface: Surface, hinges: Hinges, points: Array) -> Array:
    """From 0 to 1: how far the bending around each vertex sits in sharp creases."""
    bend = lengths(hinges.bending(points) @ points)
    sharp = smoothstep(bend / surface.local_spacing[hinges.corners[:, 0]] / _CREASE, 0.8, 1.2)
    local = hinges.at_vertices(np.stack([bend * sharp, bend], axis=1))
    wide = diffuse(surface.graph, local, surface.diffusion_time(8), 1e-3)
    return smoothstep(wide[:, 0] / np.maximum(wide[:, 1], 1e-12), 0.3, 0.55)
