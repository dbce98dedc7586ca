"""The papers' problems stated for a conic solver, from the adjacency matrix alone."""

import numpy as np
import pytest

cp = pytest.importorskip("cvxpy")


def _local_gradients(graph, u, normalized=False):
    weights = graph.adjacency.toarray()
    degree = weights.sum(axis=1)
    for i in np.flatnonzero(degree):
        rows = np.zeros((np.count_nonzero(weights[i]), len(weights)))
        for row, j in zip(rows, np.flatnonzero(weights[i]), strict=True):
            row[j] = np.sqrt(weights[i, j] / (degree[j] if normalized else 1))
            row[i] = -np.sqrt(weights[i, j] / (degree[i] if normalized else 1))
        yield rows @ u


def _solve(objective, constraints=()):
    return cp.Problem(objective, list(constraints)).solve(solver=cp.CLARABEL)


def regularized(graph, signal, fidelity, p=1, coupled=True, normalized=False, isotropic=True):
    if not coupled:
        parts = [column[:, None] for column in signal.T]
        return np.hstack(
            [regularized(graph, part, fidelity, p, True, normalized, isotropic) for part in parts]
        )
    u = cp.Variable(signal.shape)
    terms = [
        cp.norm(local, "fro") ** p if isotropic else cp.sum(cp.norm(local, 2, axis=1) ** p) / 2
        for local in _local_gradients(graph, u, normalized)
    ]
    _solve(cp.Minimize(cp.sum(cp.hstack(terms)) / p + fidelity / 2 * cp.sum_squares(u - signal)))
    return u.value


def area_weighted(graph, signal, scale):
    u, widths = cp.Variable(signal.shape), np.sqrt(graph.areas)
    sizes = cp.hstack([cp.norm(local, "fro") for local in _local_gradients(graph, u)])
    misfit = cp.sum_squares(cp.multiply(widths[:, None], u - signal))
    _solve(cp.Minimize(scale * (sizes @ widths) + misfit / 2))
    return u.value


def huber(graph, signal, scale, knee):
    """Huber's function of a slope is the least `‖rest‖ + ‖part‖²/(2·knee)` over its splits."""
    u, terms = cp.Variable(signal.shape), []
    for width, local in zip(graph.widths, _local_gradients(graph, u), strict=True):
        part = cp.Variable(local.shape)
        terms.append(width * cp.norm(local - part, "fro") + cp.sum_squares(part) / (2 * knee))
    misfit = cp.sum_squares(cp.multiply(np.sqrt(graph.areas)[:, None], u - signal))
    _solve(cp.Minimize(scale * cp.sum(cp.hstack(terms)) + misfit / 2))
    return u.value


def g_norm(graph, centred):
    x = cp.Variable(centred.shape)
    variation = cp.sum(cp.hstack([cp.norm(local, "fro") for local in _local_gradients(graph, x)]))
    return _solve(cp.Maximize(cp.sum(cp.multiply(centred, x))), [variation <= 1, cp.abs(x) <= 1e3])
