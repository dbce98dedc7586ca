"""The classifiers' loss on what the filter made of an example, and its gradient."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numba import njit
from numpy.random import Generator
from scipy import sparse
from scipy.special import expit

from detail_layers.core.arrays import Array, dots, lengths
from detail_layers.core.denoise import cloud, mesh
from detail_layers.core.denoise.classifier import LOG_ODDS, OUTPUTS, Perceptron
from detail_layers.core.denoise.filters.means import Means
from detail_layers.core.denoise.filters.network import padded
from detail_layers.core.denoise.filters.scales import filter_cloud
from detail_layers.core.denoise.filters.wide import add_up
from detail_layers.core.denoise.folds import FoldedFaces
from detail_layers.core.solvers.engine.simd import across, load, store
from tools.measures import vertex_normals
from tools.noise_models import chamfer

if TYPE_CHECKING:  # It needs the libraries that generate shapes, which the tests do without.
    from tools.training.doubtful import Doubtful

LABEL_WEIGHT = 0.3  # The weight of the labels, where the error of the result has 1.
_CLEAN = 3  # A clean example counts this many times.
_EXACT, _SMALL = 0.001, 0.02  # Radians. An error counts by the best that can be had, plus the last.
_FAINT = 0.03  # Local spacings. Less noise than this may stay in a cloud.
_DEEP = 0.6  # Local spacings. Such noise decides who is a neighbour, and so is not white.
_MESH_PLACES = 0.1  # The weight of a mesh's positions, where its normals have 1.
_LABEL_STEPS = 24  # Means over which two corrections are compared for a label.


class Labelled:
    """What the classifier sees of an example, the `(n, OUTPUTS)` labels, and what is at stake."""

    features: Array
    labels: Array
    weight: float

    def gradient(self, weights: Array) -> Array:
        """The slope of the loss for each weight of one perceptron."""
        net, features = Perceptron.of(weights), self.features.astype(np.float32)
        near = net.near(features)
        overall = net.overall(mean := near.mean(axis=0))
        middle = net.middle(near, overall)
        shares = expit(LOG_ODDS * net.outputs(middle))

        # Cross entropy for the labels, and the error of the result for the trust.
        d_outputs = (shares - self.labels) * (LABEL_WEIGHT / len(shares))
        trust = shares[:, :1]
        d_outputs[:, :1] += self.trust_slope(trust)[:, None] * trust * (1 - trust)
        d_outputs *= LOG_ODDS

        d_weights = np.zeros_like(weights)
        d_net = Perceptron.of(d_weights)
        d_net.last[:, :OUTPUTS] = middle.T @ d_outputs
        d_net.last_bias[:, :OUTPUTS] = d_outputs.sum(axis=0)
        d_middle = d_outputs @ net.last[:, :OUTPUTS].T * (middle > 0)
        d_net.from_near[:], d_net.middle_bias[:] = near.T @ d_middle, d_middle.sum(axis=0)
        d_net.from_whole[:] = np.outer(overall, d_net.middle_bias)
        d_overall = net.from_whole @ d_net.middle_bias[0]
        d_hidden = d_overall * (overall > mean)
        d_net.whole[:], d_net.whole_bias[:] = np.outer(mean, d_hidden), d_hidden
        d_near = d_middle @ net.from_near.T + (d_overall + net.whole @ d_hidden) / len(near)
        d_near *= near > 0
        d_net.first[:], d_net.first_bias[:] = features.T @ d_near, d_near.sum(axis=0)
        return d_weights

    def trust_slope(self, trust: Array) -> Array:
        """The `(n,)` slope of the result's error, at this `(n, 1)` trust."""
        raise NotImplementedError


class LabelledMesh(Labelled):
    def __init__(self, random: Generator, example: Doubtful) -> None:
        faces = FoldedFaces(example.noisy, example.faces)
        self._start, self._faces = faces.points.copy(), faces.triangles
        probe = random.normal(size=len(example.noisy))
        proposal = mesh.propose(faces, probe, example.given, lambda _: None)
        self.features = np.hstack(proposal.features).astype(np.float16)
        self._ring = sparse.csr_matrix(faces.ring[::-1])
        self._truth = padded(example.normals)
        self._normals = padded(vertex_normals(example.clean, example.faces))
        if example.stepped and example.clean is example.noisy:
            self._normals[:] = 0
        self._error = dots(padded(example.noisy - example.clean), self._normals)
        self._scale = np.float32(np.sqrt(np.mean(example.level**2)) + _FAINT)

        unchecked = np.zeros(len(probe), bool)
        if example.stepped:
            error = self._error + dots(proposal.shift, self._normals)
            unchecked = _no_better(faces.ring, error, dots(proposal.relief, self._normals))
        self._shift = proposal.shift + proposal.relief * ~unchecked[:, None]
        self.labels = np.stack([example.level > 0, unchecked, np.zeros_like(unchecked)], axis=1)
        self.weight = 1 if example.level.any() else _CLEAN
        ends = self._start, self._start + self._shift
        self._best = min(normal_error(end, self._faces, self._truth)[0] for end in ends) + _SMALL

    def trust_slope(self, trust: Array) -> Array:
        way = self._shift - self._ring @ (self._shift * (1 - trust))  # `mesh.without_drift`
        slope = normal_error(self._start + trust * way, self._faces, self._truth)[1] / self._best
        error = self._error + dots(trust * way, self._normals)
        slope += self._normals * (_MESH_PLACES * _height_slope(error, self._scale))[:, None]
        return dots(slope, way) + dots(self._ring.T @ (trust * slope), self._shift)


class LabelledCloud(Labelled):
    def __init__(self, random: Generator, example: Doubtful) -> None:
        count, noisy, normals = len(example.noisy), example.noisy, padded(example.normals)
        found = filter_cloud(noisy, random.random(count), example.given, False, lambda _: None)
        proposal = cloud.propose(found, random.normal(size=count), example.given)
        self.features = np.hstack(proposal.features).astype(np.float16)
        self._error = dots(padded(noisy - example.clean), normals)
        self._scale = np.maximum(example.level, _FAINT / 2 * found.spacing).astype(np.float32)

        unchecked = example.stepped | (example.level > _DEEP * found.spacing)
        error = self._error + dots(proposal.along, normals)
        unchecked &= _no_better(found.means, error, dots(proposal.relief, normals))
        shift = proposal.along + proposal.relief * ~unchecked[:, None]
        slid = shift + proposal.sideways
        errors = [chamfer(noisy + each[:, :3], example.clean) for each in (slid, shift)]
        # Points slide only where that helps the whole, and not far beyond what the noise did.
        reach = found.means.of_numbers(lengths(proposal.sideways), _LABEL_STEPS)
        sideways = (errors[0] < errors[1]) & (reach < 1.5 * example.level)
        self._height = dots(shift, normals)
        self.labels = np.stack(
            [example.level > _FAINT * found.spacing, unchecked, sideways], axis=1
        )
        self.weight = 1

    def trust_slope(self, trust: Array) -> Array:
        return self._height * _height_slope(self._error + trust[:, 0] * self._height, self._scale)


def _no_better(means: Means, error: Array, change: Array) -> Array:
    """Where this change of the heights does not lower their error."""
    return means.of_numbers((error + change) ** 2 - error**2, _LABEL_STEPS) >= 0


def _height_slope(error: Array, scale: Array) -> Array:
    """Of the mean of a loss that is about `(error / scale)²`, and linear beyond three scales."""
    relative = error / scale
    return 2 * relative / np.sqrt(1 + (relative / 3) ** 2) / (scale * len(error))


@njit(cache=True, error_model="numpy")
def normal_error(points: Array, faces: Array, truth: Array) -> tuple[float, Array]:
    """The mean error of the normals, and its slope for each vertex. Slivers pull less.

    Vectors are `padded`.
    """
    total, slopes = 0.0, np.zeros_like(points)
    for f, (i, j, k) in enumerate(faces):
        a, b, c = load(points, i), load(points, j), load(points, k)
        area = across(b - a, c - a)
        size = np.sqrt(add_up(area * area)) + 1e-12
        normal = area / size
        miss = normal - load(truth, f)
        error = np.sqrt(add_up(miss * miss) + _EXACT**2)
        size = max(size, 0.1 * add_up((b - a) * (b - a)) + 0.01)
        slope = (miss - normal * add_up(miss * normal)) / (error * size * len(faces))
        store(slopes, i, load(slopes, i) + across(slope, c - b))
        store(slopes, j, load(slopes, j) + across(slope, a - c))
        store(slopes, k, load(slopes, k) + across(slope, b - a))
        total += error
    return total / len(faces), slopes
