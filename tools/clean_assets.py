"""Clean models from Blender, for tests and benchmarks. Denoise was not trained on any of them."""

from __future__ import annotations

from functools import partial
from typing import Any

import bpy
import numpy as np

from tools.measures import Array
from tools.models import add_mesh, evaluated, values


def _added(primitive: str, **options: Any) -> Any:
    getattr(bpy.ops.mesh, f"primitive_{primitive}_add")(**options)
    return bpy.context.object


def _line(points: Any) -> Any:
    return add_mesh(points, edges=[(k, k + 1) for k in range(len(points) - 1)])


def _stairs() -> Any:
    profile = [(0.28 * ((k + 1) // 2), 0, 0.18 * (k // 2)) for k in range(25)]
    points = np.vstack([np.add(profile, (0, 0.3 * row, 0)) for row in range(6)])
    corners = np.arange(len(points)).reshape(6, -1)[:-1, :-1].reshape(-1, 1)
    return add_mesh(points, corners + np.array([0, 1, 26, 25]))


_MONKEY = partial(_added, "monkey")
_ZIGZAG = partial(_line, [(1 + 0.15 * (k % 2), 0, 0.12 * k) for k in range(21)])
_THREAD = partial(_line, [(1, 0, 0), (1.2, 0, 0.1), (1, 0, 0.2)])
_BRANCH = partial(_line, [(np.sin(k), np.cos(1.7 * k), 0.8 * k) for k in range(9)])
# What makes each one, and its modifiers.
ASSETS: dict[str, tuple[Any, dict[str, dict[str, Any]]]] = {
    "Suzanne": (_MONKEY, {}),
    "Suzanne, subdivided": (_MONKEY, {"SUBSURF": {"levels": 1}}),
    "Suzanne, solid": (_MONKEY, {"SOLIDIFY": {"thickness": 0.03}}),
    "Suzanne, bevelled": (_MONKEY, {"BEVEL": {"width": 0.01}}),
    "Suzanne, wireframe": (_MONKEY, {"WIREFRAME": {"thickness": 0.01}}),
    "Suzanne, 300 faces": (_MONKEY, {"DECIMATE": {"ratio": 0.3}}),
    "Suzanne, 80 faces": (_MONKEY, {"DECIMATE": {"ratio": 0.08}}),
    "Cage": (partial(_added, "uv_sphere", segments=16, ring_count=8), {"WIREFRAME": {}}),
    "Stairs": (_stairs, {}),
    "Bellows": (_ZIGZAG, {"SCREW": {"steps": 24}}),
    "Screw": (_THREAD, {"SCREW": {"screw_offset": 0.2, "iterations": 8}}),
    "Skinned branch": (_BRANCH, {"SKIN": {}}),
    "Wavy grid": (
        partial(_added, "grid", x_subdivisions=40, y_subdivisions=40),
        {"WAVE": {"width": 0.15, "narrowness": 12, "height": 0.05, "time_offset": -20}},
    ),
}


def clean_asset(name: str) -> tuple[Array, Array]:
    """The points and the triangles of one of the `ASSETS`."""
    make, modifiers = ASSETS[name]
    obj = make()
    for kind, settings in modifiers.items():
        modifier = obj.modifiers.new(kind, kind)
        for setting, value in settings.items():
            setattr(modifier, setting, value)
    mesh = evaluated(obj).data
    faces = np.array([triangle.vertices for triangle in mesh.loop_triangles])
    points = values(mesh, "position").astype(float)
    bpy.data.objects.remove(obj)
    return points, faces
