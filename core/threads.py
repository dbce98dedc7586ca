"""How many threads the engine has, and how they wait."""

from __future__ import annotations

import contextlib
import functools
import math
import os
from pathlib import Path


def limit_threads() -> None:
    """Takes effect only before OpenMP and OpenBLAS load, which importing bpy can do too.

    OpenMP's threads otherwise wait by spinning for milliseconds. While another process wants the
    cores, that makes the engine's many short passes more than ten times slower.
    """
    os.environ.setdefault("GOMP_SPINCOUNT", "3000")
    if "OMP_NUM_THREADS" not in os.environ and (quota := cpu_quota()):
        os.environ.setdefault("OPENBLAS_NUM_THREADS", str(quota))


@functools.cache
def search_threads() -> int:
    """The `workers` of SciPy's searches, for which −1 means all cores."""
    return cpu_quota() or -1


def cpu_quota(root: Path = Path("/")) -> int | None:
    """The cores' worth of time that a Linux container allows, rounded up, or None for no limit.

    A container sees all cores of its host. A thread for each would use up the quota in a moment,
    and then all would stand still.
    """
    shares = []
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                mount, group = root / "sys/fs/cgroup" / controllers, Path(name.lstrip("/"))
                shares += [_share(mount / each) for each in (group, *group.parents)]
    least = min(shares, default=math.inf)
    return None if least == math.inf else math.ceil(least)


def _share(group: Path) -> float:
    """Version 2 of control groups has one file and "max" for no limit; version 1 has two and −1."""
    for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):
            quota, period = map(int, " ".join((group / file).read_text() for file in files).split())
            if quota > 0:
                return quota / period
    return math.inf
