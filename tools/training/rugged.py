"""Generated shapes with more detail than their faces can hold, as a decimated scan has it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from manifold3d import Manifold, OpType
from numpy.random import Generator
from pymeshlab import MeshSet, PercentageValue
from scipy import ndimage
from skimage.measure import marching_cubes

from detail_layers.core.arrays import Array, lengths, unit
from tools.measures import face_normals, vertex_normals
from tools.noise_models import waves
from tools.training.models import (
    Mesh,
    Model,
    arrays,
    between,
    decimated,
    meshlab,
    remeshed,
    triangles,
    walled,
)

_CELLS = 46  # Along each side of the volume.
_FEWEST_FACES = 400


def _crumpled(random: Generator, grid: Array) -> Array:
    """The depth below the surface of a lump with folds, gullies or holes."""
    radii, length = random.uniform(10, 19, 3), between(random, 7, 22)
    folds = waves(random, grid, length)
    if random.random() < 0.5:
        folds = 2 * (np.hypot(folds, 0.2) - 0.8) * random.choice([-1, 1])
    depth = (1 - lengths(grid / radii)) * radii.min()
    return depth + length * (folds * between(random, 0.02, 0.3) + waves(random, grid, 40) / 6)


def _limbed(random: Generator, grid: Array) -> Array:
    """The same for a body with winding limbs."""
    depth = between(random, 4, 14) - lengths(grid * random.uniform(0.6, 1.4, 3))
    for _ in range(2):
        outside = np.ones((_CELLS,) * 3, bool)
        for _ in range(random.integers(1, 6)):
            turns = np.cumsum(random.normal(0, between(random, 0.02, 0.2), (90, 3)), axis=0)
            path = np.cumsum(unit(unit(random.normal(size=3)) + turns) / 2, axis=0)
            outside[tuple((path + _CELLS / 2).clip(4, _CELLS - 5).astype(int).T)] = False
        away = ndimage.gaussian_filter(ndimage.distance_transform_edt(outside), 0.8).ravel()
        depth = np.logaddexp(depth, between(random, 1.7, 4) - away)
    return depth


def _furrowed(random: Generator, grid: Array) -> Array:
    """The same for a lump with deep, narrow clefts."""
    depth = (1 - lengths(grid / random.uniform(16, 22, 3))) * 18
    clefts = np.exp(-(waves(random, grid, between(random, 9, 20)) ** 2) * random.uniform(1.5, 5))
    return depth - between(random, 3, 12) * clefts


def _contour(random: Generator, solid: Callable[[Generator, Array], Array]) -> MeshSet:
    depth = solid(random, np.indices((_CELLS,) * 3).reshape(3, -1).T - _CELLS / 2)
    volume = np.pad(depth.reshape((_CELLS,) * 3), 1, constant_values=-9)
    points, faces = marching_cubes(volume, 0, allow_degenerate=False)[:2]
    meshes = meshlab((points.astype(float), faces[:, ::-1]))
    meshes.apply_coord_taubin_smoothing(stepsmoothnum=5)
    return meshes


def _shape(random: Generator) -> Mesh:
    meshes = _contour(random, _crumpled if random.random() < 0.6 else _limbed)
    meshes.meshing_surface_subdivision_loop(iterations=1, threshold=PercentageValue(0))
    points, faces = arrays(meshes)
    normals, finest = vertex_normals(points, faces), between(random, 1.8, 3.5)
    slope = between(random, 0.01, 0.11) * (1 + np.tanh(waves(random, points, 25) * random.random()))
    for length in (finest, 2 * finest):
        relief = waves(random, points, length)
        if random.random() < 0.4:
            relief = np.exp(-4 * waves(random, points, 2 * length) ** 2) * random.choice([-3, 3])
        points = points + (slope * length * (relief - relief.mean()))[:, None] * normals
    return points, faces


def rugged(seed: int) -> list[Model]:
    """One shape with ever fewer faces, by the usual ways of decimating and remeshing."""
    random = np.random.default_rng([seed, 7])
    meshes, result = meshlab(mesh := _shape(random)), []
    for shares in ((0.1, 0.3), *[(0.35, 0.65)] * 3):
        count = max(len(mesh[1]) * between(random, *shares), _FEWEST_FACES)
        if random.random() < 0.15:
            mesh = arrays(remeshed(mesh, count / 2, crease=180))
        else:
            meshes.meshing_decimation_quadric_edge_collapse(
                targetfacenum=int(count),
                preservenormal=True,
                preservetopology=True,
                qualitythr=random.choice([0.3, 0.3, 0.05, 0.8]),
                optimalplacement=random.random() < 0.75,
            )
            mesh = arrays(meshes)
        result.append(Model("rugged", *mesh, unit(face_normals(*mesh))))
    return result


def _drilled(random: Generator) -> Mesh:
    """A block or a plate with many holes."""
    size, holes = np.array([1, 1, between(random, 0.03, 1)]), []
    for _ in range(int(between(random, 8, 60))):
        hole = Manifold.cylinder(4, between(random, 0.025, 0.09), -1, random.integers(4, 13), True)
        turn = random.integers(2, size=3) * 90 * (size[2] > 0.3)
        holes.append(hole.rotate(turn).translate(random.uniform(-0.45, 0.45, 3) * size))
    return triangles(Manifold.cube(size, True) - Manifold.batch_boolean(holes, OpType.Add))


def sparing(seed: int) -> list[Model]:
    """Limbs, clefts, holes and thin walls on so few faces that nearly each is a corner."""
    random = np.random.default_rng([seed, 9])
    if seed % 2:
        meshes = [_drilled(random), walled(random, between(random, 0.01, 0.06))]
        meshes.append(decimated(meshes[0], max(len(meshes[0][0]) * random.uniform(0.3, 0.7), 150)))
    else:
        limbs, lump = (arrays(_contour(random, solid)) for solid in (_limbed, _furrowed))
        lump = decimated(lump, between(random, 800, 2000))
        meshes = [decimated(limbs, between(random, 130, 500)), lump]
        meshes.append(decimated(lump, len(lump[0]) * random.uniform(0.3, 0.6)))
    return [Model("sparing", *mesh, unit(face_normals(*mesh))) for mesh in meshes]
