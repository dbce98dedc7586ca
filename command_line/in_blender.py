"""A command on Blender's data, through the API: for live layers, and for Blender's own formats."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, cast

import bpy
from bpy.types import Image, Object

from .. import api
from ..core.errors import DetailLayersError
from ..core.progress import Progress
from ..core.tasks.assembly.tiles import is_one_color, surface_name
from ..core.tasks.memory import require_smallest_job
from ..scene.access import borders, images, masks, objects
from ..scene.access.buffers import add_attribute, drop_attribute, read_attribute
from ..scene.display import cloud_preview
from ..scene.outliers import OutlierRequest, delete_points, selected_points
from ..scene.stacks.image_stack import source_of
from .formats.editing import edit
from .formats.editing.problem import Unsuitable
from .formats.images.library import pixel_count
from .outliers import NO_CLOUD
from .solving import Run


def stack_fields(info: api.StackInfo) -> dict[str, Any]:
    left_out = ("target", "stale") if info.regions else ("target", "stale", "regions")
    return {key: value for key, value in vars(info).items() if key not in left_out}


def _info(target: Object | Image, source: str) -> api.StackInfo | None:
    try:
        return api.info(target, source)
    except DetailLayersError:
        return None


class SceneEdit:
    """Runs the command on objects or images. The layers are applied, unless they stay `live`."""

    def __init__(self, run: Run, live: bool) -> None:
        self._run, self._live = run, live
        self._options, self._source = run.options, run.source
        self._mixes: set[Image] = set()

    def image(
        self, image: Image, uv_object: Object | None = None, users: Sequence[Object] = ()
    ) -> Image:
        """Returns the mix, which takes the image's place on its `users`."""
        if self._options.mask:
            raise DetailLayersError("Images have no masks. Leave out --mask.")
        _require_fitting(image)
        mix = cast(Image, self._solve([image], uv_object=uv_object))
        self._set_gains(mix, mix.name)
        for user in users:
            images.replace(user, source_of(mix), mix)  # The API would write a file as well.
        self._mixes.add(mix)
        if not self._live:
            api.apply(mix)
        return mix

    def models(self, models: list[Object]) -> None:
        steps = []
        for tiles in self._surfaces(models):
            name = surface_name([obj.name for obj in tiles])
            if self._is_textured(tiles[0]):
                steps.append((name, partial(self._textures, tiles[0])))
            else:
                steps.append((name, partial(self._surface, tiles, name)))
        self._run.warn(*edit.run_steps(steps))

    def _surfaces(self, models: list[Object]) -> list[list[Object]]:
        """The sets of objects that are solved as one: meshes that touch, and all clouds."""
        first_users: dict[object, Object] = {}
        for obj in models:
            first_users.setdefault(obj.data, obj)
        joinable = [obj for obj in first_users.values() if self._can_join(obj)]
        clouds = [obj for obj in joinable if objects.has_no_edges(obj)]
        sets = {tiles[0]: tiles for tiles in borders.surfaces(joinable, [clouds])}
        joined = set(joinable)
        for obj in models:
            if obj not in joined and (first_users[obj.data] == obj or self._needs_own_data(obj)):
                sets[obj] = [obj]
        return [sets[obj] for obj in models if obj in sets]

    def _can_join(self, obj: Object) -> bool:
        """False if it is textured or will be skipped, which must not affect its neighbours."""
        try:
            objects.require_local(obj)
            objects.stretch(obj)
            if self._source == "COLOR":
                objects.color_name(obj, self._options.attribute)
        except DetailLayersError:
            return False
        return objects.point_count(obj) > 0 and not self._is_textured(obj)

    def _needs_own_data(self, obj: Object) -> bool:
        """Whether its mix is in a modifier, which the other users of its data would not have."""
        return self._source == "COLOR" or obj.type == "POINTCLOUD"

    def _is_textured(self, obj: Object) -> bool:
        """Whether its textures are edited, and not a colour attribute."""
        if self._source != "COLOR" or not images.color_textures(obj):
            return False
        if not objects.color_names(obj):
            return True
        if self._options.attribute:
            return False
        return is_one_color(read_attribute(objects.geometry_of(obj), objects.color_name(obj)))

    def _surface(self, tiles: list[Object], name: str) -> None:
        for obj in tiles:
            if self._needs_own_data(obj) and objects.data_of(obj).users > 1 and not obj.library:
                obj.data = objects.data_of(obj).copy()
        self._solve(tiles, attribute=self._options.attribute, together=tiles[1:] or None)
        unmasked = self._set_mask(tiles) if self._options.mask else []
        self._set_gains(tiles[0], name)
        if self._live:
            for obj in filter(objects.has_no_edges, tiles):
                api.preview_cloud(obj)
        else:
            api.apply(tiles[0], self._source)
            for obj in unmasked:
                drop_attribute(objects.geometry_of(obj), self._options.mask)

    def _set_mask(self, tiles: list[Object]) -> list[Object]:
        """Tiles that lack the mask get one of zeros, so that they stay. Returns those tiles."""
        mask = self._options.mask
        unmasked = [obj for obj in tiles if mask not in masks.names(obj)]
        if len(unmasked) == len(tiles):
            masks.require_known(tiles[0], mask)
        for obj in unmasked:
            add_attribute(objects.geometry_of(obj), mask, "FLOAT", "POINT")
        api.set_mask(tiles[0], mask, self._source)
        return unmasked

    def _textures(self, obj: Object) -> None:
        for texture in images.color_textures(obj):
            if texture not in self._mixes:
                users = [other for other in bpy.data.objects if texture in images.textures(other)]
                # One object's islands would cut through those of the others.
                self.image(texture, obj if len(users) == 1 and images.has_uvs(obj) else None, users)

    def _apply_other_task(self, target: Object | Image) -> None:
        """New layers replace the old, so what another task did must become the source first."""
        old = _info(target, self._source)
        if old and old.target == target and old.task != self._run.command.task.name:
            api.apply(target, self._source)
            self._run.warn(f'The live {old.task.title()} of "{target.name}" was applied first.')

    def _solve(self, targets: Sequence[Object | Image], **more: object) -> Object | Image:
        """Make the layers. Returns what holds the mix of the first target."""
        try:
            for target in targets:
                self._apply_other_task(target)
            return self._run.solve(targets[0], **more)
        except DetailLayersError as error:
            raise Unsuitable(error) from error

    def _set_gains(self, holder: Object | Image, name: str) -> None:
        """Move the sliders as the options say, and report the stack under this name."""
        api.set_gains(holder, self._source, **self._options.mix)
        self._run.note(name, **stack_fields(api.info(holder, self._source)))


def _require_fitting(image: Image) -> None:
    """By the header of its file, since Blender decodes an image to tell its size."""
    path = Path(bpy.path.abspath(image.filepath, library=image.library))
    if image.source == "FILE" and (image.packed_file or path.is_file()):
        content = bytes(image.packed_file.data) if image.packed_file else path.read_bytes()
        try:
            require_smallest_job("IMAGE", pixel_count(content))
        except DetailLayersError as error:
            raise Unsuitable(error) from error


def apply_all(models: list[Object]) -> None:
    """A .blend may bring live layers of its own, which must not leak into other formats."""
    for obj in models:
        if cloud_preview.find(obj):  # It would be written as a second cloud.
            api.preview_cloud(obj, False)
        for source in ("POSITION", "COLOR"):
            if _info(obj, source):
                api.apply(obj, source)


def remove_outliers(models: list[Object], progress: Progress) -> int:
    """Delete the outliers of the clouds, which count as one. Returns how many there were."""
    by_data = {obj.data: obj for obj in models if objects.has_no_edges(obj)}
    if not (clouds := [obj for obj in by_data.values() if objects.point_count(obj)]):
        raise DetailLayersError(NO_CLOUD)
    count = OutlierRequest(clouds).run(progress)
    for obj in clouds:
        if (outliers := selected_points(obj)).any():
            delete_points(obj, outliers)
    return count
