"""Remake the pictures of the docs: `make pictures`. It needs the scans, and `$BLENDER`."""

from __future__ import annotations

import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from detail_layers import cli
from tools import inscriptions, real_blender

IMAGES = Path(__file__).parents[1] / "docs" / "images"
PHOTOGRAPH = Path(__file__).parents[2] / "shared" / "data" / "astronaut.png"
IN_THE_GUIDE = ("layers", "regions", "view-layer", "denoise", "cloud", "image", "transfer", "tiles")


def main(folder: Path) -> None:
    if not real_blender.EXECUTABLE:
        sys.exit("Set BLENDER to a Blender executable.")
    skull, preview = PHOTOGRAPH.with_name("skull_decimated.obj"), folder / "skull.png"
    gains = "--fine", "3", "--medium", "2"
    if cli.main(
        ["enhance", str(skull), str(folder / "skull.obj"), *gains, "--preview", str(preview)]
    ):
        sys.exit(1)
    Image.open(preview).convert("RGB").save(IMAGES / "skull.jpg", quality=88)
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
            (IMAGES if path.stem in IN_THE_GUIDE else others) / f"{path.stem}.jpg", quality=88
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
