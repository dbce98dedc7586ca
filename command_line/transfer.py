"""The commands transfer and bake, which put the detail of one model on another or into maps."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any, cast

import bpy
import numpy as np
import scipy
from bpy.types import Image, Object
from mathutils import Matrix

from .. import api
from ..core.arrays import Array
from ..core.errors import DetailLayersError
from ..core.progress import Progress
from ..scene.access import images, objects
from ..scene.transfer.maps import BakeRequest, require_canvas
from ..scene.transfer.source import Relief, has_relief, relief_of, transfer_request
from . import in_blender, inputs
from .files import require_file, require_free
from .formats import table
from .formats.editing.problem import Problem
from .formats.images import exr, png
from .formats.scratch import scratch_folder
from .formats.side_files import write_all
from .solving import Report, Run

_SAMPLE = 2000  # Points of each model, to see which way up they agree.


class TransferRun(Run):
    """A run on the target file, whose jobs also get the relief of the source file."""

    def __init__(self, options: Namespace, progress: Progress, report: Report) -> None:
        super().__init__(options, progress, report)
        source = _layered(self, _load_source(options, options.other, options.pairs[0][0]))
        self._relief = Relief.read(relief_of(source))

    def arrays(self, problem: Problem) -> dict[str, Array]:
        frame = np.eye(4)
        frame[:3, 3] = problem.origin
        return problem.arrays | self._relief.seen_from(frame)

    def solve(self, target: Object | Image, **more: object) -> Object | Image:
        targets = [cast(Object, target), *cast(list[Object], more.get("together") or [])]
        return transfer_request(self._relief, targets).run(self.progress).owner


def bake(run: Run, path: Path, folder: Path) -> None:
    """Write maps of the detail of the model at `path`, for its own UVs or those of --target."""
    options = run.options
    if folder.is_file():
        raise DetailLayersError(f"{folder} is a file. Give a folder for the maps.")
    if options.other:
        models, targets = _load_source_and_targets(options, path, options.other)
    else:
        models = targets = _meshes(_load(options, path))
    for target in targets:
        require_canvas(target)
    source = _layered(run, models) if options.other else None
    files: dict[Path, bytes] = {}
    for target in targets:
        layered = source or _layered(run, [target])
        api.set_gains(layered, "POSITION", **options.mix)
        run.note(layered.name, **in_blender.stack_fields(api.info(layered, "POSITION")))
        request = BakeRequest(layered, target, options.pixels, None, options.split, options.heights)
        baked, prefix = request.run(run.progress), (options.other or path).stem
        if len(targets) > 1:
            prefix += f"_{bpy.path.clean_name(target.name)}"
        for name, image in baked.images.items():
            stem = f"{prefix}_{bpy.path.clean_name(name.lower())}"
            file, content = _map_file(folder, stem, image)
            require_free(options, file, may_be_input=False)
            files[file] = content
        run.warn(*baked.warnings)
    run.progress("Writing", 1)
    write_all(files)
    run.report["written"] = [str(file) for file in files]


def _load_source_and_targets(
    options: Namespace, source: Path, target: Path
) -> tuple[list[Object], list[Object]]:
    """Both in one scene. Loading a file empties Blender, so the targets wait in a .blend."""
    with scratch_folder() as scratch:
        library = _set_aside(_load(options, target), scratch / "target.blend")
        models = _load_source(options, source, target)
        with cast(Any, bpy.data.libraries).load(library) as (stored, wanted):
            wanted.objects = stored.objects
    targets = cast(list[Object], wanted.objects)
    for obj in targets:
        objects.scene().collection.objects.link(obj)
    return models, targets


def _map_file(folder: Path, name: str, image: Image) -> tuple[Path, bytes]:
    """Displacement as 32-bit OpenEXR, and the others as 16-bit PNG."""
    pixels = images.read_pixels(image)[::-1, :, :3]
    if name.endswith("_displacement"):
        return folder / f"{name}.exr", exr.write(pixels)
    pixels = pixels if name.endswith("_normal") else pixels[..., :1]
    samples = np.round(pixels.clip(0, 1) * 65535).astype(np.uint16)
    return folder / f"{name}.png", png.write(samples)


def _load(options: Namespace, path: Path) -> list[Object]:
    try:
        require_file(path)
        if table.format_of(path).image:
            raise DetailLayersError("It is an image. Give a mesh or a point cloud.")
        document = inputs.load(path, options.columns)
        frames = [part.frame for part in document.model.parts] if document.model else []
        if any(frame and frame.units.angular for frame in frames):
            raise DetailLayersError(
                "It is in degrees, so it cannot be matched with another model. Project both into "
                "one coordinate system, as with `pdal translate`."
            )
        return document.objects
    except DetailLayersError as error:
        raise DetailLayersError(f"{path.name}: {error}") from error


def _load_source(options: Namespace, path: Path, target: Path) -> list[Object]:
    """Some programs turn a model to each format's up axis, and some keep its numbers.

    So the source is placed in whichever of the two ways lies closer to the target.
    """
    turn = table.format_of(target).up @ np.linalg.inv(table.format_of(path).up)
    if np.allclose(turn, np.eye(4)):
        return _load(options, path)
    goals, models = _sample_points(_load(options, target)), _load(options, path)
    tree = scipy.spatial.cKDTree(_sample_points(models))
    if tree.query(goals @ turn[:3, :3])[0].mean() < tree.query(goals)[0].mean():
        for obj in {_root(obj) for obj in models}:
            obj.matrix_world = Matrix(turn.tolist()) @ obj.matrix_world
    return models


def _meshes(models: list[Object]) -> list[Object]:
    """The meshes among the models, or the first model if there are none."""
    return [obj for obj in models if obj.type == "MESH"] or models[:1]


def _root(obj: Object) -> Object:
    return _root(obj.parent) if obj.parent else obj


def _sample_points(models: list[Object]) -> Array:
    frames = [(objects.positions(obj), np.array(obj.matrix_world)) for obj in models]
    points = np.vstack([own @ frame[:3, :3].T + frame[:3, 3] for own, frame in frames])
    points = points[np.isfinite(points).all(axis=1)]
    return points[:: len(points) // _SAMPLE + 1]


def _set_aside(models: list[Object], path: Path) -> str:
    """Write the meshes as they are shown, to outlast the loading of another file."""
    graph, copies = bpy.context.evaluated_depsgraph_get(), set[Any]()
    for obj in _meshes(models):
        require_canvas(obj)
        mesh = bpy.data.meshes.new_from_object(obj.evaluated_get(graph))
        mesh.materials.clear()
        name, obj.name = obj.name, "Original"
        copy = bpy.data.objects.new(name, mesh)
        copy.matrix_world = obj.matrix_world
        copies.add(copy)
    bpy.data.libraries.write(str(path), copies)
    return str(path)


def _layered(run: Run, models: list[Object]) -> Object:
    """The one of the models that has live layers, or else all of them as one, decomposed."""
    live = [obj for obj in models if has_relief(obj)]
    if len(live) > 1:
        raise DetailLayersError("Several objects of the source have layers. Keep them on one.")
    if live:
        return live[0]
    in_blender.apply_all(models)
    models = _meshes(models)
    if len(models) > 1:
        models[0].data = objects.data_of(models[0]).copy()
        with bpy.context.temp_override(active_object=models[0], selected_editable_objects=models):
            bpy.ops.object.join()
    api.decompose(models[0], progress=run.progress, **run.options.settings)
    return models[0]
