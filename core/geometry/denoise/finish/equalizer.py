"""A learned equalizer for a filtered mesh: how much of each band to give back or take away.

The filter sees a few rings, and errs toward facets on soft relief and on coarse curves. Here a
small perceptron sets a gain for each band, from the spectrum near the vertex and over the model.
Each such perceptron has its own whims, so two are averaged.
"""

from __future__ import annotations

import numpy as np

from ....arrays import Array, smoothstep
from ..network import CHUNK, trained
from .spectrum import FEATURES, GAINS, Spectrum

WIDTH = 48
# Where the rows of the weights divide: three layers with their biases. The middle has two inputs.
LAYERS = np.cumsum([FEATURES, 1, WIDTH, WIDTH, 1, WIDTH])
_FEWEST = (80, 160)  # Vertices. On fewer, the bands are the shape itself.


def equalized(whole: Spectrum, trust: Array) -> Array:
    """The shift of each vertex. `trust` says where the model has noise."""
    members = [np.split(weights, LAYERS) for weights in trained("equalizer")]
    total, shift = trust.sum(), np.empty_like(whole.normals)
    parts = [slice(first, first + CHUNK) for first in range(0, len(trust), CHUNK)]
    overall = [
        np.sum([trust[part] @ local(weights, whole.features[part]) for part in parts], 0) / total
        for weights in members
    ]
    for part in parts:
        some = Spectrum(whole.bands[:, part], whole.normals[part], whole.features[part])
        gains = [
            answer(weights, local(weights, some.features), mean)[1]
            for weights, mean in zip(members, overall, strict=True)
        ]
        shift[part] = some.shift(np.mean(gains, axis=0))
    shift *= trust[:, None] * smoothstep(total, *_FEWEST)
    return shift


def local(weights: list[Array], features: Array) -> Array:
    """The first layer. Its mean describes the whole model."""
    return _rectified(features @ weights[0], weights[1])


def answer(weights: list[Array], near: Array, overall: Array) -> tuple[Array, Array]:
    """The middle layer, and the gains."""
    middle = _rectified(near @ weights[2], overall @ weights[3] + weights[4])
    return middle, middle @ weights[5][:, :GAINS] + weights[6][:, :GAINS]


def _rectified(sums: Array, bias: Array) -> Array:
    sums += bias
    return sums.clip(0, None, out=sums)
