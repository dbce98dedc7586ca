"""Two Decomposes in a new installation. `first_run` plays it in Blender."""

from __future__ import annotations

import time
from collections.abc import Callable, Generator
from typing import Any

import bpy

_IDLE = 0.02  # Seconds in each turn of its loop. With simulated events, Blender itself would spin.


def _until(condition: Callable[[], object]) -> Generator[float]:
    while not condition():
        time.sleep(_IDLE)
        yield 0.0


def _decompose(window: Any, obj: Any) -> Generator[float, None, float]:
    start = time.perf_counter()
    with window.context("UI"):
        bpy.ops.detail_layers.decompose("INVOKE_DEFAULT")
    yield from _until(lambda: not window.running())
    took = time.perf_counter() - start
    window.module("api").remove(obj)  # It raises if the run made no layers.
    return took


def story(window: Any) -> Generator[float | None]:
    model, when = window.arguments
    warm_up = window.module("operators.warm_up")
    bpy.data.batch_remove(list(bpy.data.objects))
    with window.context():
        bpy.ops.wm.ply_import(filepath=model)
    obj = bpy.context.view_layer.objects.active
    obj.display_type = "BOUNDS"  # Without a graphics card, drawing would be all that is measured.
    yield from window.open_sidebar()
    opened = time.perf_counter()
    if when == "later":
        yield from _until(lambda: warm_up.compiling() not in ("", "Decompose"))
    first = yield from _decompose(window, obj)
    yield from _until(warm_up.running)
    yield from _until(lambda: not warm_up.running())
    warm = time.perf_counter() - opened
    second = yield from _decompose(window, obj)
    print("SECONDS", first, second, warm)
