"""The script that `process` starts: `python child.py FOLDER` runs the job in that folder."""

from __future__ import annotations

import contextlib
import gc
import importlib
import json
import os
import shutil
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

# This makes the script stand in for the package around it, whatever that folder is called.
__path__ = [str(Path(__file__).parents[2])]

_NICENESS = 5  # The window comes first.
_WAIT = 0.01  # Seconds between two looks for the job.
_ABANDONED = 2 * 24 * 3600  # Seconds. No job is this old.


def _load(module: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{module}")


def _remove_abandoned(folders: Iterator[Path]) -> None:
    """A folder stays behind when both processes die at once, as in a power cut."""
    for folder in folders:
        with contextlib.suppress(OSError):
            if time.time() - folder.stat().st_mtime > _ABANDONED:
                shutil.rmtree(folder)


def _use_blenders_cpp_runtime() -> None:
    """Blender keeps it in a folder where its Python, started alone, does not look."""
    for above in Path(sys.executable).parents:
        if sys.platform == "win32" and (above / "blender.crt").is_dir():
            os.add_dll_directory(str(above / "blender.crt"))


def main(folder: Path) -> None:
    if sys.platform != "win32":
        os.nice(_NICENESS)
    _load("core.tasks.memory").reuse_freed_memory()
    gc.disable()  # Loading the libraries leaves no garbage.
    process = _load("scene.worker.process")
    if process.lacks_cpp_runtime():  # The system's is kept up to date, so it comes first.
        _use_blenders_cpp_runtime()
    _remove_abandoned(folder.parent.glob(f"{process.FOLDER_PREFIX}*"))
    runner = _load("core.tasks.runner")
    gc.freeze()
    gc.enable()
    while not (folder / process.MESSAGES).exists():
        if not folder.exists():  # The parent died before it could tell the watchdog of us.
            return
        time.sleep(_WAIT)

    def tell(**message: str | float) -> None:
        with (folder / process.MESSAGES).open("a") as file:
            file.write(json.dumps(message) + "\n")

    try:
        job = _load("core.tasks.job").Job.load(folder / process.JOB)
        result = runner.run(job, lambda stage, done: tell(stage=stage, fraction=done))
        result.save(folder / process.RESULT)
    except _load("core.errors").DetailLayersError as error:
        tell(error=str(error))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
    os._exit(0)  # The user would wait for Python's shutdown too.
