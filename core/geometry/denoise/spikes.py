"""Finding the vertices that stand out from a mesh which is not noisy all over."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from ...arrays import Array, lengths, smoothstep
from .folds import FoldedFaces

_SPIKE = (0.3, 0.5)  # Spacings. Between these heights, a lone vertex begins to count as a spike.
_SURE = (4.0, 6.0)  # The log-odds that it needs as well, since a corner stands out too.
_TIPS = 2.5  # On a model of few facets, real tips stand out by this many times more again.
# With this many plain spikes, lower and less sure ones count too.
_SEVERAL, _AMONG_SPIKES, _LIKELY = 3, (0.15, 0.3), (1.0, 3.0)
_ODDS_PER_HEIGHT = 3.0  # The filter moves no corner by whole spacings.
_DOUBT = 1.5  # The further log-odds that a model of few facets needs, and so does a sharp bend.
_BENT = (0.3, 0.45)  # The roughness that the filter leaves there. Around a spike it leaves less.
_FOLDS_PER_SPIKE = 8  # With more, the folds are the model's own.
_PEAK = (0.4, 0.6)  # Of the greatest height beside it. The filter moves a spike's neighbours too.
_RINGS = 3  # How far from a spike the noise and the folds go with it.
_VERDICT_RINGS, _NOISY = 4, (0.7, 0.9)  # The share of "noisy" that they need, pooled this far.


class Spikes(NamedTuple):
    """From 0 to 1 for each vertex: whether it is a spike, near one, and in the noise near one."""

    peaks: Array
    near: Array
    noisy: Array


def find_spikes(faces: FoldedFaces, odds: Array, heights: Array, faceted: float) -> Spikes:
    """From the filter's verdicts on the faces, and how far it moved the vertices."""
    heights, at = np.abs(heights), faces.faces_at
    tall = heights / faces.at_vertices(faces.spacing) / (1 + _TIPS * faceted)
    evidence = faces.at_vertices(odds) + _ODDS_PER_HEIGHT * tall
    marks = _marks(faces, tall, evidence, faceted)
    if not marks.any():
        return Spikes(marks, marks, marks)
    highest = np.maximum.reduceat(heights[faces.triangles].max(axis=1)[at.indices], at.indptr[:-1])
    noisy = faces.at_vertices(faces.blur(scipy.special.expit(odds), _VERDICT_RINGS))
    noisy = marks * smoothstep(noisy, *_NOISY) * smoothstep(evidence, *_SURE)
    near = np.stack([marks, noisy], axis=1)
    for _ in range(_RINGS):
        near = np.minimum(at @ (at.T @ near), 1)
    return Spikes(marks * smoothstep(heights / (highest + 1e-20), *_PEAK), *near.T)


def _marks(faces: FoldedFaces, tall: Array, evidence: Array, faceted: float) -> Array:
    plain = smoothstep(tall, *_SPIKE)
    if plain @ smoothstep(evidence, *_SURE) < _SEVERAL:
        bends = faces.blur(lengths(faces.spread(faces.values) - faces.values), 2)
        doubt = faceted + smoothstep(faces.at_vertices(bends), *_BENT)
        return plain * smoothstep(evidence - _DOUBT * doubt, *_SURE)
    marks = smoothstep(tall, *_AMONG_SPIKES) * smoothstep(evidence, *_LIKELY)
    # A vertex that was thrown sideways is not tall, but turns a face over.
    if len(faces.own) + len(faces.other) < _FOLDS_PER_SPIKE * marks.sum():
        marks[faces.triangles[faces.other]] = 1
    return marks


def drift(faces: FoldedFaces, start: Array, alone: Array) -> Array:
    """How far the filter moved the neighbours of each spike that is mended `alone`.

    They stay where they were, so the spike must not go that part of its way either.
    """
    moves = (faces.points - start) * (1 - alone[:, None])
    moves[:, 3] = 1 - alone
    chosen, result = np.flatnonzero(alone), np.zeros_like(start)
    sums = faces.faces_at[chosen] @ faces.faces_at.T @ moves
    result[chosen, :3] = sums[:, :3] / (sums[:, 3:] + 1e-3) * alone[chosen, None]
    return result
