"""What a user waits for, as in `docs/performance.md`: `python -m benchmarks.commands [PART ...]`.

Each command runs in a new process, from its start to the written file. The unit is MeshLab's
Taubin filter on the 692k armadillo, timed before and after each. Inputs are kept in `build/bench`.
The parts `window` and `largest` take long, and run only if they are named.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from benchmarks import no_blas, scans
from benchmarks.timing import Mesh, row, seconds
from detail_layers.core.tasks import memory
from detail_layers.core.tasks.settings import Settings
from detail_layers.core.tasks.table import TaskName
from tools import measures, real_blender, shapes
from tools.build_zips import copy_source

FOLDER = Path(__file__).parents[1] / "build" / "bench"
# Loop subdivisions, and the faces that the armadillo is decimated to before them.
MESHES = {"69k": (1, 34_590), "346k": (2, 43_240), "692k": (2, 0), "6.9M": (4, 54_050)}
CYLINDER = 3000, 230  # Vertices around each cap, and rings.
_NOISE, _GRAIN = 0.2, 0.15  # Edges: along the normals for `denoise`, and along each axis.
_THICKNESS, _GAP = 0.3, 0.01  # Edges, between the two shells of a wall and of a duplicate.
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


def _armadillo(size: str) -> Mesh:
    return scans.arrays(scans.read(model(size)))


def _noisy(size: str) -> Mesh:
    points, faces = _armadillo(size)
    noise = np.random.default_rng(0).normal(0, _NOISE, (len(points), 1))
    return points + noise * measures.vertex_normals(points, faces), faces


def _grainy(size: str) -> Mesh:
    points, faces = _armadillo(size)
    return points + np.random.default_rng(0).normal(0, _GRAIN, points.shape), faces


def _doubled(size: str, offset: float) -> Mesh:
    """With a copy along the normals. One that lies inside faces inward."""
    points, faces = _armadillo(size)
    copy = points + offset * measures.vertex_normals(points, faces)
    more = len(points) + (faces if offset > 0 else faces[:, ::-1])
    return np.vstack([points, copy]), np.vstack([faces, more])


def _capped(_size: str) -> Mesh:
    """A cylinder with square cells and faint relief. Its caps are fans, as n-gons become."""
    segments, rings = CYLINDER
    points, faces = shapes.cylinder(segments, rings)
    points *= segments / (2 * np.pi), segments / (2 * np.pi), (rings - 1) / 2
    relief = sum(width / 60 * np.sin(points / width).prod(axis=1) for width in (1, 3, 9))
    points[:, :2] *= 1 + relief[:, None] * 2 * np.pi / segments
    return points, faces


def _dragon(size: str) -> Mesh:
    meshes = scans.read("dragon_large.ply")
    if size == "tenth":
        meshes.meshing_decimation_quadric_edge_collapse(targetperc=0.1)
    return scans.with_unit_edges(meshes)


_KINDS: dict[str, Callable[[str], Mesh]] = {
    "clean": lambda size: scans.armadillo(*MESHES[size]),
    "noisy": _noisy,
    "cloud": lambda size: (_noisy(size)[0], shapes.NO_FACES),
    "grainy": _grainy,
    "wall": lambda size: _doubled(size, -_THICKNESS),
    "duplicate": lambda size: _doubled(size, _GAP),
    "capped": _capped,
    "dragon": _dragon,
}


def model(size: str, kind: str = "clean") -> Path:
    """A PLY file of one of the `_KINDS`."""
    if not (path := FOLDER / f"{size}-{kind}.ply").exists():
        meshes = scans.mesh_set(*_KINDS[kind](size))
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
        output = Path(folder, "out.png" if path.suffix == ".png" else "out.ply")
        command = [sys.executable, "-c", _COMMAND, name, path, output]
        start = time.perf_counter()
        printed = subprocess.check_output([*command, *options], env=os.environ | environment)
        return Cost(time.perf_counter() - start, int(printed.split()[-1]))


class Run:
    def __init__(self) -> None:
        self._armadillo = _armadillo("692k")
        self._plain = 0.0  # The units of `enhance`, once they are measured.
        # Here and below, an untimed run compiles what a change of the code has outdated.
        cost(model("692k"), *_ENHANCE)

    def _unit(self) -> float:
        return seconds(scans.mesh_set(*self._armadillo).apply_coord_taubin_smoothing)

    def _job(self, label: str, rounds: int, path: Path, *command: str, **environment: str) -> float:
        """Prints a row and returns its units.

        Each round is held against the units just before and after it, as speed drifts.
        """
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
        return float(np.median(ratios))

    def _enhance(self) -> float:
        self._plain = self._plain or self._job("`enhance`, 692k", 3, model("692k"), *_ENHANCE)
        return self._plain

    def meshes(self) -> None:
        self._enhance()
        cost(model("69k"), *_ENHANCE, "--keep-creases")
        self._job("The same with Keep Creases", 1, model("692k"), *_ENHANCE, "--keep-creases")

    def hard(self) -> None:
        plain = self._enhance()
        paths = {
            "noise of 0.15 edges on each axis": model("692k", "grainy"),
            "n-gon caps of 3,000 vertices": model("692k", "capped"),
            "two shells, as a wall 0.3 edges thick": model("346k", "wall"),
            "two shells, 0.01 edges apart": model("346k", "duplicate"),
        }
        units = {
            name: self._job(f"With {name}", 1, path, *_ENHANCE) for name, path in paths.items()
        }
        for name, own in units.items():
            row(f"With {name}", f"{own / plain:.1f}× the plain mesh")

    def denoise(self) -> None:
        for kind, label in (("noisy", "`denoise`, 692k mesh"), ("cloud", "The same as a cloud")):
            cost(model("69k", kind), "denoise")
            self._job(label, 2, model("692k", kind), "denoise")

    def without_blas(self) -> None:
        jobs = {
            "`enhance`, 692k": ("clean", _ENHANCE),
            "`denoise`, mesh": ("noisy", ("denoise",)),
            "`denoise`, cloud": ("cloud", ("denoise",)),
        }
        with tempfile.TemporaryDirectory() as folder:
            copy_source(package := Path(folder, "detail_layers"))
            no_blas.rewrite(package)
            for label, (kind, command) in jobs.items():
                cost(model("692k" if kind == "clean" else "69k", kind), *command, PYTHONPATH=folder)
                path = model("692k", kind)
                self._job(f"{label}, without BLAS", 1, path, *command, PYTHONPATH=folder)

    def textures(self) -> None:
        cost(texture(512), *_ENHANCE)
        for size, rounds in ((2048, 3), (4096, 1)):
            self._job(f"`enhance`, {size}² texture", rounds, texture(size), *_ENHANCE)

    def printing(self) -> None:
        """The head's normal map is tiled, so that it asks for the most faces."""
        head, normals = scans.FOLDER / "LeePerrySmith.glb", FOLDER / "normals.png"
        pixels = Image.open(scans.FOLDER / "LeePerrySmith_normal.jpg")
        Image.fromarray(np.tile(pixels, (3, 3, 1))).save(normals, compress_level=1)
        emboss = "emboss", "--normal", str(normals)
        cost(head, *emboss, "--spacing", "0.1", "--nozzle", "0.2")
        self._job("`emboss`, to a million vertices", 1, head, *emboss)
        nozzle = np.ptp(self._armadillo[0], axis=0).max() * 0.4 / 60
        self._job("`enhance --nozzle`, 692k", 1, model("692k"), "enhance", "--nozzle", str(nozzle))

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
        cost(model("69k", "noisy"), "denoise")
        for name, kind in (("armadillo", "clean"), ("noise on each axis", "grainy")):
            _tenfold(f"`enhance`, {name}", "decompose", model("69k", kind), model("692k", kind))
        _tenfold("`enhance`, dragon", "decompose", model("tenth", "dragon"), model("all", "dragon"))
        _tenfold("`denoise`", "denoise", model("69k", "noisy"), model("692k", "noisy"))

    def largest(self) -> None:
        cost(model("69k", "noisy"), "denoise")
        cost(texture(512), *_ENHANCE)
        _tenfold("`enhance`, armadillo", "decompose", model("692k"), model("6.9M"))
        _tenfold("`denoise`", "denoise", model("692k", "noisy"), model("6.9M", "noisy"))
        self._job("`enhance`, 8192² texture", 1, texture(8192), *_ENHANCE)


def _tenfold(label: str, task: TaskName, small: Path, large: Path) -> None:
    """The row has the time, the peak memory, that per further vertex, and its estimate."""
    command = _ENHANCE if task == "decompose" else (task,)
    before, after = cost(small, *command), cost(large, *command)
    few, many = _count(small), _count(large)
    row(
        f"{label}, {few:,} to {many:,}",
        f"{after.seconds:.1f} s, {after.seconds / before.seconds:.1f}×",
        f"{after.peak / 1e9:.2f} GB, {after.peak / before.peak:.1f}×",
        f"{(after.peak - before.peak) / (many - few):,.0f} B",
        f"{memory.needed_bytes(task, 'POSITION', many, Settings()) / 1e9:.2f} GB",
    )


def _count(path: Path) -> int:
    with path.open("rb") as file:
        return int(file.read(999).split(b"element vertex")[1].split()[0])


PARTS = "meshes", "hard", "denoise", "without_blas", "textures", "printing", "scaling"

if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    # With this set, the extension's wheels would be compiled anew for each job. pip's are not.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    # The copy without BLAS then finds the same kernels.
    os.environ.setdefault("DETAIL_LAYERS_CACHE", str(FOLDER / "kernels"))
    run = Run()
    for part in sys.argv[1:] or PARTS:
        getattr(run, part)()
