"""Linear smoothing on a graph, with the engine's multigrid."""

from __future__ import annotations

import itertools
import warnings

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceWarning
from ..graph import Graph
from . import engine

ROUGHLY = 1.0  # A tolerance that ends at the first look, at an error of some percent.
ONCE = 100.0  # One that ends after a single cycle, which takes away most of the finest ripple.
_MAX_CYCLES = 100
_SMALL = 50_000  # Directed edges. Up to here, four cycles take no time worth saving.


def diffuse(graph: Graph, values: Array, time: float, tolerance: float = 0.01) -> Array:
    """Solve `(A + time·L) u = A·values` with the vertex areas `A`, for `(n,)` or `(n, channels)`.

    It stops when, in every channel, a cycle moves `u` by less than `tolerance` times its distance
    from `values`.
    """
    columns = values.reshape(len(values), -1)
    if columns.shape[1] > engine.LANES:
        halves = np.split(columns, [engine.LANES], axis=1)
        return np.hstack([diffuse(graph, half, time, tolerance) for half in halves])
    steps = engine.make_steps(graph, columns.shape[1], coupled=False)
    steps.signal = steps.pack(columns)
    steps.values = steps.signal.copy()
    steps.advance(1 / time)
    fewest, paces = 4 if graph.adjacency.nnz <= _SMALL else 2, steps.paces
    if tolerance == ONCE:
        fewest, paces = 1, paces[-1:]
    for done, pace in zip(range(1, _MAX_CYCLES + 1), itertools.cycle(paces)):
        steps.subtract_laplacian(steps.values)
        steps.solve(1 / time)
        moved, left = steps.advance(1 / time, pace)
        if done >= fewest and (moved <= tolerance**2 * left + 1e-12 * left.max()).all():
            break
    else:
        warnings.warn(
            "A smoothing step did not converge, so the result is less exact than usual. "
            "Try other weights, or merge vertices that nearly coincide.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return steps.unpack(steps.values).reshape(values.shape)


def diffuse_roughly(graph: Graph, values: Array, time: float, cycles: int) -> Array:
    """A few cycles of the same from zero, for up to four channels that mostly cancel."""
    steps = engine.make_steps(graph, values.shape[1], coupled=False)
    steps.signal = steps.pack(values)
    steps.values = np.zeros_like(steps.signal)
    steps.advance(1 / time)
    for done, pace in zip(range(cycles), itertools.cycle(steps.paces)):
        if done:
            steps.subtract_laplacian(steps.values)
        steps.solve(1 / time)
        steps.advance(1 / time, pace)
    return steps.unpack(steps.values)
