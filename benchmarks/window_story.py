"""How long the button takes in a real window, and blocks it. `commands` plays it in Blender."""

from __future__ import annotations

import time
from collections.abc import Generator
from typing import Any

import bpy

_IDLE = 0.005  # Seconds in each turn of its loop. With simulated events, Blender itself would spin.


def _timed(window: Any) -> Generator[float | None, None, tuple[float, float]]:
    """From the click to the sliders; and the longest wait for a turn, but for the final write."""
    yield from window.click("decompose")
    longest, clicked = 0.0, time.perf_counter()
    while window.running():
        time.sleep(_IDLE)
        start = time.perf_counter()
        yield 0.0
        if window.running():
            longest = max(longest, time.perf_counter() - start)
    return time.perf_counter() - clicked, longest


def story(window: Any) -> Generator[float | None, None, None]:
    bpy.data.batch_remove(list(bpy.data.objects))
    with window.context():
        bpy.ops.wm.ply_import(filepath=window.arguments[0])
    obj = bpy.context.view_layer.objects.active
    obj.display_type = "BOUNDS"  # Without a graphics card, drawing would be all that is measured.
    yield from window.open_sidebar()
    button, blocked = yield from _timed(window)
    window.module("api").remove(obj)
    yield from window.click("decompose")
    yield from window.pause(3)
    start = time.perf_counter()
    yield from window.event("ESC", "PRESS")
    yield from window.until(lambda: not window.running())
    print("SECONDS", button, blocked, time.perf_counter() - start)
