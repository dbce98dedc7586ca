"""What a user waits for, as in `docs/performance.md`: `python -m benchmarks.commands [PART ...]`.

Each command runs in a new process, from its start to the written file. The unit is MeshLab's
Taubin filter on the 692k armadillo, timed between the commands. Inputs are kept in `build/bench`.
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
from detail_layers.jobs import memory
from detail_layers.jobs.settings import Settings
from detail_layers.jobs.tasks import TaskName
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


def cost(path: Path, name: str, *options: str, rounds: int = 1, **environment: str) -> Cost:
    """That of the fastest round."""
    costs = []
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-c", _COMMAND, name, path, Path(folder) / path.name]
            start = time.perf_counter()
            printed = subprocess.check_output([*command, *options], env=os.environ | environment)
            costs.append(Cost(time.perf_counter() - start, int(printed.split()[-1])))
    return min(costs)


class Run:
    def __init__(self) -> None:
        self._armadillo = scans.arrays(scans.read(model("692k")))
        self._units: list[float] = []
        self._costs: dict[str, Cost] = {}

    def _note(self, job: str, found: Cost) -> None:
        self._units.append(seconds(scans.mesh_set(*self._armadillo).apply_coord_taubin_smoothing))
        self._costs[job] = found

    def table(self) -> None:
        """The unit is the fastest run too."""
        for job, (took, peak) in self._costs.items():
            row(job, f"{took:.1f} s", f"{took / min(self._units):.1f}", f"{peak / 1e9:.1f} GB")
        print(f"The unit took {', '.join(f'{unit:.2f}' for unit in self._units)} s.")

    def meshes(self) -> None:
        clean = model("692k")
        self._note("`enhance`, 692k vertices", cost(clean, *_ENHANCE, rounds=3))
        self._note("The same with Keep Creases", cost(clean, *_ENHANCE, "--keep-creases", rounds=2))
        self._note("`denoise`, 692k mesh", cost(model("692k", "noisy"), "denoise", rounds=2))
        self._note(
            "`denoise`, the same as a cloud", cost(model("692k", "cloud"), "denoise", rounds=2)
        )

    def textures(self) -> None:
        for size in (2048, 4096, 8192):
            found = cost(texture(size), *_ENHANCE, rounds=2 if size == 2048 else 1)
            self._note(f"`enhance`, {size}² texture", found)

    def first_run(self) -> None:
        with tempfile.TemporaryDirectory() as cache:
            for label in ("`enhance`, 69k vertices, first run after installing", "The same again"):
                self._note(label, cost(model("69k"), *_ENHANCE, DETAIL_LAYERS_CACHE=cache))

    def window(self) -> None:
        if not real_blender.EXECUTABLE:
            return row("The window", "not measured: set $BLENDER")
        with tempfile.TemporaryDirectory() as folder:
            profile = real_blender.Profile(Path(folder))
            profile.install()
            done = profile.window(Path(__file__).with_name("window_story.py"), model("692k"))
        button, blocked, cancel = map(float, done.stdout.split("SECONDS")[1].split()[:3])
        command = cost(model("692k"), *_ENHANCE, rounds=3).seconds
        row(
            "Decompose, from click to sliders",
            f"{button:.1f} s",
            f"{button / command:.2f}× `enhance`",
        )
        row("Longest block of the window meanwhile", f"{blocked:.2f} s")
        row("From Esc until the worker is gone", f"{cancel:.2f} s")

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
    run = Run()
    for part in sys.argv[1:] or ("meshes", "textures", "first_run", "window", "scaling"):
        getattr(run, part)()
    run.table()
