"""Simplification: the p-Laplacian with p < 1 gathers a signal into clusters (Bougleux §5)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..graph import Graph, with_entries
from .diffusion import diffuse
from .plaplace import Energy

_ROUNDS = 20
_SMOOTHING = 0.03  # Of the typical difference. Closer values count as merged.


def cluster(
    graph: Graph,
    signal: Array,
    p: float,
    step: float,
    size: float,
    progress: Callable[[float], None],
) -> Array:
    """Descend the anisotropic energy (eq. 30) by reweighted solves, on the unweighted graph.

    The fidelity is set so that clusters come out about `size` edges across and `step` apart.
    """
    matrix = graph.adjacency
    if matrix.nnz == 0:
        return signal
    plain = Graph(with_entries(matrix, np.ones(matrix.nnz)))
    energy = Energy(plain, signal, p, fidelity=0, isotropic=False)
    degree = matrix.nnz / graph.vertex_count
    time = 0.5 * size * step ** (2 - p) / degree
    values = signal
    for done in range(_ROUNDS):
        progress(done / _ROUNDS)
        coupling = Graph(energy.coupling(values, (_SMOOTHING * step / size) ** 2))
        values = diffuse(coupling, signal, time)
    return values
