"""Build one zip per platform and Python, and the index from which Blender picks the right one."""

from __future__ import annotations

import argparse
import importlib.util
import json
import os
import shutil
import subprocess
import sys
import sysconfig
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
# Kernels are compiled on the system that they are for. On macOS they fit only that very release.
_HOST = {"linux-x86_64": "linux_x64", "win-amd64": "windows_x64"}.get(sysconfig.get_platform())
# The package's name goes into the kernels' symbols. Under one of their own, they never link to a
# helper that was compiled for the user's processor, and that passes its vectors in another way.
_COMPILE = """
from portable.core.tasks import runner
from portable.scene.worker import samples
for job in samples.jobs().values():
    runner.run(job)
"""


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


def _pip(command: str, target: str, *arguments: str | Path) -> None:
    platform, python = target.split("-py")
    options = ["-qq", "--no-deps", "--only-binary=:all:", "--python-version", python]
    options += [f"--platform={tag}" for tag in PLATFORMS[platform]]
    subprocess.run([sys.executable, "-m", "pip", command, *options, *arguments], check=True)


def _find_python(version: str) -> str | None:
    """The interpreter for a version such as "313": `$PYTHON313`, or one on the PATH or in pyenv."""
    dotted = f"{version[0]}.{version[1:]}"
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    candidates = [
        os.environ.get(f"PYTHON{version}"),
        sys.executable,
        shutil.which(f"python{dotted}"),
    ]
    for python in filter(None, [*candidates, *pyenv.glob(f"versions/{dotted}.*/bin/python")]):
        answer = subprocess.run([python, "--version"], capture_output=True, text=True).stdout
        if answer.startswith(f"Python {dotted}."):
            return str(python)
    return None


def _add_kernels(stage: Path, target: str) -> None:
    """Compile the sample jobs with the zip's own wheels, for the oldest processors."""
    platform, version = target.split("-py")
    if platform != _HOST:
        return
    if not (python := _find_python(version)):
        print(f"{target} gets no kernels: set PYTHON{version} to that Python.", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as libraries:
        numpy = {"311": "numpy==1.26.4", "313": "numpy==2.3.4"}[version]  # As in Blender.
        _pip(
            "install", target, "--no-compile", "--target", libraries, numpy, *stage.glob("wheels/*")
        )
        variables = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
        variables |= {
            "PYTHONPATH": libraries,
            "NUMBA_CPU_NAME": "generic",
            "DETAIL_LAYERS_CACHE": str(stage / "kernels"),
        }
        subprocess.run([python, "-SBc", _COMPILE], cwd=stage.parent, env=variables, check=True)


def pack(stage: Path, platform: str, path: Path) -> None:
    """Give the staged files their manifest, and zip them."""
    manifest = (ROOT / "blender_manifest.toml").read_text()
    wheels = sorted(f"./wheels/{wheel.name}" for wheel in (stage / "wheels").iterdir())
    added = f'platforms = ["{platform.replace("_", "-")}"]\n'
    added += f"wheels = {json.dumps(wheels, indent=2)}\n"
    (stage / "blender_manifest.toml").write_text(manifest.replace("\n[", f"{added}\n[", 1))
    extension_tool("build", "--source-dir", stage, "--output-filepath", path)
    extension_tool("validate", path)
    if path.stat().st_size >= LARGEST_ZIP:
        sys.exit(f"{path} is over the upload limit of {LARGEST_ZIP / 1e6:.0f} MB.")


def _zip_name(target: str) -> str:
    version = tomllib.loads((ROOT / "blender_manifest.toml").read_text())["version"]
    return f"detail_layers-{version}-{target}.zip"


def build(target: str, folder: Path, *, kernels: bool = True, manual: bool = True) -> Path:
    platform, path = target.split("-py")[0], folder / _zip_name(target)
    with tempfile.TemporaryDirectory() as temporary:
        stage = Path(temporary, "portable")
        copy_source(stage)
        _pip("download", target, "--dest", stage / "wheels", *_pins(platform))
        if manual:
            from tools.manual import write_manual  # It needs the extra "zip".

            write_manual(ROOT, stage / "manual")
        if kernels:
            _add_kernels(stage, target)
        pack(stage, platform, path)
    return path


def write_index(folder: Path) -> None:
    """`index.json` for Blender and `index.html` for people. Their links are relative."""
    extension_tool("server-generate", "--repo-dir", folder, "--html")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.build_zips", description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"all, or some of {', '.join(TARGETS)}")
    parser.add_argument(
        "--no-kernels",
        action="store_true",
        help="for Blender's own extension platform, which allows compiled code only in wheels",
    )
    parser.add_argument("--index-only", action="store_true", help="of the zips that are in dist/")
    options = parser.parse_args()
    if unknown := set(options.targets) - set(TARGETS):
        parser.error(f"Unknown target {min(unknown)}. Use: {', '.join(TARGETS)}.")
    (folder := ROOT / "dist").mkdir(exist_ok=True)
    for target in () if options.index_only else options.targets or TARGETS:
        built = build(target, folder, kernels=not options.no_kernels)
        print(f"{built.relative_to(ROOT)}: {built.stat().st_size / 1e6:.0f} MB", flush=True)
    for path in folder.glob("detail_layers-*.zip"):
        if path.name not in map(_zip_name, TARGETS):  # Blender might take the older version.
            path.unlink()
    write_index(folder)
    print("dist/index.json: the repository's index")


if __name__ == "__main__":
    main()
