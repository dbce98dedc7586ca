"""The figures of `docs/denoising.md`: `python -m benchmarks.denoising [TABLE ...]`.

The peers are tuned on each case against its truth; Detail Layers gets no settings. Their errors
are kept in `build/peers.json`; delete it after changing a case or a peer.
"""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import product, starmap
from pathlib import Path

import bpy  # noqa: F401  # It fails to load after MeshLab, which brings an older Embree.
import numpy as np
import pymeshlab

from benchmarks import noise_cases, peers, scans
from benchmarks.noise_cases import Case, Mesh, at_radius_1, decimated, model
from benchmarks.quality import header, row
from detail_layers.core.arrays import dots, lengths, unit
from detail_layers.core.geometry.triangles import tidy
from detail_layers.core.outliers.find import find_outliers
from tools import measures, noise_models, planted
from tools.clean_assets import ASSETS, clean_asset
from tools.measures import Array, face_normals, rms
from tools.noise_models import chamfer
from tools.shapes import NO_FACES, solve

_WIDTHS = (0.15, 0.25, 0.35, 0.5, 0.8)  # Of the normal filters' range weights.
_PUBLISHED = {"kinect_pyramid_noisy": 6.17}  # Degrees. It counts as one more peer.
_FEWER_FACES = 6000, 1500, 500, 200, 80  # Of the decimated copies of clean models.
_FAR = 0.1  # Radii. No noise reaches this far, so the search for the true surface may end.
_TAIL = 4  # Noise levels. An outlier that is farther from the surface must stay where it is.
_KEPT = Path(__file__).parents[1] / "build" / "peers.json"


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


def distances(points: Array, surface: Mesh) -> Array:
    """From the true surface, up to `_FAR`."""
    far = _FAR * lengths(surface[0] - surface[0].mean(axis=0)).max()
    meshes = scans.mesh_set(*surface)
    meshes.add_mesh(pymeshlab.Mesh(points))
    meshes.compute_scalar_by_distance_from_another_mesh_per_vertex(
        measuremesh=1, refmesh=0, signeddist=False, maxdist=pymeshlab.PureValue(far)
    )
    return np.minimum(meshes.mesh(1).vertex_scalar_array(), far)


def _best_peer(case: Case) -> float:
    """The least error of the normals."""
    name, error = case.name, partial(angle, faces=case.faces, truth=case.normals)
    filters = peers.NormalFilters(case.noisy, case.faces)
    bilateral = starmap(filters.bilateral, product(_WIDTHS, (4, 12, 40)))
    return min(
        tuned(f"{name}: taubin", error, [peers.taubin(case.noisy, case.faces)]),
        tuned(f"{name}: bilateral", error, bilateral),
        tuned(f"{name}: guided", error, map(filters.guided, _WIDTHS[:-1])),
        _PUBLISHED.get(name.removesuffix(", Scanner"), np.inf),
    )


def _mesh_row(case: Case) -> tuple[float, float]:
    """Print it, and return the ratios to the peers: of the normals, and of the positions."""
    name, noisy, faces, normals, surface = case
    kind = "scanner" if name.endswith("Scanner") else "auto"
    shift = solve("denoise", noisy, faces, kind=kind).layers[0]
    errors = angle(noisy, faces, normals), _best_peer(case), angle(noisy + shift, faces, normals)
    counted = np.unique(faces[normals.any(axis=1)])

    def distance(points: Array) -> float:
        return rms(distances(points[counted], surface))

    ours = distance(noisy + shift)
    taubin = tuned(f"{name}: taubin's distance", distance, [peers.taubin(noisy, faces)])
    closed = len(tidy(faces, len(noisy))[1]) <= len(noisy) / 100
    row(
        name,
        *(f"{error:.2f}°" for error in errors),
        *(
            f"{ratio:.2f}"
            for ratio in (errors[2] / errors[1], ours / distance(noisy), ours / taubin)
        ),
        f"{measures.volume_change(noisy, shift, faces):+.2%}" if closed else "",
        folds(noisy + shift, faces, normals),
    )
    return errors[2] / errors[1], ours / taubin


def _mesh_header() -> None:
    distance = "Distance, of the input's", "of Taubin's"
    header("Case", "Noisy", "Best peer", "Ours", "Ratio", *distance, "Volume", "Folds")


def meshes() -> None:
    _mesh_header()
    ratios = {case.name: _mesh_row(case) for case in noise_cases.mesh_cases()}
    del ratios["kinect_pyramid_noisy"]  # Without Scanner, ripple is meant to stay.
    for name, values in zip(
        ("Normals", "Positions"), np.transpose([*ratios.values()]), strict=True
    ):
        print(f"\n{name}: mean ratio {values.mean():.3f}, worst {values.max():.2f}")


def ripple() -> None:
    _mesh_header()
    for case in noise_cases.ripple_cases():
        _mesh_row(case)


def relief() -> None:
    header("Relief", "Noise", "Height", "Mesh: kept", "of a blur", "Cloud: kept", "of a blur")
    for kind, (level, height) in product(planted.KINDS, ((0.1, 3), (0.3, 3), (0.1, 8))):
        slab = planted.slab(np.random.default_rng(0), kind, level, height)
        cells = []
        for faces in (slab.faces, NO_FACES):
            after = slab.noisy + solve("denoise", slab.noisy, faces).layers[0]
            cells += [f"{slab.kept(after):.0%}", f"{slab.error(after) / slab.blur_error():.2f}"]
        row(kind, level, f"{height} levels", *cells)


def clean_scans() -> None:
    header("Clean model", "As it is", *(f"{count:,} faces" for count in _FEWER_FACES))
    for name in (
        "armadillo.obj",
        "stanford-bunny.obj",
        "lionstatue.obj",
        "skull_decimated.obj",
        "julius_truth.obj",
        "fandisk_truth.obj",
        "conrod.stl",
        "casting_thin.ply",
        "spot_quads.obj",
        "LeePerrySmith.glb",
    ):
        mesh = model(name)
        cells = [_change(*mesh)]
        for count in _FEWER_FACES:
            fewer = count < len(mesh[1])
            mesh = decimated(*mesh, count) if fewer else mesh
            cells.append(_change(*mesh) if fewer else "")
        row(name, *cells)


def clean_assets() -> None:
    header("Modelled asset", "Change")
    for name in ASSETS:
        row(name, _change(*clean_asset(name)))
    for name in ("CesiumMan.glb", "Spider_binary.stl", "regr01.obj"):
        row(name, _change(*model(f"formats/{name}")))


def _change(points: Array, faces: Array) -> str:
    after = points + solve("denoise", points, faces).layers[0]
    return f"{measures.normal_error(after, points, faces):.2f}°"


def clouds() -> None:
    header("Cloud", "Noisy", "Jet fit", "Ours", "Ratio")
    for name, noisy, clean in noise_cases.cloud_cases():
        error = partial(chamfer, truth=clean)
        theirs = tuned(f"{name}: jet", error, [peers.jet_fit(noisy)])
        ours = error(noisy + solve("denoise", noisy).layers[0])
        values = (f"{1e4 * value:.2f}" for value in (error(noisy), theirs, ours))
        row(name, *values, f"{ours / theirs:.2f}")


def lidar() -> None:
    """The RMS distance from the true planes, for each quarter of the points by range."""
    header("Lidar yard", "Noise", "Nearest quarter", "Second", "Third", "Farthest")
    turns = np.radians(np.arange(0.1, 180, 0.4))
    for seed, (apart, level) in enumerate(((0.6, 0.002), (0.6, 0.01), (2, 0.002), (2, 0.02))):
        random, tilts = np.random.default_rng(seed), np.radians(np.arange(-45.1, 20, apart))
        clean, normals = noise_models.lidar_scan(random, turns, tilts)
        noisy = noise_models.white(random, clean, level, unit(clean))
        after = noisy + solve("denoise", noisy).layers[0]
        errors = [1000 * dots(points - clean, normals) for points in (noisy, after)]
        quarters = np.array_split(np.argsort(lengths(clean)), 4)
        cells = (" → ".join(f"{rms(error[part]):.1f}" for error in errors) for part in quarters)
        row(f"Lines {apart}° apart", f"{1000 * level:.0f} mm", *cells)


def outliers() -> None:
    header(
        "Cloud with 5% outliers", "Outliers taken", "Surface taken", "Oracle", "Of those", "Moved"
    )
    random = np.random.default_rng(2)
    names = "armadillo.obj", "fandisk_truth.obj", "casting_thin.ply"
    kinds = ("random", 10_000, 0), ("random", 50_000, 0), ("uneven", 50_000, 0)
    cases = [(name, *kind, 1) for name in names for kind in (*kinds, ("random", 50_000, 0.005))]
    cases += [(name, "random", 50_000, level, 1) for name in names[1:] for level in (0.01, 0.02)]
    cases += [("fandisk_truth.obj", "random", 50_000, level, 20) for level in (0, 0.005)]
    for name, sampling, count, level, clump in cases:
        points = noise_models.white(random, noise_cases.sampled(name, sampling, count), level, None)
        cloud = noise_cases.with_outliers(random, points, clump)
        lost, taken = np.split(find_outliers(cloud), [count])
        own, theirs = np.split(distances(cloud, at_radius_1(name)), [count])
        plain, far = theirs > np.quantile(own, 0.99), theirs > _TAIL * level
        moved = solve("denoise", cloud).layers[0][count:][far].any(axis=1)
        row(
            f"{name}, {count:,} {sampling}, noise {level:.1%}, in groups of {clump}",
            f"{taken.mean():.1%}",
            f"{lost.mean():.2%}",
            f"{plain.mean():.1%}",
            f"{taken[plain].mean():.1%}",
            f"{moved.sum()} of {far.sum():,}",
        )


def main() -> None:
    tables = meshes, ripple, relief, clean_scans, clean_assets, clouds, lidar, outliers
    for table in tables:
        if table.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            table()
    sys.stdout.flush()
    os._exit(0)  # bpy can hang while Python shuts down.


if __name__ == "__main__":
    main()
