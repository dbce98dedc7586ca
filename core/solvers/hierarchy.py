"""The hierarchy of layers: total-variation smoothing of each residual in turn."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_columns, require_above
from ..errors import DetailLayersError
from ..graph import Graph
from . import engine
from .gnorm import g_norm
from .rof import MAX_ITERATIONS, TOLERANCE, Report, RofSolver


@dataclass(frozen=True)
class Stack:
    """A signal as `layers.sum(axis=0) + residual`.

    `layers` is `(count, *signal.shape)`, coarsest first, with one entry of `scales` and of
    `reports` each.
    """

    layers: Array
    residual: Array
    scales: Array
    reports: tuple[Report, ...]

    @property
    def converged(self) -> bool:
        return all(report.converged for report in self.reports)

    def recombine(self, gains: Sequence[float] | Array, residual_gain: float = 1.0) -> Array:
        """The sum of the layers and the residual, each times its gain."""
        factors = np.asarray(gains, np.float64)
        if factors.shape != (len(self.layers),) or not np.isfinite(factors).all():
            raise DetailLayersError(f"Pass {len(self.layers)} finite gains, one for each layer.")
        return np.tensordot(factors, self.layers, 1) + residual_gain * self.residual


@engine.exclusive
def decompose(
    graph: Graph,
    signal: ArrayLike,
    layers: int = 10,
    first_scale: float | None = None,
    ratio: float = 2.0,
    coupled: bool = True,
    *,
    noise: float | None = None,
    progress: Callable[[float], None] | None = None,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
) -> Stack:
    """Split a signal into layers at the scales `first_scale / ratio**k` (jmiv2013 eq. 46).

    Without `first_scale`, it is a quarter of `g_norm(graph, signal)`. Given the standard deviation
    of the `noise`, the stack ends early, at the first residual with no more energy than the noise
    (§4.4). `progress` is called with the finished fraction after each layer. The other arguments
    are those of `solve_rof`.
    """
    columns = as_columns(signal, graph.vertex_count)
    if not isinstance(layers, int | np.integer) or layers < 1:
        raise DetailLayersError(f"layers is {layers}. Pass a whole number of at least 1.")
    require_above("ratio", ratio, 1)
    if noise is not None:
        require_above("noise", noise, or_equal=True)
    if first_scale is None:
        first_scale = g_norm(graph, columns) / 4
    else:
        require_above("first_scale", first_scale)
    scales = first_scale / ratio ** np.arange(layers, dtype=np.float64)
    solver = RofSolver(graph, columns, coupled, tolerance, max_iterations)
    parts = np.empty((layers, *np.shape(signal)))
    reports: list[Report] = []
    for part, scale in zip(parts, scales, strict=True):
        reports.append(solver.solve(float(scale)))
        solver.values(out=part.reshape(columns.shape))
        left = solver.peel()
        done = noise is not None and left**2 <= columns.size * noise**2
        if progress:
            progress(1.0 if done else len(reports) / layers)
        if done:
            break
    count = len(reports)
    residual = solver.residual().reshape(np.shape(signal))
    return Stack(parts[:count], residual, scales[:count], tuple(reports))
