"""How fast sliders answer: `python -m benchmarks.sliders`."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import bpy
import numpy as np

import detail_layers
from benchmarks.timing import row, seconds
from detail_layers import api
from detail_layers.scene.nodes import builder
from detail_layers.scene.stacks import groups, image_stack
from tools import shapes
from tools.models import add_mesh, as_point_cloud, paint

_SIDE = 4096


def _slider(move: Callable[[float], None]) -> float:
    """The median time from moving a slider to an evaluated object."""
    times = []
    for gain in np.linspace(1.5, 3, 25):
        start = time.perf_counter()
        move(float(gain))
        bpy.context.evaluated_depsgraph_get()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def _bare_sum(obj: Any, names: list[str], colors: bool) -> Callable[[float], None]:
    """Replace the modifier's group by a plain weighted sum of the same attributes."""
    build, kind = builder.GroupBuilder("Bare"), "FLOAT_COLOR" if colors else "FLOAT_VECTOR"
    target = "Col" if colors else "position"
    total = build.attribute(target, kind)[0]
    for name in names:
        gain = build.input(name, "Float", default_value=1.0)
        total = build.vector("MULTIPLY_ADD", build.attribute(name, kind)[0], gain, total)
    inputs = {"Geometry": build.geometry, "Name": target, "Value": total}
    store = build.node("GeometryNodeStoreNamedAttribute", inputs, data_type=kind)
    obj.modifiers[0].node_group = build.finish(store.outputs[0])
    return lambda gain: builder.set_input(obj.modifiers[0], names[0], gain)


def _sliders(obj: Any, source: str) -> list[float]:
    """With ours, and with Blender's bare means. All layers are in use."""
    bpy.ops.detail_layers.decompose(source=source)
    api.set_gains(obj, fine=2, medium=2, coarse=2)
    ours = _slider(lambda gain: setattr(bpy.context.scene.detail_layers_mix, "fine", gain))
    if obj.modifiers:
        bare = _slider(_bare_sum(obj, api.info(obj).names, source == "COLOR"))
    else:
        bare = _slider(lambda gain: setattr(obj.data.shape_keys.key_blocks[1], "value", gain))
    bpy.data.objects.remove(obj)
    return [ours, bare]


def _stroke(obj: Any) -> None:
    """From one dab of the weight brush to an evaluated mesh: in a region, and on a masked key."""

    def dabs(group: Any) -> float:
        patch = [row * 1000 + column for row in range(450, 550) for column in range(450, 550)]
        return _slider(lambda gain: group.add(patch, gain / 3, "REPLACE"))

    api.decompose(obj)
    key = obj.data.shape_keys.key_blocks[1]
    key.value, key.vertex_group = 1, obj.vertex_groups.new(name="Bare").name
    bare = dabs(obj.vertex_groups["Bare"])
    key.vertex_group = ""
    without = _slider(lambda gain: setattr(key, "value", gain))
    key.value = 0
    api.add_region(obj, "More", "Bare")
    api.set_gains(obj, region="More", fine=3, medium=2.5)
    ours = dabs(obj.vertex_groups["Bare"])
    label = f"Stroke in a region, on a million vertices ({ours * 1e3:.0f} ms)"
    row(label, f"{ours / bare:.2f}× one masked shape key")
    bpy.ops.detail_layers.hide_region()
    idle = _slider(lambda gain: setattr(key, "value", gain))
    row("Slider beside a hidden region", f"{idle / without:.2f}× without it")
    bpy.data.objects.remove(obj)


def _image(floats: bool) -> None:
    """What the slider does at each step of a drag, and on letting go."""
    pixels = np.random.default_rng(0).random((_SIDE // 8, _SIDE // 8, 4), np.float32)
    pixels = np.kron(pixels, np.ones((8, 8, 1), np.float32)).ravel()
    image = bpy.data.images.new("Texture", _SIDE, _SIDE, float_buffer=floats)
    image.pixels.foreach_set(pixels)
    api.set_gains(mix := api.decompose(image).target, fine=2, medium=2, coarse=2)

    def stack() -> image_stack.ImageStack:
        return cast(image_stack.ImageStack, groups.find(mix, "IMAGE"))

    def step(gain: float) -> None:
        with image_stack.mixing_postponed():
            api.set_gains(mix, fine=gain)
        stack().preview()

    first, *steps = (seconds(partial(step, gain)) for gain in np.linspace(2.1, 3, 10))
    last, bare = seconds(stack().refresh), seconds(lambda: image.pixels.foreach_set(pixels), 5)
    label = f"Slider on a {_SIDE}² image of {'floats' if floats else 'bytes'}"
    row(
        f"{label} ({np.median(steps) * 1e3:.0f} ms)",
        f"{np.median(steps) / bare:.2f}× `foreach_set`",
    )
    row(
        "The first step of that drag, and the exact mix after it", f"{first:.1f} s and {last:.1f} s"
    )


def main() -> None:
    bpy.ops.wm.read_homefile(use_empty=True)
    detail_layers.register()
    points, faces = shapes.plane(1000)
    points[:, 2] = np.sin(points[:, 0] / 3) * np.sin(points[:, 1] / 11)
    results = {"mesh positions": _sliders(add_mesh(points, faces), "POSITION")}
    results["cloud positions"] = _sliders(as_point_cloud(add_mesh(points)), "POSITION")
    paint(obj := add_mesh(points, faces))
    results["colours"] = _sliders(obj, "COLOR")
    for kind, (ours, bare) in results.items():
        row(
            f"Slider on a million vertices, {kind} ({ours * 1e3:.0f} ms)",
            f"{ours / bare:.2f}× bare",
        )
    _stroke(add_mesh(points, faces))
    _image(floats=False)
    _image(floats=True)


if __name__ == "__main__":
    main()
    os._exit(0)  # bpy can hang while Python shuts down.
