"""The timed workload, and fair ways to time it."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from detail_layers import core
from detail_layers.core.arrays import Array

Mesh = tuple[Array, Array]


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def workload(mesh: Mesh, **options: Any) -> core.Stack:
    return core.decompose(
        core.Graph.from_faces(*mesh), mesh[0], **(options or {"layers": 9, "first_scale": 16})
    )


def seconds(work: Callable[[], Any], repeats: int = 1) -> float:
    """The shortest of several runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turns(*works: Callable[[], Any], rounds: int = 3) -> list[float]:
    """The shortest run of each. Taking turns shares out the slow spells of a busy machine."""
    return np.min([[seconds(work) for work in works] for _ in range(rounds)], axis=0).tolist()
