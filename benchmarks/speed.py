"""The engine's table and plot in `docs/performance.md`: `python -m benchmarks.speed [PART ...]`."""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from benchmarks import scans
from benchmarks.timing import Mesh, in_turns, row, seconds, workload
from detail_layers import core
from detail_layers.core.arrays import Array
from detail_layers.core.solvers import reference
from tools.measures import rms


def problems(mesh: Mesh, stack: core.Stack) -> list[tuple[Array, float, Array]]:
    """Each layer's signal, scale and converged solution."""
    graph, signals = (
        core.Graph.from_faces(*mesh),
        mesh[0] - np.cumsum(stack.layers, axis=0) + stack.layers,
    )
    return [
        (signal, scale, core.solve_rof(graph, signal, scale, tolerance=1e-3).values)
        for signal, scale in zip(signals, stack.scales, strict=True)
    ]


def worst_error(stack: core.Stack, solved: list[tuple[Array, float, Array]]) -> str:
    errors = [
        rms(layer - exact) / rms(signal - exact)
        for layer, (signal, _, exact) in zip(stack.layers, solved, strict=True)
    ]
    return f"error {max(errors):.2%}"


class Run:
    def __init__(self) -> None:
        self.a, self.b = scans.armadillo(), scans.armadillo(2)
        workload(self.a)
        self.a_time, self.b_time = (
            seconds(lambda: workload(self.a), 5),
            seconds(lambda: workload(self.b), 2),
        )

    def against_b(self, work: Callable[[], Any]) -> float:
        took, usual = in_turns(work, lambda: workload(self.b), rounds=2)
        return took / usual

    def meshlab(self) -> None:
        stack = workload(self.b)
        row(
            f"B, {len(self.b[0]):,} vertices",
            f"{self.b_time:.1f} s, {worst_error(stack, problems(self.b, stack))}",
        )
        for name, label in (("two_steps", "TwoStep"), ("taubin", "Taubin")):
            theirs = seconds(getattr(scans.mesh_set(*self.b), f"apply_coord_{name}_smoothing"))
            row(f"B against MeshLab's {label} ({theirs:.1f} s)", f"{self.b_time / theirs:.2f}×")

    def baseline(self) -> None:
        stack, graph = workload(self.a), core.Graph.from_faces(*self.a)
        solved = problems(self.a, stack)
        curves = [_baseline_curve(graph, *problem) for problem in solved]
        theirs = sum(curve[-1][0] for curve in curves)
        row(f"A, {len(self.a[0]):,} vertices", f"{self.a_time:.2f} s, {worst_error(stack, solved)}")
        row(f"A against Chambolle–Pock ({theirs:.0f} s)", f"{theirs / self.a_time:.0f}× faster")
        _plot(graph, solved[1], curves[1])

    def papers(self) -> None:
        took, stack = seconds(lambda: workload(self.a, layers=14), 2), workload(self.a, layers=14)
        error = worst_error(stack, problems(self.a, stack))
        row(
            "The papers' schedule on A: G norm and 14 layers",
            f"{took / self.a_time:.1f}× A, {error}",
        )

    def order(self) -> None:
        order = np.random.default_rng(0).permutation(len(self.b[0]))
        mesh = self.b[0][order], np.random.default_rng(1).permutation(np.argsort(order)[self.b[1]])
        row("B with its vertices shuffled", f"{self.against_b(lambda: workload(mesh)):.2f}× B")

    def uneven(self) -> None:
        mesh = scans.with_unit_edges(scans.read("dragon_large.ply"))
        ratio = self.against_b(lambda: workload(mesh)) * len(self.b[0]) / len(mesh[0])
        row("The dragon scan, which has edges of zero length", f"{ratio:.2f}× B per vertex")

    def threads(self) -> None:
        count = numba.get_num_threads()

        def alone() -> None:
            numba.set_num_threads(1)
            workload(self.b)
            numba.set_num_threads(count)

        row(f"B on {count} threads against one", f"{self.against_b(alone):.2f}× faster")

    def sliders(self) -> None:
        command = [sys.executable, "-m", "benchmarks.sliders"]  # Without MeshLab in the process.
        subprocess.run(command, check=True)


def _baseline_curve(
    graph: core.Graph, signal: Array, scale: float, exact: Array
) -> list[tuple[float, float]]:
    """Time and error of Chambolle–Pock until it is within 1%. Measuring is not on its clock."""
    iterates, curve, spent = reference.chambolle_pock(graph, signal, scale), [], 0.0
    while not curve or curve[-1][1] > 0.01:
        start = time.perf_counter()
        values = next(iterates)
        spent += time.perf_counter() - start
        curve.append((spent, rms(values - exact) / rms(signal - exact)))
    return curve


def _plot(
    graph: core.Graph, problem: tuple[Array, float, Array], baseline: list[tuple[float, float]]
) -> None:
    from matplotlib.figure import Figure

    signal, scale, exact = problem
    ours = []
    for count in (1, 2, 3, 5, 7, 10, 14, 20, 28):

        def solve(count: int = count) -> Array:
            return core.solve_rof(graph, signal, scale, tolerance=1e-3, max_iterations=count).values

        ours.append((seconds(solve, 3), rms(solve() - exact) / rms(signal - exact)))
    figure = Figure(figsize=(6, 3.4), layout="constrained")
    axes = figure.subplots()
    axes.loglog(*np.transpose(ours), "o-", label="Engine")
    axes.loglog(*np.transpose(baseline), label="Chambolle–Pock in SciPy")
    axes.axhline(0.01, color="grey", linestyle=":")
    axes.set(
        xlabel="Seconds", ylabel="Error / norm of the residual", title="Second layer of workload A"
    )
    axes.legend()
    figure.savefig(Path(__file__).parents[1] / "docs/images/convergence.png", dpi=110)


_PARTS = ("meshlab", "baseline", "papers", "order", "uneven", "threads", "sliders")

if __name__ == "__main__":
    run = Run()
    print("| Measure | Result |\n|---|---|")
    for part in sys.argv[1:] or _PARTS:
        getattr(run, part)()
