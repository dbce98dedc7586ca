"""The loss of the equalizer on what the mesh network made of an example, and its gradient."""

from __future__ import annotations

import numpy as np

from detail_layers.core.arrays import Array, cross, dots, lengths, rows, sum_by
from detail_layers.core.geometry.denoise import network
from detail_layers.core.geometry.denoise.faces import Faces
from detail_layers.core.geometry.denoise.finish import equalizer
from detail_layers.core.geometry.denoise.finish.spectrum import GAINS, Spectrum, spectrum
from detail_layers.core.geometry.triangles import tidy
from tools.training.examples import Example

_PLACES = 0.05  # The weight of the vertices' error, where the normals' has 1.
_EXACT = 0.002  # Radians. Halving a smaller error is worth little.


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
        self.usual = self._angle(self._points)[0] + _EXACT
        self._removed = np.sum((example.noisy - self._points) ** 2) + 1e-4 * len(start)

    def _angle(self, points: Array) -> tuple[float, Array]:
        """The mean error of the normals, and its slope for each vertex. Slivers pull less."""
        a, b, c = rows(points, self._faces.T)
        areas = cross(b - a, c - a)
        size = lengths(areas)[:, None] + 1e-12
        normals = areas / size
        miss = normals - self._truth
        error = np.sqrt(dots(miss, miss) + (_EXACT / 2) ** 2)
        slope = (miss - normals * dots(miss, normals)[:, None]) / error[:, None]
        slope /= np.maximum(size, 0.1 * dots(b - a, b - a)[:, None] + 0.01) * len(error)
        corners = np.vstack([cross(slope, side) for side in (c - b, a - c, b - a)])
        return float(error.mean()), sum_by(self._faces.T.ravel(), corners, len(points))

    def gradient(self, stacked: Array) -> Array:
        """The slope of the loss for each weight.

        The loss is the square of the error over the network's `usual` one, so that harm to one
        model outweighs as much gain on another.
        """
        weights, seen = np.split(stacked, equalizer.LAYERS), self._spectrum
        near = equalizer.local(weights, seen.features)
        overall = near.mean(axis=0)
        middle, gains = equalizer.answer(weights, near, overall)
        points = self._points + seen.shift(gains)
        error, slope = self._angle(points)
        share = (error + _EXACT) / self.usual
        slope = slope * share / self.usual + _PLACES * (points - self._clean) / self._removed
        slope = slope.astype(np.float32)
        along = dots(seen.bands, seen.normals) * dots(slope, seen.normals)
        d_gains = np.zeros_like(middle)
        d_gains[:, :GAINS] = np.vstack([along, dots(seen.bands, slope) - along]).T * seen.reach()
        d_middle = d_gains @ weights[5].T * (middle > 0)
        d_bias = d_middle.sum(axis=0)
        d_near = (d_middle @ weights[2].T + weights[3] @ d_bias / len(near)) * (near > 0)
        return np.vstack([
            seen.features.T @ d_near, d_near.sum(axis=0), near.T @ d_middle,
            np.outer(overall, d_bias), d_bias, middle.T @ d_gains, d_gains.sum(axis=0),
        ])  # fmt: skip
