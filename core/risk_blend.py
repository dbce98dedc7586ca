"""Blending denoisers by Stein's unbiased estimate of the squared error, which needs no truth.

Each of `K` denoisers adds a `change` to the noisy values. Its `response` is how that change reacts
to a white `probe` of variance 1 added to the input (Ramani, Blu and Unser's Monte Carlo estimate).
Changes and responses are `(n, K)`.
"""

from __future__ import annotations

import numpy as np

from .arrays import Array

_RIDGE = 5e-4  # Keeps denoisers that are nearly alike from getting large, opposite weights.
_DOUBT = 10  # Adds to it where there are few values to judge by, as the estimate's variance does.


def best_weights(changes: Array, responses: Array, probe: Array, noise: float) -> Array:
    """The `w` with the least error `wᵀAw + 2bᵀw`, per value and in variances."""
    gram = np.einsum("nk,nl->kl", changes, changes) / noise**2 / len(probe)
    freedom = np.einsum("nk,n->k", responses, probe) / len(probe)
    ridge = _RIDGE + _DOUBT / len(probe)
    return np.linalg.solve(gram + ridge * np.eye(len(gram)), -freedom)
