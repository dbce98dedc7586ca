"""Reading and writing files, against Blender's importers and exporters.

`python -m benchmarks.files [VERTICES]`. Every vertex moves between our reading and our writing.
"""

from __future__ import annotations

import os
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import bpy
import numpy as np

from benchmarks.timing import seconds
from detail_layers.command_line import files, inputs
from detail_layers.command_line.console import captured
from detail_layers.command_line.formats.side_files import Output
from tools.models import add_mesh

ROUNDS = 3
_WM = bpy.ops.wm
FORMATS: dict[str, tuple[str, Any, Any]] = {
    "PLY": (".ply", _WM.ply_import, _WM.ply_export),
    "PLY, text": (".ply", _WM.ply_import, partial(_WM.ply_export, ascii_format=True)),
    "OBJ": (".obj", _WM.obj_import, partial(_WM.obj_export, export_normals=False)),
    "OBJ, normals": (".obj", _WM.obj_import, _WM.obj_export),
    "STL": (".stl", _WM.stl_import, _WM.stl_export),
    "STL, text": (".stl", _WM.stl_import, partial(_WM.stl_export, ascii_format=True)),
    "GLB": (".glb", bpy.ops.import_scene.gltf, bpy.ops.export_scene.gltf),
}


def add_terrain(count: int) -> None:
    size = round(count**0.5)
    x, y = np.indices((size, size)).reshape(2, -1)
    corner = (x * size + y)[(x < size - 1) & (y < size - 1)][:, None]
    faces = np.vstack([corner + np.array(steps) for steps in ([0, size, 1], [1, size, size + 1])])
    points = np.column_stack([x, y, 9 * np.sin(x / 20) * np.cos(y / 30)])
    add_mesh(
        (points + np.random.default_rng(0).normal(0, 0.1, points.shape)) / size, faces
    ).data.shade_smooth()


def ours(source: Path, target: Path) -> tuple[float, float]:
    models = []
    reading = seconds(lambda: models.append(files.read(source).model))
    (part,) = models[0].parts
    for column in (part.positions, *([part.normals.column] if part.normals else [])):
        column.values = column.values + 1e-3

    def write() -> None:
        models[0].save(output := Output(target))
        output.commit()

    return reading, seconds(write)


def blenders(source: Path, target: Path, load: Any, save: Any) -> tuple[float, float]:
    inputs.start_empty()
    with captured():
        return seconds(lambda: load(filepath=str(source))), seconds(
            lambda: save(filepath=str(target))
        )


def main(count: int) -> None:
    print(
        "| Format | MB | We read | We write | Blender reads | Blender writes | Ours ÷ Blender's |"
    )
    print("|---|---|---|---|---|---|---|")
    for name, (suffix, load, save) in FORMATS.items():
        with tempfile.TemporaryDirectory() as folder:
            source, target = (Path(folder) / f"{stem}{suffix}" for stem in ("in", "out"))
            inputs.start_empty()
            add_terrain(count)
            with captured():
                save(filepath=str(source))
            rounds = [
                ours(source, target) + blenders(source, target, load, save) for _ in range(ROUNDS)
            ]
            times = np.min(rounds, axis=0)
            cells = " | ".join(f"{time:.2f} s" for time in times)
            ratio = times[:2].sum() / times[2:].sum()
            print(
                f"| {name} | {source.stat().st_size / 1e6:.0f} | {cells} | {ratio:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)
    os._exit(0)  # bpy can hang while Python shuts down.
