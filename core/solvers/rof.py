"""One scale of total-variation smoothing, by over-relaxed ADMM."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_columns, require_above
from ..graph import Graph, part_means
from . import engine

TOLERANCE = 0.01
MAX_ITERATIONS = 3000

_ADAPTIVE = 40  # Iterations in which ρ follows the iterate.
_FLOAT32_TOLERANCE = 1e-3  # Tighter tolerances need the edge state in float64.
_ALWAYS_CERTIFIED = 100_000  # Directed edges. Up to here, waiting for the certificate is cheap.


class Report(NamedTuple):
    """How a solve went. `error_bound` is a proven upper bound on `‖values − exact solution‖`."""

    iterations: int
    error_bound: float
    converged: bool


@dataclass(frozen=True)
class Solution:
    """The `values` of a solve, in the shape of the signal, and the fields of its `Report`."""

    values: Array
    iterations: int
    error_bound: float
    converged: bool


@engine.exclusive
def solve_rof(
    graph: Graph,
    signal: ArrayLike,
    scale: float,
    coupled: bool = True,
    *,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
) -> Solution:
    """Minimise `λ·J(u) + ½‖u − f‖²`, with `J(u) = Σ_i sqrt(Σ_j w_ij ‖u_j − u_i‖²)` and λ = `scale`.

    `signal` is `(n,)` or `(n, channels)`. When `coupled`, all channels stand under one root;
    otherwise each is solved alone (jmiv2013 eq. 28).

    The solve stops when `‖u − u*‖ ≤ tolerance · ‖f − u‖`. On small graphs, and for tolerances below
    1e-3, the duality gap proves that. Otherwise the error is estimated from the decay of the steps,
    and the proven `error_bound` is typically several times larger. After `max_iterations` it stops
    with `converged` false.
    """
    require_above("scale", scale, or_equal=True)
    columns = as_columns(signal, graph.vertex_count)
    solver = RofSolver(graph, columns, coupled, tolerance, max_iterations)
    report = solver.solve(scale)
    return Solution(solver.values().reshape(np.shape(signal)), *report)


def _ordinary_degree(graph: Graph) -> float:
    """The mean degree, with far heavier edges capped: those merge their ends and carry no slope."""
    weights = graph.adjacency.data
    if len(weights) == 0:
        return 0.0
    sample = weights[:: len(weights) // 100_000 * 2 + 1]
    mean = np.minimum(sample, 10 * np.quantile(sample, 0.9)).mean()
    return float(mean) * len(weights) / graph.vertex_count


class RofSolver:
    """Solves one signal, and then each residual in turn, starting from the last dual solution.

    With vertex areas `a` of mean about 1, the problem is
    `λ Σ_i sqrt(a_i Σ_j w_ij ‖u_j − u_i‖²) + ½ Σ_i a_i ‖u_i − f_i‖²`, and all norms are weighted.
    With a `knee`, each slope `s = sqrt(Σ_j w_ij ‖u_j − u_i‖² / a_i)` counts by Huber's function:
    as `s²/(2·knee)` below the knee, and as `s − knee/2` above it.
    """

    relaxation = 1.7
    stiffness = 1.4  # A factor on the penalty ρ.
    opening = 1.5  # The first ρ, times the slope over λ.

    def __init__(
        self,
        graph: Graph,
        columns: Array,
        coupled: bool,
        tolerance: float = TOLERANCE,
        max_iterations: int = MAX_ITERATIONS,
        *,
        knee: float = 0.0,
    ) -> None:
        require_above("tolerance", tolerance)
        require_above("max_iterations", max_iterations)
        self._graph, self._coupled = graph, coupled
        self._tolerance, self._max_iterations = tolerance, int(max_iterations)
        self._channels = columns.shape[1]
        precise = tolerance < _FLOAT32_TOLERANCE
        self._needs_proof = precise or graph.adjacency.nnz <= _ALWAYS_CERTIFIED
        self._degree = _ordinary_degree(graph)
        self._steps = steps = engine.make_steps(graph, self._channels, coupled, precise)
        # A power of two changes no digit, and keeps squares inside the range of float32.
        self._unit = 2.0 ** math.frexp(float(np.ptp(columns)) if columns.size else 1)[1]
        steps.knee = knee / self._unit
        steps.signal = steps.pack(columns, 1 / self._unit)
        steps.values = steps.signal.copy()
        self._last: tuple[float, float, float] | None = None  # Scale, penalty, variation.
        self._was_cold = True

    def values(self, out: Array | None = None) -> Array:
        return self._steps.unpack(self._steps.values, self._unit, out)

    def peel(self) -> float:
        """Make the residual the signal of the next solve, and return its norm."""
        steps = self._steps
        return steps.blend(steps.signal, 1, steps.values, -1) * self._unit

    def residual(self) -> Array:
        """The signal that `peel` left."""
        return self._steps.unpack(self._steps.signal, self._unit)

    def solve(self, scale: float) -> Report:
        steps, scale = self._steps, scale / self._unit
        penalty = self._start(scale)
        if penalty == 0:
            return Report(0, 0.0, True)
        next_penalty, next_audit, moves = penalty, 1, []
        for iteration in range(1, self._max_iterations + 1):
            steps.solve(0.5 / penalty)
            moved, left = (math.sqrt(sums.sum()) for sums in steps.advance(0.5 / next_penalty))
            variation = steps.shrink(
                scale / next_penalty, self.relaxation, 1 - self.relaxation, penalty / next_penalty
            )
            penalty = next_penalty
            self._last = scale, penalty, self._mean(variation)
            moves.append(moved)
            allowed = self._tolerance * left
            settled = _remaining_error(moves) <= allowed
            if iteration >= next_audit and (settled or iteration >= 2 * _ADAPTIVE):
                bound, mismatch = self._certify(scale, penalty, allowed)
                # The gap has two parts, and ρ trades one for the other. Where either is out of
                # balance the steps are small only because they are slow, and the estimate is wrong.
                too_soft = mismatch < 0.2 * bound
                balanced = bound <= 1.4 * allowed if too_soft else mismatch <= 3 * allowed
                if bound <= allowed or (settled and balanced and not self._needs_proof):
                    return Report(iteration, bound * self._unit, True)
                next_audit = iteration + 1 + iteration // 8
                if too_soft or (iteration > _ADAPTIVE and mismatch > 0.7 * bound):
                    next_penalty = self._capped(penalty * (1.5 if too_soft else 0.5))
            elif 1 < iteration <= _ADAPTIVE and next_audit == 1:
                wanted = self._best_penalty(scale, left, self._last[2])
                if not 0.8 < wanted / penalty < 1.25:
                    next_penalty = min(max(wanted, penalty / 2), penalty * 2)
        bound = self._certify(scale, penalty, allowed)[0]
        return Report(iteration, bound * self._unit, bound <= allowed)

    def _start(self, scale: float) -> float:
        """Set up the first iterate. Returns the first penalty, or 0 if the signal is the answer."""
        steps = self._steps
        if self._last is not None and self._last[0] > scale > 0:
            last_scale, last_penalty, variation = self._last
            shrinkage = scale / last_scale
            # Keeping the dual p, the new residual λ∇ᵀp is that share of the signal.
            steps.blend(steps.values, 0, steps.signal, 1 - shrinkage)
            left = math.sqrt(steps.advance(0)[1].sum() / shrinkage)
            # A far higher penalty means that the last layer was flat, and tells nothing.
            if self._best_penalty(scale, left, variation) < 4 * last_penalty:
                # The first layer holds the form, and is far steeper than the next.
                if self._was_cold:
                    own = self._mean(steps.shrink(last_scale / last_penalty, 0, 1, 1))
                    variation = min(variation, own / (1 - shrinkage) / 8)
                self._was_cold = False
                penalty = self._best_penalty(scale, left, variation)
                steps.advance(0.5 / penalty)
                steps.shrink(scale / penalty, 1, 0, shrinkage * last_penalty / penalty)
                return penalty
        steps.values[:] = steps.signal
        variation = self._mean(steps.shrink(1, 1, 0, 0))
        self._last, self._was_cold = None, True
        if scale == 0 or variation == 0:
            return 0
        penalty = min(self.opening * scale / max(variation, steps.knee), 1e5 / self._degree)
        steps.advance(0.5 / penalty)
        steps.shrink(scale / penalty, 1, 0, 0)
        return penalty

    def _mean(self, variation: Array) -> float:
        """The variation per vertex, of all channels together or of an average one."""
        return float(variation[: self._channels].mean()) / max(self._graph.vertex_count, 1)

    def _best_penalty(self, scale: float, left: float, variation: float) -> float:
        """The geometric mean of λ/|∇u|, which suits slopes, and λ/|f − u|, which suits plateaus.

        Measured on meshes, clouds and images, the fastest fixed ρ lies within a factor 2 of this.
        """
        count = self._graph.vertex_count
        typical = left / math.sqrt(count * (1 if self._coupled else self._channels))
        wanted = (
            self.stiffness * scale / max(math.sqrt(typical * variation * self._degree**0.5), 1e-100)
        )
        return self._capped(wanted)

    def _capped(self, penalty: float) -> float:
        """Beyond this the mass term drowns in the rounding of float32."""
        return min(penalty, max(1e4, 10.0 * self._graph.vertex_count) / self._degree)

    def _certify(self, scale: float, penalty: float, allowed: float) -> tuple[float, float]:
        """Bound the error by the duality gap. Also returns `‖u − v‖`.

        With `v = f − λ∇ᵀp`, strong convexity on both sides gives `‖u − u*‖² + ‖v − u*‖² ≤ 2·gap`.
        So `u*` lies in a ball about the midpoint of `u` and `v`.
        """
        steps = self._steps
        slack, dual = steps.audit(scale / penalty)
        steps.blend(dual, -scale, steps.signal, 1)
        assert self._last is not None
        if self._last[2] * self._graph.vertex_count**0.5 < 0.05 * allowed * self._degree**0.5:
            # Nearly flat. The mean of each part has J = 0, so its gap is ½‖mean − v‖².
            flat = steps.pack(part_means(self._graph, steps.unpack(steps.signal)))
            if (bound := steps.blend(flat.copy(), 1, dual, -1)) <= allowed:
                steps.values[:] = flat
                return bound, bound
        half = steps.blend(dual, 1, steps.values, -1) / 2
        gap = scale * max(float(slack[0] if self._coupled else slack.sum()), 0)
        return half + math.sqrt(gap + half**2), 2 * half


def _remaining_error(moves: list[float]) -> float:
    """Estimate the distance to the solution from the lengths of the steps so far.

    Steps that fall like `k^−q` leave `k/(q − 1)` times the last one to go. Late phases are slower
    than early ones, so the fitted `q` is capped, the more so the longer the solve has run.
    """
    count = len(moves)
    if moves[-1] == 0:
        return 0
    if count < 4:
        return math.inf
    power = min(
        math.log(max(moves[then - 1], 1e-300) / moves[-1]) / math.log(count / then)
        for then in (count // 2, count * 4 // 5)
    )
    factor = max(1 / max(power - 1, 0.4), min(0.25 + count / 50, 1))
    return 1.25 * factor * count * moves[-1]
