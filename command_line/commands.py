"""What the commands do to one file."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

import bpy

from .. import api
from ..core.errors import DetailLayersError
from ..core.progress import Progress
from ..scene import runs
from ..scene.access import images, objects
from ..scene.display import cloud_preview
from . import inputs, outputs, preview
from .sample import make_sample


def run(options: Any, source: Path, target: Path, progress: Progress) -> dict[str, Any]:
    """Carry out the command, and return its part of the report."""
    started = time.monotonic()
    report: dict[str, Any] = {"written": [str(target)], "warnings": [], "stacks": []}
    if options.command == "demo":
        _demo(target, progress, report)
    else:
        _File(options, progress, report).process(source, target)
    report["converged"] = all(stack["converged"] for stack in report["stacks"])
    return report | {"seconds": round(time.monotonic() - started, 2)}


def _note(report: dict[str, Any], name: str, info: api.StackInfo) -> None:
    fields = {key: value for key, value in vars(info).items() if key not in ("target", "stale")}
    report["stacks"].append({"name": name, **fields})
    report["warnings"] += [text for text in info.warnings if text not in report["warnings"]]


def _demo(target: Path, progress: Progress, report: dict[str, Any]) -> None:
    inputs.start_empty()
    stone = make_sample()
    stone.data.materials.append(cloud_preview.attribute_material("Col", lit=True))
    camera = preview.Camera([stone], "MATERIAL")
    before = camera.render()
    for source in ("POSITION", "COLOR"):
        api.decompose(stone, source, progress=progress)
        api.set_gains(stone, source, fine=2.5, medium=2.5)
        _note(report, stone.name, api.info(stone, source))
    outputs.save(inputs.Document([stone]), target)
    picture = target.with_suffix(".png")
    preview.save_pair(before, camera.render(), picture)
    report["written"].append(str(picture))


class _File:
    def __init__(self, options: Any, progress: Progress, report: dict[str, Any]) -> None:
        self._options, self._progress, self._report = options, progress, report
        self._source = options.source.upper()
        self._live = False
        self._textures: dict[Any, Any] = {}

    def process(self, source: Path, target: Path) -> None:
        options, picture = self._options, self._options.preview
        if picture and len(options.pairs) > 1:
            picture = picture.with_name(f"{picture.stem}-{source.stem}.png")
        self._check_paths(source, target, picture)
        self._live = target.suffix.lower() == ".blend" and options.command != "enhance"
        self._progress("Reading", 0)
        document = inputs.load(source)
        self._report["warnings"] += document.ply.warnings if document.ply else []
        if options.command == "enhance" and not options.mix:
            self._report["warnings"].append("All gains are 1, so nothing changes. Try --fine 2.")
        edit = self._edit_image if document.image else self._edit_models
        pair = edit(document, target, picture is not None)
        self._progress("Writing", 1)
        outputs.save(document, target)
        if picture:
            preview.save_pair(pair[0], pair[1], picture)
            self._report["written"].append(str(picture))

    def _check_paths(self, source: Path, target: Path, picture: Path | None) -> None:
        options = self._options
        allowed = (
            (*inputs.IMAGES, ".blend") if source.suffix.lower() in inputs.IMAGES else inputs.MODELS
        )
        allowed = (".blend",) if options.command == "decompose" else allowed
        if (
            source.suffix.lower() in (*inputs.MODELS, *inputs.IMAGES)
            and target.suffix.lower() not in allowed
        ):
            raise DetailLayersError(
                f"Cannot write {target.name}. End it in one of: {', '.join(allowed)}."
            )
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

    def _solve(self, target: Any, **more: Any) -> Any:
        """Make the layers of an object or image. Returns what holds the mix."""
        options = self._options
        task = getattr(api, "decompose" if options.command == "enhance" else options.command)
        return task(
            target, self._source, progress=self._progress, **options.settings, **more
        ).target

    def _mix(self, holder: Any) -> None:
        api.set_gains(holder, self._source, **self._options.mix)
        _note(self._report, holder.name, api.info(holder, self._source))
        if not self._live:
            api.apply(holder, self._source)

    def _edit_image(self, document: inputs.Document, target: Path, picture: bool) -> list[Any]:
        original = document.image
        if self._options.mask:
            raise DetailLayersError("Images have no masks. Leave out --mask.")
        linear = original[images.RAW_ENCODING] == "linear"
        mix = document.image = self._solve(original)
        if self._options.command == "decompose":
            api.layer_images(mix)
        self._mix(mix)
        pair = [preview.image_picture(image, linear) for image in (original, mix) if picture]
        if target.suffix.lower() == ".blend":
            original.pack()
            original.use_fake_user = True
        else:
            document.image = outputs.image_for(original, images.read_pixels(mix), target)
        return pair

    def _edit_models(self, document: inputs.Document, target: Path, picture: bool) -> list[Any]:
        models = document.objects
        if target.suffix.lower() == ".stl" and all(map(objects.is_cloud, models)):
            raise DetailLayersError("STL holds only faces, and there are none. Write a .ply file.")
        if target.suffix.lower() == ".stl" and self._source == "COLOR":
            raise DetailLayersError("STL holds no colours. Write a .ply or .glb file.")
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
            if target.suffix.lower() != ".blend" and runs.object_stacks(obj):
                api.apply(obj)
        self._report["warnings"] += [f'Skipped "{name}": {reason}' for name, reason in failures]
        return [*pair, camera.render()] if camera else []

    def _edit_object(self, obj: Any) -> None:
        options = self._options
        if self._source == "COLOR" and not objects.color_names(obj) and images.color_textures(obj):
            return self._edit_textures(obj)
        if not objects.uses_keys(obj, self._source) and obj.data.users > 1 and not obj.library:
            obj.data = obj.data.copy()
        try:
            self._solve(obj, attribute=options.attribute)
        except DetailLayersError as error:
            raise _Unsuitable(error) from error
        if options.mask:
            api.set_mask(obj, options.mask, self._source)
        self._mix(obj)
        if self._live and objects.is_cloud(obj) and not getattr(obj.data, "edges", ()):
            api.preview_cloud(obj)

    def _edit_textures(self, obj: Any) -> None:
        if self._options.mask:
            raise DetailLayersError("Textures have no masks. Leave out --mask.")
        for texture in images.color_textures(obj):
            if texture not in self._textures.values():
                if texture not in self._textures:
                    # One object's islands would cut through those of the others.
                    alone = sum(images.uses(other, texture) for other in bpy.data.objects) == 1
                    uv_object = obj if alone and obj.data.uv_layers else None
                    self._textures[texture] = self._solve(texture, uv_object=uv_object)
                    self._mix(self._textures[texture])
                images.replace(obj, texture, self._textures[texture])


class _Unsuitable(DetailLayersError):
    """One object cannot be solved. The others in its file still can."""
