"""How much of the filter's correction applies: by its verdicts on a cloud, and by a given level.

Each pair of numbers is the range over which a condition fades in. They suit the present weights.
"""

from __future__ import annotations

import numpy as np
import scipy

from ...arrays import Array, smoothstep
from .network import padded
from .points import Points

_JURY_RINGS = 12  # A rough spot on a clean model is detail, so the verdicts are pooled this far.
_FAINT = (0.025, 0.045)  # Mean heights in spacings. Noise of 0.05 spacings has the lower.
_SMOOTHEST = 0.05  # The share of a model that tells whether noise covers all of it.
# The share of "noisy" that a region needs, and that the smoothest part needs to speak for all.
_MAJORITY, _SUSPICION = (0.4, 0.7), (0.22, 0.42)
_LEEWAY = 1.5  # The correction may exceed a given noise level by this factor.


def trust(cloud: Points, odds: Array, heights: Array, roughness: Array) -> Array:
    """From 0 to 1: whether each point lies in noise.

    Faint roughness counts only if it covers the model. On a part of it, that is detail. Noise
    shows most plainly where the input's `roughness` is least, so the verdict there stands for all.
    """
    signs = scipy.special.expit(odds), np.abs(heights) / cloud.spacing, roughness
    pooled = padded(np.stack(signs, axis=1))
    for _ in range(_JURY_RINGS):
        pooled = cloud.spread(pooled)
    noisy, depth, rough = pooled.T[:3]
    everywhere = smoothstep(noisy[rough <= np.quantile(rough, _SMOOTHEST)].mean(), *_SUSPICION)
    return np.maximum(everywhere, smoothstep(noisy, *_MAJORITY) * smoothstep(depth, *_FAINT))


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
