"""The generated shapes that the denoisers learn from. None is in a benchmark."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pymeshlab
from manifold3d import CrossSection, Manifold
from numpy.random import Generator
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation
from skimage.measure import marching_cubes

from detail_layers.core.arrays import Array, unit
from tools import noise_models
from tools.measures import face_normals, mean_edge, vertex_normals
from tools.noise_models import waves

Mesh = tuple[Array, Array]

_SMOOTH_EVERY = 4  # Seeds. Smooth shapes differ little, so a few are enough.
_TOLERANCE = 1e-3  # Of a CAD export, for a part of about size 1.


class Model(NamedTuple):
    """A mesh or a cloud, with the true normal of each face or point. `kind` is its sampling."""

    kind: str
    points: Array
    faces: Array
    normals: Array


def between(random: Generator, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return float(low * (high / low) ** random.random())


def _solid(random: Generator) -> Manifold:
    size = random.uniform(0.4, 1.4, 3)
    kind = random.integers(7)
    if kind == 0:
        return Manifold.cube(size, True)
    if kind == 1:
        return Manifold.cube(size * [1.3, 1.3, between(random, 0.05, 0.3)], True)
    if kind == 2:
        top = size[1] / 2 * random.choice([1, 1, random.uniform(0, 1)])
        return Manifold.cylinder(size[0], size[1] / 2, top, random.choice([3, 6, 8, 96, 96]), True)
    if kind == 3:
        return Manifold.sphere(0.5, 96).scale(size)
    if kind == 4:
        return Manifold.hull_points(unit(random.normal(size=(random.integers(6, 30), 3))) * 0.7)
    angle = np.linspace(0, 2 * np.pi, 128, endpoint=False)[:, None]
    lobes = random.integers(2, 7, 2) * angle + random.uniform(0, 6, 2)
    lobes = np.abs(np.sin(lobes / 2)) if random.random() < 0.5 else np.sin(lobes)
    outline = np.hstack([np.cos(angle), np.sin(angle)]) * (1 + lobes @ random.random((2, 1)) / 4)
    if kind == 5:
        return Manifold.extrude(CrossSection([outline * size[:2] / 2]), size[2])
    return Manifold.revolve(CrossSection([outline[::2] * size[:2] / 6 + [0.5, 0]]), 128)


def machined(random: Generator) -> Mesh:
    """Solids joined, cut and hollowed: flats, rounds, creases of all angles and thin walls."""
    whole, aligned = _solid(random), random.random() < 0.6
    for _ in range(random.integers(1, 7)):
        turn = random.integers(4, size=3) * 90 if aligned else random.uniform(0, 360, 3)
        part = _solid(random).scale([random.uniform(0.4, 1.1)] * 3).rotate(turn)
        if random.random() < 0.15:
            part -= part.scale(random.permutation([1.3, *[random.uniform(0.75, 0.92)] * 2]))
        part = part.translate(random.uniform(-0.4, 0.4, 3))
        changed = whole + part if random.random() < 0.6 else whole - part
        whole = changed if changed.volume() > 0.4 * whole.volume() else whole
    return triangles(whole)


def _rounded(random: Generator) -> Manifold:
    """A block, plate or turned part with fillets, in as few faces as a CAD export gives it."""
    size, segments = random.uniform(0.3, 1.4, 3), 4 * random.integers(3, 11)
    fillet, kind = size.min() * between(random, 0.04, 0.3), random.integers(5)
    outline = CrossSection.square(size[:2], True)
    if random.random() < 0.6:
        outline += CrossSection.square(size[:2] * random.uniform(0.3, 0.9, 2))
    arc = 4 * int(random.integers(1, 6))
    outline = outline.offset(fillet, quality=arc).offset(-fillet, quality=arc)
    if kind == 0:
        corners = (np.indices((2, 2, 2)).reshape(3, -1).T - 0.5) * size
        return Manifold.batch_hull([Manifold.sphere(fillet, arc).translate(at) for at in corners])
    if kind == 1:
        return Manifold.cylinder(2 * size[0], size[1] / 3, -1, segments, True)
    outline = outline.offset(fillet, quality=arc)
    if kind == 2:
        return Manifold.extrude(outline, size[2] * random.choice([1, 0.2]))
    outline = outline.translate([size[0] * random.uniform(0.2, 1.2), 0]).scale([0.5, 0.5])
    return Manifold.revolve(outline, segments)


def exported(random: Generator) -> Mesh:
    """Rounded solids, joined and cut: slivers along the fillets, and fans across the flats."""
    whole = _rounded(random) if random.random() < 0.7 else Manifold.cube([2, 1.5, 0.6], True)
    for _ in range(random.integers(2, 8)):
        part = _rounded(random).scale([random.uniform(0.3, 1)] * 3)
        part = part.rotate(random.integers(4, size=3) * 90).translate(random.uniform(-0.5, 0.5, 3))
        changed = whole + part if random.random() < 0.5 else whole - part
        whole = changed if changed.volume() > 0.4 * whole.volume() else whole
    return triangles(whole.as_original().simplify(_TOLERANCE))


def triangles(solid: Manifold) -> Mesh:
    mesh = solid.to_mesh()
    return np.array(mesh.vert_properties[:, :3], float), np.array(mesh.tri_verts, np.int32)


def walled(random: Generator, wall: float) -> Mesh:
    """Plates, tubes and shells of about this thickness, with holes through them."""
    whole = Manifold()
    for _ in range(random.integers(1, 5)):
        part = _solid(random)
        low, high = np.reshape(part.bounding_box(), (2, 3))
        part, thickness = part.translate(-(low + high) / 2), wall * between(random, 0.8, 1.6)
        inner = np.maximum(1 - 2 * thickness / (high - low), 0.01)
        if random.random() < 0.4:
            part = part.scale([1.3, 1.3, 1]).trim_by_plane([0, 0, 1], -thickness / 2)
            part = part.trim_by_plane([0, 0, -1], -thickness / 2)
        else:
            part -= part.scale([*inner[:2], random.choice([inner[2], 1.2])])
        whole += part.rotate(random.integers(4, size=3) * 90).translate(
            random.uniform(-0.3, 0.3, 3)
        )
    for _ in range(random.integers(6)):
        hole = Manifold.cylinder(4, random.uniform(0.04, 0.15), -1, 48, True)
        whole -= hole.rotate(random.integers(4, size=3) * 90).translate(
            random.uniform(-0.5, 0.5, 3)
        )
    return triangles(whole)


def gridded(random: Generator) -> Mesh:
    """Blocks or a prism under a regular grid, as modellers make them. They are not voxel steps."""
    if random.random() < 0.3:
        prism = Manifold.cylinder(1, 0.7, random.choice([0.7, 0.2, 0]), random.integers(3, 9))
        return triangles(prism.refine(random.integers(4, 14)))
    solid = random.random((3, 3, 3)) < random.uniform(0.2, 0.9)
    solid[1, 1, 1] = True
    for axis in range(3):
        solid = np.repeat(solid, random.integers(2, 10, 3), axis)
    solid, quads = np.pad(solid, 1).astype(int), []
    for axis in range(3):
        u, v, w = np.roll(np.eye(3), -1 - axis, axis=0)
        for sign in (1, -1):
            corners = w + np.array([0 * u, u, u + v, v])[::sign]
            quads.append(np.argwhere(np.diff(solid, axis=axis) == -sign)[:, None] + corners)
    points, index = np.unique(np.vstack(quads).reshape(-1, 3), axis=0, return_inverse=True)
    return points, index.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def sculpted(random: Generator) -> Mesh:
    """Blended limbs under bumps, folds, ridges, steps and scales of several sizes."""
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 48)] * 3, indexing="ij"), 3).reshape(-1, 3)
    softness, field = between(random, 0.015, 0.08), np.zeros(len(grid))
    for _ in range(random.integers(3, 12)):
        turn = Rotation.random(random_state=random).as_matrix()
        radii = np.array([between(random, 0.09, 0.5) for _ in range(3)])
        inner = np.linalg.norm((grid - random.uniform(-0.35, 0.35, 3)) @ turn / radii, axis=1)
        field += np.exp((1 - inner) * radii.min() / softness)
    volume = np.pad(np.log(field + 1e-30).reshape(48, 48, 48), 1, constant_values=-70)
    points, faces = marching_cubes(volume, 0)[:2]
    meshes = remeshed((points.astype(float), faces[:, ::-1]), 4000, crease=180)
    meshes.meshing_surface_subdivision_loop(iterations=1, threshold=pymeshlab.PercentageValue(0))
    points, faces = arrays(meshes)
    points /= mean_edge(points, faces)
    for length in sorted(between(random, 5, 40) for _ in range(random.integers(1, 6)))[::-1]:
        relief = waves(random, points, length)
        kind = random.integers(6)
        if kind == 1:
            relief = np.hypot(waves(random, points, 1.5 * length), 0.2) * random.choice([-2, 2])
        elif kind == 2:
            relief = np.tanh(4 * waves(random, points, 2 * length))
        elif kind == 3:
            relief = np.exp(-10 * waves(random, points, 2 * length) ** 2) * random.choice([-2, 2])
        elif kind == 4:
            seeds = points[random.random(len(points)) < 1.5 / length**2]
            relief = -3 * np.minimum(cKDTree(seeds).query(points)[0] / length * 1.5, 1) ** 2
        mask = 0.5 + np.tanh(2 * waves(random, points, 90) + random.normal()) / 2
        height = between(random, 0.015, 0.08) * min(length, 25) * mask * relief
        points = points + height[:, None] * vertex_normals(points, faces)
    return points, faces


def _area(mesh: Mesh) -> float:
    return float(np.linalg.norm(face_normals(*mesh), axis=1).sum() / 2)


def arrays(meshes: pymeshlab.MeshSet) -> Mesh:
    return noise_models.compact(
        meshes.current_mesh().vertex_matrix(), meshes.current_mesh().face_matrix()
    )


def meshlab(mesh: Mesh) -> pymeshlab.MeshSet:
    meshes = pymeshlab.MeshSet()
    meshes.add_mesh(pymeshlab.Mesh(*mesh))
    return meshes


def remeshed(mesh: Mesh, count: float, crease: float) -> pymeshlab.MeshSet:
    meshes = meshlab(mesh)
    meshes.meshing_isotropic_explicit_remeshing(
        iterations=3 if crease == 180 else 6,
        targetlen=pymeshlab.PureValue(np.sqrt(_area(mesh) / count / 0.866)),
        featuredeg=crease,
        checksurfdist=False,
    )
    return meshes


def decimated(mesh: Mesh, count: float) -> Mesh:
    meshes = meshlab(mesh)
    meshes.meshing_decimation_quadric_edge_collapse(
        targetfacenum=int(2 * count), preservenormal=True, preservetopology=True
    )
    return arrays(meshes)


def models(seed: int) -> list[Model]:
    """One shape in several tessellations and samplings."""
    random = np.random.default_rng(seed)
    if seed % 2:
        shape = sculpted(random)
        meshes = [
            ("even", shape),
            ("even", arrays(remeshed(shape, between(random, 2000, 7000), crease=180))),
            ("decimated", decimated(shape, between(random, 1500, 7000))),
        ]
        meshes.append(("coarse", decimated(meshes[-1][1], between(random, 200, 1500))))
    else:
        shape = machined(random)
        coarse = arrays(remeshed(shape, between(random, 800, 2500), crease=20))
        meshes = [
            ("even", arrays(remeshed(shape, between(random, 2000, 7000), crease=20))),
            ("even", coarse),
            ("coarse", shape),
        ]
        meshes.append(("decimated", decimated(meshes[0][1], len(meshes[0][1][0]) * 0.6)))
    turned = shape[0] @ Rotation.random(random_state=random).as_matrix()
    size = np.sqrt(_area(shape))
    meshes.append(
        ("depth", noise_models.depth_scan(turned / size * random.uniform(90, 220), shape[1]))
    )
    result = [Model(kind, *mesh, unit(face_normals(*mesh))) for kind, mesh in meshes]
    placed = turned if random.random() < 0.7 else shape[0], shape[1]
    result.append(_voxels(random, "voxels", placed, size))
    counts = between(random, 4000, 40_000), between(random, 3000, 9000)
    return [
        *result,
        *_clouds(random, "cloud", shape, *counts),
        *thin_clouds(seed),
        grid_model(seed),
        *irregular_models(seed, None if seed % 2 else meshes[0][1]),
        *(smooth_models(seed) if seed % _SMOOTH_EVERY == 0 else ()),
    ]


def irregular_models(seed: int, even: Mesh | None) -> list[Model]:
    """A CAD export, and the `even` mesh of a machined part decimated until its flats are bare."""
    random = np.random.default_rng([seed, 4])
    meshes = [exported(random), exported(random)]
    if even is not None:
        meshes.append(decimated(even, len(even[0]) * between(random, 0.08, 0.4)))
        rough = noise_models.white(random, even[0], 0.005 * mean_edge(*even), None)
        meshes.append(decimated((rough, even[1]), len(rough) * between(random, 0.08, 0.4)))
    return [Model("irregular", *mesh, unit(face_normals(*mesh))) for mesh in meshes]


def smooth_models(seed: int) -> list[Model]:
    """A gently warped ellipsoid or ring, on which the filter must reach as far as it can."""
    random = np.random.default_rng([seed, 3])
    ring = Manifold.revolve(CrossSection.circle(0.5, 64).translate([0.9, 0]), 160)
    points, faces = triangles(ring if random.random() < 0.3 else Manifold.sphere(1, 160))
    warp = np.stack([waves(random, points, 4) for _ in range(3)], axis=1)
    points = points * random.uniform(0.6, 1.4, 3) + warp * between(random, 0.01, 0.12)
    points = points @ Rotation.random(random_state=random).as_matrix()
    even = arrays(remeshed((points, faces), between(random, 2000, 9000), crease=180))
    meshes = even, decimated(even, len(even[0]) * random.uniform(0.3, 0.6))
    return [
        *(Model("smooth", *mesh, unit(face_normals(*mesh))) for mesh in meshes),
        _voxels(random, "smooth voxels", (points, faces), np.sqrt(_area(even))),
    ]


def _voxels(random: Generator, kind: str, shape: Mesh, size: float) -> Model:
    voxel = np.array([1, 1, random.choice([1, random.uniform(1, 4)])])
    steps = noise_models.voxel_scan(*shape, voxel * size / random.uniform(60, 130))
    places, normals = noise_models.samples(random, *shape, 60_000)
    near = cKDTree(places).query(steps[0][steps[1]].mean(axis=1))[1]
    return Model(kind, *steps, normals[near])


def grid_model(seed: int) -> Model:
    mesh = gridded(np.random.default_rng([seed, 2]))
    return Model("grid", *mesh, unit(face_normals(*mesh)))


def _clouds(random: Generator, kind: str, shape: Mesh, uneven: float, even: float) -> list[Model]:
    centres, size = shape[0][shape[1]].mean(axis=1), np.sqrt(_area(shape))
    density = np.exp(waves(random, centres, size / 2) * random.choice([0, 0.8]))
    clouds = (
        noise_models.samples(random, *shape, int(uneven), density),
        noise_models.even_samples(random, *shape, int(even)),
    )
    return [Model(kind, points, shape[1][:0], normals) for points, normals in clouds]


def thin_clouds(seed: int) -> list[Model]:
    """Samples of walls that are about one to four spacings thick."""
    random = np.random.default_rng([seed, 1])
    wall = between(random, 0.025, 0.06)
    shape = walled(random, wall)
    counts = [_area(shape) * (between(random, 0.7, most) / wall) ** 2 for most in (4, 2)]
    return _clouds(random, "walls", shape, min(counts[0], 60_000), min(counts[1], 8000))
