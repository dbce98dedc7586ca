"""What the command line prints, and what it keeps Blender from printing."""

from __future__ import annotations

import contextlib
import ctypes
import io
import os
import sys
import tempfile
from collections.abc import Callable, Iterator


def say(message: str) -> None:
    """One line on standard error."""
    print(" ".join(message.split()), file=sys.stderr, flush=True)


class ProgressLine:
    """A line that rewrites itself, on a terminal only."""

    def __init__(self, name: str) -> None:
        self._name, self._live = name, sys.stderr.isatty()

    def __enter__(self) -> ProgressLine:
        return self

    def __exit__(self, *_error: object) -> None:
        self._write("")

    def __call__(self, stage: str, fraction: float) -> None:
        self._write(f"{self._name}: {fraction:4.0%} {stage}")

    def say(self, message: str) -> None:
        """A line that stays, also in a log."""
        self._write("")
        say(message)

    def _write(self, text: str) -> None:
        if self._live:
            print(f"\r\033[K{text}", end="", file=sys.stderr, flush=True)


def _flush() -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)


@contextlib.contextmanager
def captured() -> Iterator[Callable[[], str]]:
    """Divert all output, that of Blender's C code too. The result reads what has come so far."""
    printed = io.StringIO()
    with tempfile.TemporaryFile() as log, contextlib.ExitStack() as restore:

        def text() -> str:
            _flush()
            log.seek(0)
            return log.read().decode(errors="replace") + printed.getvalue()

        _flush()
        for stream in (1, 2):
            saved = os.dup(stream)
            restore.callback(os.close, saved)
            restore.callback(os.dup2, saved, stream)
            os.dup2(log.fileno(), stream)
        restore.callback(_flush)
        restore.enter_context(contextlib.redirect_stdout(printed))
        restore.enter_context(contextlib.redirect_stderr(printed))
        yield text


def escape_what_streams_cannot_hold() -> None:
    """On Windows a pipe has a legacy code page, in which most names cannot be written."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def fall_silent() -> None:
    """Discard all further output. On Windows, bpy reports its memory even at `os._exit`."""
    _flush()
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for stream in (1, 2):
        os.dup2(nowhere, stream)
