"""The first Decompose after installing, against the second: `python -m benchmarks.first_run`.

It is timed in the window of a real Blender, from the press to the sliders, on 50,000 vertices.
"""

from __future__ import annotations

import os
import shutil
import tempfile
from pathlib import Path

from benchmarks import scans
from benchmarks.timing import row
from tools import real_blender

_STORY = Path(__file__).with_name("first_run_story.py")


def _as_installed(profile: real_blender.Profile) -> None:
    """Forget what Numba has compiled, and Python too."""
    for folder in (profile.cache, *(profile.folder / "profile").rglob("__pycache__")):
        shutil.rmtree(folder, ignore_errors=True)


def _measure(label: str, profile: real_blender.Profile, model: Path, when: str) -> None:
    _as_installed(profile)
    done = profile.window(_STORY, model, when)
    if "SECONDS" not in done.stdout:
        raise RuntimeError(done.stdout + done.stderr)
    first, second, warm = map(float, done.stdout.split("SECONDS")[1].split()[:3])
    row(label, f"{first:.1f} s", f"{second:.1f} s", f"{first / second:.1f}×", f"{warm:.0f} s")


def main() -> None:
    if not real_blender.EXECUTABLE:
        return row("The first run", "not measured: set $BLENDER")
    os.environ.pop(
        "PYTHONDONTWRITEBYTECODE", None
    )  # Or every run would compile the wheels' Python.
    with tempfile.TemporaryDirectory() as folder:
        profile, model = real_blender.Profile(Path(folder)), Path(folder, "model.ply")
        scans.mesh_set(*scans.armadillo(1, 25_000)).save_current_mesh(str(model))
        profile.install(kernels=True)
        row("Decompose is pressed", "First", "Second", "Ratio", "All is compiled after")
        _measure("At once", profile, model, "at once")
        shutil.rmtree(profile.add_on / "kernels")
        _measure("At once, from a zip without kernels", profile, model, "at once")
        _measure("Once the panel has compiled it, from that zip", profile, model, "later")


if __name__ == "__main__":
    main()
