"""Refusing a job that would not fit in memory, before it starts."""

from __future__ import annotations

import contextlib
import ctypes
import math
import os
import sys
from pathlib import Path

from ..core.errors import DetailLayersError

MOST_ELEMENTS = 70_000_000  # Keeps the edges of any graph countable in 32 bits.

# Bytes, with a margin over the measured peaks.
_BASE = 400e6  # SciPy, Numba and the compiler.
_PER_VERTEX = {"decompose": 1800, "denoise": 3000, "simplify": 1800}
_PER_PIXEL = 260
_PER_TILE_PIXEL = 1200
_TILE_PIXELS = 1_500_000


def require_memory(task: str, source: str, elements: int) -> None:
    """Raise unless a job on this many vertices or pixels fits."""
    noun = "pixels" if source == "IMAGE" else "vertices"
    remedy = "scale the image down" if source == "IMAGE" else "decimate or split the model"
    if elements > MOST_ELEMENTS:
        raise DetailLayersError(
            f"{elements:,} {noun} are more than the limit of {MOST_ELEMENTS:,}; {remedy}."
        )
    if source == "IMAGE":
        needed = _BASE + _PER_PIXEL * elements + _PER_TILE_PIXEL * min(elements, _TILE_PIXELS)
    else:
        needed = _BASE + _PER_VERTEX[task] * elements
    if needed > (free := available_bytes()):
        raise DetailLayersError(
            f"{elements:,} {noun} need about {needed / 1e9:.1f} GB of memory, but "
            f"{max(free, 0) / 1e9:.1f} GB are free. Close other programs, or {remedy}."
        )


def available_bytes() -> float:
    """Free memory, under any cap of the process or its container."""
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX, which starts with its own size.
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        return float(status[2]) or math.inf
    if sys.platform != "linux":  # macOS frees memory on demand, so only the total means anything.
        return float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    import resource

    limits = [_field("/proc/meminfo", "MemAvailable:") * 1024 or math.inf]
    for kind, used in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
        if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            limits.append(cap - _field("/proc/self/status", used) * 1024)
    with contextlib.suppress(OSError, ValueError, IndexError):
        group = Path(
            "/sys/fs/cgroup" + Path("/proc/self/cgroup").read_text().split("::")[1].strip()
        )
        cap = int((group / "memory.max").read_text())
        limits.append(cap - _field(str(group / "memory.stat"), "anon"))
    return min(limits)


def _field(path: str, name: str) -> float:
    """The number after `name` in a kernel status file, or 0."""
    with contextlib.suppress(OSError, ValueError):
        words = Path(path).read_text().split()
        return float(words[words.index(name) + 1])
    return 0
