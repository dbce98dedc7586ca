"""Remake the pictures of the docs: `make pictures`. It needs the scans, and `$BLENDER`."""

from __future__ import annotations

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from detail_layers import api, cli
from detail_layers.command_line import inputs
from detail_layers.command_line.views import preview
from detail_layers.core.arrays import Array
from detail_layers.core.graph import face_sides, weighted_graph
from detail_layers.scene.access import objects
from tools import inscriptions, real_blender

IMAGES = Path(__file__).parents[1] / "docs" / "images"
PHOTOGRAPH = Path(__file__).parents[2] / "shared" / "data" / "astronaut.png"
IN_THE_DOCS = (
    "layers",
    "regions",
    "view-layer",
    "denoise",
    "cloud",
    "image",
    "transfer",
    "tiles",
    "printing",
)


def _unsharp(points: Array, faces: Array) -> Array:
    """Triple what five steps of Laplacian smoothing take away."""
    links = weighted_graph(len(points), face_sides(faces), np.ones(faces.size)).adjacency
    smooth = points
    for _ in range(5):
        smooth = (links @ smooth + smooth) / (links @ np.ones((len(points), 1)) + 1)
    return points + 2 * (points - smooth)


def _beside_an_unsharp_mask(name: str) -> Array:
    """The scan, Fine and Medium at 3, and the unsharp mask."""
    (obj,) = inputs.load(PHOTOGRAPH.with_name(name)).objects
    camera = preview.Camera([obj], "POSITION")
    views = [camera.render([obj])]
    api.decompose(obj)
    api.set_gains(obj, fine=3, medium=3)
    views.append(camera.render([obj]))
    api.remove(obj)
    faces = np.array([face.vertices for face in obj.data.loop_triangles])
    objects.set_own_positions(obj, _unsharp(objects.positions(obj).astype(float), faces))
    return np.hstack([*views, camera.render([obj])])


def main(folder: Path) -> None:
    if not real_blender.EXECUTABLE:
        sys.exit("Set BLENDER to a Blender executable.")
    rows = np.vstack([*map(_beside_an_unsharp_mask, ("lionstatue.obj", "skull_decimated.obj"))])
    (folder / "form.png").write_bytes(preview.pair_file(*np.hsplit(rows, 2)))
    Image.open(folder / "form.png").resize((1620, 1080)).save(IMAGES / "form.jpg", quality=85)
    stone = inscriptions.slab(240, stroke=4, depth=0.15, noise=0.02)
    np.savetxt(folder / "stone.xyz", stone.points / 2)
    if cli.main(["relief", str(folder / "stone.xyz"), str(folder / "stone.png"), "--unit", "mm"]):
        sys.exit(1)
    Image.open(folder / "stone.png").reduce(3).save(IMAGES / "relief.jpg", quality=88)
    photograph = shutil.copy(PHOTOGRAPH, folder)
    for pattern in ("LeePerrySmith*", "lionstatue.obj"):
        for path in PHOTOGRAPH.parent.glob(pattern):
            shutil.copy(path, folder)
    profile = real_blender.Profile(folder)
    profile.install()
    done = profile.window(Path(__file__).with_name("pictures_story.py"), photograph)
    if "THE END" not in done.stdout:
        sys.exit(done.stdout + done.stderr)
    others = IMAGES.parents[1] / "build" / "panels"  # The remaining states, to look at.
    others.mkdir(parents=True, exist_ok=True)
    for path in folder.glob("*.screen"):
        screen = real_blender.screen_picture(path)
        x, y, width, height = json.loads(path.with_suffix(".json").read_text())
        top = screen.height - y - height
        editor = screen.crop((x + 180, top + 26, x + width, top + height))
        editor.save(
            (IMAGES if path.stem in IN_THE_DOCS else others) / f"{path.stem}.jpg", quality=88
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
    os._exit(0)  # bpy can hang while Python shuts down.
