"""Generated shapes as a modeller builds them: few, regular faces, with poles and n-gon caps."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from pymeshlab import PercentageValue
from scipy.spatial import ConvexHull
from skimage.measure import marching_cubes

from detail_layers.core.arrays import Array, dots, unit
from detail_layers.core.geometry.triangles import fans
from tools.measures import face_normals
from tools.noise_models import waves
from tools.training.models import Mesh, Model, arrays, between, gridded, meshlab

_VARIANTS = 3  # Of each kind, for one seed.
_CELLS = 40  # Along each side of a contoured volume.


def _profile(random: Generator, step: float) -> Array:
    """Radii and heights along straight runs and arcs, in edges of roughly this length."""
    points, heading = [np.array([1.0, 0.0])], random.choice([0, random.uniform(-1, 1)])
    for _ in range(random.integers(1, 4)):
        length = between(random, 0.5, 3)
        count = max(1, round(length / step / between(random, 0.4, 4)))
        bend = random.choice([0, 0, random.uniform(-1.5, 1.5)])
        for angle in np.clip(heading + bend * np.arange(count) / count, -1.55, 1.55):
            points.append(points[-1] + length / count * np.array([np.sin(angle), np.cos(angle)]))
        heading = random.choice([0, random.uniform(-1.55, 1.55)])
    profile = np.array(points)
    profile[:, 0] += max(0, 0.3 - profile[:, 0].min())
    return profile


def _lathed(random: Generator) -> Mesh:
    """A turned part, a globe or a lens. Its ends are flat or pointed."""
    sides = int(between(random, 10, 80))
    step, globe = 2 * np.pi / sides, random.random() < 0.25
    if globe:
        angles = np.linspace(0, np.pi, int(sides * random.uniform(0.4, 1)) + 2)[1:-1]
        height = random.choice([between(random, 0.1, 2), 1])
        profile = np.stack([np.sin(angles), -np.cos(angles) * height], axis=1)
        if random.random() < 0.3:
            profile[:, 1] *= np.abs(np.cos(angles))
    else:
        profile = _profile(random, step)
    turn = np.arange(sides) * step
    circle = np.stack([np.cos(turn), np.sin(turn), np.ones(sides)], axis=1)
    points = (profile[:, None, [0, 0, 1]] * circle).reshape(-1, 3)
    this = np.arange(len(points)).reshape(-1, sides)
    ahead = np.roll(this, -1, axis=1)
    quads = np.stack([this[:-1], ahead[:-1], ahead[1:], this[1:]], axis=2).reshape(-1, 4)
    turned = random.random(len(quads)) < random.choice([0, 0.5, 1])
    quads[turned] = np.roll(quads[turned], 1, axis=1)
    faces = [quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)]
    for end, ring, sign in ((0, this[0, ::-1], -1), (-1, this[-1], 1)):
        if not globe and random.random() < 0.4:
            faces.append(fans(ring, np.array([0])))
            continue
        rise = 0 if globe else random.choice([0, between(random, 0.2, 2)]) * profile[end, 0]
        tip = sign * height if globe else profile[end, 1] + sign * rise
        faces.append(np.stack([np.full(sides, len(points)), ring, np.roll(ring, -1)], axis=1))
        points = np.vstack([points, [0, 0, tip]])
    return points, np.vstack(faces)


def _tapered(random: Generator) -> Mesh:
    """Gridded blocks, squashed, sheared and drawn together toward one end."""
    points, faces = gridded(random)
    points = (points - points.min(axis=0)) / np.ptp(points, axis=0)
    taper = random.choice([0, 0.95, random.random()])
    points[:, 2] *= (1 - taper * points[:, 0]) * between(random, 0.2, 1.5)
    points[:, 1] += random.choice([0, random.random()]) * points[:, 2]
    return points, faces


def _pebble(random: Generator) -> Mesh:
    """An ellipsoid, down to a thin disc, on a spiral of points or on scattered ones."""
    count = int(between(random, 200, 3000))
    heights = np.linspace(-1, 1, count + 2)[1:-1]
    turn = np.arange(count) * np.pi * (3 - np.sqrt(5))
    points = np.stack([np.cos(turn), np.sin(turn), heights / np.sqrt(1 - heights**2)], axis=1)
    if random.random() < 0.5:
        points = unit(random.normal(size=(count, 3)))
        points[:, 0] += random.uniform(0, 0.7)
    points, faces = _hull(unit(points))
    return points * [1, random.uniform(0.6, 1), between(random, 0.04, 1)], faces


def _hull(points: Array) -> Mesh:
    faces = ConvexHull(points).simplices
    inward = dots(face_normals(points, faces), points[faces[:, 0]]) < 0
    faces[inward] = faces[inward, ::-1]
    return points, faces


def _hose(random: Generator) -> Mesh:
    """A closed, bent tube on a grid of quads."""
    around = int(between(random, 8, 40))
    along = int(around * between(random, 1.5, 5))
    u, v = (2 * np.pi * np.indices((along, around)).reshape(2, -1).T / (along, around)).T
    ways = np.stack([np.cos(u), np.sin(u), 0 * u], axis=1)
    radius = between(random, 0.15, 0.55) * (1 + waves(random, ways, 4) * random.choice([0, 0.15]))
    points = ways * (1 + radius * np.cos(v))[:, None]
    points[:, 2] = radius * np.sin(v) * between(random, 0.6, 1.6)
    points += np.stack([waves(random, points, 5) for _ in range(3)], 1) * between(random, 0.01, 0.2)
    this = np.arange(len(points)).reshape(along, around)
    ahead = np.roll(this, -1, axis=0)
    quads = np.stack([this, ahead, np.roll(ahead, -1, 1), np.roll(this, -1, 1)], 2).reshape(-1, 4)
    return points, quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def _subdivided(random: Generator) -> Mesh:
    """A subdivision surface with a rough cage."""
    points = unit(random.normal(size=(int(between(random, 20, 300)), 3)))
    meshes = meshlab(_hull(points))
    meshes.meshing_surface_subdivision_loop(iterations=1, threshold=PercentageValue(0))
    points, faces = arrays(meshes)
    points *= np.exp(waves(random, points, between(random, 0.8, 3)) / 5)[:, None]
    meshes = meshlab((points, faces))
    meshes.meshing_surface_subdivision_loop(iterations=1, threshold=PercentageValue(0))
    return arrays(meshes)


def _contoured(random: Generator) -> Mesh:
    """A smooth surface by marching cubes, slivers included, as scanning software builds it."""
    grid = np.indices((_CELLS,) * 3).reshape(3, -1).T - _CELLS / 2
    field = grid @ unit(random.normal(size=3)) + dots(grid, grid) * random.uniform(0, 0.02)
    length = between(random, 15, 60)
    field += waves(random, grid, length) * length * between(random, 0.02, 0.15)
    points, faces = marching_cubes(field.reshape((_CELLS,) * 3), 0, allow_degenerate=False)[:2]
    if random.random() < 0.5:
        return points.astype(float), faces
    meshes = meshlab((points.astype(float), faces))
    meshes.meshing_decimation_quadric_edge_collapse(
        targetperc=random.uniform(0.5, 0.9), preservenormal=True, preservetopology=True
    )
    return arrays(meshes)


def modelled(seed: int) -> list[Model]:
    random = np.random.default_rng([seed, 5])
    makers = (_lathed, _lathed, _lathed, _tapered, _pebble) * _VARIANTS
    meshes = [("modelled", make(random)) for make in makers]
    meshes += [("curved", make(random)) for make in (_hose, _subdivided)]
    meshes.append(("contoured", _contoured(random)))
    return [Model(kind, *mesh, unit(face_normals(*mesh))) for kind, mesh in meshes]
