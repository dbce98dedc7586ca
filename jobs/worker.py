"""The child process of `jobs.process`: `python worker.py FOLDER` runs the job in that folder."""

from __future__ import annotations

import importlib
import importlib.util
import json
import os
import shutil
import sys
import threading
from pathlib import Path
from types import ModuleType

_PACKAGE = "detail_layers"
_NICENESS = 5  # The window comes first.


def _leave_with_parent(folder: Path) -> None:
    """Wait for the end of standard input: a silent pipe that closes however the parent ends."""
    if sys.platform == "win32":  # A blocking read there would stall the loading of libraries.
        import _winapi

        parent = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, int(sys.argv[2]))
        _winapi.WaitForSingleObject(parent, _winapi.INFINITE)
    else:
        os.read(0, 1)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def _load(module: str) -> ModuleType:
    """Import from the package around this file, whatever its folder is called."""
    if _PACKAGE not in sys.modules:
        spec = importlib.util.spec_from_file_location(
            _PACKAGE, Path(__file__).parent.with_name("__init__.py")
        )
        assert spec and spec.loader
        sys.modules[_PACKAGE] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[_PACKAGE])
    return importlib.import_module(f"{_PACKAGE}.{module}")


def main(folder: Path) -> None:
    threading.Thread(target=_leave_with_parent, args=(folder,), daemon=True).start()
    if sys.platform != "win32":
        os.nice(_NICENESS)
    process = _load("jobs.process")

    def tell(**message: str | float) -> None:
        with (folder / process.MESSAGES).open("a") as file:
            file.write(json.dumps(message) + "\n")

    try:
        job = _load("jobs.job").Job.load(folder / process.JOB)
        result = _load("jobs.runner").run(job, lambda stage, done: tell(stage=stage, fraction=done))
        result.save(folder / process.RESULT)
    except _load("core.errors").DetailLayersError as error:
        tell(error=str(error))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
