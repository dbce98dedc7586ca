"""Finding the vertices that stand out from a mesh which is not noisy all over."""

from __future__ import annotations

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


def with_spikes(
    faces: FoldedFaces, start: Array, odds: Array, heights: Array, trust: Array, faceted: float
) -> Array:
    """Two rows from 0 to 1: the `trust` in each vertex's correction, and whether a spike is near.

    Trust is added at spikes, and in the noise around them. Where the neighbours of a spike stay,
    the filtered `faces.points` get its place among them.
    """
    heights, at = np.abs(heights), faces.faces_at
    tall = heights / faces.at_vertices(faces.spacing) / (1 + _TIPS * faceted)
    evidence = faces.at_vertices(odds) + _ODDS_PER_HEIGHT * tall
    if trust.min() >= 1 or not (marks := _marks(faces, tall, evidence, faceted)).any():
        return np.stack([trust, 0 * trust])
    highest = np.maximum.reduceat(heights[faces.triangles].max(axis=1)[at.indices], at.indptr[:-1])
    noisy = faces.at_vertices(faces.blur(scipy.special.expit(odds), _VERDICT_RINGS))
    noisy = marks * smoothstep(noisy, *_NOISY) * smoothstep(evidence, *_SURE)
    near = np.stack([noisy, marks], axis=1)
    for _ in range(_RINGS):
        near = np.minimum(at @ (at.T @ near), 1)
    trust = np.maximum(trust, near[:, 0])
    alone = np.maximum(marks * smoothstep(heights / (highest + 1e-20), *_PEAK) - trust, 0)
    _take_out_drift(faces, start, alone)
    return np.stack([trust + alone, near[:, 1]])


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


def _take_out_drift(faces: FoldedFaces, start: Array, alone: Array) -> None:
    """A spike that is mended `alone` must not go the way that the filter moved its neighbours."""
    moves = (faces.points - start) * (1 - alone[:, None])
    moves[:, 3] = 1 - alone
    chosen = np.flatnonzero(alone)
    sums = faces.faces_at[chosen] @ faces.faces_at.T @ moves
    faces.points[chosen, :3] -= sums[:, :3] / (sums[:, 3:] + 1e-3) * alone[chosen, None]
