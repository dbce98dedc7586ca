"""The round trip of a scan through a normal map. Run `python -m benchmarks.embossing`."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from mathutils.bvhtree import BVHTree

from detail_layers import api
from detail_layers.command_line import inputs
from detail_layers.command_line.console import captured
from detail_layers.core.arrays import Array
from tools.models import evaluated, shown

from .timing import row

FOLDER = Path(os.environ.get("DETAIL_LAYERS_DATA", Path(__file__).parents[2] / "shared" / "data"))
SCANS = "armadillo.obj", "lionstatue.obj", "igea.ply"
SIZE, SAMPLES = 2048, 10_000


def coarse_copy(scan: Any) -> Any:
    """With a twentieth of the faces, and UVs."""
    copy = scan.copy()
    copy.data = scan.data.copy()
    bpy.context.scene.collection.objects.link(copy)
    bpy.ops.object.select_all(action="DESELECT")
    bpy.context.view_layer.objects.active = copy
    copy.select_set(True)
    copy.modifiers.new("Decimate", "DECIMATE").ratio = 1 / 20
    bpy.ops.object.modifier_apply(modifier="Decimate")
    bpy.ops.object.mode_set(mode="EDIT")
    bpy.ops.mesh.select_all(action="SELECT")
    bpy.ops.uv.smart_project(island_margin=0.003)
    bpy.ops.object.mode_set(mode="OBJECT")
    return copy


def _faces(obj: Any) -> Array:
    triangles = evaluated(obj).data.loop_triangles
    triangles.foreach_get("vertices", faces := np.empty(3 * len(triangles), np.int32))
    return faces.reshape(-1, 3)


def _heights(obj: Any, points: Array) -> Array:
    """How far the object's surface is above each point."""
    tree = BVHTree.FromPolygons(shown(obj).tolist(), _faces(obj).tolist())
    hits = [tree.find_nearest(point) for point in points.tolist()]
    return np.array(
        [np.dot(hit[0][:] - point, hit[1]) for hit, point in zip(hits, points, strict=True)]
    )


def round_trip(path: Path, size: int = SIZE) -> dict[str, tuple[int, float, float]]:
    """For each map: the faces, and the correlation and the height of the recovered relief."""
    (scan,) = inputs.load(path).objects
    scan.data.vertices.foreach_set("co", (shown(scan) / max(scan.dimensions)).ravel())
    scan.data.shade_smooth()
    with captured():
        low = coarse_copy(scan)
    api.decompose(scan)
    maps, random = api.bake_maps(scan, low, size), np.random.default_rng(0)
    corners = shown(low)[_faces(low)].astype(float)
    areas = np.linalg.norm(np.cross(*np.diff(corners, axis=1).transpose(1, 0, 2)), axis=1)
    corners = random.choice(corners, SAMPLES, p=areas / areas.sum())
    points = np.einsum("pk,pki->pi", random.dirichlet(np.ones(3), SAMPLES), corners)
    lost, found = _heights(scan, points), {}
    for name, argument in (("normal", "normal"), ("displacement", "height")):
        new = api.emboss(low, **{argument: maps[name]})
        heights = _heights(new, points)
        correlation = np.corrcoef(lost, heights)[0, 1]
        found[name] = len(new.data.polygons), correlation, heights.std() / lost.std()
    return found


if __name__ == "__main__":
    row("Scan", "Map", "Faces", "Correlation", "Height")
    row(*["---"] * 5)
    for scan in SCANS:
        for name, (faces, correlation, height) in round_trip(FOLDER / scan).items():
            row(scan, name, f"{faces:,}", f"{correlation:.2f}", f"{height:.0%}")
    os._exit(0)  # bpy can hang while Python shuts down.
