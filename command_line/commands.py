"""What the commands do to one file."""

from __future__ import annotations

import time
from argparse import Namespace
from pathlib import Path
from typing import Any

import bpy
from bpy.types import Image, Object

from .. import api
from ..core.arrays import Array
from ..core.errors import DetailLayersError
from ..core.progress import Progress
from ..scene.access import images, objects
from ..scene.display import cloud_preview
from ..scene.stacks import kinds
from ..scene.stacks.stored_stack import Target
from . import file_formats, image_files, inputs, outputs, preview
from .arguments import COMMANDS
from .document import Document
from .sample import make_sample

Report = dict[str, Any]  # A file's part of what `--json` prints.


def run(options: Namespace, source: Path, target: Path, progress: Progress) -> Report:
    """Carry out the command, and return its part of the report."""
    started = time.monotonic()
    report: Report = {"written": [str(target)], "warnings": [], "stacks": []}
    if options.command == "demo":
        _demo(target, progress, report)
    else:
        _File(options, progress, report).process(source, target)
    report["converged"] = all(stack["converged"] for stack in report["stacks"])
    return report | {"seconds": round(time.monotonic() - started, 2)}


def _note(report: Report, name: str, info: api.StackInfo) -> None:
    fields = {key: value for key, value in vars(info).items() if key not in ("target", "stale")}
    report["stacks"].append({"name": name, **fields})
    report["warnings"] += [text for text in info.warnings if text not in report["warnings"]]


def _demo(target: Path, progress: Progress, report: Report) -> None:
    inputs.start_empty()
    stone = make_sample()
    objects.data_of(stone).materials.append(cloud_preview.attribute_material("Col", lit=True))
    camera = preview.Camera([stone], "MATERIAL")
    before = camera.render()
    for source in ("POSITION", "COLOR"):
        api.decompose(stone, source, progress=progress)
        api.set_gains(stone, source, fine=2.5, medium=2.5)
        _note(report, stone.name, api.info(stone, source))
    outputs.save(Document([stone]), target)
    picture = target.with_suffix(".png")
    preview.save_pair(before, camera.render(), picture)
    report["written"].append(str(picture))


class _File:
    def __init__(self, options: Namespace, progress: Progress, report: Report) -> None:
        self._options, self._progress, self._report = options, progress, report
        self._source = options.source.upper()
        self._command, self._live = COMMANDS[options.command], False
        self._textures: dict[Image, Image] = {}

    def process(self, source: Path, target: Path) -> None:
        options, picture = self._options, self._options.preview
        if picture and len(options.pairs) > 1:
            picture = picture.with_name(f"{picture.stem}-{source.stem}.png")
        output = self._output_format(source, target)
        self._check_paths(target, picture)
        self._live = "layers" in output.holds and self._command.keeps_layers
        self._progress("Reading", 0)
        document = inputs.load(source)
        self._report["warnings"] += document.ply.warnings if document.ply else []
        if not self._command.keeps_layers and not options.mix:
            self._report["warnings"].append("All gains are 1, so nothing changes. Try --fine 2.")
        edit = self._edit_image if document.image else self._edit_models
        pair = edit(document, output, picture is not None)
        self._progress("Writing", 1)
        outputs.save(document, target)
        if picture:
            preview.save_pair(pair[0], pair[1], picture)
            self._report["written"].append(str(picture))

    def _output_format(self, source: Path, target: Path) -> file_formats.FileFormat:
        is_image = file_formats.format_of(source).holds == ("image",)
        needed: list[file_formats.Content] = ["image" if is_image else "faces"]
        needed += ["layers"] if self._command.needs_layers else []
        if target.suffix.lower() not in (allowed := file_formats.suffixes(*needed)):
            raise DetailLayersError(
                f"Cannot write {target.name}. End it in one of: {', '.join(allowed)}."
            )
        return file_formats.format_of(target)

    def _check_paths(self, target: Path, picture: Path | None) -> None:
        options = self._options
        if picture and picture.resolve() == target.resolve():
            raise DetailLayersError("The preview would replace the output. Give it another name.")
        for path in (target, picture):
            if path is None or not path.exists():
                continue
            if path.is_dir():
                raise DetailLayersError(f"{path} is a folder. Give a file name.")
            clash = any(other.exists() and path.samefile(other) for other, _ in options.pairs)
            if clash and not (options.overwrite and path == target):
                raise DetailLayersError(
                    f"{path} is an input. Choose another name, or pass --overwrite."
                )

    def _solve(self, target: Target, **more: object) -> Target:
        """Make the layers of an object or image. Returns what holds the mix."""
        options = self._options
        task = getattr(api, self._command.task.name)
        return task(
            target, self._source, progress=self._progress, **options.settings, **more
        ).target

    def _mix(self, holder: Target) -> None:
        api.set_gains(holder, self._source, **self._options.mix)
        _note(self._report, holder.name, api.info(holder, self._source))
        if not self._live:
            api.apply(holder, self._source)

    def _edit_image(
        self, document: Document, output: file_formats.FileFormat, picture: bool
    ) -> list[Array]:
        original = images.require_image(document.image)
        if self._options.mask:
            raise DetailLayersError("Images have no masks. Leave out --mask.")
        linear = image_files.is_linear(original)
        mix = images.require_image(self._solve(original))
        if self._command.needs_layers:
            api.layer_images(mix)
        self._mix(mix)
        pair = [preview.image_picture(image, linear) for image in (original, mix) if picture]
        if "layers" in output.holds:
            original.pack()
            original.use_fake_user = True
        else:
            images.write_pixels(original, images.read_pixels(mix))
        return pair

    def _edit_models(
        self, document: Document, output: file_formats.FileFormat, picture: bool
    ) -> list[Array]:
        models = document.objects
        if "clouds" not in output.holds and all(map(objects.is_cloud, models)):
            raise DetailLayersError(
                f"{output.name} holds only faces, and there are none. Write a .ply file."
            )
        if "colors" not in output.holds and self._source == "COLOR":
            raise DetailLayersError(f"{output.name} holds no colours. Write a .ply or .glb file.")
        camera = preview.Camera(models, self._source) if picture else None
        pair = [camera.render()] if camera else []
        done, failures = set(), []
        for obj in models:
            try:
                if obj.data not in done:
                    self._edit_object(obj)
                    done.add(obj.data)
            except _Unsuitable as error:
                failures.append((obj.name, str(error)))
        if not done:
            raise DetailLayersError(failures[0][1])
        for obj in models:  # A .blend may bring live layers of its own, which must not leak out.
            if "layers" not in output.holds and kinds.object_stacks(obj):
                api.apply(obj)
        self._report["warnings"] += [f'Skipped "{name}": {reason}' for name, reason in failures]
        return [*pair, camera.render()] if camera else []

    def _edit_object(self, obj: Object) -> None:
        options = self._options
        if self._source == "COLOR" and not objects.color_names(obj) and images.color_textures(obj):
            return self._edit_textures(obj)
        kind, data = kinds.kind_for(obj, self._source), objects.data_of(obj)
        if kind.needs_single_user and data.users > 1 and not obj.library:
            obj.data = data.copy()
        try:
            self._solve(obj, attribute=options.attribute)
        except DetailLayersError as error:
            raise _Unsuitable(error) from error
        if options.mask:
            api.set_mask(obj, options.mask, self._source)
        self._mix(obj)
        if self._live and objects.has_no_edges(obj):
            api.preview_cloud(obj)

    def _edit_textures(self, obj: Object) -> None:
        if self._options.mask:
            raise DetailLayersError("Textures have no masks. Leave out --mask.")
        for texture in images.color_textures(obj):
            if texture not in self._textures.values():
                if texture not in self._textures:
                    # One object's islands would cut through those of the others.
                    alone = sum(images.uses(other, texture) for other in bpy.data.objects) == 1
                    uv_object = obj if alone and images.has_uvs(obj) else None
                    mix = images.require_image(self._solve(texture, uv_object=uv_object))
                    self._mix(mix)
                    self._textures[texture] = mix
                images.replace(obj, texture, self._textures[texture])


class _Unsuitable(DetailLayersError):
    """One object cannot be solved. The others in its file still can."""
