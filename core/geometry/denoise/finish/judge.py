"""A learned judge of where a mesh is noisy: how much of its correction each vertex takes.

The filter sees a few rings, in which a decimated scan's facets, a rib or a tip look like noise.
The judge also sees what the filter took from the surroundings and from the whole model.
Each pair of numbers is the range over which a condition fades in.
"""

from __future__ import annotations

import numpy as np
import scipy

from ....arrays import Array, smoothstep
from ..faces import Ring
from .clues import Clues
from .perceptron import answers
from .spectrum import Spectrum

ODDS = 4  # The log-odds that an output of 1 stands for.
_SURE = (0.1, 0.9)  # The answers that count as none and as all.
# Radians, for a model's smoothest part. Noise of 0.05 edges leaves it rougher than the first pair.
_CALM, _FACETED = (0.06, 0.075), (0.17, 0.22)
_USUAL = (0.1, 0.4, 0.55), (0.37, 0.5, 0.8)  # By roughness, a clean model's highest verdict.
_MARGIN, _SWAY = 0.1, 2.5  # A verdict this far from it sways the judge by these log-odds.
_MOST_OF_IT = (0.25, 0.5)  # It does not sway against a judge who finds noise on this share.
_FAINT = (0.028, 0.036)  # The mean depth. Noise of 0.05 edges has 0.04.
_LEAST_SAY = 1e-3  # In that mean, of a vertex without trust. Else a lone one would speak for all.
_SPIKE, _PATCH = (0.25, 0.4), (0.04, 0.055)  # A vertex or an area this deep is no part of that.
_MAJORITY, _PATCH_ODDS = (0.5, 0.75), 8  # With this verdict, such an area gains these log-odds.
_UNANIMOUS = (0.85, 0.93)  # A verdict above that of clean models, unless they have a pattern.
_GAUSSIAN = (0.68, 0.74)  # The mean height over its RMS. White noise has 0.8, impulses far less.


def judged(whole: Spectrum, seen: Clues) -> Array:
    """From 0 to 1: the trust in each vertex's correction, given the clues that were `seen`.

    Real scans have more kinds of grain and facets than the generated shapes. So whatever the
    judge says, faint roughness stays on a model that has a calm part, or that is all facets.
    A small patch of plain noise goes, however clean the rest is. So does plain noise all over.
    """
    odds = np.empty_like(seen.heights)
    for part, outputs in answers("judge", [whole.features, *seen.numbers], np.ones_like(odds), 1):
        odds[part] = ODDS * outputs[:, 0]
    rough = smoothstep(seen.roughness, *_CALM)
    plain = smoothstep(seen.noisy - np.interp(seen.roughness, *_USUAL), -_MARGIN, _MARGIN)
    faceted, patch = smoothstep(seen.roughness, *_FACETED), smoothstep(seen.pooled[0], *_PATCH)
    doubted = 1 - smoothstep(scipy.special.expit(odds).mean(), *_MOST_OF_IT)
    odds += _SWAY * rough * (plain - (1 - plain) * doubted)
    odds += _PATCH_ODDS * (1 - faceted) * patch * smoothstep(seen.pooled[1], *_MAJORITY)
    trust = smoothstep(scipy.special.expit(odds), *_SURE)
    own = np.maximum(1 - rough, faceted * (1 - plain))
    own *= 1 - smoothstep(np.average(seen.depths, weights=trust + _LEAST_SAY), *_FAINT)
    deep = np.maximum(smoothstep(seen.heights, *_SPIKE), patch)
    trust *= 1 - float(own) * (1 - deep)
    white = smoothstep(seen.noisy, *_UNANIMOUS) * smoothstep(seen.evenness, *_GAUSSIAN)
    return trust + float(white) * (1 - trust)


def without_drift(ring: Ring, shift: Array, trust: Array) -> Array:
    """A vertex must not go the way that the filter moved those of its neighbours which stay."""
    return shift - ring.diffused(shift * (1 - trust[:, None]), ring.shares, 1)
