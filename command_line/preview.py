"""The before-and-after picture. Models are rendered with Cycles, which needs no display."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Literal, cast

import bpy
import numpy as np
from bpy.types import Curve, Image, Mesh, Object, Scene
from mathutils import Matrix, Vector

from ..core.arrays import Array, unit
from ..core.color_spaces import to_srgb
from ..scene.access import images, objects
from ..scene.access.buffers import read
from ..scene.display import cloud_preview
from . import image_files
from .console import captured
from .outputs import staged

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
        self._models, self._look = models, look
        objects.view_layer().update()
        points, facing = [], np.zeros(3)
        for obj in models:
            matrix = np.array(obj.matrix_world)
            local = objects.positions(obj)
            points.append(local[np.isfinite(local).all(axis=1)] @ matrix[:3, :3].T + matrix[:3, 3])
            if isinstance(obj.data, Mesh) and obj.data.polygons:
                faces = obj.data.polygons
                areas = np.nan_to_num(read(faces, "area", 1))
                normals = np.nan_to_num(read(faces, "normal", 3))
                facing += matrix[:3, :3] @ (areas @ normals) / (areas.sum() + 1e-30)
        cloud = np.vstack(points)
        axis = int(np.argmin(np.ptp(np.quantile(cloud, (0.02, 0.98), axis=0), axis=0)))
        back = np.eye(3)[axis] * (-1 if axis == 1 else 1)
        if (
            unit(facing) @ back < -0.5 and np.linalg.norm(facing) > 0.1
        ):  # An open scan faces one way.
            back = -back
        up = np.eye(3)[1 if axis == 2 else 2]
        back = unit(back + _ASIDE * np.cross(up, back) + _ABOVE * up)
        right = unit(np.cross(up, back))
        self._axes = np.array([right, np.cross(back, right), back])
        low, high = np.quantile(cloud @ self._axes.T, (0.0005, 0.9995), axis=0)
        self._centre = (low + high) / 2 @ self._axes
        self._width = float(_FRAME * (high - low)[:2].max()) or 1.0
        self._depth = float(high[2] - low[2]) / self._width + 1

    def render(self) -> Array:
        """The models as they are now, as sRGB pixels. Nothing of the render stays in the file."""
        before = set(bpy.data.user_map())
        try:
            scene = self._scene()
            with captured(), tempfile.TemporaryDirectory(prefix="detail-layers-") as folder:
                scene.render.filepath = str(Path(folder) / "render.png")
                bpy.ops.render.render(write_still=True, scene=scene.name)
                return images.read_pixels(bpy.data.images.load(scene.render.filepath))
        finally:
            bpy.data.batch_remove(set(bpy.data.user_map()) - before)

    def _scene(self) -> Scene:
        scene = bpy.data.scenes.new("Preview")
        scene.render.engine = "CYCLES"  # type: ignore[assignment]
        cycles, colors = scene.cycles, scene.view_settings
        assert cycles and colors
        cycles.samples, cycles.use_denoising, cycles.max_bounces = _SAMPLES, False, 0
        scene.render.resolution_x = scene.render.resolution_y = _SIZE
        scene.render.film_transparent, scene.render.dither_intensity = True, 0
        colors.view_transform = "Standard"  # type: ignore[assignment]
        # Bring the models in front of a camera at the origin, where floats are finest.
        view = Matrix(self._axes / self._width).to_4x4() @ Matrix.Translation(-self._centre)
        for obj in self._models:
            self._add_double(scene, obj, view)
        lens = bpy.data.cameras.new("Camera")
        lens.type, lens.ortho_scale, lens.clip_end = "ORTHO", 1, 2 * self._depth
        scene.camera = _add(scene, lens)
        scene.camera.location.z = self._depth
        for direction, energy in _SUNS:
            sun = cast(bpy.types.SunLight, bpy.data.lights.new("Sun", "SUN"))
            sun.energy, sun.use_shadow = energy, False
            _add(scene, sun).rotation_euler = Vector(direction).to_track_quat("Z", "Y").to_euler()
        return scene

    def _add_double(self, scene: Scene, obj: Object, view: Matrix) -> None:
        double = obj.copy()
        data = objects.data_of(obj).copy()
        double.data, double.parent, double.hide_render = data, None, False
        double.matrix_world = view @ obj.matrix_world
        scene.collection.objects.link(double)
        if isinstance(data, Curve):
            data.bevel_depth = self._width / 400
        color = (
            objects.color_name(obj) if self._look == "COLOR" and objects.color_names(obj) else ""
        )
        if objects.is_cloud(obj):
            cloud_preview.add(double)
        elif color or self._look == "POSITION":
            data.materials.clear()
            data.materials.append(cloud_preview.attribute_material(color, lit=not color))


def _add(scene: Scene, data: bpy.types.ID) -> Object:
    obj = bpy.data.objects.new(data.name, data)
    scene.collection.objects.link(obj)
    return obj


def image_picture(image: Image, linear: bool) -> Array:
    pixels = images.read_pixels(image)
    stride = -(-max(pixels.shape) // (2 * _SIZE))
    pixels = pixels[::stride, ::stride].copy()
    if linear:
        pixels[..., :3] = to_srgb(pixels[..., :3])
    return pixels


def save_pair(before: Array, after: Array, path: Path) -> None:
    """Before on the left, after on the right."""
    pixels = np.hstack([before, after]).clip(0, 1)
    pixels[..., :3] = _BACKDROP + pixels[..., 3:] * (pixels[..., :3] - _BACKDROP)
    pixels[..., 3] = 1
    image = bpy.data.images.new("Preview", pixels.shape[1], pixels.shape[0])
    images.write_pixels(image, pixels)
    with staged(path) as draft:
        image_files.save(image, draft, "PNG")
    bpy.data.images.remove(image)
