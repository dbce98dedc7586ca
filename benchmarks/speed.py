"""The table and the plot of `docs/performance.md`: `python -m benchmarks.speed [PART ...]`."""

from __future__ import annotations

import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np

from benchmarks import scans
from benchmarks.timing import Mesh, in_turns, seconds, workload
from detail_layers import core
from detail_layers.core.arrays import Array
from detail_layers.core.solvers import engine, reference
from tools import real_blender, shapes
from tools.measures import rms


def row(measure: str, result: str) -> None:
    print(f"| {measure} | {result} |", flush=True)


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


def in_process(script: str, *arguments: Any, **environment: str) -> list[float]:
    command = [sys.executable, "-c", script, *map(str, arguments)]
    output = subprocess.check_output(command, text=True, env={**os.environ, **environment})
    return [float(word) for word in output.splitlines()[-1].split()]


class Run:
    def __init__(self) -> None:
        self.a, self.b = scans.armadillo(), scans.armadillo(2)
        workload(self.a)
        self.a_time, self.b_time = (
            seconds(lambda: workload(self.a), 5),
            seconds(lambda: workload(self.b), 2),
        )

    def against_b(self, work: Callable[[], Any]) -> float:
        took, usual = in_turns(work, lambda: workload(self.b))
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

    def cloud(self) -> None:
        meshes = scans.read("cloud_lion_takanawa.ply")
        points, colors = scans.arrays(meshes)[0], scans.colors(meshes)
        ratio = self.against_b(lambda: shapes.solve("decompose", points, colors=colors))
        row("Colour stack of the lion cloud, k-NN included", f"{ratio:.2f}× B")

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

    def scaling(self) -> None:
        meshes = [scans.armadillo(), scans.armadillo(2, 62_500), scans.armadillo(4, 39_060)]
        times = in_turns(*(partial(workload, mesh) for mesh in meshes))
        for (small, before), (large, after) in itertools.pairwise(zip(meshes, times, strict=True)):
            tenfold = after / before * 10 * len(small[0]) / len(large[0])
            label = (
                f"Time per tenfold vertices, {len(small[0]):,} to {len(large[0]):,} ({after:.1f} s)"
            )
            row(label, f"{tenfold:.1f}×")

    def traffic(self) -> None:
        graph = core.Graph.from_faces(*self.b)
        steps = engine.make_steps(graph, 3, coupled=True)
        steps.signal, steps.values = steps.pack(self.b[0]), steps.pack(self.b[0])
        # Per edge: index, weight, and the state in and out. Per vertex: start, value, and the share
        # and the right-hand side in and out.
        moved = graph.adjacency.nnz * (4 + 4 + 32) + graph.vertex_count * (4 + 32 + 32 + 32)
        ours = moved / seconds(lambda: steps.shrink(1, 1, 0, 0), 20) / 1e9
        source, target = np.ones((2, moved // 16))
        copy = 2 * source.nbytes / seconds(lambda: np.copyto(target, source), 20) / 1e9
        row(
            "Memory traffic of the edge pass",
            f"{ours:.0f} GB/s; a one-thread copy moves {copy:.0f} GB/s",
        )

    def processes(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            for label in ("First compile", "Warm start"):
                took = in_process(_START, NUMBA_CACHE_DIR=folder)[0]
                row(f"{label}: imports and a first small stack", f"{took:.1f} s")
            path = Path(folder) / "b.npz"
            np.savez(path, *self.b)
            peak = in_process(_MEMORY, path)[0] / len(self.b[0])
            row("Peak memory of the core on B, results included", f"{peak:.0f} bytes per vertex")
            script = "from benchmarks import in_blender; in_blender.main()"
            operator, usual, *sliders = in_process(script, path)
        row(f"The Decompose operator on B ({operator:.1f} s)", f"{operator / usual:.2f}× B")
        kinds = ("mesh positions", "cloud positions", "colours")
        for kind, ours, bare in zip(kinds, sliders[::2], sliders[1::2], strict=True):
            label = f"Slider on a million vertices, {kind} ({ours * 1e3:.0f} ms)"
            row(label, f"{ours / bare:.2f}× bare")

    def texture(self) -> None:
        from PIL import Image

        photograph = Image.open(scans.FOLDER / "astronaut.png").convert("RGB")
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "texture.png"
            Image.fromarray(np.tile(photograph, (8, 8, 1))).save(path, compress_level=1)
            took, peak = in_process(_TEXTURE, path)
        row("`enhance` on a 4096² texture", f"{took:.0f} s, {peak / 1e9:.1f} GB")

    def window(self) -> None:
        if not real_blender.EXECUTABLE:
            return row("The window", "not measured: set $BLENDER")
        with tempfile.TemporaryDirectory() as folder:
            profile = real_blender.Profile(Path(folder))
            profile.install()
            printed = profile.window(Path(__file__).with_name("window_story.py")).stdout
        blocked, cancel = map(float, printed.split("SECONDS")[1].split()[:2])
        row(
            "Longest block of the window on a million vertices, first compile included",
            f"{blocked:.2f} s",
        )
        row("From Esc until the worker is gone", f"{cancel:.2f} s")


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


_START = """
import time
start = time.perf_counter()
from tools import shapes
shapes.solve("decompose", *shapes.sphere(2000, bumps=0.05))
print(time.perf_counter() - start)
"""
_TEXTURE = """
import os, sys, time
from detail_layers import cli
start = time.perf_counter()
code = cli.main(["enhance", sys.argv[1], sys.argv[1], "--overwrite", "--fine", "2"])
words = open("/proc/self/status").read().split()
print(time.perf_counter() - start, int(words[words.index("VmHWM:") + 1]) * 1024, flush=True)
os._exit(code)
"""
_MEMORY = """
import sys, numpy
from detail_layers import core
def status(name):
    words = open("/proc/self/status").read().split()
    return int(words[words.index(name) + 1]) * 1024
points, faces = numpy.load(sys.argv[1]).values()
core.solve_rof(core.Graph.from_points(points[:999]), points[:999], 1)
before = status("VmRSS:")
stack = core.decompose(core.Graph.from_faces(points, faces), points, layers=9, first_scale=16)
print(status("VmHWM:") - before)
"""
_PARTS = (
    "meshlab",
    "baseline",
    "papers",
    "cloud",
    "order",
    "uneven",
    "threads",
    "processes",
    "traffic",
    "scaling",
    "texture",
    "window",
)

if __name__ == "__main__":
    run = Run()
    print("| Measure | Result |\n|---|---|")
    for part in sys.argv[1:] or _PARTS:
        getattr(run, part)()
