"""The timings that need Blender. `speed` runs them in a process that has not loaded MeshLab."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable
from typing import Any

import bpy
import numpy as np

import detail_layers
from benchmarks.timing import Mesh, in_turns, workload
from detail_layers import api
from detail_layers.scene.nodes import builder
from tools import shapes
from tools.models import add_mesh, as_point_cloud, paint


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


def _operator(mesh: Mesh) -> list[float]:
    """Decompose, each time on a new object, and the core's workload on the same mesh."""
    models = [add_mesh(*mesh) for _ in range(3)]
    waiting = list(models)

    def decompose() -> None:
        bpy.context.view_layer.objects.active = waiting.pop()
        bpy.ops.detail_layers.decompose()

    times = in_turns(decompose, lambda: workload(mesh), rounds=len(models))
    bpy.data.batch_remove(models)
    return times


def main() -> None:
    bpy.ops.wm.read_homefile(use_empty=True)
    detail_layers.register()
    results = _operator(tuple(np.load(sys.argv[1]).values()))
    points, faces = shapes.plane(1000)
    points[:, 2] = np.sin(points[:, 0] / 3) * np.sin(points[:, 1] / 11)
    results += _sliders(add_mesh(points, faces), "POSITION")
    results += _sliders(as_point_cloud(add_mesh(points)), "POSITION")
    paint(obj := add_mesh(points, faces))
    results += _sliders(obj, "COLOR")
    print(*results, flush=True)
    os._exit(0)
