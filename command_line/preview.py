"""The before-and-after picture. Models are rendered with Cycles, which needs no display."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from mathutils import Matrix, Vector

from ..core.arrays import Array, unit
from ..core.color_spaces import to_srgb
from ..scene.access import images, objects
from ..scene.access.buffers import read
from ..scene.display import cloud_preview
from .console import captured
from .outputs import save_image, staged

_SIZE = 720
_BACKDROP = 0.16


class Camera:
    """Looks at the broad side of the models, and keeps its place from one picture to the next.

    The `look` is "POSITION" for clay, "COLOR" for unlit colours, or "MATERIAL".
    """

    def __init__(self, models: list[Any], look: str) -> None:
        self._models, self._look = models, look
        bpy.context.view_layer.update()
        points, facing = [], np.zeros(3)
        for obj in models:
            matrix = np.array(obj.matrix_world)
            local = objects.positions(obj)
            points.append(local[np.isfinite(local).all(axis=1)] @ matrix[:3, :3].T + matrix[:3, 3])
            if obj.type == "MESH" and obj.data.polygons:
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
        back = unit(back + 0.25 * np.cross(up, back) + 0.2 * up)
        right = unit(np.cross(up, back))
        self._axes = np.array([right, np.cross(back, right), back])
        low, high = np.quantile(cloud @ self._axes.T, (0.0005, 0.9995), axis=0)
        self._centre = (low + high) / 2 @ self._axes
        self._width = float(1.12 * (high - low)[:2].max()) or 1.0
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

    def _scene(self) -> Any:
        scene = bpy.data.scenes.new("Preview")
        scene.render.engine = "CYCLES"
        scene.cycles.samples, scene.cycles.use_denoising, scene.cycles.max_bounces = 12, False, 0
        scene.render.resolution_x = scene.render.resolution_y = _SIZE
        scene.render.film_transparent, scene.render.dither_intensity = True, 0
        scene.view_settings.view_transform = "Standard"
        # Bring the models in front of a camera at the origin, where floats are finest.
        view = Matrix(self._axes / self._width).to_4x4() @ Matrix.Translation(-self._centre)
        for obj in self._models:
            self._add_double(scene, obj, view)
        camera = scene.camera = _add(scene, bpy.data.cameras.new("Camera"))
        camera.location.z, camera.data.clip_end = self._depth, 2 * self._depth
        camera.data.type, camera.data.ortho_scale = "ORTHO", 1
        for direction, energy in (
            ((-0.8, 0.9, 0.8), 2.6),
            ((0.9, 0.1, 0.5), 0.6),
            ((0, -0.2, 1), 0.7),
        ):
            sun = _add(scene, bpy.data.lights.new("Sun", "SUN"))
            sun.data.energy, sun.data.use_shadow = energy, False
            sun.rotation_euler = Vector(direction).to_track_quat("Z", "Y").to_euler()
        return scene

    def _add_double(self, scene: Any, obj: Any, view: Any) -> None:
        double = obj.copy()
        double.data, double.parent, double.hide_render = obj.data.copy(), None, False
        double.matrix_world = view @ obj.matrix_world
        scene.collection.objects.link(double)
        if obj.type == "CURVE":
            double.data.bevel_depth = self._width / 400
        color = (
            objects.color_name(obj) if self._look == "COLOR" and objects.color_names(obj) else ""
        )
        if objects.is_cloud(obj):
            cloud_preview.add(double)
        elif color or self._look == "POSITION":
            double.data.materials.clear()
            double.data.materials.append(cloud_preview.attribute_material(color, lit=not color))


def _add(scene: Any, data: Any) -> Any:
    obj = bpy.data.objects.new(data.name, data)
    scene.collection.objects.link(obj)
    return obj


def image_picture(image: Any, linear: bool) -> Array:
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
        save_image(image, draft)
    bpy.data.images.remove(image)
