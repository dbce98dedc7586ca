"""The signs of noise that the judge sees: at each vertex, around it, and on the whole model."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from ....arrays import Array, dots, lengths, unit
from ..faces import Ring, plumpness
from ..folds import FoldedFaces
from ..layout import WIDTH

_REACHES = (0, 3, 21)  # Further means over the ring, after each of which the signs are read.
_SIGNS, _OWN = 15, 6
# Noise covers a model evenly, so these of the signs are also told for its calmest parts.
_TELLING, _CALMEST = [0, 1, 4, 12, 13], (0.05, 0.25)
CLUES = len(_REACHES) * _SIGNS + len(_TELLING) * len(_CALMEST) + _OWN + WIDTH
_CAPPED = 0.1  # Spacings. In some depths no height counts for more, so that spikes do not decide.
_STEPS = 10  # So many high passes leave only the grain, and two fewer leave noise no echo.


class Clues(NamedTuple):
    """Blocks of `CLUES` columns in all, without axis or unit, about 0 ± 1 on the generated shapes.

    Some come in plain terms too: the `heights` that the filter removed, in local spacings; their
    capped `depths` in mean ones; two `pooled` rows, of those and of the filter's verdict; the
    `roughness` of the smoothest part, in radians; the verdict that three quarters exceed; and the
    `evenness` of the heights, which is their mean over their RMS.
    """

    numbers: list[Array]
    heights: Array
    depths: Array
    pooled: Array
    roughness: Array
    noisy: Array
    evenness: Array


def clues(faces: FoldedFaces, start: Array, roughness: Array, odds: Array, state: Array) -> Clues:
    """The `faces` had this `roughness` at the `start`, and the filter gave them these `odds`.

    Its `state` is at the vertices, and becomes a part of the result.
    """
    ring, shift, size = faces.ring, faces.points - start, faces.at_vertices(faces.spacing) + 1e-6
    signs, heights = _signs(faces, start, roughness, odds, size)
    size, depths = size / size.mean(), signs[3, :, 0].copy()
    around = [np.empty((_SIGNS, len(start)), np.float32) for _ in _REACHES]
    for read, steps in zip(around, _REACHES, strict=True):
        for pair in (signs[:2], signs[2:]):
            pair[:] = ring.diffused(pair, ring.shares, steps)
        for row, sign in zip(read, _read(*signs), strict=True):
            row[:] = sign
    calmest = np.quantile(around[-1][_TELLING], _CALMEST, axis=1).astype(np.float32).ravel()
    own = (
        np.abs(heights) / np.sqrt(faces.ring_mean(heights**2) + 1e-12) * 2 - 1.5,
        np.log(lengths(shift - ring.diffused(shift, ring.shares, 1)) / size + 0.005) + 3,
        np.log(size + 0.01),
        np.tanh(5 * heights),
        2 * np.minimum(np.abs(heights), 3),
        3 * np.log(np.maximum(ring.counts, 3) / 7),
    )
    state /= 2
    whole = np.broadcast_to(calmest, (len(start), len(calmest)))
    numbers = [*(read.T for read in around), whole, np.array(own, np.float32).T, state]
    (_, least), (noisy, _) = np.quantile(signs[0, :, :2], _CALMEST, axis=0)
    heights = np.abs(heights)
    evenness = np.mean(heights * size) / np.sqrt(np.mean((heights * size) ** 2) + 1e-30)
    return Clues(numbers, heights, depths, signs[[3, 0], :, 0], least, noisy, evenness)


def _signs(
    faces: FoldedFaces, start: Array, roughness: Array, odds: Array, size: Array
) -> tuple[Array, Array]:
    """The four groups that `_read` takes, and the heights over the `size` at each vertex."""
    shift, (_, areas, sides) = faces.points - start, faces.measure(start)
    normals = unit(faces.faces_at @ faces.values)
    heights = dots(shift, normals) / size
    across = lengths(shift / size[:, None] - heights[:, None] * normals)
    folded = np.zeros_like(odds)
    folded[faces.own] = folded[faces.other] = 1
    on_faces = scipy.special.expit(odds), roughness, faces.roughness(), folded
    signs = np.zeros((4, len(start), 4), np.float32)
    signs[0] = np.stack([faces.at_vertices(numbers) for numbers in on_faces], axis=1)
    signs[1, :, :3] = np.minimum(np.abs([heights, heights, across]).T, (_CAPPED, 1, 1))
    signs[1, :, 3] = faces.at_vertices(plumpness(areas, sides))
    signs[2] = _rhythm(faces.ring, heights.clip(-1, 1))
    size = size / size.mean()
    depths = np.minimum(np.abs(heights) * size, _CAPPED)
    signs[3, :, :3] = np.transpose([depths, signs[0, :, 1] * size, size])
    return signs, heights


def _rhythm(ring: Ring, heights: Array) -> Array:
    """Four energies of the heights: in all, in their grain, and in two far echoes.

    Noise has grain down to the single vertex, and no echo. Ribs or a knurl have the opposite.
    """
    # Chebyshev's polynomials of the mean over the ring carry the heights outward as a wave.
    grain, waves = heights, [heights]
    both = np.zeros((len(heights), 4), np.float32)
    for step in range(_STEPS):
        both[:, 0], both[:, 1] = grain, waves[-1]
        means = ring.diffused(both, ring.shares, 1)
        grain, wave = grain - means[:, 0], 2 * means[:, 1] - waves[-1]
        waves = [*waves[-2:], 2 * wave - waves[-2] if step else wave]
    return np.stack([heights**2, grain**2, heights * waves[0], heights * waves[1]], axis=1)


def _read(on_faces: Array, removed: Array, rhythm: Array, sized: Array) -> Iterator[Array]:
    noisy, before, after, folded = on_faces.T
    yield np.log((noisy + 0.003) / (1.003 - noisy)) / 3
    yield np.log(before + 0.01) + 2
    yield np.log(after + 0.01) + 2.5
    yield 4 * np.sqrt(np.abs(folded))
    capped, deep, across, plump = removed.T
    yield 3 * capped / _CAPPED - 1
    yield np.log(deep + 0.005) + 3
    yield np.log(across + 0.005) + 3
    yield 15 * (plump - 0.22)
    energy, grain, echo, next_echo = rhythm.T
    yield np.log(energy := np.abs(energy) + 1e-6) / 2 + 3
    yield np.log(np.abs(grain) / energy + 0.001) + 3
    yield np.tanh(3 * np.hypot(echo, next_echo) / energy) * 4 - 1
    yield np.tanh(3 * echo / energy)
    depth, roughness, size, _ = sized.T
    yield 1.5 * np.log(depth + 0.005) + 5
    yield 1.5 * np.log(roughness + 0.01) + 3
    yield 2 * np.log(size + 0.01)
