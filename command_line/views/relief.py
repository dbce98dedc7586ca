"""The relief command: heights as a picture, as a value at each vertex, or as a float image."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ...core.arrays import Array, lengths
from ...core.errors import DetailLayersError
from ...core.gains import BANDS
from ...core.relief import legend, picture, projection
from ...core.relief.heights import NAME, Heights, default_layers
from ...core.relief.legend import Unit
from ...core.tasks.job import Result
from ...scene.display.layer_view import scene_unit
from .. import inputs, outputs, to_blender
from ..arguments import UNITS, VIEWS
from ..batch import Batch
from ..console import captured
from ..files import FileEdit, read
from ..formats import convert, table
from ..formats.editing import edit
from ..formats.editing.bodies import Body, solving_place
from ..formats.editing.problem import Problem
from ..formats.images import exr, jpeg, kinds, png
from ..formats.images.picture import Picture
from ..formats.model import Column, Part
from ..formats.polygons import triangulated
from ..from_blender import SceneParts
from ..solving import Run

_PICTURES = {kinds.PNG: png.write, kinds.JPEG: jpeg.write}
_QUALITY = "quality"
_FLOAT_IMAGES = kinds.TIFF, kinds.EXR


class ReliefFile(FileEdit):
    """Reads one model or height map, measures it and writes the heights."""

    def __init__(self, run: Run, source: Path, target: Path, batch: Batch) -> None:
        super().__init__(run, source, target, batch)
        usable = [one for one in table.FORMATS if self._can_write(one)]
        suffixes = [suffix for one in usable for suffix in one.suffixes]
        if self._output.suffix not in suffixes:
            raise DetailLayersError(
                f"Cannot write heights to {target.name}. End it in one of: {', '.join(suffixes)}."
            )
        self._target = table.format_of(target)

    def _can_write(self, target: table.FileFormat) -> bool:
        if self._format.image:
            return target.image in (*_PICTURES, *_FLOAT_IMAGES)
        return target.image in _PICTURES or "attributes" in target.holds

    def _edit(self) -> None:
        if self._format.image:
            self._of_height_map()
        else:
            self._of_model()

    def _measure(self, problem: Problem) -> tuple[Array, Array]:
        """The height of the chosen layers, and the outward normals."""
        _, result = self._run.result(problem)
        layers, found = _chosen(self._options.chosen, result), Heights.unpacked(result.layers)
        self._run.note(
            problem.name,
            source=problem.source,
            task="relief",
            sizes=result.sizes,
            bands=result.bands,
            layers=layers,
            converged=all(solve["converged"] for solve in result.solves),
            warnings=result.warnings,
        )
        sign = -1 if self._options.flip else 1
        return sign * found.of(layers), sign * found.normals

    def _draw(self, found: projection.Map, automatic: float, unit: Unit, across: Unit) -> None:
        assert self._target.image
        limit = self._run.report["range"] = self._options.range or automatic
        self._run.report["pixel_size"] = found.pixel
        samples = picture.draw(found, limit, self._options.gray, unit, across)
        self._output.content = _PICTURES[self._target.image](samples, kinds.Tags())

    def _unit(self, known: Unit) -> Unit:
        name = self._options.unit
        return Unit(UNITS[name], imperial=name in ("in", "ft")) if name else known

    def _of_height_map(self) -> None:
        if self._options.view:
            raise DetailLayersError("A height map is seen from above. Leave out --view.")
        with captured():  # libpng prints its errors as well as returning them.
            image = Picture(self._source.read_bytes(), image_type="height")
        levels, spacing = image.levels(), image.pixel_size()
        arrays = {"pixels": levels[::-1, :, None], "pixel_size": spacing}
        heights = self._measure(Problem(self._source.name, "IMAGE", arrays, levels.size, "height"))[
            0
        ]
        heights = np.where(np.isnan(levels), np.float32("nan"), heights.reshape(levels.shape)[::-1])
        self._run.progress("Writing", 1)
        if self._target.image in _PICTURES:
            unit = self._unit(Unit())
            across = unit if image.is_georeferenced else Unit(name="px")
            found = projection.of_grid(heights, spacing)
            self._draw(found, legend.automatic_range(heights), unit, across)
        elif self._target.image is kinds.TIFF:
            self._output.content = image.float_tiff(heights)
        else:
            self._output.content = exr.write(heights[..., None])
            if image.is_georeferenced:
                self._run.warn("The output does not keep the georeferencing. Write a .tif file.")

    def _of_model(self) -> None:
        document = read(self._source, self._options.columns)
        if (model := document.model) and not model.needs_blender:
            parts, extras, warnings = model.parts, model.extras, model.warnings
            in_metres = self._format is table.GLTF or any(part.frame for part in parts)
            unit = self._unit(Unit(1.0 if in_metres else 0.0))
        else:
            inputs.to_scene(document, table.BLEND)
            scene, model = SceneParts(), None
            parts, extras, warnings = scene.parts, scene.extras, document.warnings
            unit = self._unit(scene_unit())
        heights, normals = self._measure_parts(parts)
        self._begin_writing(document)
        names = self._names(parts)
        if self._target.image:
            self._draw_parts([part for part in parts if part.shown], heights, normals, unit)
        elif model and self._target is self._format and model.adds_values:
            for name in names:
                model.add_values(name, heights[parts[0].positions])
            model.save(self._output)
        else:
            for part in parts:
                part.attributes |= dict.fromkeys(names, heights[part.positions].view)
            self._export(parts, extras)
        self._run.warn(*warnings)

    def _names(self, parts: list[Part]) -> list[str]:
        """Those that the heights get. Of a PLY's values, MeshLab reads only the quality."""
        if self._output.suffix != ".ply":
            return [NAME]
        for own in (part.attributes for part in parts if _QUALITY in part.attributes):
            if NAME not in own or not np.array_equal(own[NAME](), own[_QUALITY]()):
                self._run.warn(
                    f'It keeps its own "{_QUALITY}", so MeshLab will not show the heights.'
                )
                return [NAME]
        return [NAME, _QUALITY]

    def _measure_parts(self, parts: list[Part]) -> tuple[dict[Column, Array], dict[Column, Array]]:
        """Heights and normals for all rows of each column of positions."""
        heights = {part.positions: np.zeros(len(part.positions.values), "f4") for part in parts}
        normals = {column: np.zeros((len(own), 3), "f4") for column, own in heights.items()}

        def measure(body: Body) -> None:
            problem, (first, number) = edit.position_problem(body), body.welded
            if (given := _cloud_normals(body)) is not None:
                problem.arrays["normals"] = given[first]
            height, normal = self._measure(problem)
            # A mirrored instance is solved with its faces inside out.
            sign = -1 if body.tiles[0].is_reflected and len(body.corners) else 1
            for _, column, rows, span in body.vertices.blocks:
                heights[column][rows] = sign * height[number[span]]
                normals[column][rows] = sign * normal[number[span]]

        steps = [(body.name, partial(measure, body)) for body in edit.bodies_of(parts)]
        self._run.warn(*edit.run_steps(steps))
        return heights, normals

    def _draw_parts(
        self,
        parts: list[Part],
        heights: dict[Column, Array],
        normals: dict[Column, Array],
        unit: Unit,
    ) -> None:
        columns = list(dict.fromkeys(part.positions for part in parts))
        if not any(normals[column].any() for column in columns):
            raise DetailLayersError("Its scene shows no mesh or point cloud. Make one visible.")
        every = np.concatenate([heights[column] for column in columns])
        outward = np.vstack([normals[column] for column in columns])
        back = VIEWS.get(self._options.view) or projection.facing(outward, every)
        axes = projection.view_axes(np.array(back, float))
        placed = convert.placed([_with_heights(part, heights) for part in parts], np.eye(4))
        if not all(part.is_cloud for part in placed) and any(part.is_cloud for part in placed):
            self._run.warn("The picture shows the meshes, and not the clouds beside them.")
        whole = convert.joined(placed)
        points, triangles = whole.positions.values, np.empty((0, 3), np.int32)
        if len(whole.corners):
            triangles = whole.corners[triangulated(points, whole.corners, whole.face_starts)[0]]
        points = convert.transformed(points, axes)
        found = projection.project(points, triangles, whole.attributes[NAME]())
        self._draw(found, legend.automatic_range(every, lengths(outward)), unit, unit)

    def _export(self, parts: list[Part], extras: list[str]) -> None:
        if self._target.write:
            self._run.warn(*table.export(parts, extras, self._target, self._output))
        else:
            inputs.start_empty()
            to_blender.add_parts(parts, warnings := table.losses(self._target, parts, extras))
            self._run.warn(*warnings, *outputs.save_scene(self._output))


def _with_heights(part: Part, heights: dict[Column, Array]) -> Part:
    """The bare shape of the part, and its heights."""
    attributes: dict[str, Callable[[], Array]] = {NAME: heights[part.positions].view}
    return replace(part, normals=None, uvs=None, colors=None, smooth=False, attributes=attributes)


def _cloud_normals(body: Body) -> Array | None:
    """Those of the file, in the world, if it is a cloud that has them."""
    found = []
    for part, _, rows, _ in body.vertices.blocks:
        if not (part.is_cloud and part.normals):
            return None
        matrix = np.linalg.inv(solving_place(part)[:3, :3]).T
        found.append(convert.transformed(part.normals.column.values[rows], matrix))
    return np.vstack(found)


def _chosen(names: Sequence[str], result: Result) -> list[int]:
    """The numbers of the layers that have these numbers or bands."""
    layers = [(str(number), band) for number, band in enumerate(result.bands)]
    for name in names:
        if not any(name in layer for layer in layers):
            raise DetailLayersError(
                f'There is no layer "{name}". Use {", ".join(BANDS)}, or 0 for the coarsest up '
                f"to {len(layers) - 1} for the finest."
            )
    chosen = [number for number, layer in enumerate(layers) if set(layer) & set(names)]
    return chosen or default_layers(result.bands)
