"""The loss of the equalizer on what the mesh network made of an example, and its gradient."""

from __future__ import annotations

import numpy as np

from detail_layers.core.arrays import Array, dots
from detail_layers.core.geometry.denoise import network
from detail_layers.core.geometry.denoise.faces import Faces
from detail_layers.core.geometry.denoise.finish.spectrum import GAINS, Spectrum, spectrum
from detail_layers.core.geometry.triangles import tidy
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
        bands, normals, features = spectrum(faces, start, border, scanner, given > 0)
        self._spectrum = Spectrum(bands[..., :3].copy(), normals[:, :3].copy(), features.copy())
        self._points, self._faces = faces.points[:, :3].copy(), faces.triangles
        self._truth = example.normals.astype(np.float32)
        voxels = (example.noisy == example.clean).all()  # They have no true places.
        self._clean = self._points if voxels else example.clean.astype(np.float32)
        self.usual = angle(self._points, self._faces, self._truth)[0] + EXACT
        self._removed = np.sum((example.noisy - self._points) ** 2) + 1e-4 * len(start)

    def gradient(self, weights: Array) -> Array:
        return gradient(weights, self._spectrum.features, GAINS, self._slopes)

    def _slopes(self, gains: Array) -> Array:
        """The loss is the square of the error over the network's `usual` one.

        So harm to one model outweighs as much gain on another.
        """
        seen = self._spectrum
        points = self._points + seen.shift(gains)
        error, slope = angle(points, self._faces, self._truth)
        share = (error + EXACT) / self.usual
        slope = slope * share / self.usual + _PLACES * (points - self._clean) / self._removed
        slope = slope.astype(np.float32)
        along = dots(seen.bands, seen.normals) * dots(slope, seen.normals)
        return np.vstack([along, dots(seen.bands, slope) - along]).T * seen.reach()
