"""Compiling in the worker process while the user looks at the panel.

It runs once each time that the add-on is enabled. What the cache holds is only loaded.
"""

from __future__ import annotations

import bpy

from ..core.errors import DetailLayersError
from ..core.tasks.job import Job
from ..scene.worker.process import WorkerProcess
from .base import redraw_sidebars

_POLLING = 0.25  # Seconds.
_worker: WorkerProcess | None = None
_done = False


def start() -> None:
    """Begin, or go on after a job. It is safe to call while drawing."""
    if not (_done or bpy.app.background or bpy.app.timers.is_registered(_follow)):
        bpy.app.timers.register(_follow, persistent=True)


def stop() -> None:
    global _done
    _done = False
    if worker := _release():
        worker.close()


def running() -> WorkerProcess | None:
    return _worker


def compiling() -> str:
    """The name of the job for which kernels are being compiled, or ""."""
    return _worker.stage if _worker and _worker.compiling else ""


def worker_for(job: Job) -> WorkerProcess:
    """A warm-up that is under way takes the job, so that nothing is loaded or compiled twice."""
    if _worker:
        _follow()  # It may have died since the last look.
    if worker := _release():
        worker.give(job)
        return worker
    return WorkerProcess(job)


def _release() -> WorkerProcess | None:
    global _worker
    if bpy.app.timers.is_registered(_follow):
        bpy.app.timers.unregister(_follow)
    worker, _worker = _worker, None
    return worker


def _follow() -> float | None:
    global _worker, _done
    shown = compiling()
    try:
        _worker = _worker or WorkerProcess()
        _worker.poll()
        _done = _worker.warm
    except DetailLayersError:  # A job will meet the same error, and report it.
        _done = True
    if _done and _worker:
        _worker.close()
        _worker = None
    if compiling() != shown:
        redraw_sidebars()
    return None if _done else _POLLING
