"""Blending denoisers by Stein's unbiased estimate of the squared error, which needs no truth.

Each of `K` denoisers adds a `change` to the noisy values. Its `response` is how that change reacts
to a white `probe` of variance 1 added to the input (Ramani, Blu and Unser's Monte Carlo estimate).
Changes and responses are `(n, K)`.
"""

from __future__ import annotations

import numpy as np

from .arrays import Array


def _risk_terms(
    changes: Array, responses: Array, probe: Array, noise: float
) -> tuple[Array, Array]:
    """`A` and `b` such that the error per value is `wᵀAw + 2bᵀw` plus a constant, in variances."""
    gram = np.einsum("nk,nl->kl", changes, changes) / noise**2
    return gram / len(probe), np.einsum("nk,n->k", responses, probe) / len(probe)


def best_of_three(changes: Array, responses: Array, probe: Array, noise: float) -> Array:
    """Three weights, none negative, that sum to 1. This is forgiving of a wrong noise level."""
    gram, freedom = _risk_terms(changes, responses, probe, noise)
    mixes = np.array([(a, b, 40 - a - b) for a in range(41) for b in range(41 - a)]) / 40
    risk = np.einsum("mk,kl,ml->m", mixes, gram, mixes) + 2 * mixes @ freedom
    # Average the nearly best mixes, so that the choice does not jump between equals.
    weights = np.exp((risk.min() - risk) / 0.002)
    return weights @ mixes / weights.sum()


def best_weights(changes: Array, responses: Array, probe: Array, noise: float) -> Array:
    """Free weights. A ridge keeps them tame where there are few values to judge by."""
    gram, freedom = _risk_terms(changes, responses, probe, noise)
    ridge = 5e-4 + 10 / len(probe)
    return np.linalg.solve(gram + ridge * np.eye(len(gram)), -freedom)
