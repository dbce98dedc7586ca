"""How long a real window blocks on a million vertices. Played inside Blender by `speed`."""

from __future__ import annotations

import time
from collections.abc import Generator
from typing import Any

import bpy


def _longest_tick(steps: Generator[None, None, Any], window: Any) -> Generator[None, None, float]:
    """The longest wait for a turn while these steps run, but for the one with the final write."""
    longest = 0.0
    for _ in steps:
        start = time.perf_counter()
        yield
        if window.running():
            longest = max(longest, time.perf_counter() - start)
    return longest


def story(window: Any) -> Generator[None, None, None]:
    bpy.data.batch_remove(list(bpy.data.objects))
    with window.context():
        bpy.ops.mesh.primitive_grid_add(x_subdivisions=999, y_subdivisions=999, calc_uvs=False)
    obj = bpy.context.view_layer.objects.active
    data = window.module("scene.access.buffers")
    points = data.read_attribute(obj.data, "position")
    points[:, 2] = points[:, 0] * points[:, 1] % 0.02 / 10
    data.write_attribute(obj.data, "position", points)
    obj.data.color_attributes.new("Col", "BYTE_COLOR", "CORNER")  # The slowest kind to read.
    obj.display_type = "BOUNDS"  # Without a graphics card, drawing would be all that is measured.
    yield from window.open_sidebar()
    blocked = yield from _longest_tick(window.solve(), window)
    bpy.context.scene.detail_layers.source = "COLOR"
    blocked = max(blocked, (yield from _longest_tick(window.solve(), window)))
    window.module("api").remove(obj)
    bpy.context.scene.detail_layers.source = "POSITION"
    yield from window.click("decompose")
    yield from window.pause(6)
    start = time.perf_counter()
    yield from window.event("ESC", "PRESS")
    yield from window.until(lambda: not window.running())
    print("SECONDS", blocked, time.perf_counter() - start)
