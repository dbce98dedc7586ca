"""Where the filter's correction applies, going by its verdicts and by what the user said.

Each pair of numbers is the range over which a condition fades in. They suit the present weights.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from ...arrays import Array, smoothstep
from .network import Elements

_JURY_RINGS = 12  # A rough spot on a clean model is detail, so the verdicts are pooled this far.
_FAINT = (0.025, 0.045)  # Mean heights in spacings. Noise of 0.05 edges has the lower.
_SMOOTHEST = 0.05  # The share of a model that tells whether noise covers all of it.
_UNANIMOUS = (0.85, 0.95)  # The share of "noisy" that three quarters of a model exceed.
# Roughnesses of the smoothest part, and the share of "noisy" that each needs, or up to 0.16 more.
# Noise that deep would be plain to see. Without it, the roughness is a coarse model's facets.
_FACETS, _SURER = ((0.1, 0.13, 0.2), (-0.1, 0.58, 0.68)), 0.16
_FEWEST = 0.15  # Nor does it need less: a smooth part alone must not speak for a clean model.
_FACETED = (0.09, 0.15)  # The roughness at which a model is all facets. Noise must then be deeper.
# The depth times the share of "noisy" that three quarters of a mesh exceed. No facets are so deep.
_PLAIN = (0.009, 0.012)
_CAPPED = 0.1  # Spacings. In that depth no height counts for more, so that spikes do not decide.
_JAGGED = (0.4, 0.55)  # A roughness at which the filter mistakes a machined part's own corners.
_LEEWAY = 1.5  # The correction may exceed a given noise level by this factor.


class Gate(NamedTuple):
    """The share of "noisy" that a region needs, and the smoothest part; and its roughness there."""

    majority: tuple[float, float]
    suspicion: tuple[float, float]
    roughness: tuple[float, float]


# A clean scan has a part under 0.04 radians. Noise of 0.05 edges leaves none under 0.08.
MESH = Gate(majority=(0.95, 0.99), suspicion=(0.45, 0.7), roughness=(0.055, 0.075))
CLOUD = Gate(majority=(0.4, 0.7), suspicion=(0.22, 0.42), roughness=(-1, 0))  # Any will do.


def trust(
    gate: Gate, elements: Elements, odds: Array, heights: Array, roughness: Array
) -> tuple[Array, float]:
    """From 0 to 1: whether each element lies in noise, and whether the model is all facets.

    Faint roughness counts only if it covers the model. On a part of it, that is detail. Noise
    shows most plainly where the input's `roughness` is least, so the verdict there stands for all.
    """
    depth = np.abs(heights) / elements.spacing
    pooled = np.stack(
        [scipy.special.expit(odds), depth, roughness, np.minimum(depth, _CAPPED)], axis=1
    ).astype(np.float32)
    for _ in range(_JURY_RINGS):
        pooled = elements.spread(pooled)
    noisy, depth, rough, capped = pooled.T
    least, most = np.quantile(rough, _SMOOTHEST), np.quantile(noisy, 0.25)
    suspicion, floor = noisy[rough <= least].mean(), smoothstep(least, *gate.roughness)
    everywhere, faceted = max(floor, smoothstep(most, *_UNANIMOUS)), 0.0
    if elements.sided:
        suspicion = max(suspicion, most * floor)  # Large faces stay smooth under faint noise.
        everywhere *= smoothstep(most - max(np.interp(least, *_FACETS), _FEWEST), 0, _SURER)
        faceted = float(smoothstep(least, *_FACETED))
    everywhere *= smoothstep(suspicion, *gate.suspicion)
    if elements.sided:  # Impulses leave most faces as they were, and so divide the verdicts.
        plain = smoothstep(np.quantile(noisy * capped, 0.25), *_PLAIN)
        everywhere = max(everywhere, plain * (1 - smoothstep(least, *_JAGGED)))
    nearby = smoothstep(noisy, *gate.majority) * smoothstep(depth / (1 + faceted), *_FAINT)
    return np.maximum(everywhere, nearby), faceted


def strength(heights: Array, trusted: Array, noise: float) -> tuple[Array, float]:
    """How much of its correction each point gets, and the level of the noise.

    `heights` are the corrections along the normals. They stay in proportion to a given `noise`.
    """
    if not trusted.any():
        return trusted, 0.0
    found = float(np.sqrt(np.average(heights**2, weights=trusted)))
    if noise:
        return trusted * min(1, _LEEWAY * noise / max(found, 1e-30)), noise
    return trusted, found
