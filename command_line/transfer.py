"""The commands transfer and bake, which put the detail of one model on another or into maps."""

from __future__ import annotations

import contextlib
from argparse import Namespace
from pathlib import Path
from typing import cast

import bpy
import numpy as np
import scipy
from bpy.types import Image, Object
from mathutils import Matrix

from .. import api
from ..core.arrays import Array
from ..core.errors import DetailLayersError
from ..core.progress import Progress
from ..scene import modifiers
from ..scene.access import images, multires, objects, udim
from ..scene.access.buffers import drop_attribute
from ..scene.transfer.maps import BakeRequest, Scan, require_canvas
from ..scene.transfer.material import fits_gltf, use_maps
from ..scene.transfer.meshes import KEY
from ..scene.transfer.source import Relief, has_relief, relief_of, transfer_request, uv_arrays_of
from . import in_blender, inputs, outputs
from .files import Document, require_file, require_free
from .formats import table
from .formats.editing.problem import Problem
from .formats.images import exr, png
from .formats.side_files import Output, write_all
from .solving import Report, Run

_SAMPLE = 2000  # Points of each model, to see which way up they agree.
_ROUNDING = 1e-4  # Of a model's size: more than Blender's 32-bit floats move a vertex.
_FINISHED = {".glb": table.GLTF, ".gltf": table.GLTF, ".blend": table.BLEND}  # They hold the maps.


class TransferRun(Run):
    """A run on the target file, whose jobs also get the relief of the source file."""

    def __init__(self, options: Namespace, progress: Progress, report: Report) -> None:
        super().__init__(options, progress, report)
        target = options.pairs[0][0]
        source = _layered(self, _load_source(options, options.other, target))
        self._relief = Relief.read(relief_of(source))
        self._uvs = _uvs_in_world(options, target) if "uv_maps" in self._relief.arrays else {}

    def arrays(self, problem: Problem) -> dict[str, Array]:
        frame = np.eye(4)
        frame[:3, 3] = problem.origin
        return problem.arrays | self._own_uvs(problem) | self._relief.seen_from(frame)

    def _own_uvs(self, problem: Problem) -> dict[str, Array]:
        """A problem has no UVs, so its vertices are found among those of the whole file."""
        if not self._uvs:
            return {}
        points = np.nan_to_num(problem.arrays["positions"], posinf=0, neginf=0)
        gaps, own = scipy.spatial.cKDTree(points).query(self._uvs["points"] - problem.origin)
        vertices = self._uvs["uv_vertices"]
        kept = (gaps < _ROUNDING * np.abs(points).max())[vertices].all(axis=1)
        return {
            "uv_maps": self._uvs["uv_maps"][:, kept],
            "uv_vertices": own[vertices[kept]],
            "uv_materials": self._uvs["uv_materials"][kept],
        }

    def solve(self, target: Object | Image, **more: object) -> Object | Image:
        targets = [cast(Object, target), *cast(list[Object], more.get("together") or [])]
        with contextlib.ExitStack() as replaced:
            for obj in filter(modifiers.subdividing, targets if self.options.multires else ()):
                replaced.enter_context(modifiers.multires_instead(obj))
            return transfer_request(self._relief, targets).run(self.progress).owner


def _uvs_in_world(options: Namespace, path: Path) -> dict[str, Array]:
    """The UV arrays of all of a file's meshes that have some, and their `points`."""
    models = _load(options, path).objects
    models = [obj for obj in models if images.has_uvs(obj) and not multires.find(obj)]
    if not (models and (arrays := uv_arrays_of(models))):
        return {}
    return arrays | {"points": np.nan_to_num(_world_points(models), posinf=0, neginf=0)}


def bake(run: Run, path: Path, destination: Path) -> None:
    """Bake the model at `path` on its own UVs or those of --target, into a folder or a model."""
    options, low = run.options, run.options.other or path
    finished = None if destination.is_dir() else _FINISHED.get(destination.suffix.lower())
    if finished:
        require_free(options, destination, may_be_input=False)
    elif destination.is_file():
        raise DetailLayersError(f"{destination} is a file. Give a folder, a .glb or a .blend.")
    if options.directx and finished is table.GLTF:
        raise DetailLayersError("glTF holds only OpenGL normals. Leave out --directx.")
    document, scan = _load_canvases(options, low, finished), None
    if options.other:
        scan = Scan.read(_with_gains(run, _load_source(options, path, low)))
        document = _load_canvases(options, low, finished)
    targets, files = _meshes(document.objects), dict[Path, bytes]()
    for target in targets:
        source, choices = scan or _with_gains(run, [target]), (options.split, options.heights)
        request = BakeRequest(source, target, options.pixels, None, *choices, options.directx)
        baked = request.run(run.progress)
        run.warn(*baked.warnings)
        if finished is table.GLTF and not fits_gltf(target):
            raise DetailLayersError(
                "Blender cannot write UDIM tiles of several materials to glTF. Give a folder or "
                "a .blend."
            )
        if finished:
            run.warn(*use_maps(target))
            continue
        prefix = f"{low.stem}_{bpy.path.clean_name(target.name)}" if targets[1:] else low.stem
        for name, image in baked.images.items():
            _add_map(files, destination / f"{prefix}_{_plain(name)}", image)
    run.progress("Writing", 1)
    if finished:
        return _write_model(run, document, destination)
    for file in files:
        require_free(options, file, may_be_input=False)
    write_all(files)
    run.report["written"] = [str(file) for file in files]


def _load_canvases(options: Namespace, path: Path, target: table.FileFormat | None) -> Document:
    document = _load(options, path, target or table.BLEND)
    for obj in _meshes(document.objects):
        require_canvas(obj)
    return document


def _with_gains(run: Run, models: list[Object]) -> Object:
    layered = _layered(run, models)
    api.set_gains(layered, "POSITION", **run.options.mix)
    run.note(layered.name, **in_blender.stack_fields(api.info(layered, "POSITION")))
    return layered


def _write_model(run: Run, document: Document, path: Path) -> None:
    output = Output(path, run.options.overwrite, set(document.source.read_paths))
    if table.format_of(path) is not table.BLEND:
        in_blender.apply_all(document.objects)
        for obj in _meshes(document.objects):
            if "color" in obj[KEY]["images"]:  # glTF would multiply the map by these.
                for name in objects.color_names(obj):
                    drop_attribute(objects.geometry_of(obj), name)
            del obj[KEY]
    run.warn(*document.warnings, *outputs.save_scene(output))
    output.commit()


def _plain(name: str) -> str:
    return "".join(letter if letter.isalnum() else "_" for letter in name.lower())


def _add_map(files: dict[Path, bytes], stem: Path, image: Image) -> None:
    """Each tile's file: displacement as 32-bit OpenEXR, colour as 8-bit PNG, the rest 16-bit."""
    kind, tiled = stem.name.rpartition("_")[2], udim.is_tiled(image)
    tiles = udim.sheet(image).cut(udim.read(image)[..., :3])
    for tile, pixels in zip(image.tiles, tiles, strict=False):
        if kind == "displacement":
            suffix, content = ".exr", exr.write(pixels[::-1])
        else:
            depth = np.iinfo(np.uint8 if kind == "color" else np.uint16)
            pixels = pixels[::-1, :, : 3 if kind in ("normal", "color") else 1].clip(0, 1)
            suffix, content = ".png", png.write(np.round(pixels * depth.max).astype(depth.dtype))
        file = stem.with_name(stem.name + (f".{tile.number}" if tiled else "") + suffix)
        if file in files:
            raise DetailLayersError(
                f"Two maps would be named {file.name}. Give their materials or objects other names."
            )
        files[file] = content


def _load(options: Namespace, path: Path, target: table.FileFormat = table.BLEND) -> Document:
    try:
        require_file(path)
        if table.format_of(path).image:
            raise DetailLayersError("It is an image. Give a mesh or a point cloud.")
        document = inputs.load(path, options.columns, target)
        frames = [part.frame for part in document.model.parts] if document.model else []
        if any(frame and frame.units.angular for frame in frames):
            raise DetailLayersError(
                "It is in degrees, so it cannot be matched with another model. Project both into "
                "one coordinate system, as with `pdal translate`."
            )
        return document
    except DetailLayersError as error:
        raise DetailLayersError(f"{path.name}: {error}") from error


def _load_source(options: Namespace, path: Path, target: Path) -> list[Object]:
    """Some programs turn a model to each format's up axis, and some keep its numbers.

    So the source is placed in whichever of the two ways lies closer to the target.
    """
    turn = table.format_of(target).up @ np.linalg.inv(table.format_of(path).up)
    if np.allclose(turn, np.eye(4)):
        return _load(options, path).objects
    goals, models = _sample_points(_load(options, target).objects), _load(options, path).objects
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


def _world_points(models: list[Object]) -> Array:
    frames = [(objects.positions(obj), np.array(obj.matrix_world)) for obj in models]
    return np.vstack([own @ frame[:3, :3].T + frame[:3, 3] for own, frame in frames])


def _sample_points(models: list[Object]) -> Array:
    points = _world_points(models)
    points = points[np.isfinite(points).all(axis=1)]
    return points[:: len(points) // _SAMPLE + 1]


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
