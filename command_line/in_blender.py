"""A command on Blender's data, through the API: for live layers, and for Blender's own formats."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, cast

import bpy
import numpy as np
from bpy.types import Image, Mesh, Object

from .. import api
from ..core.errors import DetailLayersError
from ..core.progress import Progress
from ..formats.editing import edit
from ..formats.editing.bodies import Body, groups
from ..formats.editing.problem import Unsuitable
from ..formats.images.library import pixel_count
from ..formats.model import Part
from ..jobs.memory import require_smallest_job
from ..scene.access import images, masks, objects
from ..scene.access.buffers import read_attribute, write_attribute
from ..scene.display import cloud_preview
from ..scene.outliers import delete_selected
from ..scene.stacks.image_stack import source_of
from .from_blender import shape_of
from .outliers import NO_CLOUD
from .solving import Run


def stack_fields(info: api.StackInfo) -> dict[str, Any]:
    return {key: value for key, value in vars(info).items() if key not in ("target", "stale")}


def _info(target: Object | Image, source: str) -> api.StackInfo | None:
    try:
        return api.info(target, source)
    except DetailLayersError:
        return None


class SceneEdit:
    """With `live`, the layers stay."""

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
        mix = cast(Image, self._solve(image, uv_object=uv_object))
        for user in users:
            images.replace(user, source_of(mix), mix)  # The API would write a file as well.
        self._mixes.add(mix)
        self._finish(mix)
        return mix

    def models(self, models: list[Object]) -> None:
        first = list({obj.data: obj for obj in models[::-1]}.values())[::-1]
        steps = []
        for tiles in self._tiles(first) if self._source == "POSITION" else []:
            members = list(tiles.values())
            live = partial(self._solve_tiles, members)
            steps.append(
                (members[0].name, live if self._live else partial(self._move_tiles, tiles))
            )
            first = [obj for obj in first if obj not in members]
        # Only shape keys are shared with the data.
        chosen = [
            obj
            for obj in models
            if obj in first or self._source == "COLOR" or obj.type == "POINTCLOUD"
        ]
        steps += [(obj.name, partial(self._object, obj)) for obj in chosen]
        self._run.warn(*edit.each(steps))

    def _tiles(self, models: list[Object]) -> list[dict[Part, Object]]:
        """The sets of meshes that share borders."""
        meshes = [obj for obj in models if isinstance(obj.data, Mesh) and obj.data.polygons]
        meshes = [obj for obj in meshes if not (obj.library or objects.data_of(obj).library)]
        meshes = [obj for obj in meshes if all(one.type != "MULTIRES" for one in obj.modifiers)]
        parts = {_part(obj): obj for obj in meshes} if len(meshes) > 1 else {}
        return [{part: parts[part] for part in one} for one in groups(list(parts)) if len(one) > 1]

    def _solve_tiles(self, tiles: list[Object]) -> None:
        for obj in tiles:
            self._bake_other_layers(obj)
        self._solve(tiles[0], together=tiles[1:])
        for obj in tiles[1:] if self._options.mask else ():
            api.set_mask(obj, self._options.mask, self._source)

    def _move_tiles(self, tiles: dict[Part, Object]) -> None:
        for obj in tiles.values():
            self._bake_other_layers(obj, same_task_too=True)
        parts = {_part(obj, self._options.mask or ""): obj for obj in tiles.values()}
        edit.require_mask(list(parts), self._options.mask)
        edit.move(Body(list(parts)), self._run, self._options.mask)
        for part, obj in parts.items():
            mesh, keys = cast(Mesh, obj.data), objects.shape_keys(obj)
            shift = np.nan_to_num(part.positions.values - part.positions.original)
            for key in keys.key_blocks if keys else ():
                objects.write_key(key, objects.read_key(key) + shift)
            write_attribute(mesh, "position", part.positions.values)
            mesh.update()
            if part.normals and mesh.has_custom_normals:
                normals = part.normals.column.values[part.corner_rows(part.normals)]
                mesh.normals_split_custom_set(normals)

    def _object(self, obj: Object) -> None:
        if self._source == "COLOR" and not objects.color_names(obj) and images.color_textures(obj):
            return self._textures(obj)
        data = objects.data_of(obj)
        if (
            (self._source == "COLOR" or obj.type == "POINTCLOUD")
            and data.users > 1
            and not obj.library
        ):
            obj.data = data.copy()
        self._finish(self._solve(obj, attribute=self._options.attribute))
        if self._live and objects.has_no_edges(obj):
            api.preview_cloud(obj)

    def _textures(self, obj: Object) -> None:
        for texture in images.color_textures(obj):
            if texture not in self._mixes:
                users = [other for other in bpy.data.objects if texture in images.textures(other)]
                # One object's islands would cut through those of the others.
                self.image(texture, obj if len(users) == 1 and images.has_uvs(obj) else None, users)

    def _bake_other_layers(self, target: Object | Image, same_task_too: bool = False) -> None:
        """New layers replace the old, so what those did must become the source first."""
        old = _info(target, self._source)
        if (
            old
            and old.target == target
            and (same_task_too or old.task != self._run.command.task.name)
        ):
            api.apply(target, self._source)
            self._run.warn(f'The live {old.task.title()} of "{target.name}" was applied first.')

    def _solve(self, target: Object | Image, **more: object) -> Object | Image:
        """Make and set the layers. Returns what holds the mix."""
        run, options, source = self._run, self._options, self._source
        try:
            self._bake_other_layers(target)
            holder = run.solve(target, **more)
        except DetailLayersError as error:
            raise Unsuitable(error) from error
        if options.mask:
            api.set_mask(cast(Object, holder), options.mask, source)
        api.set_gains(holder, source, **options.mix)
        run.note(holder.name, **stack_fields(api.info(holder, source)))
        return holder

    def _finish(self, holder: Object | Image) -> None:
        if not self._live:
            api.apply(holder, self._source)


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


def _part(obj: Object, mask: str = "") -> Part:
    mesh = cast(Mesh, obj.data)
    part = shape_of(obj.name, mesh, objects.positions(obj))
    part.places = [np.array(obj.matrix_world, np.float64)]
    if mask and (group := obj.vertex_groups.get(mask)):
        part.groups[mask] = lambda: np.array(
            [
                sum(one.weight for one in at.groups if one.group == group.index)
                for at in mesh.vertices
            ]
        )
    elif mask in masks.names(obj):
        part.groups[mask] = lambda: read_attribute(mesh, mask).astype(np.float32)
    return part


def remove_outliers(models: list[Object], progress: Progress) -> int:
    """Cloud by cloud. Returns how many there were."""
    clouds = {obj.data: obj for obj in models if objects.has_no_edges(obj)}
    if not (chosen := [obj for obj in clouds.values() if objects.point_count(obj)]):
        raise DetailLayersError(NO_CLOUD)
    return sum(
        delete_selected(obj) for obj in chosen if api.select_outliers(obj, progress=progress)
    )
