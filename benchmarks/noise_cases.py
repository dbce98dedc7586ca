"""The inputs of `benchmarks.denoising`, each with its truth."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, partial
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.spatial import cKDTree

from benchmarks import scans
from detail_layers.core.arrays import lengths
from detail_layers.core.geometry.triangles import tidy
from tools import measures, noise_models, shapes
from tools.measures import Array, face_normals

Mesh = tuple[Array, Array]

_RIM_RINGS = 3
_CLUMP_SIZE = 0.005  # Radii, on each axis.
_RIPPLE = {4: 0.08, 8: 0.16, 16: 0.16}  # Wavelengths and RMS heights, in edges.


class Case(NamedTuple):
    """A noisy mesh, the true `normals` of the faces that count, and the true `surface`."""

    name: str
    noisy: Array
    faces: Array
    normals: Array
    surface: Mesh


@cache
def model(name: str, most_faces: int = 0) -> tuple[Array, Array]:
    """A scan, or the part of it nearest to its highest point. Tuning the peers takes long."""
    points, faces = scans.arrays(scans.read(name))
    if most_faces:
        distance = lengths(points[faces[:, 0]] - points[points[:, 1].argmax()])
        faces = faces[np.argsort(distance, kind="stable")[:most_faces]]
    return noise_models.compact(points, faces)


def decimated(points: Array, faces: Array, count: int) -> tuple[Array, Array]:
    meshes = scans.mesh_set(points, faces)
    meshes.meshing_decimation_quadric_edge_collapse(
        targetfacenum=count, preservenormal=True, preservetopology=True
    )
    return noise_models.compact(*scans.arrays(meshes))


def _paired(name: str, noisy: Array, truth: Array, faces: Array) -> Case:
    return Case(name, noisy, faces, face_normals(truth, faces), (truth, faces))


def _spoiled(name: str, truth: Array, faces: Array) -> Iterator[Case]:
    random, edge = np.random.default_rng(0), measures.mean_edge(truth, faces)
    normals, white = (
        measures.vertex_normals(truth, faces),
        partial(noise_models.white, random, truth),
    )
    counted = face_normals(truth, faces) * _inner(faces)[:, None]
    third = truth[:, 0] < np.quantile(truth[:, 0], 1 / 3)
    for label, noisy in {
        "0.05": white(0.05 * edge, normals),
        "0.2": white(0.2 * edge, normals),
        "0.7": white(0.7 * edge, normals),
        "0.3, any way": white(0.3 * edge, None),
        "impulses": noise_models.impulses(random, truth, 0.5 * edge, normals, 0.2),
        "spikes": noise_models.impulses(random, truth, 3 * edge, normals, 0.01),
        "0.3 on a third": white(0.3 * edge * third, normals),
    }.items():
        yield Case(f"{name}, {label}", noisy, faces, counted, (truth, faces))


def _inner(faces: Array) -> Array:
    """Which faces lie away from the cut around a part. Denoise smooths that ragged rim."""
    near = tidy(faces, faces.max() + 1)[1]
    for _ in range(_RIM_RINGS):
        near = faces[np.isin(faces, near).any(axis=1)]
    return ~np.isin(faces, near).any(axis=1)


def _staircase(name: str, points: Array, faces: Array, voxel: list[int]) -> Case:
    points = points * 48 / np.ptp(points, axis=0).max()
    steps, triangles = noise_models.voxel_scan(points, faces, np.array(voxel))
    places, normals = noise_models.samples(np.random.default_rng(0), points, faces, 300_000)
    normals = normals[cKDTree(places).query(steps[triangles].mean(axis=1))[1]]
    return Case(
        f"{name}, voxels {'×'.join(map(str, voxel))}", steps, triangles, normals, (points, faces)
    )


def mesh_cases() -> Iterator[Case]:
    for name in ("fandisk_noisy", "fandisk_heavy", "julius_noisy", "kinect_pyramid_noisy"):
        truth = model(f"{name.rpartition('_')[0]}_truth.obj")
        yield _paired(name, model(f"{name}.obj")[0], *truth)
    yield _paired(f"{name}, Scanner", model(f"{name}.obj")[0], *truth)
    fandisk, armadillo = model("fandisk_truth.obj"), model("armadillo.obj")
    yield from _spoiled("fandisk", *fandisk)
    for name in ("armadillo", "stanford-bunny", "skull_decimated", "julius_truth"):
        yield from _spoiled(name.removesuffix("_truth"), *model(f"{name}.obj", 8000))
    rod = model("conrod.stl")
    for name, irregular in {
        "casting_thin": model("casting_thin.ply"),
        "conrod": (rod[0], tidy(rod[1], len(rod[0]))[0][:, ::-1]),  # The file is wound both ways.
        "fandisk decimated": decimated(*fandisk, 2000),
        "bunny decimated": decimated(*model("stanford-bunny.obj"), 5000),
        "cylinder": shapes.cylinder(48, 8),
    }.items():
        yield from compress(_spoiled(name, *irregular), (1, 1, 0, 1))
    for name, (points, faces) in (("fandisk", fandisk), ("igea", model("igea.ply"))):
        turned = points @ shapes.rotation(1) * 90 / np.ptp(points, axis=0).max()
        truth, grid = noise_models.depth_scan(turned, faces)
        yield _paired(f"{name}, depth steps", noise_models.quantised(truth, 1), truth, grid)
    yield _staircase("fandisk", fandisk[0] @ shapes.rotation(1), fandisk[1], [1, 1, 1])
    yield _staircase("armadillo", *armadillo, [1, 1, 1])
    for voxel in ([1, 1, 1], [1, 1, 3]):
        yield _staircase("ball", *shapes.sphere(20_000), voxel)


def ripple_cases() -> Iterator[Case]:
    """Ripple alone, as a fused depth scan has it."""
    for name, (truth, faces) in {
        "fandisk": model("fandisk_truth.obj"),
        "igea": model("igea.ply", 10_000),
        "julius": model("julius_truth.obj", 10_000),
    }.items():
        random, edge = np.random.default_rng(0), measures.mean_edge(truth, faces)
        heights = sum(
            height * edge * noise_models.waves(random, truth, length * edge, 60)
            for length, height in _RIPPLE.items()
        )
        noisy = truth + heights[:, None] * measures.vertex_normals(truth, faces)
        yield _paired(f"{name}, ripple, Scanner", noisy, truth, faces)


def at_radius_1(name: str) -> tuple[Array, Array]:
    points, faces = model(name)
    points = points - (points.min(axis=0) + points.max(axis=0)) / 2
    return points / lengths(points).max(), faces


def sampled(name: str, sampling: str, count: int) -> Array:
    random, (points, faces) = np.random.default_rng(0), at_radius_1(name)
    if sampling == "even":
        return noise_models.even_samples(random, points, faces, count)[0]
    x = points[faces, 0].mean(axis=1)
    density = 10 ** (x / np.ptp(x)) if sampling == "uneven" else 1
    return noise_models.samples(random, points, faces, count, density)[0]


def cloud_cases() -> Iterator[tuple[str, Array, Array]]:
    for name in ("armadillo.obj", "fandisk_truth.obj", "casting_thin.ply"):
        for sampling, count in (("even", 10_000), ("uneven", 10_000), ("random", 50_000)):
            clean = sampled(name, sampling, count)
            for level in (0.01, 0.02):
                noisy = noise_models.white(np.random.default_rng(1), clean, level, None)
                yield f"{name}, {count:,} {sampling}, {level:.0%}", noisy, clean


def with_outliers(random: Generator, points: Array, clump: int) -> Array:
    """The points, and 5% more that fill the box: in clumps of about this many, if above 1."""
    count, box = len(points) // 20, (points.min(axis=0) - 0.1, points.max(axis=0) + 0.1)
    outliers = random.uniform(*box, (count // clump, 3))
    if clump > 1:
        outliers = noise_models.white(random, random.choice(outliers, count), _CLUMP_SIZE, None)
    return np.vstack([points, outliers])
