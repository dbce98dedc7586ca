"""A process that cleans up when its parent dies, however that happens.

It kills the parent's child, which may be stuck in native code, and removes its temporary files.
This file is also that process's script, so it imports only the standard library.
"""

from __future__ import annotations

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

FOLDER_VARIABLE = "DETAIL_LAYERS_WATCHED_FOLDER"  # Set for a command that has a watchdog.
_DRAFTS = "drafts"  # In the folder, this lists the temporary files that lie elsewhere.
_ATTEMPTS, _PAUSE = 20, 0.05  # A killed process keeps its files open for a moment.


class Watchdog:
    """Guards a temporary folder and one child process, until `close` removes both."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._child: subprocess.Popen[bytes] | None = None
        # With a session or console of its own, it gets none of the signals that end the parent.
        self._process = subprocess.Popen(
            [sys.executable, "-S", __file__, str(folder)],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )

    def start(self, command: list[str], **options: Any) -> subprocess.Popen[bytes]:
        """Start the child. The options are those of `subprocess.Popen`."""
        self._child = subprocess.Popen(command, **options)
        self._tell(self._child.pid)
        return self._child

    def poll(self) -> int | None:
        """The child's exit code, or None while it runs."""
        assert self._child
        if (code := self._child.poll()) is not None:
            self._tell(0)  # Another process may get its number.
        return code

    def _tell(self, pid: int) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError):  # The job can do without a watchdog that was killed.
            self._process.stdin.write(b"%d\n" % pid)

    def close(self) -> None:
        for process in filter(None, (self._child, self._process)):
            process.kill()
            process.communicate()
        _remove_files(self._folder)


def note_drafts(paths: Iterable[Path]) -> None:
    """Have the command's watchdog remove these files too. Call this before they are made."""
    if folder := os.environ.get(FOLDER_VARIABLE):
        with contextlib.suppress(OSError):  # The output does not need room in that folder.
            Path(folder, _DRAFTS).write_bytes(b"".join(bytes(path) + b"\0" for path in paths))


def _remove_files(folder: Path) -> None:
    drafts = []
    with contextlib.suppress(OSError):
        *names, _unfinished = (folder / _DRAFTS).read_bytes().split(b"\0")
        drafts = [os.fsdecode(name) for name in names]
    for _ in range(_ATTEMPTS):
        for draft in drafts:
            with contextlib.suppress(OSError):
                os.unlink(draft)
        shutil.rmtree(folder, ignore_errors=True)
        if not (os.path.exists(folder) or any(map(os.path.exists, drafts))):
            return
        time.sleep(_PAUSE)


def _watch(folder: Path) -> None:
    """Standard input ends when the parent does. Its last line is the child's process ID, or 0."""
    lines = sys.stdin.buffer.read().split()
    if lines and (pid := int(lines[-1])):
        with contextlib.suppress(OSError):
            os.kill(pid, signal.SIGTERM if sys.platform == "win32" else signal.SIGKILL)
        time.sleep(_PAUSE)
    _remove_files(folder)


if __name__ == "__main__":
    _watch(Path(sys.argv[1]))
