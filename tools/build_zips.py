"""Build one zip per platform and Python: `python -m tools.build_zips [TARGET ...]`."""

from __future__ import annotations

import importlib.util
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import tomllib

ROOT = Path(__file__).parents[1]
LARGEST_ZIP = 200_000_000

# The wheel tags of each platform. The macOS versions are the oldest for which all wheels exist.
PLATFORMS = {
    "linux_x64": ["manylinux_2_28_x86_64", "manylinux2014_x86_64"],
    "windows_x64": ["win_amd64"],
    "macos_arm64": ["macosx_12_0_arm64"],
    "macos_x64": ["macosx_11_0_x86_64"],
}
TARGETS = [f"{platform}-py{python}" for platform in PLATFORMS for python in ("311", "313")]


def _pins(platform: str) -> list[str]:
    """Versions that work on every NumPy from Blender 4.2's 1.24 on. NumPy itself is Blender's."""
    intel_mac = platform == "macos_x64"  # Numba's wheels for it end here.
    numba = (
        ["numba==0.62.1", "llvmlite==0.45.1"]
        if intel_mac
        else ["numba==0.68.1", "llvmlite==0.50.0"]
    )
    return ["scipy==1.15.3", "pyamg==5.4.1", *numba]


def extension_tool(*arguments: str | Path) -> None:
    """Run Blender's own `extension` command, which the bpy wheel holds as a plain script."""
    spec = importlib.util.find_spec("bpy")
    if spec is None or spec.origin is None:
        sys.exit("Building needs the bpy module. Use Python 3.11 or 3.13, or run `make zip`.")
    script = next(Path(spec.origin).parent.glob("*/scripts/addons_core/bl_pkg/cli/blender_ext.py"))
    subprocess.run([sys.executable, script, *arguments], check=True, stdout=subprocess.DEVNULL)


def copy_source(stage: Path) -> None:
    """Copy what pip would install, and the licence."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    for package in project["tool"]["setuptools"]["packages"]:
        folder = Path(*package.split(".")[1:])
        (stage / folder).mkdir(parents=True, exist_ok=True)
        for file in (ROOT / folder).iterdir():
            if file.suffix in (".py", ".npy"):
                shutil.copy(file, stage / folder)
    shutil.copy(ROOT / "LICENSE", stage)


def build(target: str, folder: Path) -> Path:
    platform, python = target.split("-py")
    manifest = (ROOT / "blender_manifest.toml").read_text()
    path = folder / f"detail_layers-{tomllib.loads(manifest)['version']}-{target}.zip"
    folder.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as temporary:
        stage = Path(temporary)
        copy_source(stage)
        download = [
            sys.executable,
            "-m",
            "pip",
            "download",
            "-qq",
            "--no-deps",
            "--only-binary=:all:",
        ]
        download += ["--dest", str(stage / "wheels"), "--python-version", python]
        download += [f"--platform={tag}" for tag in PLATFORMS[platform]]
        subprocess.run([*download, *_pins(platform)], check=True)
        wheels = sorted(f"./wheels/{wheel.name}" for wheel in (stage / "wheels").iterdir())
        added = f'platforms = ["{platform.replace("_", "-")}"]\n'
        added += f"wheels = {json.dumps(wheels, indent=2)}\n"
        (stage / "blender_manifest.toml").write_text(manifest.replace("\n[", f"{added}\n[", 1))
        extension_tool("build", "--source-dir", stage, "--output-filepath", path)
    extension_tool("validate", path)
    if path.stat().st_size >= LARGEST_ZIP:
        sys.exit(f"{path} is over the upload limit of {LARGEST_ZIP / 1e6:.0f} MB.")
    return path


if __name__ == "__main__":
    for name in sys.argv[1:] or TARGETS:
        if name not in TARGETS:
            sys.exit(f"Unknown target {name}. Use: {', '.join(TARGETS)}.")
        built = build(name, ROOT / "dist")
        print(f"{built.relative_to(ROOT)}: {built.stat().st_size / 1e6:.0f} MB")
