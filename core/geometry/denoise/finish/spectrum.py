"""A filtered mesh and what was removed from it, in bands, with numbers that describe them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....arrays import Array, dots, unit
from ..faces import Faces, Ring, plumpness

_OCTAVES = 5  # The broadest band is about sixteen edges wide.
_BANDS = 2 * _OCTAVES + 1  # Those of the result, those of what was removed, and the latter's rest.
GAINS = 2 * _BANDS  # Along the normal, and then across it.
_POOLED = GAINS + 2 * _OCTAVES
FEATURES = _POOLED + 16
_POOLING = 6  # Means over the ring that make an energy local.
_QUIET = 1e-4  # Of the noise's energy. A band with less counts as empty.
_PAIRS = (30, 0, 1), (4, 0, 2), (10, 1, 3), (2, 2, 3)  # A scale, and two of a vertex's own heights.
_MANY = 1500  # Vertices. More do not make a model's averages any surer.


class Spectrum(NamedTuple):
    """The `(bands, n, 4)` vectors, the normals, and `(n, FEATURES)` numbers without axis or unit.

    Each feature is shifted and scaled so that it is about 0 ± 1 on the generated shapes.
    """

    bands: Array
    normals: Array
    features: Array

    def reach(self) -> Array:
        """The share of its band that a gain of 1 takes: at most what is as deep as the noise."""
        return 1 / np.sqrt(1 + np.exp(4 * self.features[:, :GAINS] - 2))

    def shift(self, gains: Array) -> Array:
        along, across = np.vsplit((gains * self.reach()).T.copy(), 2)
        heights = np.einsum("kn,kn->n", along - across, dots(self.bands, self.normals))
        return np.einsum("kn,knd->nd", across, self.bands) + heights[:, None] * self.normals


def spectrum(faces: Faces, start: Array, border: Array, scanner: bool, given: bool) -> Spectrum:
    """For `faces` that were filtered from `start`, with or without a `given` noise level."""
    # The largest array comes first, before smaller ones cut up the gap that the filter has left.
    features = np.empty((FEATURES, len(start)), np.float32)
    ring, normals = faces.ring, unit(faces.faces_at @ faces.values)
    _, areas, sides = faces.measure()
    plump = faces.at_vertices(plumpness(areas, sides))
    del _, areas, sides  # The job's memory is near its peak.
    inner = np.ones(len(start), np.float32)
    inner[border] = 0
    removed = (start - faces.points) * inner[:, None]
    bands = _bands(ring, inner, faces.points, removed)
    depth = dots(removed, normals)
    del removed
    bend = 1 - faces.at_vertices(dots(faces.values, faces.faces_at.T @ normals) / 3)
    features[:4] = inner, np.abs(depth), depth**2, np.sqrt(np.abs(bend))
    share, level, noise, bend = _pool(ring, features[:4]).copy()
    noise += 1e-8
    del depth, inner
    _describe_bands(ring, bands, normals, noise, features[:_POOLED])
    own = [dots(bands[k], normals) / np.sqrt(noise) for k in (0, 1, _OCTAVES, _OCTAVES + 1)]
    size = faces.at_vertices(faces.spacing)
    traits = (
        1 - share,
        8 * level / np.sqrt(noise * share + 1e-20) - 6,  # Impulses have less than Gaussian noise.
        np.log(noise / (size**2 + 1e-8) + 1e-5) / 2 + 1.5,
        np.log(bend + 1e-3) + 3,
        2 - 8 * plump,
        20 / np.sqrt(min(len(start), _MANY)),
        *(np.log(height**2 + 0.003) / 2 + 1.5 for height in own),
        *(np.tanh(scale * own[i] * own[j]) for scale, i, j in _PAIRS),
        scanner,
        given,
    )
    for row, trait in zip(features[_POOLED:], traits, strict=True):
        row[:] = trait
    return Spectrum(bands, normals, features.T)


def _bands(ring: Ring, inner: Array, points: Array, removed: Array) -> Array:
    bands = np.empty((_BANDS, *points.shape), np.float32)
    held = ring.shares * np.repeat(inner, ring.counts)
    near = ring.diffused(values := np.stack([points, removed]), held, 1)
    for octave in range(_OCTAVES):
        far = ring.diffused(near, held, 2**octave)
        near += near - far  # Unlike one diffusion, this does not shrink a bend.
        np.subtract(values, near, out=bands[octave:-1:_OCTAVES])
        values, near = near, far
    bands[-1] = values[1]
    return bands


def _pool(ring: Ring, numbers: Array) -> Array:
    """Make rows of numbers into local means, in place. There must be four, or eights."""
    fours = numbers.reshape(-1, 4, numbers.shape[1]).transpose(0, 2, 1)
    for part in fours.reshape(-1, 2, *fours.shape[1:]) if len(fours) > 1 else fours:
        part[:] = ring.diffused(part.copy(), ring.shares, _POOLING)
    return numbers


def _describe_bands(ring: Ring, bands: Array, normals: Array, noise: Array, out: Array) -> None:
    """Each band's energy against the noise, and how well it matches its removed counterpart."""
    energies = out[:GAINS].reshape(2, _BANDS, -1)
    matches = out[GAINS:].reshape(2, _OCTAVES, -1)
    for k, band in enumerate(bands):
        height = energies[0, k] = dots(band, normals)
        energies[1, k] = np.abs(dots(band, band) - height**2)
    for k in range(_OCTAVES):
        matches[0, k] = energies[0, k] * energies[0, _OCTAVES + k]
        matches[1, k] = dots(bands[k], bands[_OCTAVES + k]) - matches[0, k]
    energies[0] **= 2
    np.divide(_pool(ring, out), noise, out=out)
    energies += _QUIET
    for k in range(_OCTAVES):
        matches[:, k] /= np.sqrt(energies[:, k] * energies[:, _OCTAVES + k] / 4)
    np.log(energies, out=energies)
    energies /= 4
    energies += 0.5
