"""What the commands do to one file with the help of Blender."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from bpy.types import Object

from .. import api
from ..core.arrays import Array
from ..core.errors import DetailLayersError
from ..core.progress import Progress
from ..core.tasks.table import EMBOSS
from ..scene.access import images, objects
from ..scene.display import cloud_preview
from . import emboss, in_blender, inputs, outputs, to_blender, transfer
from .batch import Batch
from .console import captured
from .files import Document, FileEdit, read, require_free
from .formats import table
from .formats.editing import edit
from .formats.images.picture import Picture
from .formats.model import Model, Part
from .formats.side_files import Output, write_all
from .sample import make_sample
from .solving import Report, Run
from .views import preview
from .views.relief import ReliefFile


def carry_out(
    options: Namespace,
    source: Path,
    target: Path,
    progress: Progress,
    report: Report,
    batch: Batch,
) -> None:
    """Run the command on one input."""
    if options.command == "demo":
        _demo(options, target, progress, report)
    elif options.command == "bake":
        transfer.bake(Run(options, progress, report), source, target)
    elif options.command == "relief":
        ReliefFile(Run(options, progress, report), source, target, batch).process()
    else:
        kind = transfer.TransferRun if options.command == "transfer" else Run
        _BlenderEdit(kind(options, progress, report), source, target, batch).process()


def _demo(options: Namespace, target: Path, progress: Progress, report: Report) -> None:
    picture = target.with_suffix(".png")
    for path in (target, picture):
        require_free(options, path, may_be_input=False)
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
    write_all({picture: preview.pair_file(before, camera.render([stone])), target: output.content})
    report["written"].append(str(picture))


class _BlenderEdit(FileEdit):
    """Adds images, conversions, live layers and the preview."""

    def __init__(self, run: Run, source: Path, target: Path, batch: Batch) -> None:
        super().__init__(run, source, target, batch)
        self._target = self._target_format(target)
        self._live = self._target is table.BLEND and run.command.keeps_layers
        self._embosses = run.command.task is EMBOSS
        self._preview: Path | None = self._options.preview
        if self._preview and len(self._options.pairs) > 1:
            self._preview = self._preview.with_name(f"{self._preview.stem}-{source.stem}.png")
        self._camera: preview.Camera | None = None
        self._views: list[Array] = []  # For the preview: before and after.
        self._shows_heights = False

    def _target_format(self, target: Path) -> table.FileFormat:
        """Images become images and models become models. Live layers need a .blend."""
        same_sort = [one for one in table.FORMATS if bool(one.image) == bool(self._format.image)]
        formats = [table.BLEND] if self._run.command.needs_layers else [*same_sort, table.BLEND]
        allowed = dict.fromkeys(suffix for one in formats for suffix in one.suffixes)
        if target.suffix.lower() not in allowed:
            raise DetailLayersError(
                f"Cannot write {target.name}. End it in one of: {', '.join(allowed)}."
            )
        return table.format_of(target)

    def process(self) -> None:
        if self._preview:
            if self._preview.resolve() == self._output.path.resolve():
                raise DetailLayersError(
                    "The preview would replace the output. Give it another name."
                )
            require_free(self._options, self._preview, may_be_input=False)
        super().process()

    def _edit(self) -> None:
        task = self._run.command.task
        if self._format.image and (task.takes_layers or self._options.remove_outliers):
            raise DetailLayersError("It is an image. Give a mesh or a point cloud.")
        if self._format.image:
            self._edit_image()
        else:
            self._edit_model()
        if self._preview:
            self._add_preview(self._preview)

    def _add_preview(self, path: Path) -> None:
        """As a side file, it is written together with the output or not at all."""
        files = self._output.side_files
        if path.resolve() in files:
            raise DetailLayersError("The preview would replace a texture. Give it another name.")
        before, after = self._views
        files[path.resolve()] = preview.pair_file(before, after, self._shows_heights)
        self._run.report["written"].append(str(path))

    def _edit_image(self) -> None:
        run, output = self._run, self._output
        if self._options.mask:
            raise DetailLayersError("Images have no masks. Leave out --mask.")
        with captured():  # libpng prints its errors as well as returning them.
            picture = Picture(self._source.read_bytes(), image_type=self._options.image_type)
        self._shows_heights = picture.heights
        self._view_image(picture)
        if self._target.image:
            edit.edit_picture(picture, self._source.name, run, {}, borders=self._batch.borders)
            run.progress("Writing", 1)
            output.content = picture.content(self._target.image)
        else:
            self._image_in_blender(picture)
            outputs.save_scene(output)
        self._view_image(picture)
        run.warn(*picture.warnings)

    def _image_in_blender(self, picture: Picture) -> None:
        inputs.start_empty()
        image = inputs.load_raw_image(self._source.resolve())
        if not picture.heights:
            image[images.RAW_ENCODING] = "linear" if picture.is_linear else "srgb"
        mix = in_blender.SceneEdit(self._run, self._live).image(image)
        if self._run.command.needs_layers:
            api.layer_images(mix)
        image.pack()
        image.use_fake_user = True
        if self._preview:
            pixels = images.read_pixels(mix)
            picture.set_pixels(pixels, pixels[..., 3] >= 0)

    def _edit_model(self) -> None:
        to_patch = self._target is self._format and not self._embosses
        document = read(self._source, self._options.columns, to_patch)
        model = document.model
        colors_matter = self._run.source == "COLOR" or self._target is not self._format
        if model and model.color_error and colors_matter:
            raise model.color_error
        if model and not (model.needs_blender or self._live or self._embosses):
            self._edit_parts(document, model)
        else:
            self._edit_scene(document)
        self._run.warn(*(model.warnings if model else ()), *document.warnings)

    def _require_target_holds_edit(self, clouds: list[bool], textured: bool) -> None:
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
            self._require_target_holds_edit(
                [part.is_cloud for part in parts], any(map(edit.is_textured, parts))
            )
        self._view_parts(parts)
        try:
            self._change(parts)
        except DetailLayersError as error:  # The cause may be a texture that was not found.
            raise DetailLayersError(" ".join([str(error), *model.warnings])) from error
        self._view_parts(parts)
        self._begin_writing(document)
        if target is self._format:
            model.save(output)
        elif target.write:
            run.warn(*table.export(parts, model.extras, target, output))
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
        self._require_target_holds_edit(list(map(objects.is_cloud, models)), textured)
        if document.model and document.model.needs_blender:
            run.warn("The file is compressed with Draco, so Blender rebuilt it, uncompressed.")
        elif not (is_blend or document.model or self._target is table.BLEND):
            run.warn("Blender rebuilt the file.")
        self._view(models)
        if self._options.remove_outliers:
            run.report["outliers"] = in_blender.remove_outliers(models, run.progress)
        if self._embosses:
            emboss.emboss_scene(run, document)
        else:
            in_blender.SceneEdit(run, self._live).models(models)
        if self._target is not table.BLEND:
            in_blender.apply_all(models)
        self._view(models)
        self._begin_writing(document)
        run.warn(*outputs.save_scene(self._output))

    def _view_image(self, picture: Picture) -> None:
        if self._preview:
            self._views.append(preview.image_view(picture))

    def _view_parts(self, parts: list[Part]) -> None:
        if self._preview:
            inputs.start_empty()
            self._view(to_blender.add_parts(parts, []))

    def _view(self, models: list[Object]) -> None:
        if self._preview:
            self._camera = self._camera or preview.Camera(models, self._run.source)
            self._views.append(self._camera.render(models))
