"""Running a real Blender, with the built extension installed in a clean profile."""

from __future__ import annotations

import os
import shutil
import struct
import subprocess
import time
from pathlib import Path
from typing import Any

from tools import build_zips

EXECUTABLE = os.environ.get("BLENDER") or shutil.which("blender")


class Profile:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        for name in ("profile", "temp", "cache"):
            (folder / name).mkdir()
        self.add_on = folder / "profile/extensions/user_default/detail_layers"
        self.cache = folder / "profile/extensions/.user/user_default/detail_layers/cache"

    def run(
        self, *arguments: Any, prefix: tuple[str, ...] = ()
    ) -> subprocess.CompletedProcess[str]:
        folders = {"BLENDER_USER_RESOURCES": "profile", "TMPDIR": "temp"}
        # An imported bpy sets variables that point into its own folders.
        environment = {key: value for key, value in os.environ.items() if key != "OCIO"}
        environment |= {key: str(self.folder / name) for key, name in folders.items()}
        return subprocess.run(
            [*prefix, str(EXECUTABLE), *map(str, arguments)],
            env=environment,
            cwd=build_zips.ROOT,
            capture_output=True,
            text=True,
            timeout=900,
        )

    def python(self, code: str) -> str:
        """Run code in the background, and return what it printed."""
        done = self.run("--background", "--python-exit-code", 1, "--python-expr", code)
        if done.returncode:
            raise RuntimeError(done.stdout + done.stderr)
        return done.stdout

    def python_version(self) -> str:
        """As in the name of a zip, such as "311"."""
        printed = self.python("import sys; print('PYTHON', '%d%d' % sys.version_info[:2])")
        return printed.split("PYTHON")[1].split()[0]

    def install(self, *, kernels: bool = False, manual: bool = False) -> None:
        target = f"linux_x64-py{self.python_version()}"
        archive = build_zips.build(target, self.folder, kernels=kernels, manual=manual)
        self.run(
            "--command", "extension", "install-file", "-r", "user_default", "-e", archive
        ).check_returncode()
        self.python(
            "import bpy; bpy.context.preferences.view.show_splash = False;"
            "bpy.ops.wm.save_userpref()"
        )

    def window(self, story: Path, *arguments: Any) -> subprocess.CompletedProcess[str]:
        """Play a story of `tools.window` on a virtual screen."""
        end = time.monotonic() + 10
        while (self.folder / "Xvfb_screen0").exists() and time.monotonic() < end:
            time.sleep(0.1)  # The last server is still ending, and would delete the new one's file.
        screen = f"-screen 0 1280x900x24 -fbdir {self.folder}"
        return self.run(
            "--enable-event-simulate",
            "--window-geometry",
            0,
            0,
            1280,
            900,
            "--python",
            Path(__file__).with_name("window.py"),
            "--",
            story,
            self.folder,
            *arguments,
            prefix=("xvfb-run", "-a", "-s", screen),
        )


def screen_picture(path: Path) -> Any:
    """A copy of Xvfb's frame buffer as a Pillow image."""
    from PIL import Image

    content = path.read_bytes()
    header = struct.unpack(">25I", content[:100])
    pixels = content[header[0] + 12 * header[19] :]
    return Image.frombytes("RGB", header[4:6], pixels, "raw", "BGRX", header[12])
