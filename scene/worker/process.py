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
from collections.abc import Iterator
from pathlib import Path

from ...core.errors import DetailLayersError
from ...core.tasks.job import Job, Result
from .watchdog import Watchdog

FOLDER_PREFIX = "detail-layers-job-"
JOB, HANDED_OVER, RESULT, MESSAGES = "job", "handed over", "result", "messages"
_WRITING_TURN = 0.04  # Seconds. Short enough for the window to stay fluid.


def lacks_cpp_runtime() -> bool:
    """Numba needs MSVCP140.dll, which a new Windows does not have."""
    if sys.platform == "win32":
        try:
            ctypes.WinDLL("msvcp140.dll")
        except OSError:
            return True
    return False


class CannotStart(DetailLayersError):
    """The worker did not get as far as the job, which may still run in the caller's process."""


class WorkerProcess:
    """The first calls of `poll` start the process and hand over the job. None takes long.

    Without a job it warms up: it compiles the usual kernels until it is `warm`, or is given one.
    `close` ends the process and deletes its files. So does the end of this Python, by a
    crash or a kill too.
    """

    def __init__(self, job: Job | None = None) -> None:
        # The child's messages set these.
        self.stage, self.fraction = "Starting", 0.0
        self.loaded = self.compiling = self.warm = False
        self.error = ""
        with _starting():
            self.folder = Path(tempfile.mkdtemp(prefix=FOLDER_PREFIX))
        self.processes: list[subprocess.Popen[bytes]] = []
        self._cleanup = contextlib.ExitStack()
        self._cleanup.callback(shutil.rmtree, self.folder, ignore_errors=True)
        self.close = weakref.finalize(self, self._cleanup.close)
        self._unwritten, self._heard = job.pieces() if job else None, 0

    def give(self, job: Job) -> None:
        """End the warm-up with a job."""
        self.stage, self._unwritten = "Starting", job.pieces()

    def _start(self) -> None:
        if not sys.executable:
            raise FileNotFoundError("Blender has no Python program beside it")
        (self.folder / MESSAGES).touch()
        worker = Path(__file__).with_name("child.py")
        # The worker gets the parent's module path, which is where Blender put the bundled wheels.
        # Add-ons leave other things than strings in it, which imports ignore.
        path = os.pathsep.join(entry for entry in sys.path if isinstance(entry, str))
        variables = {"PYTHONPATH": path, "PYTHONSAFEPATH": "1", "PYTHONIOENCODING": "utf-8"}
        # In the folder, this open file would keep Windows from removing it.
        self._log = self._cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._watchdog = Watchdog(self.folder)
        self._cleanup.callback(self._watchdog.close)
        options = [] if self._unwritten else ["--warm-up"]
        process = self._watchdog.start(
            [sys.executable, str(worker), str(self.folder), *options],
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
            env=os.environ | variables,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0)
            | getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0),
        )
        self.processes.append(process)

    def _hand_over(self, pieces: Iterator[bytes | memoryview]) -> None:
        """Write some more of the job."""
        deadline = time.monotonic() + _WRITING_TURN
        with (self.folder / JOB).open("ab") as file:
            for piece in pieces:
                file.write(piece)
                if time.monotonic() > deadline:
                    return
        (self.folder / HANDED_OVER).touch()
        self._unwritten = None

    def _listen(self) -> None:
        lines = (self.folder / MESSAGES).read_text().split("\n")[:-1]
        for line in lines[self._heard :]:
            vars(self).update(json.loads(line))
        self._heard = len(lines)
        if self.error:
            raise DetailLayersError(self.error)

    def poll(self) -> Result | None:
        """The result, or None while the job or the warm-up runs. Raises if it has failed."""
        with _starting():
            if not self.processes:  # It loads its libraries while the job is written.
                self._start()
            if self._unwritten:
                self._hand_over(self._unwritten)
                return None
        code = self._watchdog.poll()
        try:
            self._listen()
            if code is None:
                return None
            if code == 0 and self.loaded:
                return Result.load(self.folder / RESULT)
            self._log.seek(0)
            lines = self._log.read().decode(errors="replace").strip().splitlines()
        except OSError as error:
            lines = [str(error)]
        cause = lines[-1] if lines else f"exit code {code}"
        if not self.loaded:
            raise CannotStart(f"The worker process died as it started ({cause}).")
        raise DetailLayersError(
            f"The worker process died ({cause}). Nothing was written. If memory ran out, close "
            "other programs or use a smaller model."
        )


@contextlib.contextmanager
def _starting() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CannotStart(
            f"The worker process could not start ({error}). Check that the temporary folder has "
            "room, and that Blender may start other programs."
        ) from error
