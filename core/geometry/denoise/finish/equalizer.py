"""A learned equalizer for a filtered mesh: how much of each band to give back or take away.

The filter sees a few rings, and errs toward facets on soft relief and on coarse curves. Here a
perceptron sets a gain for each band, from the spectrum near the vertex and over the model.
"""

from __future__ import annotations

import numpy as np

from ....arrays import Array, smoothstep
from .perceptron import answers
from .spectrum import GAINS, Spectrum

_FEWEST = (80, 160)  # Vertices. On fewer, the bands are the shape itself.


def equalized(whole: Spectrum, trust: Array) -> Array:
    """The shift of each vertex. `trust` says where the model has noise."""
    shift = np.empty_like(whole.normals)
    for part, gains in answers("equalizer", [whole.features], trust, GAINS):
        some = Spectrum(whole.bands[:, part], whole.normals[part], whole.features[part])
        shift[part] = some.shift(gains)
    shift *= trust[:, None] * smoothstep(trust.sum(), *_FEWEST)
    return shift
