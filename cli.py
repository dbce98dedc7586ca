"""The command line: `detail-layers`, and `blender --background --command detail_layers`."""

from __future__ import annotations

import gc
import json
import os
import signal
import sys
import time
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from .command_line import arguments, console
from .core.errors import DetailLayersError
from .core.progress import Progress
from .core.threads import limit_spinning
from .jobs.memory import reuse_freed_memory
from .jobs.process import lacks_cpp_runtime

_RARELY = 200_000  # New objects between collections. Loading the libraries leaves no garbage.


def main(argv: list[str] | None = None, program: str = "detail-layers") -> int:
    """Run a command, and return one of the exit codes in `docs/command-line.md`."""
    console.escape_what_streams_cannot_hold()
    try:
        options = arguments.parse(sys.argv[1:] if argv is None else argv, program)
    except SystemExit as stop:
        return int(stop.code or 0)
    written: set[Path] = set()
    reports = [_process(options, source, target, written) for source, target in options.pairs]
    if options.json:
        print(
            json.dumps({"ok": all(report["ok"] for report in reports), "files": reports}, indent=2)
        )
    sys.stdout.flush()
    if not all(report["ok"] for report in reports):
        return 1
    return 0 if all(report["converged"] for report in reports) else 3


def _process(options: Namespace, source: Path, target: Path, written: set[Path]) -> dict[str, Any]:
    report: dict[str, Any] = {"input": str(source), "output": str(target), "ok": False}
    with console.ProgressLine(source.name) as progress:
        try:
            report |= _run(options, source, target, progress, written) | {"ok": True}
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
        print(f"Wrote {', '.join(report['written'])}{removed}")
    return report


def _run(
    options: Namespace, source: Path, target: Path, progress: Progress, written: set[Path]
) -> dict[str, Any]:
    if lacks_cpp_runtime():  # Numba may then find Blender's.
        _load_blender()
    from .command_line import files, solving

    started = time.monotonic()
    report: dict[str, Any] = {"written": [str(target)], "warnings": [], "stacks": []}
    with np.errstate(all="ignore"):  # Files may hold NaN and infinity. The jobs say so.
        if files.needs_blender(options, source, target):
            _load_blender()
            from .command_line import commands

            commands.carry_out(options, source, target, progress, report, written)
        else:
            files.FileEdit(
                solving.Run(options, progress, report), source, target, written
            ).process()
    report["converged"] = all(stack["converged"] for stack in report["stacks"])
    return report | {"seconds": round(time.monotonic() - started, 2)}


def _load_blender() -> None:
    try:
        with console.captured():
            import bpy  # noqa: F401
    except ImportError as error:
        raise DetailLayersError(
            f"Blender's Python module did not load ({error}). Use Python 3.11 or 3.13, and "
            "install the system libraries that the README lists."
        ) from error


def script() -> None:
    """The installed command. It skips Python's shutdown, in which bpy can hang or crash."""
    limit_spinning()
    reuse_freed_memory()
    gc.set_threshold(_RARELY)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Let temporary files be cleaned up.
    try:
        code = main()
    except KeyboardInterrupt:
        console.say("error: interrupted")
        code = 130
    console.fall_silent()
    console.remove_blender_temp()
    os._exit(code)
