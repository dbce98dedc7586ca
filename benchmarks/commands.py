"""What a user waits for, as in `docs/performance.md`: `python -m benchmarks.commands [PART ...]`.

Each command runs in a new process, from its start to the written file. The unit is MeshLab's
Taubin filter on the 692k armadillo, timed before and after each. Inputs are kept in `build/bench`.
"""

from __future__ import annotations

import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from benchmarks import scans
from benchmarks.timing import row, seconds
from detail_layers.core.tasks import memory
from detail_layers.core.tasks.settings import Settings
from detail_layers.core.tasks.table import TaskName
from tools import measures, real_blender

FOLDER = Path(__file__).parents[1] / "build" / "bench"
# Loop subdivisions, and the faces that the armadillo is decimated to before them.
MESHES = {"69k": (1, 34_590), "692k": (2, 0), "6.9M": (4, 54_050)}
_NOISE = 0.2  # Edges.
_ENHANCE = "enhance", "--fine", "2"
# The kernel's own count of the peak would include this process, from before the new one started.
_COMMAND = """
from detail_layers import cli
def main(run=cli.main):
    code, words = run(), open("/proc/self/status").read().split()
    print(int(words[words.index("VmHWM:") + 1]) * 1024, flush=True)
    return code
cli.main = main
cli.script()
"""


class Cost(NamedTuple):
    seconds: float
    peak: int


def model(size: str, kind: str = "clean") -> Path:
    """The armadillo as a PLY file: "clean", "noisy", or the same noisy points as a "cloud"."""
    if not (path := FOLDER / f"{size}-{kind}.ply").exists():
        if kind == "clean":
            points, faces = scans.armadillo(*MESHES[size])
        else:
            points, faces = scans.arrays(scans.read(model(size)))
            noise = np.random.default_rng(0).normal(0, _NOISE, (len(points), 1))
            points = points + noise * measures.vertex_normals(points, faces)
        meshes = scans.mesh_set(points, faces[: 0 if kind == "cloud" else None])
        meshes.save_current_mesh(str(path), save_vertex_normal=False, save_vertex_color=False)
    return path


def texture(size: int) -> Path:
    """A photograph in tiles, so that every size has the same detail per pixel."""
    if not (path := FOLDER / f"{size}.png").exists():
        photograph = Image.open(scans.FOLDER / "astronaut.png").convert("RGB")
        count = size // photograph.width
        Image.fromarray(np.tile(photograph, (count, count, 1))).save(path, compress_level=1)
    return path


def cost(path: Path, name: str, *options: str, **environment: str) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", _COMMAND, name, path, Path(folder) / path.name]
        start = time.perf_counter()
        printed = subprocess.check_output([*command, *options], env=os.environ | environment)
        return Cost(time.perf_counter() - start, int(printed.split()[-1]))


class Run:
    def __init__(self) -> None:
        self._armadillo = scans.arrays(scans.read(model("692k")))
        cost(model("69k"), *_ENHANCE)  # It compiles what a change of the code has outdated.

    def _unit(self) -> float:
        return seconds(scans.mesh_set(*self._armadillo).apply_coord_taubin_smoothing)

    def _job(self, label: str, rounds: int, path: Path, *command: str, **environment: str) -> None:
        """Each round is held against the units just before and after it, as speed drifts."""
        units, costs = [self._unit()], []
        for _ in range(rounds):
            costs.append(cost(path, *command, **environment))
            units.append(self._unit())
        took, peaks = np.transpose(costs)
        ratios = 2 * took / np.add(units[:-1], units[1:])
        row(
            label,
            f"{np.median(took):.1f} s",
            f"{np.median(units):.1f} s",
            f"{np.median(ratios):.1f}",
            f"{ratios.max():.1f}" if rounds > 1 else "",
            f"{peaks.max() / 1e9:.1f} GB",
        )

    def meshes(self) -> None:
        cost(model("69k"), *_ENHANCE, "--keep-creases")
        for kind in ("noisy", "cloud"):
            cost(model("69k", kind), "denoise")
        self._job("`enhance`, 692k vertices", 5, model("692k"), *_ENHANCE)
        self._job("The same with Keep Creases", 3, model("692k"), *_ENHANCE, "--keep-creases")
        self._job("`denoise`, 692k mesh", 3, model("692k", "noisy"), "denoise")
        self._job("`denoise`, the same as a cloud", 3, model("692k", "cloud"), "denoise")

    def textures(self) -> None:
        for size, rounds in ((2048, 3), (4096, 3), (8192, 1)):
            self._job(f"`enhance`, {size}² texture", rounds, texture(size), *_ENHANCE)

    def first_run(self) -> None:
        with tempfile.TemporaryDirectory() as cache:
            for label in ("`enhance`, 69k vertices, first run after installing", "The same again"):
                self._job(label, 1, model("69k"), *_ENHANCE, DETAIL_LAYERS_CACHE=cache)

    def window(self) -> None:
        if not real_blender.EXECUTABLE:
            return row("The window", "not measured: set $BLENDER")
        story, path = Path(__file__).with_name("window_story.py"), model("692k")
        rounds, commands = [], []
        with tempfile.TemporaryDirectory() as folder:
            profile = real_blender.Profile(Path(folder))
            profile.install()
            for _ in range(6):  # The first compiles the engine.
                printed = profile.window(story, path).stdout.split("SECONDS")[1]
                rounds.append([float(word) for word in printed.split()[:3]])
                self._unit()  # As in `_job`, or the command would get Blender's warm memory.
                commands.append(cost(path, *_ENHANCE).seconds)
        button, blocked, cancel = np.transpose(rounds)
        ratios = 2 * button[1:] / np.add(commands[:-1], commands[1:])
        row(
            "Decompose, from click to sliders",
            f"{np.median(button[1:]):.1f} s",
            f"{np.median(ratios):.2f}× `enhance`, worst round {ratios.max():.2f}×",
        )
        row("Longest block of the window meanwhile", f"{blocked.max():.2f} s")
        row("From Esc until the worker is gone", f"{cancel.max():.2f} s")

    def scaling(self) -> None:
        jobs: dict[TaskName, tuple[str, tuple[str, ...]]] = {
            "decompose": ("clean", _ENHANCE),
            "denoise": ("noisy", ("denoise",)),
        }
        for task, (kind, command) in jobs.items():
            costs = {size: cost(model(size, kind), *command) for size in MESHES}
            for (small, before), (large, after) in itertools.pairwise(costs.items()):
                estimate = memory.needed_bytes(task, "POSITION", _count(large), Settings())
                more = _count(large) - _count(small)
                row(
                    f"`{command[0]}`, {small} to {large}",
                    f"{after.seconds:.1f} s, {after.seconds / before.seconds:.1f}×",
                    f"{after.peak / 1e9:.2f} GB, {after.peak / before.peak:.1f}×",
                    f"{(after.peak - before.peak) / more:,.0f} B",
                    f"{estimate / 1e9:.2f} GB",
                )


def _count(size: str) -> int:
    with model(size).open("rb") as file:
        return int(file.read(999).split(b"element vertex")[1].split()[0])


if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    # With this set, the extension's wheels would be compiled anew for each job. pip's are not.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    run = Run()
    for part in sys.argv[1:] or ("meshes", "textures", "first_run", "window", "scaling"):
        getattr(run, part)()
