"""Running a job in a child process, which the caller polls and can kill at any time."""

from __future__ import annotations

import contextlib
import ctypes
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import weakref
from pathlib import Path

from ...core.errors import DetailLayersError
from ...core.tasks.job import Job, Result
from .watchdog import Watchdog

FOLDER_PREFIX = "detail-layers-job-"
JOB, RESULT, MESSAGES = "job", "result", "messages"
_WRITING_TURN = 0.04  # Seconds. Short enough for the window to stay fluid.


def lacks_cpp_runtime() -> bool:
    """Numba needs MSVCP140.dll, which a new Windows does not have."""
    if sys.platform == "win32":
        try:
            ctypes.WinDLL("msvcp140.dll")
        except OSError:
            return True
    return False


class WorkerProcess:
    """The first calls of `poll` start the process and hand over the job. None takes long.

    `close` ends the process and deletes its files. So does the end of this Python, by a
    crash or a kill too.
    """

    def __init__(self, job: Job) -> None:
        self.stage, self.fraction = "Starting", 0.0
        self.folder = Path(tempfile.mkdtemp(prefix=FOLDER_PREFIX))
        self.processes: list[subprocess.Popen[bytes]] = []
        self._cleanup = contextlib.ExitStack()
        self._cleanup.callback(shutil.rmtree, self.folder, ignore_errors=True)
        self.close = weakref.finalize(self, self._cleanup.close)
        self._unwritten, self._handed_over = job.pieces(), False

    def _start(self) -> None:
        worker = Path(__file__).with_name("child.py")
        # The worker gets the parent's module path, which is where Blender put the bundled wheels.
        # Add-ons leave other things than strings in it, which imports ignore.
        path = os.pathsep.join(entry for entry in sys.path if isinstance(entry, str))
        variables = {"PYTHONPATH": path, "PYTHONSAFEPATH": "1", "PYTHONIOENCODING": "utf-8"}
        # In the folder, this open file would keep Windows from removing it.
        self._log = self._cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._watchdog = Watchdog(self.folder)
        self._cleanup.callback(self._watchdog.close)
        process = self._watchdog.start(
            [sys.executable, str(worker), str(self.folder)],
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
            env=os.environ | variables,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0)
            | getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0),
        )
        self.processes.append(process)

    def _hand_over(self) -> None:
        """Write some more of the job. The file for messages tells the worker that all is there."""
        deadline = time.monotonic() + _WRITING_TURN
        with (self.folder / JOB).open("ab") as file:
            for piece in self._unwritten:
                file.write(piece)
                if time.monotonic() > deadline:
                    return
        (self.folder / MESSAGES).touch()
        self._handed_over = True

    def poll(self) -> Result | None:
        """The result, or None while the job runs. Raises if it has failed."""
        if not self._handed_over:
            try:
                if not self.processes:  # It loads its libraries while the job is written.
                    self._start()
                self._hand_over()
            except OSError as error:
                raise DetailLayersError(
                    f"The worker could not start: {error}. "
                    "Check that the temporary folder has room."
                ) from error
            return None
        code = self._watchdog.poll()
        try:
            for line in (self.folder / MESSAGES).read_text().split("\n")[:-1]:
                message = json.loads(line)
                if "error" in message:
                    raise DetailLayersError(message["error"])
                self.stage, self.fraction = message["stage"], message["fraction"]
            if code is None:
                return None
            if code == 0:
                return Result.load(self.folder / RESULT)
            self._log.seek(0)
            lines = self._log.read().decode(errors="replace").strip().splitlines()
        except OSError as error:
            lines = [str(error)]
        raise DetailLayersError(
            f"The worker process died ({lines[-1] if lines else f'exit code {code}'}). Nothing was "
            "written. If memory ran out, close other programs or use a smaller model."
        )
