"""The tables of `docs/quality.md`: `python -m benchmarks.quality`.

MeshLab's filters are tuned on each model against its truth. Detail Layers gets no settings.
"""

from __future__ import annotations

import itertools

import numpy as np
from scipy.spatial import cKDTree

from benchmarks import scans
from benchmarks.timing import row
from detail_layers.core.arrays import Array
from detail_layers.core.geometry.safety.untangle import PRESETS
from tools import measures, shapes
from tools.shapes import change, recolored, solve

_NEAR, _JITTERS = 80, 40  # The faces around one that is tested again, and how often.


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def _crossing(points: Array, faces: Array) -> Array:
    meshes = scans.mesh_set(points, faces)
    meshes.compute_selection_by_self_intersections_per_face()
    return meshes.current_mesh().face_selection_array()


def _truly_new(points: Array, shift: Array, faces: Array, flagged: Array) -> int:
    """How many of these faces cross by our own test, and at rest under no jitter of a float32."""
    centres, random, count = points[faces].mean(axis=1), np.random.default_rng(0), 0
    for near in cKDTree(centres).query(centres[flagged], _NEAR)[1]:
        used, corners = np.unique(faces[near], return_inverse=True)
        own, corners = points[used], corners.reshape(-1, 3)
        jitters = random.normal(0, 1e-7 * np.ptp(points), (_JITTERS, *own.shape))
        touches = any(measures.crossing(own + jitter, corners)[0] for jitter in jitters)
        count += measures.crossing(own + shift[used], corners)[0] and not touches
    return count


def _mixes(name: str, points: Array, faces: Array) -> None:
    result = solve("decompose", points, faces)
    corners = [change(result, *gains) for gains in itertools.product((0, 3), repeat=3)]
    presets = [change(result, *gains[::-1]) for gains in PRESETS]
    rough, crossed = measures.roughness(points, faces), _crossing(points, faces)

    def crossings(shifts: list[Array]) -> list[Array]:
        return [np.flatnonzero(_crossing(points + shift, faces) & ~crossed) for shift in shifts]

    flagged = crossings(presets)
    apart = max(
        _truly_new(points, shift, faces, own) for shift, own in zip(presets, flagged, strict=True)
    )
    row(
        name,
        f"{measures.rms(change(result, 3, 3)) / measures.mean_edge(points, faces):.2f}",
        *(
            f"{measures.roughness(points + change(result, *gains), faces) / rough:.2f}"
            for gains in ((1, 1, 0), (1, 1, 3), (0, 0, 0))
        ),
        f"{max(measures.flipped(points, shift, faces) for shift in corners):.3%}",
        f"{max(map(len, crossings(corners))) / len(faces):.3%}",
        f"{max(map(len, flagged))} ({apart})" if any(map(len, flagged)) else 0,
        f"{max(abs(measures.volume_change(points, shift, faces)) for shift in corners):.2%}",
    )


def mixes() -> None:
    header(
        "Scan", "Shift", "Coarse 0", "Coarse 3", "All 0", "Folded", "Crossing", "Presets", "Volume"
    )
    for name in (
        "skull_decimated.obj",
        "lionstatue.obj",
        "LeePerrySmith.glb",
        "armadillo.obj",
        "stanford-bunny.obj",
        "color_ankylosaurus.ply",
        "rangemap_lato315.ply",
        "igea.ply",
        "dragon_large.ply",
        "spot_quads.obj",
        "conrod.stl",
    ):
        meshes = scans.read(name)
        meshes.meshing_remove_duplicate_vertices()
        meshes.meshing_remove_duplicate_faces()
        meshes.meshing_remove_unreferenced_vertices()
        _mixes(name, *scans.arrays(meshes))
        if (count := meshes.current_mesh().face_number()) > 10_000:
            meshes.meshing_decimation_quadric_edge_collapse(
                targetfacenum=min(count // 4, 50_000), preservetopology=True, preservenormal=True
            )
            _mixes("the same, decimated", *scans.arrays(meshes))
    _mixes("armadillo.obj, decimated and subdivided", *scans.armadillo(1, 30_000))


def _unsharp(points: Array, faces: Array) -> Array:
    """The shift of MeshLab's unsharp mask, at the weight that triples what it finds."""
    meshes = scans.mesh_set(points, faces)
    meshes.apply_coord_unsharp_mask(weight=2)
    return scans.arrays(meshes)[0] - points


def _boost(points: Array, faces: Array) -> Array:
    return change(solve("decompose", points, faces), fine=3, medium=3)


def form() -> None:
    header("Model", "Measure", "Detail Layers", "MeshLab's unsharp mask")
    methods = _boost, _unsharp
    for side in (128, 384):
        points, faces, texture = shapes.textured_step(side)
        rises = [method(points, faces)[:, 2] for method in methods]
        row(f"Step, {side}²", "Halo", *(f"{measures.halo(rise, side):.0%}" for rise in rises))
        row("", "Faint gain", *(f"{measures.growth(rise, texture):.1f}×" for rise in rises))
    for name in ("igea.ply", "lionstatue.obj", "armadillo.obj", "skull_decimated.obj"):
        points, faces = scans.arrays(scans.read(name))
        planted, drifts, gains = measures.faint_relief(points, faces), [], []
        for method in methods:
            shift = method(points, faces)
            drifts.append(f"{measures.drift(points, shift, faces):.2f}")
            gains.append(
                f"{measures.growth(method(points + planted, faces) - shift, planted):.1f}×"
            )
        row(name, "Drift", *drifts)
        row("", "Faint gain", *gains)


def tessellations() -> None:
    header("Signal", "Fine", "Medium", "Coarse", "All 0")
    even, uneven = shapes.sphere(40_000), shapes.uneven_sphere(20_000)
    for colored, cloud in itertools.product((False, True), repeat=2):
        results = [
            solve(
                "decompose",
                points if colored else points * (1 + shapes.relief(points)),
                shapes.NO_FACES if cloud else faces,
                colors=0.5 + shapes.relief(points) * [6, 5, 3] if colored else None,
                largest_size=0.5,
            )
            for points, faces in (even, uneven)
        ]
        cells = []
        for gains in ((0, 1, 1), (1, 0, 1), (1, 1, 0), (0, 0, 0)):
            expected = shapes.resampled(change(results[0], *gains), *even, uneven[0])
            error = measures.rms(change(results[1], *gains) - expected) / measures.rms(expected)
            cells.append(f"{error:.0%}")
        row(f"{'Colours' if colored else 'Positions'} of a {'cloud' if cloud else 'mesh'}", *cells)


def color_denoising() -> None:
    header("Colours", "Noisy", "MeshLab", "Detail Layers")
    meshes = scans.read("color_ankylosaurus.ply")
    (points, faces), strong = scans.arrays(meshes), scans.colors(meshes)
    meshes.apply_color_laplacian_smoothing_per_vertex(iteration=10)
    cases = {
        "color_ankylosaurus.ply": strong,
        "the same, blurred": scans.colors(meshes),
        "the same, at a quarter of the contrast": 0.5 + (strong - strong.mean(axis=0)) / 4,
    }
    for name, clean in cases.items():
        noisy, theirs = measures.with_noise(clean), []
        for steps in (1, 2, 3, 4, 6, 8, 12, 20, 40):
            meshes = scans.mesh_set(points, faces, noisy)
            meshes.apply_color_laplacian_smoothing_per_vertex(iteration=steps)
            theirs.append(measures.psnr(scans.colors(meshes), clean))
        ours = recolored(noisy, solve("denoise", points, faces, colors=noisy), fine=2)
        row(
            name,
            *(
                f"{value:.1f} dB"
                for value in (measures.psnr(noisy, clean), max(theirs), measures.psnr(ours, clean))
            ),
        )


def halos() -> None:
    header("Method", "Texture", "Halo")
    points, faces = shapes.plane(128)
    base, texture = 0.3 + 0.3 * (points[:, 0] > 63), 0.04 * np.sin(points[:, 1] * np.pi / 4)
    colors = np.repeat((base + texture)[:, None], 3, axis=1)
    meshes = scans.mesh_set(points, faces, colors)
    meshes.apply_color_unsharp_mask_per_vertex(weight=2)
    ours = recolored(colors, solve("decompose", points, faces, colors=colors), fine=3, medium=3)
    for name, result in (
        ("Detail Layers", ours),
        ("MeshLab's unsharp mask, weight 2", scans.colors(meshes)),
    ):
        detail = result[:, 0] - base
        halo = np.abs(detail.reshape(128, 128).mean(axis=1)).max() / 0.3
        row(name, f"{detail @ texture / (texture @ texture):.1f}×", f"{halo:.1%}")


if __name__ == "__main__":
    for table in (form, mixes, tessellations, halos, color_denoising):
        table()
