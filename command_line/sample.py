"""The demo's model: a stone egg with plates, pebbles and grain."""

from __future__ import annotations

import bpy
import numpy as np

from ..core.arrays import Array, unit
from ..core.color_spaces import to_linear
from ..scene.access import objects
from ..scene.access.buffers import read_attribute, write_attribute


def _waves(points: Array, frequency: float, random: np.random.Generator) -> Array:
    """Smooth noise of deviation 1, from plane waves in random directions."""
    directions = unit(random.normal(size=(24, 3))) * frequency * random.uniform(0.8, 1.25, (24, 1))
    return np.sin(points @ directions.T + random.uniform(0, 2 * np.pi, 24)).sum(axis=1) / 12**0.5


def _cells(points: Array, count: int, random: np.random.Generator) -> tuple[Array, Array]:
    """A pattern of cells: from 0 in the grooves to 1 on top, and a random number for each cell."""
    height, turn = np.linspace(-1, 1, count), np.arange(count) * np.pi * (3 - 5**0.5)
    ring = np.sqrt(1 - height**2)
    spiral = np.stack([ring * np.cos(turn), ring * np.sin(turn), height], axis=1)
    centres = unit(spiral + random.normal(0, 0.5 / count**0.5, spiral.shape))
    nearness = points.astype(np.float32) @ centres.T.astype(np.float32)
    second, first = np.sqrt(np.abs(2 - 2 * np.partition(nearness, -2, axis=1)[:, -2:])).T
    dome = np.tanh((second - first) * count**0.5 / 1.2) ** 1.5
    return dome, random.uniform(-1, 1, count)[nearness.argmax(axis=1)]


def make_sample(subdivisions: int = 7) -> bpy.types.Object:
    """Add the stone to the scene. It has about `10 · 4^(subdivisions − 1)` vertices."""
    bpy.ops.mesh.primitive_ico_sphere_add(subdivisions=subdivisions, calc_uvs=False)
    obj = objects.view_layer().objects.active
    assert obj and isinstance(obj.data, bpy.types.Mesh)
    mesh = obj.data
    obj.name = mesh.name = "Stone"
    points = unit(read_attribute(mesh, "position").astype(np.float64))
    random = np.random.default_rng(4)
    (plate, tone), (pebble, _) = _cells(points, 70, random), _cells(points, 1100, random)
    grain = _waves(points, 60, random)
    radius = 1 + 0.012 * plate + 0.002 * pebble + 0.0003 * grain
    taper = 0.82 - 0.12 * points[:, 2]
    write_attribute(
        mesh, "position", points * radius[:, None] * np.stack([taper, taper, taper**0], 1)
    )
    hue = np.clip(0.5 + 0.3 * _waves(points, 2, random) + 0.2 * tone, 0, 1)[:, None]
    colors = (1 - hue) * (0.35, 0.62, 0.62) + hue * (0.78, 0.68, 0.48)
    colors *= (0.86 + 0.1 * plate + 0.04 * pebble + 0.01 * grain)[:, None]
    mesh.color_attributes.new("Col", "FLOAT_COLOR", "POINT")
    mesh.attributes.active_color_name = mesh.attributes.default_color_name = "Col"
    write_attribute(mesh, "Col", np.column_stack([to_linear(colors), np.ones(len(colors))]))
    mesh.shade_smooth()
    mesh.update()
    return obj
