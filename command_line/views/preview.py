"""The before-and-after picture. Models are rendered with Cycles, which needs no display."""

from __future__ import annotations

from typing import Literal, cast

import bpy
import numpy as np
from bpy.types import Curve, Mesh, Object, Scene
from mathutils import Matrix, Vector

from ...core.arrays import Array, unit
from ...core.color_spaces import to_srgb
from ...scene.access import images, objects
from ...scene.access.buffers import read
from ...scene.display import cloud_preview
from ..console import captured
from ..formats.images import png
from ..formats.images.picture import Picture
from ..formats.scratch import scratch_folder

_SIZE = 720  # Pixels, so that the pair fits a laptop's screen.
_BACKDROP = 0.16  # A dark grey, against which clay and colours both stand out.
_SAMPLES = 12  # Without bounces, they only have to smooth the outline.
_FRAME = 1.12  # Times the width of the models.
_ASIDE, _ABOVE = 0.25, 0.2  # How far the view turns from head-on, so that the form reads.
# Direction and strength: a raking light that brings out relief, and two that fill its shadows.
_SUNS = (((-0.8, 0.9, 0.8), 2.6), ((0.9, 0.1, 0.5), 0.6), ((0, -0.2, 1), 0.7))


class Camera:
    """Looks at the broad side of the models, and keeps its place from one picture to the next.

    The `look` is "POSITION" for clay, "COLOR" for unlit colours, or "MATERIAL".
    """

    def __init__(
        self, models: list[Object], look: Literal["POSITION", "COLOR", "MATERIAL"]
    ) -> None:
        self._look = look
        objects.view_layer().update()
        cloud = np.vstack([_world_points(obj) for obj in models])
        self._axes = _view_axes(cloud, np.sum([_mean_normal(obj) for obj in models], axis=0))
        low, high = np.quantile(cloud @ self._axes.T, (0.0005, 0.9995), axis=0)
        self._centre = (low + high) / 2 @ self._axes
        self._width = float(_FRAME * (high - low)[:2].max()) or 1.0
        self._depth = float(high[2] - low[2]) / self._width + 1

    def render(self, models: list[Object]) -> Array:
        """`(height, width, 4)` sRGB pixels, bottom row first. Nothing of it stays in the scene."""
        before = set(bpy.data.user_map())
        try:
            scene = self._scene(models)
            with captured(), scratch_folder() as folder:
                scene.render.filepath = str(folder / "render.png")
                bpy.ops.render.render(write_still=True, scene=scene.name)
                return images.read_pixels(bpy.data.images.load(scene.render.filepath))
        finally:
            bpy.data.batch_remove(set(bpy.data.user_map()) - before)

    def _scene(self, models: list[Object]) -> Scene:
        scene = bpy.data.scenes.new("Preview")
        scene.render.engine = "CYCLES"  # type: ignore[assignment]
        cycles, colors = scene.cycles, scene.view_settings
        assert cycles and colors
        cycles.samples, cycles.use_denoising, cycles.max_bounces = _SAMPLES, False, 0
        scene.render.resolution_x = scene.render.resolution_y = _SIZE
        scene.render.film_transparent, scene.render.dither_intensity = True, 0
        colors.view_transform = "Standard"  # type: ignore[assignment]
        # Bring the models in front of a camera at the origin, where floats are finest.
        turn = Matrix((self._axes / self._width).tolist()).to_4x4()
        view = turn @ Matrix.Translation(-self._centre)
        for obj in models:
            self._add_copy(scene, obj, view)
        lens = bpy.data.cameras.new("Camera")
        lens.type, lens.ortho_scale, lens.clip_end = "ORTHO", 1, 2 * self._depth
        scene.camera = _add(scene, lens)
        scene.camera.location.z = self._depth
        for direction, energy in _SUNS:
            sun = cast(bpy.types.SunLight, bpy.data.lights.new("Sun", "SUN"))
            sun.energy, sun.use_shadow = energy, False
            _add(scene, sun).rotation_euler = Vector(direction).to_track_quat("Z", "Y").to_euler()
        return scene

    def _add_copy(self, scene: Scene, obj: Object, view: Matrix) -> None:
        copy = obj.copy()
        data = objects.data_of(obj).copy()
        copy.data, copy.parent, copy.hide_render = data, None, False
        copy.matrix_world = view @ obj.matrix_world
        scene.collection.objects.link(copy)
        if isinstance(data, Curve):
            data.bevel_depth = self._width / 400
        color = (
            objects.color_name(obj) if self._look == "COLOR" and objects.color_names(obj) else ""
        )
        if objects.is_cloud(obj):
            cloud_preview.add(copy)
        elif color or self._look == "POSITION":
            data.materials.clear()
            data.materials.append(cloud_preview.attribute_material(color, lit=not color))


def _world_points(obj: Object) -> Array:
    matrix, local = np.array(obj.matrix_world), objects.positions(obj)
    return local[np.isfinite(local).all(axis=1)] @ matrix[:3, :3].T + matrix[:3, 3]


def _mean_normal(obj: Object) -> Array:
    """Weighted by area. It is near zero for a closed mesh, and zero for a cloud."""
    if not (isinstance(obj.data, Mesh) and obj.data.polygons):
        return np.zeros(3)
    areas = np.nan_to_num(read(obj.data.polygons, "area", 1))
    normals = np.nan_to_num(read(obj.data.polygons, "normal", 3))
    return np.array(obj.matrix_world)[:3, :3] @ (areas @ normals) / (areas.sum() + 1e-30)


def _view_axes(points: Array, facing: Array) -> Array:
    """The camera's right, up and back as rows. It looks along the thinnest axis of the points."""
    axis = int(np.argmin(np.ptp(np.quantile(points, (0.02, 0.98), axis=0), axis=0)))
    back = np.eye(3)[axis] * (-1 if axis == 1 else 1)
    if unit(facing) @ back < -0.5 and np.linalg.norm(facing) > 0.1:  # Show an open scan's front.
        back = -back
    up = np.eye(3)[1 if axis == 2 else 2]
    back = unit(back + _ASIDE * np.cross(up, back) + _ABOVE * up)
    right = unit(np.cross(up, back))
    return np.array([right, np.cross(back, right), back])


def _add(scene: Scene, data: bpy.types.ID) -> Object:
    obj = bpy.data.objects.new(data.name, data)
    scene.collection.objects.link(obj)
    return obj


def image_view(picture: Picture) -> Array:
    """Heights are shown in shaded relief, since their detail is faint beside their range."""
    if picture.heights:
        slope = np.nan_to_num(np.diff(picture.levels(), axis=1, prepend=np.nan))[::-1]
        pixels = np.stack([slope, slope, slope, np.ones_like(slope)], axis=2)
    else:
        pixels = picture.pixels()
    stride = -(-max(pixels.shape) // (2 * _SIZE))
    pixels = pixels[::stride, ::stride].copy()
    if picture.is_linear and not picture.heights:
        pixels[..., :3] = to_srgb(pixels[..., :3])
    return pixels


def pair_file(before: Array, after: Array, stretch: bool = False) -> bytes:
    """A PNG with before on the left, and after on the right."""
    pixels = np.nan_to_num(np.hstack([before, after]))[::-1]
    if stretch:
        pixels[..., :3] = 0.5 + pixels[..., :3] / (
            2 * np.quantile(np.abs(pixels[..., 0]), 0.99) or 1
        )
    pixels = pixels.clip(0, 1)
    colors = _BACKDROP + pixels[..., 3:] * (pixels[..., :3] - _BACKDROP)
    return png.write(np.round(colors * 255).astype(np.uint8))
