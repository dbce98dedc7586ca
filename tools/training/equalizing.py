"""The loss of the equalizer on what the mesh network made of an example, and its gradient."""

from __future__ import annotations

import numpy as np
from numba import njit

from detail_layers.core.arrays import Array
from detail_layers.core.geometry.denoise import network
from detail_layers.core.geometry.denoise.faces import Faces
from detail_layers.core.geometry.denoise.finish.spectrum import GAINS, spectrum
from detail_layers.core.geometry.denoise.wide import add_up
from detail_layers.core.geometry.triangles import tidy
from detail_layers.core.solvers.engine.simd import like, load, store
from tools.training.examples import Example
from tools.training.perceptrons import EXACT, angle, gradient

_PLACES = 0.05  # The weight of the vertices' error, where the normals' has 1.


class Filtered:
    """An example after the network, with what the equalizer sees of it."""

    def __init__(self, example: Example) -> None:
        faces, scanner, given = Faces(example.noisy, example.faces), example.scanner, example.given
        start, border = faces.points.copy(), tidy(example.faces, len(example.noisy))[1]
        settings = network.conditions(faces.spacing, scanner, given)
        network.run(network.trained("mesh"), faces, settings)
        whole = spectrum(faces, start, border, scanner, given > 0)
        self._features, self._normals = whole.features.copy(), whole.normals
        self._bands, self._reach = whole.bands.swapaxes(0, 1).copy(), whole.reach().copy()
        self._points, self._faces = faces.points, faces.triangles
        self._truth = network.padded(example.normals)
        voxels = (example.noisy == example.clean).all()  # They have no true places.
        self._clean = self._points if voxels else network.padded(example.clean)
        self.usual = angle(self._points, self._faces, self._truth)[0] + EXACT
        self._removed = float(np.sum((start - self._points) ** 2)) + 1e-4 * len(start)

    def gradient(self, weights: Array) -> Array:
        return gradient(weights, self._features, GAINS, self._slopes)

    def _slopes(self, gains: Array) -> Array:
        """The loss is the square of the error over the network's `usual` one.

        So harm to one model outweighs as much gain on another.
        """
        points = self._points + _shift(self._bands, self._normals, gains * self._reach)
        error, slope = angle(points, self._faces, self._truth)
        share = (error + EXACT) / self.usual
        slope = slope * (share / self.usual) + _PLACES / self._removed * (points - self._clean)
        return _shift_back(self._bands, self._normals, slope) * self._reach


@njit(cache=True)
def _shift(bands: Array, normals: Array, gains: Array) -> Array:
    """`Spectrum.shift`, for `(n, bands, 4)` vectors."""
    shift, count = np.empty_like(normals), bands.shape[1]
    for i in range(len(normals)):
        own, normal, along, across = bands[i], load(normals, i), like(shift, 0), like(shift, 0)
        for k in range(count):
            along = along + load(own, k) * gains[i, k]
            across = across + load(own, k) * gains[i, count + k]
        store(shift, i, across + normal * add_up((along - across) * normal))
    return shift


@njit(cache=True)
def _shift_back(bands: Array, normals: Array, slopes: Array) -> Array:
    d_gains, count = np.empty((len(normals), GAINS), np.float32), bands.shape[1]
    for i in range(len(normals)):
        own, normal, slope = bands[i], load(normals, i), load(slopes, i)
        along = normal * add_up(slope * normal)
        for k in range(count):
            d_gains[i, k] = add_up(load(own, k) * along)
            d_gains[i, count + k] = add_up(load(own, k) * (slope - along))
    return d_gains
