"""The tables of `docs/denoising.md`: `python -m benchmarks.denoising`.

The peers are tuned on each case against its truth; Detail Layers gets no settings. Their errors
are kept in `build/peers.json`; delete it after changing a case or a peer.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import compress, product, starmap
from pathlib import Path

import numpy as np
import pymeshlab
from numpy.random import Generator
from scipy.spatial import cKDTree

from benchmarks import peers, scans
from benchmarks.quality import header, row
from detail_layers.core.arrays import dots, lengths, unit
from detail_layers.core.geometry.denoise.strays.outliers import find_outliers
from detail_layers.core.geometry.triangles import tidy
from tools import measures, noise_models, shapes
from tools.measures import Array, face_normals
from tools.noise_models import chamfer
from tools.shapes import solve

_WIDTHS = (0.15, 0.25, 0.35, 0.5, 0.8)  # Of the normal filters' range weights.
_RIM_RINGS = 3
_FEWER_FACES = 15_000, 6000, 3000, 1500, 500  # Of the decimated copies of clean models.
_FAR = 0.1  # Radii. No noise reaches this far, so the search for the true surface may end.
_TAIL = 4  # Noise levels. A stray that is farther from the surface must stay where it is.
_CLUMP_SIZE = 0.005  # Radii, on each axis.
_KEPT = Path(__file__).parents[1] / "build" / "peers.json"
# The name, the noisy points, the faces, and the true normals of the faces that count.
Case = tuple[str, Array, Array, Array]


@cache
def model(name: str, most_faces: int = 0) -> tuple[Array, Array]:
    """A scan, or the part of it nearest to its highest point. Tuning the peers takes long."""
    points, faces = scans.arrays(scans.read(name))
    if most_faces:
        distance = lengths(points[faces[:, 0]] - points[points[:, 1].argmax()])
        faces = faces[np.argsort(distance, kind="stable")[:most_faces]]
    return noise_models.compact(points, faces)


def _decimated(points: Array, faces: Array, count: int) -> tuple[Array, Array]:
    meshes = scans.mesh_set(points, faces)
    meshes.meshing_decimation_quadric_edge_collapse(
        targetfacenum=count, preservenormal=True, preservetopology=True
    )
    return noise_models.compact(*scans.arrays(meshes))


def _paired(name: str, noisy: Array, truth: Array, faces: Array) -> Case:
    return name, noisy, faces, face_normals(truth, faces)


def _spoiled(name: str, truth: Array, faces: Array) -> Iterator[Case]:
    random, edge = np.random.default_rng(0), measures.mean_edge(truth, faces)
    normals, white = (
        measures.vertex_normals(truth, faces),
        partial(noise_models.white, random, truth),
    )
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
        yield f"{name}, {label}", noisy, faces, face_normals(truth, faces) * _inner(faces)[:, None]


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
    return f"{name}, voxels {'×'.join(map(str, voxel))}", steps, triangles, normals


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
        "fandisk decimated": _decimated(*fandisk, 2000),
        "bunny decimated": _decimated(*model("stanford-bunny.obj"), 5000),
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


def angle(points: Array, faces: Array, truth: Array) -> float:
    cosines = dots(unit(face_normals(points, faces)), unit(truth))[truth.any(axis=1)]
    return float(np.degrees(np.arccos(cosines.clip(-1, 1))).mean())


def folds(points: Array, faces: Array, truth: Array) -> int:
    """How many faces point against the surface around them, and not as they truly do."""
    normals, around = face_normals(points, faces), measures.vertex_normals(points, faces)[faces]
    return int(np.sum((dots(normals, around.sum(axis=1)) < 0) & (dots(normals, truth) <= 0)))


def tuned(name: str, error: Callable[[Array], float], runs: Iterable[Iterator[Array]]) -> float:
    """The least error in a peer's runs. Each run goes on until it has got worse twice."""
    kept = json.loads(_KEPT.read_text()) if _KEPT.exists() else {}
    if name not in kept:
        kept[name] = np.inf
        for run in runs:
            errors: list[float] = []
            for result in run:
                errors.append(error(result))
                if np.argmin(errors) < len(errors) - 2:
                    break
            kept[name] = min(kept[name], *errors)
        _KEPT.parent.mkdir(exist_ok=True)
        _KEPT.write_text(json.dumps(kept))
    return float(kept[name])


def meshes() -> None:
    header("Case", "Noisy", "Taubin", "Bilateral", "Guided", "Ours", "Ratio", "Volume", "Folds")
    ratios = []
    for name, noisy, faces, truth in mesh_cases():
        error = partial(angle, faces=faces, truth=truth)
        filters = peers.NormalFilters(noisy, faces)
        theirs = [
            tuned(f"{name}: taubin", error, [peers.taubin(noisy, faces)]),
            tuned(
                f"{name}: bilateral",
                error,
                starmap(filters.bilateral, product(_WIDTHS, (4, 12, 40))),
            ),
            tuned(f"{name}: guided", error, map(filters.guided, _WIDTHS[:-1])),
        ]
        kind = "scanner" if name.endswith("Scanner") else "auto"
        shift = solve("denoise", noisy, faces, kind=kind).layers[0]
        ratios.append(error(noisy + shift) / min(theirs))
        closed = len(tidy(faces, len(noisy))[1]) <= len(noisy) / 100
        row(
            name,
            *(f"{value:.2f}°" for value in (error(noisy), *theirs, error(noisy + shift))),
            f"{ratios[-1]:.2f}",
            f"{measures.volume_change(noisy, shift, faces):+.2%}" if closed else "",
            folds(noisy + shift, faces, truth),
        )
    print(f"\nMean ratio {np.mean(ratios):.2f}, worst {max(ratios):.2f}")


def clean_models() -> None:
    header("Clean model", "As it is", *(f"{count:,} faces" for count in _FEWER_FACES))
    for name in (
        "armadillo.obj", "stanford-bunny.obj", "lionstatue.obj", "skull_decimated.obj",
        "julius_truth.obj", "fandisk_truth.obj", "conrod.stl", "casting_thin.ply", "spot_quads.obj",
        "LeePerrySmith.glb",
    ):  # fmt: skip
        whole = model(name)
        row(name, _change(*whole), *(
            _change(*_decimated(*whole, count)) if count < len(whole[1]) else ""
            for count in _FEWER_FACES
        ))  # fmt: skip


def _change(points: Array, faces: Array) -> str:
    after = points + solve("denoise", points, faces).layers[0]
    return f"{measures.normal_error(after, points, faces):.2f}°"


def _at_radius_1(name: str) -> tuple[Array, Array]:
    points, faces = model(name)
    points = points - (points.min(axis=0) + points.max(axis=0)) / 2
    return points / lengths(points).max(), faces


def _cloud(name: str, sampling: str, count: int) -> Array:
    random, (points, faces) = np.random.default_rng(0), _at_radius_1(name)
    if sampling == "even":
        return noise_models.even_samples(random, points, faces, count)[0]
    x = points[faces, 0].mean(axis=1)
    density = 10 ** (x / np.ptp(x)) if sampling == "uneven" else 1
    return noise_models.samples(random, points, faces, count, density)[0]


def cloud_cases() -> Iterator[tuple[str, Array, Array]]:
    for name in ("armadillo.obj", "fandisk_truth.obj", "casting_thin.ply"):
        for sampling, count in (("even", 10_000), ("uneven", 10_000), ("random", 50_000)):
            clean = _cloud(name, sampling, count)
            for level in (0.01, 0.02):
                noisy = noise_models.white(np.random.default_rng(1), clean, level, None)
                yield f"{name}, {count:,} {sampling}, {level:.0%}", noisy, clean


def clouds() -> None:
    header("Cloud", "Noisy", "Jet fit", "Ours", "Ratio")
    for name, noisy, clean in cloud_cases():
        error = partial(chamfer, truth=clean)
        theirs = tuned(f"{name}: jet", error, [peers.jet_fit(noisy)])
        ours = error(noisy + solve("denoise", noisy).layers[0])
        values = (f"{1e4 * value:.2f}" for value in (error(noisy), theirs, ours))
        row(name, *values, f"{ours / theirs:.2f}")


def _distance(name: str, points: Array) -> Array:
    """From the true surface, up to `_FAR`."""
    meshes = scans.mesh_set(*_at_radius_1(name))
    meshes.add_mesh(pymeshlab.Mesh(points))
    meshes.compute_scalar_by_distance_from_another_mesh_per_vertex(
        measuremesh=1, refmesh=0, signeddist=False, maxdist=pymeshlab.PureValue(_FAR)
    )
    return np.minimum(meshes.mesh(1).vertex_scalar_array(), _FAR)


def _with_strays(random: Generator, points: Array, clump: int) -> Array:
    """The points, and 5% more that fill the box: in clumps of about this many, if above 1."""
    count, box = len(points) // 20, (points.min(axis=0) - 0.1, points.max(axis=0) + 0.1)
    strays = random.uniform(*box, (count // clump, 3))
    if clump > 1:
        strays = noise_models.white(random, random.choice(strays, count), _CLUMP_SIZE, None)
    return np.vstack([points, strays])


def outliers() -> None:
    header("Cloud with 5% strays", "Strays taken", "Surface taken", "Oracle", "Of those", "Moved")
    random = np.random.default_rng(2)
    names = "armadillo.obj", "fandisk_truth.obj", "casting_thin.ply"
    kinds = ("random", 10_000, 0), ("random", 50_000, 0), ("uneven", 50_000, 0)
    cases = [(name, *kind, 1) for name in names for kind in (*kinds, ("random", 50_000, 0.005))]
    cases += [(name, "random", 50_000, level, 1) for name in names[1:] for level in (0.01, 0.02)]
    cases += [("fandisk_truth.obj", "random", 50_000, level, 20) for level in (0, 0.005)]
    for name, sampling, count, level, clump in cases:
        points = noise_models.white(random, _cloud(name, sampling, count), level, None)
        cloud = _with_strays(random, points, clump)
        lost, taken = np.split(find_outliers(cloud), [count])
        own, strays = np.split(_distance(name, cloud), [count])
        plain, far = strays > np.quantile(own, 0.99), strays > _TAIL * level
        moved = solve("denoise", cloud).layers[0][count:][far].any(axis=1)
        row(
            f"{name}, {count:,} {sampling}, noise {level:.1%}{', clumps' * (clump > 1)}",
            f"{taken.mean():.1%}",
            f"{lost.mean():.2%}",
            f"{plain.mean():.1%}",
            f"{taken[plain].mean():.1%}",
            f"{moved.sum()} of {far.sum():,}",
        )


if __name__ == "__main__":
    for table in (meshes, clean_models, clouds, outliers):
        table()
