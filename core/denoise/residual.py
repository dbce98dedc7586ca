"""Checking what the filter removed. Noise is white, so whatever is not goes back.

This is the discrepancy principle, applied to each octave and each place. The finest part of the
residual tells the level of the noise, and so how much of it each broader octave can hold. An
octave that holds clearly more is relief, and is kept by a steep garrote (Gao 1998).
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Array, dots
from .filters.means import Means

_OCTAVE_STEPS = (1, 2, 4, 8)  # Means that begin each octave. The last holds all that is broader.
_OCTAVE_ORDER, _GRAIN_ORDER = 3, 4  # High passes in a row. More part the octaves more sharply.
_POOLING_STEPS = 24  # Means that make an energy local: over about four edges each way.
_MARGIN, _STEEPNESS = 2, 4  # An octave returns by 1 − (margin · expected / found) ** steepness.
_LEEWAY = 1.5  # A correction may exceed a given noise level by this factor.


class Residual(NamedTuple):
    """The `(n, 4)` `relief` to give back, and what showed it, as local RMS heights in spacings.

    `level` is `(n,)`, for white noise with the residual's grain. `octaves` is `(n, 4)`.
    """

    relief: Array
    level: Array
    octaves: Array


def check_residual(means: Means, removed: Array, probe: Array, noise: float) -> Residual:
    """Find the relief in the `(n, 4)` vectors that were `removed` along the normals.

    The `(n,)` `probe` is white noise, which shows how such noise falls into the octaves of this
    graph. The level counts as at least `noise`.
    """
    signal = removed.copy()
    signal[:, 3] = probe  # It goes through the same passes, in the column that vectors leave free.
    energy, probe_energy = _energies(_high_pass(means, signal, 1, _GRAIN_ORDER))
    variance = means.of_numbers(energy, _POOLING_STEPS).clip(0) / probe_energy

    octaves = [signal - _high_pass(means, signal, steps, _OCTAVE_ORDER) for steps in _OCTAVE_STEPS]
    for finer, broader in pairwise(octaves):
        finer -= broader
    energies, white_shares = zip(*map(_energies, octaves), strict=True)
    found = means.of(np.stack(energies, axis=1), _POOLING_STEPS).clip(1e-20)
    expected = np.outer(np.maximum(variance, noise**2), np.array(white_shares, np.float32))
    gains = 1 - (np.minimum(_MARGIN * expected, found) / found) ** _STEEPNESS

    relief = np.zeros_like(removed)
    for octave, gain in zip(octaves, gains.T, strict=True):
        relief[:, :3] += octave[:, :3] * gain[:, None]
    return Residual(relief, np.sqrt(variance), np.sqrt(found))


def share_within(means: Means, shift: Array, heights: Array, noise: float) -> Array:
    """The share of its `(n, 4)` shift that each vertex may take, if the `noise` level is given.

    The level holds for the `(n,)` heights along the normals, and for the mean of the three axes.
    """
    squares = np.maximum(heights**2, dots(shift, shift) / 3)
    found = np.sqrt(means.of_numbers(squares, _POOLING_STEPS).clip(1e-30))
    return np.minimum(_LEEWAY * noise, found) / found


def noise_level(heights: Array, trust: Array) -> float:
    """The RMS of the `(n,)` removed heights where there is `trust`, or 0 if there is none."""
    return float(np.sqrt(np.average(heights**2, weights=trust))) if trust.any() else 0.0


def _high_pass(means: Means, values: Array, steps: int, order: int) -> Array:
    for _ in range(order):
        values = values - means.of(values, steps)
    return values


def _energies(signal: Array) -> tuple[Array, float]:
    """The squared length of each vector, and the mean square of the probe."""
    return dots(signal[:, :3], signal[:, :3]), float(np.mean(signal[:, 3] ** 2)) + 1e-12
