"""How true the measured depths are, and how well faint text shows. For `docs/quality.md`."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage, sparse

from benchmarks import scans
from benchmarks.timing import row
from detail_layers.core.arrays import Array, dots, unit
from detail_layers.core.geometry.cotangents import cotangent_weights
from detail_layers.core.graph import face_sides, unique_edges, weighted_graph
from detail_layers.core.relief.heights import Heights, default_layers
from detail_layers.core.tasks.job import Job
from detail_layers.core.tasks.runner import run
from detail_layers.core.tasks.settings import Settings
from tools import inscriptions, measures, shapes

SCANS = "igea.ply", "lionstatue.obj", "armadillo.obj", "rangemap_lato315.ply"
STROKES, DEPTHS = (3, 6), (0.8, 0.4, 0.1)  # In mean edges, or pixels of 1 m.
STEPS = 0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128  # Of smoothing, to tune.
BLURS = np.geomspace(0.5, 16, 16)  # Standard deviations in pixels, to tune.
FACING = 0.6  # The text is projected along Z, and scored where the normals are this close to it.


class Scores(NamedTuple):
    ours: float
    curvature: float
    blurred: float


def depth_rows() -> Iterator[list[str]]:
    for stroke, depth, noise, wear in (
        (3, 0.1, 0, 0),
        (3, 2, 0.02, 0),
        (5, 0.1, 0.02, 0),
        (8, 0.1, 0.02, 0),
        (8, 3, 0.02, 0),
        (14, 0.5, 0.02, 0),
        (6, 0.3, 0.02, 1.5),
    ):
        slab, cells = inscriptions.slab(160, stroke, depth, noise, wear), []
        blurs = _above_blurred(slab.points, slab.faces)
        plain = min(blurs, key=lambda each: abs(slab.measured(each) - 1) + slab.halo(each))
        ours = (inscriptions.relief(slab.points, faces) for faces in (slab.faces, shapes.NO_FACES))
        for heights in (*ours, plain):
            cells.append(f"{slab.measured(heights):.0%}, {max(slab.halo(heights), 0):.0%}")
        yield [*map(str, (stroke, depth, noise, wear)), *cells]


def _smoothed(values: Array, faces: Array) -> list[Array]:
    """After each of `STEPS` half steps toward the mean of the neighbours."""
    edges = unique_edges(face_sides(faces), len(values))
    links = weighted_graph(len(values), edges, np.ones(len(edges))).adjacency
    mean, found = sparse.diags(1 / np.maximum(np.diff(links.indptr), 1)) @ links, []
    for step in range(STEPS[-1] + 1):
        if step in STEPS:
            found.append(values)
        values = (values + mean @ values) / 2
    return found


def _above_blurred(points: Array, faces: Array) -> list[Array]:
    both = _smoothed(np.hstack([points, measures.vertex_normals(points, faces)]), faces)
    return [dots(points - each[:, :3], unit(each[:, 3:])) for each in both[1:]]


def _curvatures(points: Array, faces: Array) -> list[Array]:
    """The cotangent formula, times the area, and smoothed."""
    edges, weights, _ = cotangent_weights(points, faces.astype(np.int32))
    links = weighted_graph(len(points), edges, weights).adjacency
    bend = (links @ np.ones(len(points)))[:, None] * points - links @ points
    areas = np.bincount(faces.ravel(), minlength=len(points), weights=_areas(points, faces))
    both = np.column_stack([dots(bend, measures.vertex_normals(points, faces)), areas])
    return [each[:, 0] / np.maximum(each[:, 1], 1e-12) for each in _smoothed(both, faces)]


def _areas(points: Array, faces: Array) -> Array:
    first, second, third = points[faces].transpose(1, 0, 2)
    return np.repeat(np.linalg.norm(np.cross(second - first, third - first), axis=1), 3)


def _scores(methods: list[list[Array]], cut: Array, scored: Array) -> Scores:
    """Each method gets the best of its candidates."""
    area, is_cut = inscriptions.area_under_curve, cut[scored] > 0.5
    return Scores(*(max(area(each[scored], is_cut) for each in own) for own in methods))


def on_scan(points: Array, faces: Array, stroke: float, depth: float) -> Scores:
    low, normals = points.min(axis=0), measures.vertex_normals(points, faces)
    text = inscriptions.text(int(np.ptp(points[:, :2], axis=0).max()), stroke)
    cut = ndimage.map_coordinates(text, (points - low)[:, :2].T, order=1)
    points = points - normals * (depth * cut)[:, None]
    ours = [inscriptions.relief(points, faces)]
    methods = [ours, _curvatures(points, faces), _above_blurred(points, faces)]
    return _scores(methods, cut, np.abs(normals[:, 2]) > FACING)


def on_terrain(levels: Array, stroke: float, depth: float) -> Scores:
    cut = inscriptions.text(len(levels), stroke)
    levels = levels - depth * cut
    result = run(Job("relief", "IMAGE", Settings(), {"pixels": levels[..., None]}, "height"))
    ours = [Heights.unpacked(result.layers).of(default_layers(result.bands))]
    blurs = [ndimage.gaussian_filter(levels, width, mode="nearest") for width in BLURS]
    curvatures = [_mean_curvature(each).ravel() for each in (levels, *blurs)]
    methods = [ours, curvatures, [(levels - each).ravel() for each in blurs]]
    return _scores(methods, cut.ravel(), np.ones(cut.size, bool))


def _mean_curvature(levels: Array) -> Array:
    down, right = np.gradient(levels)
    length = np.sqrt(1 + down**2 + right**2)
    return -np.gradient(down / length, axis=0) - np.gradient(right / length, axis=1)


def detection_rows() -> Iterator[list[str]]:
    terrain = np.asarray(Image.open(scans.FOLDER / "terrain_lidar.tif"), float)[250:750, 250:750]
    cases = {name: (on_scan, *scans.with_unit_edges(scans.read(name))) for name in SCANS}
    for name, (score, *model) in {**cases, "terrain_lidar.tif": (on_terrain, terrain)}.items():
        for stroke in STROKES:
            found = [score(*model, stroke, depth) for depth in DEPTHS]
            yield [name, str(stroke), *(" / ".join(f"{one:.2f}" for one in each) for each in found)]


def table(titles: list[str], rows: Iterator[list[str]]) -> None:
    for cells in itertools.chain([titles, ["---"] * len(titles)], rows):
        row(*cells)
    print()


if __name__ == "__main__":
    methods = ["Mesh", "Cloud", "Height minus blurred"]
    table(["Stroke", "Depth", "Noise", "Wear", *methods], depth_rows())
    table(["Surface", "Stroke", *(f"Depth {depth}" for depth in DEPTHS)], detection_rows())
