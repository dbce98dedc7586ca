"""The child process of `tools.sweep`: what is done to each mesh, and what must hold after it."""

from __future__ import annotations

import faulthandler
import json
import os
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

import bpy
import numpy as np

import detail_layers
from detail_layers import api
from detail_layers.core.tasks.table import DECOMPOSE
from detail_layers.scene import joint_runs
from detail_layers.scene.worker.process import WorkerProcess
from tools import modelled_meshes
from tools.models import add_mesh, link, look, pixels, snapshot, texture, values
from tools.sweep import Outcome

Step = Callable[[Any], None]
BOOST = {"fine": 3, "medium": 3, "coarse": 0}
WORKER_EVERY = 20  # Seeds. A worker is slow to start, and runs the same code.


def require_finite(obj: Any) -> None:
    for name, numbers in look(obj).items():
        assert np.isfinite(numbers).all(), f"{name} is not finite"


def boost(info: api.StackInfo) -> None:
    """Raise the gains, and check what is shown."""
    assert np.isfinite([*info.sizes, info.noise]).all(), "The sizes or the noise are not finite"
    if info.task in ("decompose", "transfer", "emboss"):
        api.set_gains(info.target, info.source, **BOOST)
    if info.source == "IMAGE":
        assert np.isfinite(pixels(info.target)).all(), "The pixels are not finite"
    else:
        require_finite(info.target)


def solve(task: str, source: str, obj: Any, **options: Any) -> None:
    if source == "TEXTURE":
        info = getattr(api, task)(texture(obj), uv_object=obj, **options)
    else:
        info = getattr(api, task)(obj, source, **options)
    boost(info)
    api.remove(info.target)


def press_decompose(source: str, obj: Any) -> None:
    """The button's operator, which runs in this process while there is no window."""
    try:
        bpy.ops.detail_layers.decompose(source=source, selected=True)
    except RuntimeError as error:  # Blender raises this for a report and for an exception.
        if "Traceback" in str(error):
            raise
        raise api.DetailLayersError(str(error).removeprefix("Error: ").strip()) from error
    boost(api.info(obj, source))
    bpy.ops.detail_layers.remove()


def decompose_in_worker(obj: Any) -> None:
    """What the button does in a window."""
    request = joint_runs.request(DECOMPOSE, obj, "POSITION", {})
    worker = WorkerProcess(request.job)
    try:
        while (result := worker.poll()) is None:
            time.sleep(0.02)
    finally:
        worker.close()
    request.store(result)
    boost(api.info(obj))
    api.remove(obj)


def on_copy(step: Step, obj: Any) -> None:
    """For a step that leaves something behind."""
    copy = link(obj.data.copy())
    try:
        step(copy)
    finally:
        bpy.data.meshes.remove(copy.data)
        bpy.context.view_layer.objects.active = obj


def on_points(step: Step, obj: Any) -> None:
    cloud = add_mesh(values(obj.data, "position"))
    try:
        step(cloud)
    finally:
        bpy.data.meshes.remove(cloud.data)
        bpy.context.view_layer.objects.active = obj


def apply(obj: Any) -> None:
    boost(api.decompose(obj))
    api.apply(obj)
    require_finite(obj)


def transfer(obj: Any) -> None:
    def take(target: Any) -> None:
        target.scale = 1.01, 1.01, 1.01
        boost(api.decompose(obj))
        boost(api.transfer(obj, target))

    on_copy(take, obj)


def bake(obj: Any) -> None:
    boost(api.decompose(obj))
    for name, image in api.bake_maps(obj, size=32).items():
        assert np.isfinite(pixels(image)).all(), f"The {name} map is not finite"


def emboss(obj: Any) -> None:
    """Its colour texture serves as heights, and is also fitted to a printer."""
    image, size = texture(obj).copy(), max(obj.dimensions)
    grey = np.repeat(pixels(image).reshape(-1, 4)[:, 1], 4)
    image.pixels.foreach_set(grey.astype(np.float32))
    try:
        new = api.emboss(obj, height=image, spacing=size / 60, depth=size / 50)
    finally:
        bpy.data.images.remove(image)
    try:
        api.set_gains(new, nozzle=size / 100)
        boost(api.info(new))
        api.remove(new)
    finally:
        bpy.data.meshes.remove(new.data)


def relief(obj: Any) -> None:
    api.decompose(obj)
    assert np.isfinite(values(obj.data, api.relief(obj))).all(), "The heights are not finite"


def select_outliers(obj: Any) -> None:
    assert 0 <= api.select_outliers(obj) < len(obj.data.vertices)


def steps_of(seed: int) -> dict[str, Step]:
    steps: dict[str, Step] = {}
    for source in ("POSITION", "COLOR", "TEXTURE"):
        for task in ("decompose", "denoise", "simplify"):
            steps[f"{task} {source}"] = partial(solve, task, source)
        steps[f"papers {source}"] = partial(solve, "decompose", source, method="papers", layers=3)
    for task in ("decompose", "denoise", "simplify"):
        steps[f"{task} points"] = partial(on_points, partial(solve, task, "POSITION"))
    if seed % WORKER_EVERY == 0:
        steps["worker"] = decompose_in_worker
    return steps | {
        "keep creases": partial(solve, "decompose", "POSITION", keep_creases=True),
        "denoise scanner": partial(solve, "denoise", "POSITION", kind="scanner"),
        "button POSITION": partial(press_decompose, "POSITION"),
        "button COLOR": partial(press_decompose, "COLOR"),
        "apply": partial(on_copy, apply),
        "transfer": partial(on_copy, transfer),
        "bake": partial(on_copy, bake),
        "emboss": emboss,
        "relief": partial(on_copy, relief),
        "select outliers": partial(on_points, select_outliers),
    }


def tell(kind: str, outcome: Outcome) -> None:
    print(
        f"\n{kind} {json.dumps(asdict(outcome))}", flush=True
    )  # Blender may have left a line open.


def run_seed(seed: int, limit: float) -> None:
    family = modelled_meshes.family(seed).__name__
    tell("BEGIN", Outcome(seed, family, "making the mesh", "failed"))
    faulthandler.dump_traceback_later(limit, exit=True)
    obj = modelled_meshes.model(seed)
    title, before = f"{family}, {len(obj.data.vertices)} vertices", snapshot(obj)
    for name, step in steps_of(seed).items():
        outcome, start = Outcome(seed, title, name, "failed"), time.monotonic()
        tell("BEGIN", outcome)
        faulthandler.dump_traceback_later(limit, exit=True)  # This also ends native code.
        try:
            try:
                step(obj)
                outcome.result = "done"
            except api.DetailLayersError as error:
                outcome.result, outcome.detail = "refused", str(error)
            assert snapshot(obj) == before, "The mesh did not stay as it was"
        except Exception:
            outcome.result, outcome.detail = "failed", traceback.format_exc()
            obj = modelled_meshes.model(seed)
            before = snapshot(obj)
        outcome.seconds = time.monotonic() - start
        tell("END", outcome)


def main(folder: str, limit: str, *seeds: str) -> None:
    tempfile.tempdir = folder  # The mixes of textures get files there.
    faulthandler.enable()
    warnings.simplefilter("ignore", UserWarning)  # The notices of Bake.
    detail_layers.register()
    for seed in seeds:
        run_seed(int(seed), float(limit))


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except Exception:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)  # bpy can hang or crash while Python shuts down.
