"""The learned classifier, which says for each vertex whether what the filter removed is noise.

The filter sees a few rings, in which a facet, a rib or a tip looks like noise. The classifier also
sees the surroundings and the whole model: it is a perceptron for each vertex, joined with the mean
of its first layer over all vertices, as in PointNet (Qi et al. 2017).
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

from ..arrays import Array, smoothstep
from ..solvers.engine.simd import BATCH
from .filters import dense
from .filters.network import aligned, aligned_empty

WIDTH = 48
# The rows of each of a perceptron's parts. The first layer's come before them, one per feature.
ROWS = (1, WIDTH, 1, WIDTH, WIDTH, 1, WIDTH, 1)
LOG_ODDS = 4  # What an output of 1 stands for.
_SURE = (0.5, 0.9)  # The probabilities that count as no and as yes. In doubt, nothing changes.
CHUNK = 4096  # Vertices whose features stay in the cache.
SAMPLE = 50_000  # Vertices. More do not make a mean or a quantile over the model any surer.


class Verdict(NamedTuple):
    """Three `(n,)` shares from 0 to 1.

    `noise` is how much of its correction a vertex takes. `unchecked` is how far that noise is of
    a kind that the check would take for relief: voxel or depth steps, or in a cloud, noise deeper
    than the spacing. `sideways` is how far a cloud's points also slide along the surface.
    """

    noise: Array
    unchecked: Array
    sideways: Array


OUTPUTS = len(Verdict._fields)


class Perceptron(NamedTuple):
    """A first layer for the vertex, one for its mean over the model, and two that join them."""

    first: Array
    first_bias: Array
    whole: Array
    whole_bias: Array
    from_near: Array
    from_whole: Array
    middle_bias: Array
    last: Array
    last_bias: Array

    @classmethod
    def of(cls, weights: Array) -> Perceptron:
        """Views of the `(features + sum(ROWS), WIDTH)` weights."""
        return cls(*np.split(weights, len(weights) - np.cumsum(ROWS[::-1])[::-1]))

    def near(self, features: Array) -> Array:
        """The `(n, WIDTH)` first layer."""
        return _layer(features, self.first, self.first_bias)

    def overall(self, mean: Array) -> Array:
        """What the `(WIDTH,)` mean of the first layer says of the model."""
        return mean + _layer(mean[None], self.whole, self.whole_bias)[0]

    def middle(self, near: Array, overall: Array) -> Array:
        return _layer(near, self.from_near, overall @ self.from_whole + self.middle_bias)

    def outputs(self, middle: Array) -> Array:
        return _layer(middle, self.last[:, :BATCH], self.last_bias[:, :BATCH], -np.inf)[:, :OUTPUTS]


def weights_file(kind: str) -> Path:
    """Where `make train` writes the classifier for a "mesh" or a "cloud"."""
    return Path(__file__).with_name(f"{kind}_classifier.npy")


@functools.cache
def trained(kind: str) -> list[Perceptron]:
    """Each perceptron has its own whims, so several are averaged."""
    members = aligned(np.load(weights_file(kind), allow_pickle=False))
    return [Perceptron.of(weights) for weights in members]


def classify(kind: str, features: Sequence[Array]) -> Verdict:
    """The verdict on a "mesh" or a "cloud", from `(n, k)` blocks of its features."""
    members, count = trained(kind), len(features[0])
    sample = np.hstack([block[:: count // SAMPLE + 1] for block in features])
    overalls = [member.overall(member.near(sample).mean(axis=0, dtype=float)) for member in members]
    del sample
    outputs = np.zeros((count, OUTPUTS), np.float32)
    for first in range(0, count, CHUNK):
        chunk = slice(first, first + CHUNK)
        joined = np.hstack([block[chunk] for block in features])
        for member, overall in zip(members, overalls, strict=True):
            outputs[chunk] += member.outputs(member.middle(member.near(joined), overall))
    return Verdict(*smoothstep(scipy.special.expit(LOG_ODDS / len(members) * outputs.T), *_SURE))


def _layer(values: Array, weights: Array, bias: Array, floor: float = 0.0) -> Array:
    values, weights, bias = (np.ascontiguousarray(x, np.float32) for x in (values, weights, bias))
    dense.layer(values, weights, bias, floor, out := aligned_empty(len(values), bias.size))
    return out
