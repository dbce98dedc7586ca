"""What the commands do to one file."""

from __future__ import annotations

import time
from argparse import Namespace
from pathlib import Path

import numpy as np
from bpy.types import Object

from .. import api
from ..core.arrays import Array
from ..core.errors import DetailLayersError
from ..core.progress import Progress
from ..formats import table
from ..formats.editing import edit
from ..formats.images.picture import Picture
from ..formats.model import Model, Part
from ..formats.side_files import Output
from ..scene.access import images, objects
from ..scene.display import cloud_preview
from . import elsewhere, in_blender, inputs, outliers, outputs, preview, to_blender
from .image_codec import CODEC, load_raw
from .inputs import Document
from .sample import make_sample
from .solving import Report, Run


def run(
    options: Namespace, source: Path, target: Path, progress: Progress, written: set[Path]
) -> Report:
    """Carry out the command, and return its part of the report.

    `written` has the side files of the batch so far, which are never replaced, and gets the new.
    """
    started = time.monotonic()
    report: Report = {"written": [str(target)], "warnings": [], "stacks": []}
    if options.command == "demo":
        _demo(options, target, progress, report)
    elif options.command == "bake":
        elsewhere.bake(Run(options, progress, report), source, target)
    else:
        kind = elsewhere.TransferRun if options.command == "transfer" else Run
        with np.errstate(all="ignore"):  # Files may hold NaN and infinity. The jobs say so.
            _File(kind(options, progress, report), source, target, written).process()
    report["converged"] = all(stack["converged"] for stack in report["stacks"])
    return report | {"seconds": round(time.monotonic() - started, 2)}


def _demo(options: Namespace, target: Path, progress: Progress, report: Report) -> None:
    picture = target.with_suffix(".png")
    for path in (target, picture):
        outputs.require_free(options, path, may_be_input=False)
    inputs.start_empty()
    stone = make_sample()
    objects.data_of(stone).materials.append(cloud_preview.attribute_material("Col", lit=True))
    camera = preview.Camera([stone], "MATERIAL")
    before = camera.render([stone])
    for source in ("POSITION", "COLOR"):
        api.decompose(stone, source, progress=progress)
        api.set_gains(stone, source, fine=2.5, medium=2.5)
        info = api.info(stone, source)
        report["stacks"].append({"name": stone.name, **in_blender.stack_fields(info)})
        report["warnings"] += info.warnings
    outputs.save_scene(output := Output(target))
    output.commit()
    Output(picture, content=preview.pair_file(before, camera.render([stone]))).commit()
    report["written"].append(str(picture))


class _File:
    def __init__(self, run: Run, source: Path, target: Path, written: set[Path]) -> None:
        self._run, self._options, self._source, self._written = run, run.options, source, written
        self._format = table.format_of(source)
        self._target = self._target_format(target)
        self._live = self._target is table.BLEND and run.command.keeps_layers
        self._output = Output(
            target, self._options.overwrite, set(written), source.parent.resolve()
        )
        self._picture: Path | None = self._options.preview
        if self._picture and len(self._options.pairs) > 1:
            self._picture = self._picture.with_name(f"{self._picture.stem}-{source.stem}.png")
        self._camera: preview.Camera | None = None
        self._views: list[Array] = []
        self._shows_heights = False

    def _target_format(self, target: Path) -> table.FileFormat:
        able = [one for one in table.FORMATS if bool(one.image) == bool(self._format.image)]
        able = [] if self._run.command.needs_layers else able
        allowed = dict.fromkeys(suffix for one in (*able, table.BLEND) for suffix in one.suffixes)
        if target.suffix.lower() not in allowed:
            raise DetailLayersError(
                f"Cannot write {target.name}. End it in one of: {', '.join(allowed)}."
            )
        return table.format_of(target)

    def process(self) -> None:
        run, output, picture = self._run, self._output, self._picture
        outputs.require_free(self._options, output.path, may_be_input=True)
        if picture:
            if picture.resolve() == output.path.resolve():
                raise DetailLayersError(
                    "The preview would replace the output. Give it another name."
                )
            outputs.require_free(self._options, picture, may_be_input=False)
        run.progress("Reading", 0)
        inputs.require_file(self._source)
        if self._format.image and (run.command.task.takes_layers or self._options.remove_outliers):
            raise DetailLayersError("It is an image. Give a mesh or a point cloud.")
        (self._image if self._format.image else self._models)()
        stacks = run.report["stacks"]
        gains = {gain for stack in stacks for gain in (*stack["gains"], *(stack["chroma"] or ()))}
        if (
            not run.command.keeps_layers
            and not self._options.mix
            and gains == {1}
            and not self._options.denoise
        ):
            run.warn("All gains are 1, so they change nothing. Try --fine 2.")
        if picture and picture.resolve() in output.side_files:
            raise DetailLayersError("The preview would replace a texture. Give it another name.")
        output.commit()
        self._written.update(output.side_files)
        if picture:
            Output(
                picture,
                content=preview.pair_file(self._views[0], self._views[1], self._shows_heights),
            ).commit()
            run.report["written"].append(str(picture))

    def _image(self) -> None:
        run, output = self._run, self._output
        if self._options.mask:
            raise DetailLayersError("Images have no masks. Leave out --mask.")
        picture = Picture(self._source.read_bytes(), CODEC)
        self._shows_heights = picture.heights
        self._views += [preview.image_picture(picture)] if self._picture else []
        if self._target.image:
            edit.edit_picture(picture, self._source.name, run, {})
            run.progress("Writing", 1)
            output.content = picture.content(self._target.image)
        else:
            self._image_in_blender(picture)
            outputs.save_scene(output)
        self._views += [preview.image_picture(picture)] if self._picture else []
        run.warn(*picture.warnings)

    def _image_in_blender(self, picture: Picture) -> None:
        inputs.start_empty()
        image = load_raw(self._source.resolve())
        if not picture.heights:
            image[images.RAW_ENCODING] = "linear" if picture.is_linear else "srgb"
        mix = in_blender.SceneEdit(self._run, self._live).image(image)
        if self._run.command.needs_layers:
            api.layer_images(mix)
        image.pack()
        image.use_fake_user = True
        if self._picture:
            pixels = images.read_pixels(mix)
            picture.set_pixels(pixels, pixels[..., 3] >= 0)

    def _models(self) -> None:
        document = inputs.read(self._source)
        model = document.model
        if model and not (model.needs_blender or self._live):
            self._edit_parts(document, model)
        else:
            self._edit_scene(document)
        self._run.warn(*(model.warnings if model else ()), *document.warnings)

    def _spare_inputs(self, document: Document) -> None:
        """What the input names stays, unless the input itself is being replaced."""
        if self._output.path.resolve() != self._source.resolve():
            self._output.spared |= document.source.read_paths
        self._output.spared |= {path.resolve() for path, _ in self._options.pairs}

    def _require_room(self, clouds: list[bool], textured: bool) -> None:
        """Refuse a conversion in which the edit would vanish."""
        name, holds = self._target.name, self._target.holds
        if all(clouds) and "clouds" not in holds:
            raise DetailLayersError(
                f"{name} holds only faces, and there are none. Write a .ply file."
            )
        needed = "color textures" if textured else "cloud colours" if all(clouds) else "colours"
        if self._run.source == "COLOR" and needed not in holds:
            raise DetailLayersError(f"{name} holds no {needed}. Write a .ply or .glb file.")

    def _edit_parts(self, document: Document, model: Model) -> None:
        run, output, target, parts = self._run, self._output, self._target, model.parts
        if self._options.attribute and run.source == "COLOR":
            model.choose_colors(self._options.attribute)
        if target is not self._format:
            self._require_room([part.is_cloud for part in parts], any(map(edit.is_textured, parts)))
        self._view_parts(parts)
        if self._options.remove_outliers:
            run.report["outliers"] = outliers.from_parts(parts, run.progress)
        run.warn(*edit.edit_parts(parts, run.source, run, CODEC, self._options.mask or ""))
        self._view_parts(parts)
        run.progress("Writing", 1)
        self._spare_inputs(document)
        if target is self._format:
            model.save(output)
        elif target.write:
            run.warn(*table.export(parts, model.extras, target, output, CODEC))
        else:
            inputs.to_scene(document, target)
            run.warn(*outputs.save_scene(output))

    def _edit_scene(self, document: Document) -> None:
        run, is_blend = self._run, self._format is table.BLEND
        inputs.to_scene(document, self._target)
        models = document.objects
        textured = any(
            images.color_textures(obj) and not objects.color_names(obj) for obj in models
        )
        self._require_room(list(map(objects.is_cloud, models)), textured)
        if document.model and document.model.needs_blender:
            run.warn("The file is compressed with Draco, so Blender rebuilt it, uncompressed.")
        elif not (is_blend or document.model or self._target is table.BLEND):
            run.warn("Blender rebuilt the file.")
        self._view(models)
        if self._options.remove_outliers:
            run.report["outliers"] = outliers.from_objects(models, run.progress)
        in_blender.SceneEdit(run, self._live).models(models)
        if self._target is not table.BLEND:
            in_blender.apply_all(models)
        self._view(models)
        run.progress("Writing", 1)
        self._spare_inputs(document)
        run.warn(*outputs.save_scene(self._output))

    def _view_parts(self, parts: list[Part]) -> None:
        if self._picture:
            inputs.start_empty()
            self._view(to_blender.add_parts(parts, []))

    def _view(self, models: list[Object]) -> None:
        if self._picture:
            self._camera = self._camera or preview.Camera(models, self._run.source)
            self._views.append(self._camera.render(models))
