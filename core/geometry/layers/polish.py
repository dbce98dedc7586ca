"""Smoothing away what the guard against folds has left of the smallest features on the base."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, lengths, rows, smoothstep
from ...solvers import engine
from ..edges import twins
from ..passes import normal_sums, unbending
from ..surface import Surface
from ..triangles import around

_STEPS = 12
_ROUGH = np.radians([2, 5])  # The scatter of the faces' normals over which the polish sets in.
_PACE = 1.8  # Over-relaxed. Below 2, each step still goes downhill.
_MOMENTUM = 0.6  # With it, the steps go as far as thrice as many without.
_CREASE = 0.3  # Radians. Sharper edges pull no harder, so folds in the input do not spread.


def roughness(surface: Surface, points: Array) -> Array:
    """From 0 to 1 at each vertex, how much the normals scatter when the mesh is at `points`."""
    counts = np.maximum(np.bincount(surface.triangles.ravel(), minlength=len(points)), 1)
    agreement = lengths(normal_sums(points, surface.triangles, True)) / counts
    scatter = np.sqrt(np.maximum(2 - 2 * agreement, 0))
    return smoothstep(surface.ring_mean(scatter[:, None])[:, 0], *_ROUGH)


def polish_shift(surface: Surface, points: Array, need: Array) -> Array:
    """The `(n, 3)` shift that smooths the mesh at `points`, as far as each vertex has the `need`.

    It lowers the angles between faces directly, so slivers and uneven triangles do not mislead it.
    """
    moved, faces = around(surface.triangles, need > 0)[1:]
    beyond = twins(faces, len(moved)).reshape(-1, 3) // 3
    start, own, speed = np.zeros((3, len(moved), engine.LANES), np.float32)
    start[:, :3] = rows(points, moved)
    pace = (_PACE * need[moved, None]).astype(np.float32)
    for _ in range(_STEPS):
        speed = _MOMENTUM * speed + pace * unbending(start + own, faces, beyond, _CREASE)
        own += speed
    shift = np.zeros(points.shape, np.float32)
    shift[moved] = own[:, :3]
    return shift
