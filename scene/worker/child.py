"""The script that `process` starts: `python child.py FOLDER` runs the job in that folder.

With `--warm-up` it compiles the kernels of the sample jobs until that job comes.
"""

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


class _JobHasCome(BaseException):
    """Ends the warm-up."""


class _Worker:
    def __init__(self, folder: Path) -> None:
        self._folder, self._process = folder, _load("scene.worker.process")
        if self._process.lacks_cpp_runtime():  # The system's is kept up to date, so it comes first.
            _use_blenders_cpp_runtime()
        _remove_abandoned(folder.parent.glob(f"{self._process.FOLDER_PREFIX}*"))
        self._runner = _load("core.tasks.runner")
        self._compiling = _load("core.solvers.engine.compiling")
        self._tell(loaded=True)

    def _tell(self, **message: object) -> None:
        with (self._folder / self._process.MESSAGES).open("a") as file:
            file.write(json.dumps(message) + "\n")

    def _give_way(self, *_progress: object) -> None:
        if (self._folder / self._process.JOB).exists():
            raise _JobHasCome

    def warm_up(self) -> None:
        """It stops between two kernels, so the job finds all that was begun."""

        def compiling() -> None:
            self._give_way()
            self._tell(compiling=True)

        with contextlib.suppress(_JobHasCome), self._compiling.announced(compiling):
            for name, job in _load("scene.worker.samples").jobs().items():
                self._tell(stage=name)
                self._runner.run(job, self._give_way)
            self._tell(warm=True)

    def work(self) -> None:
        while not (self._folder / self._process.HANDED_OVER).exists():
            if not self._folder.exists():  # The parent died before it told the watchdog of us.
                return
            time.sleep(_WAIT)

        def report(stage: str, fraction: float) -> None:
            self._tell(stage=stage, fraction=fraction, compiling=progress.kernels > 0)

        progress = _load("core.progress").CompileProgress(report)
        self._compiling.use_shipped_kernels()  # A warm-up follows the job.
        try:
            job = _load("core.tasks.job").Job.load(self._folder / self._process.JOB)
            with self._compiling.announced(progress.compiling):
                self._runner.run(job, progress).save(self._folder / self._process.RESULT)
        except _load("core.errors").DetailLayersError as error:
            self._tell(error=str(error))


def main(folder: Path, warm_up: bool) -> None:
    if sys.platform != "win32":
        os.nice(_NICENESS)
    _load("core.threads").limit_threads()
    _load("core.tasks.memory").reuse_freed_memory()
    gc.disable()  # Loading the libraries leaves no garbage.
    worker = _Worker(folder)
    gc.freeze()
    gc.enable()
    if warm_up:
        worker.warm_up()
    worker.work()


if __name__ == "__main__":
    main(Path(sys.argv[1]), "--warm-up" in sys.argv)
    os._exit(0)  # The user would wait for Python's shutdown too.
