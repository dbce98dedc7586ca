"""The command line: `detail-layers`, and `blender --background --command detail_layers`."""

from __future__ import annotations

import contextlib
import gc
import json
import os
import signal
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

# NumPy loads later, so that the process which only supervises starts at once.
from .command_line import console
from .command_line.batch import Batch
from .core.errors import DetailLayersError
from .core.progress import COMPILING, CompileProgress, Progress
from .core.threads import limit_threads
from .scene.worker.watchdog import FOLDER_VARIABLE, Watchdog

_RARELY = 200_000  # New objects between collections. Loading the libraries leaves no garbage.
_POLL = 0.01  # Seconds between two looks at the command's process.
_INTERRUPTED = 130
_SIGNALS = signal.SIGINT, signal.SIGTERM


def main(argv: list[str] | None = None, program: str = "detail-layers") -> int:
    """Run a command, and return one of the exit codes in `docs/command-line.md`."""
    from .command_line import arguments

    console.escape_what_streams_cannot_hold()
    try:
        options = arguments.parse(sys.argv[1:] if argv is None else argv, program)
    except SystemExit as stop:
        return int(stop.code or 0)
    batch = Batch(len(options.pairs))
    reports = [_process(options, source, target, batch) for source, target in options.pairs]
    if options.json:
        print(
            json.dumps({"ok": all(report["ok"] for report in reports), "files": reports}, indent=2)
        )
    sys.stdout.flush()
    if not all(report["ok"] for report in reports):
        return 1
    return 0 if all(report["converged"] for report in reports) else 3


def _process(options: Namespace, source: Path, target: Path, batch: Batch) -> dict[str, Any]:
    report: dict[str, Any] = {"input": str(source), "output": str(target), "ok": False}
    with console.ProgressLine(source.name) as line:
        try:
            with _engine(line) as progress:
                report |= _run(options, source, target, progress, batch) | {"ok": True}
        except (DetailLayersError, OSError) as error:
            report["error"] = str(error)
        except Exception as error:  # One file must not stop the others, whatever it triggers.
            report["error"] = f"Unexpected {type(error).__name__}: {error}. Please report this."
    for warning in report.get("warnings", ()):
        console.say(f"warning: {source.name}: {warning}")
    if not report["ok"]:
        console.say(f"error: {source}: {report['error']}")
    elif not options.json:
        removed = f", without {report['outliers']:,} outliers" if "outliers" in report else ""
        print(f"Wrote {', '.join(report['written'])}{removed}", flush=True)
    return report


@contextlib.contextmanager
def _engine(line: console.ProgressLine) -> Iterator[Progress]:
    """Load the engine, and tell the user when it compiles."""
    from .scene.worker.process import lacks_cpp_runtime

    if lacks_cpp_runtime():  # Numba may then find Blender's.
        _load_blender()
    from .core.solvers.engine import compiling  # It says why, if it cannot load.

    progress = CompileProgress(line)

    def notify() -> None:
        if not progress.kernels:
            line.say(f"note: {COMPILING}")
        progress.compiling()

    with compiling.announced(notify):
        yield progress


def _run(
    options: Namespace, source: Path, target: Path, progress: Progress, batch: Batch
) -> dict[str, Any]:
    import numpy as np

    from .command_line import files, solving

    started = time.monotonic()
    report: dict[str, Any] = {"written": [str(target)], "warnings": [], "stacks": []}
    with np.errstate(all="ignore"):  # Files may hold NaN and infinity. The jobs say so.
        if files.needs_blender(options, source, target):
            _load_blender()
            from .command_line import commands

            commands.carry_out(options, source, target, progress, report, batch)
        else:
            files.FileEdit(solving.Run(options, progress, report), source, target, batch).process()
    report["converged"] = all(stack["converged"] for stack in report["stacks"])
    return report | {"seconds": round(time.monotonic() - started, 2)}


def _load_blender() -> None:
    try:
        with console.captured():
            import bpy
    except ImportError as error:
        raise DetailLayersError(
            f"Blender's Python module did not load ({error}). Use Python 3.11 or 3.13, and "
            "install the system libraries that the README lists."
        ) from error
    # Prefer Blender's own OpenImageIO. On Windows its DLL has the same name as that from PyPI, and
    # a process loads only one of the two. Blender's executable needs no call, and 4.2 has none.
    if hasattr(bpy.utils, "expose_bundled_modules"):
        bpy.utils.expose_bundled_modules()


def script() -> None:
    """The installed command. It runs itself again as a child process, which does the work.

    Python handles no signal while it is in native code, but a child can be killed at any time.
    """
    if FOLDER_VARIABLE in os.environ:
        _work()
    try:
        sys.exit(_supervise())
    except OSError as error:
        console.say(f"error: Cannot start: {error}. Check that the temporary folder has room.")
        sys.exit(1)


def blender_command(argv: list[str]) -> int:
    """The command inside Blender's executable, which a signal ends at once."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    with _watched_folder() as (_, variables):
        os.environ.update(variables)
        tempfile.tempdir = None  # Have it read the variables again.
        return main(argv, "blender --background --command detail_layers")


@contextlib.contextmanager
def _watched_folder() -> Iterator[tuple[Watchdog, dict[str, str]]]:
    """A watchdog, and the variables that send all temporary files to its folder."""
    with (
        tempfile.TemporaryDirectory(prefix="detail-layers-", ignore_cleanup_errors=True) as folder,
        contextlib.closing(Watchdog(Path(folder))) as watchdog,
    ):
        yield watchdog, dict.fromkeys((FOLDER_VARIABLE, "TMPDIR", "TMP", "TEMP"), folder)


def _supervise() -> int:
    received: list[int] = []
    for number in _SIGNALS:
        signal.signal(number, lambda number, _frame: received.append(number))
    with console.ProgressLine(""), _watched_folder() as (watchdog, variables):
        watchdog.start([sys.executable, *sys.orig_argv[1:]], env=os.environ | variables)
        while (code := watchdog.poll()) is None and not received:
            time.sleep(_POLL)
    if code in (0, 1, 2, 3):
        return code
    if code is None or received or -code in _SIGNALS:
        console.say("error: interrupted")
        return _INTERRUPTED
    console.say(
        f"error: The command crashed or was killed (exit code {code}). Finished outputs stay. "
        "Check that there is enough free memory, and room in the temporary folder."
    )
    return 1


def _work() -> None:
    """This skips Python's shutdown, in which bpy can hang or crash."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # The supervisor reports it, and cleans up.
    limit_threads()
    gc.set_threshold(_RARELY)
    from .core.tasks.memory import reuse_freed_memory

    reuse_freed_memory()
    code = main()
    console.fall_silent()
    os._exit(code)
