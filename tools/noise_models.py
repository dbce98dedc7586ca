"""The ways in which scanners spoil a surface, for training, benchmarks and tests.

Levels are standard deviations in the model's own units. Each function returns new points.
"""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from scipy import ndimage
from scipy.spatial import cKDTree

from tools.measures import Array, face_normals


def white(random: Generator, points: Array, level: float | Array, along: Array | None) -> Array:
    """Gaussian noise along a direction for each point, or of this level on each axis."""
    if along is None:
        return points + np.reshape(level, (-1, 1)) * random.normal(size=points.shape)
    return points + (level * random.normal(size=len(points)))[:, None] * along


def impulses(
    random: Generator, points: Array, level: float, along: Array | None, share: float
) -> Array:
    """White noise on a random share of the points."""
    return white(random, points, level * (random.random(len(points)) < share), along)


def waves(random: Generator, points: Array, length: float, count: int = 24) -> Array:
    """A smooth random field of variance 1, with wavelengths around this length."""
    directions = random.normal(size=(3, count))
    directions *= 2 * np.pi / length * random.uniform(0.6, 1.4, count) / np.hypot.reduce(directions)
    phases = (points @ directions + random.uniform(0, 2 * np.pi, count)).astype(np.float32)
    return np.sin(phases).sum(axis=1) * np.sqrt(2 / count)


def ripple(random: Generator, pixels: Array, widths: tuple[float, float]) -> Array:
    """Noise of variance 1 at whole `(n, 2)` pixels, blurred by these widths."""
    at = np.round(pixels - pixels.min(axis=0)).astype(int)
    field = ndimage.gaussian_filter(random.normal(size=at.max(axis=0) + 9), widths, mode="wrap")
    return field[at[:, 0], at[:, 1]] / field.std()


def quantised(points: Array, step: float) -> Array:
    """Depth, which is z, rounded to steps."""
    return np.column_stack([points[:, :2], np.round(points[:, 2] / step) * step])


def _crossings(points: Array, faces: Array) -> tuple[Array, Array, Array]:
    """Where lines along z through whole x and y meet the faces: the pixel, z, and the face."""
    corners = points[faces]
    low = np.ceil(corners[:, :, :2].min(axis=1)).astype(int)
    extent = np.floor(corners[:, :, :2].max(axis=1)).astype(int) - low + 1
    counts = extent.prod(axis=1)
    face = np.repeat(np.arange(len(faces)), counts)
    rank = np.arange(len(face)) - np.repeat(np.cumsum(counts) - counts, counts)
    pixel = low[face] + np.stack(np.divmod(rank, extent[face, 1]), axis=1)
    x, y = (corners[face, :, :2] - pixel[:, None]).transpose(2, 0, 1)
    areas = np.roll(x, -1, 1) * np.roll(y, 1, 1) - np.roll(y, -1, 1) * np.roll(x, 1, 1)
    inside = (areas > 0).all(axis=1) | (areas < 0).all(axis=1)
    areas, face = areas[inside], face[inside]
    return pixel[inside], (areas * corners[face, :, 2]).sum(axis=1) / areas.sum(axis=1), face


def depth_scan(points: Array, faces: Array, jump: float = 4.0) -> tuple[Array, Array]:
    """The mesh of a depth camera that looks down z, with pixels of size 1, cut at each jump."""
    pixel, z, _ = _crossings(points - [*points.min(axis=0)[:2] - 0.37, 0], faces)
    depth = np.full(pixel.max(axis=0) + 1, np.nan)
    np.fmax.at(depth, tuple(pixel.T), z)
    index = np.arange(depth.size).reshape(depth.shape)
    a, b, c, d = index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]
    grid = np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3)
    samples = np.column_stack([*np.divmod(index.ravel(), depth.shape[1]), depth.ravel()])
    return compact(samples, grid[np.ptp(depth.ravel()[grid], axis=1) < jump])


def voxel_scan(points: Array, faces: Array, voxel: Array) -> tuple[Array, Array]:
    """Marching cubes on the voxels that are inside a closed mesh."""
    from skimage.measure import marching_cubes

    origin = points.min(axis=0) - 1.37 * voxel
    scaled = (points - origin) / voxel
    pixel, z, face = _crossings(scaled, faces)
    entries = np.zeros(scaled.max(axis=0).astype(int) + 3)
    entering = -np.sign(face_normals(scaled, faces)[face, 2])
    np.add.at(entries, (*pixel.T, np.ceil(z).astype(int)), entering)
    inside = (entries.cumsum(axis=2) > 0).astype(np.float32)
    vertices, triangles = marching_cubes(inside, 0.5, method="lorensen")[:2]
    return vertices * voxel + origin, triangles[:, ::-1].copy()


def samples(
    random: Generator, points: Array, faces: Array, count: int, density: Array | float = 1.0
) -> tuple[Array, Array]:
    """Random points on a mesh, with a relative density on each face, and their normals."""
    normals = face_normals(points, faces)
    areas = np.linalg.norm(normals, axis=1)
    face = random.choice(len(faces), count, p=areas * density / np.sum(areas * density))
    places = np.einsum("nk,nkd->nd", random.dirichlet(np.ones(3), count), points[faces[face]])
    return places, normals[face] / areas[face, None]


def even_samples(random: Generator, points: Array, faces: Array, count: int) -> tuple[Array, Array]:
    """Like `samples`, but thinned from five times as many so that no two are close."""
    places, normals = samples(random, points, faces, 5 * count)
    while len(places) > count:
        distance, index = cKDTree(places).query(places, 4)
        crowding = (distance[:, 1:] ** -2.0).sum(axis=1) * random.uniform(1, 1.001, len(places))
        peaks = np.flatnonzero(crowding >= crowding[index].max(axis=1))
        gone = peaks[np.argsort(-crowding[peaks])[: min(len(places) // 7, len(places) - count)]]
        places, normals = np.delete(places, gone, axis=0), np.delete(normals, gone, axis=0)
    return places, normals


def chamfer(points: Array, truth: Array) -> float:
    """The mean squared distance to the nearest point of the other cloud, summed both ways."""
    pairs = (points, truth), (truth, points)
    return float(sum(np.mean(cKDTree(one).query(other)[0] ** 2) for one, other in pairs))


def compact(points: Array, faces: Array) -> tuple[Array, Array]:
    """The mesh without its unused vertices."""
    used, corners = np.unique(faces.ravel(), return_inverse=True)
    return points[used], corners.reshape(-1, 3)


def engraving(random: Generator, points: Array, width: float) -> Array:
    """Heights from 0 to 1 of winding strokes, which are about this wide and have steep sides."""
    length = 7 * width
    # The field's slope is about 2π over its wavelength, so this is the distance from its zeros.
    distance = np.abs(waves(random, points, length)) * length / (2 * np.pi)
    return np.clip(width / 2 - distance + 0.5, 0, 1)


def crown(random: Generator, count: int, density: float) -> Array:
    """Foliage: points that fill an ellipsoid about the origin, so many in each unit of volume."""
    ways = random.normal(size=(count, 3))
    ways *= (random.random(count) ** (1 / 3) / np.linalg.norm(ways, axis=1))[:, None]
    return ways * random.uniform(0.7, 1.4, 3) * (3 * count / (4 * np.pi * density)) ** (1 / 3)


def lidar_scan(random: Generator, turns: Array, tilts: Array) -> tuple[Array, Array]:
    """The points and normals that a scanner at the origin finds in a yard, in metres.

    It looks along each pair of these angles. The yard has walls, crates and posts, and no roof.
    """
    turn, tilt = (angles.ravel() for angles in np.meshgrid(turns, tilts))
    rays = np.stack([np.cos(turn) * np.cos(tilt), np.sin(turn) * np.cos(tilt), np.sin(tilt)], 1)
    floor = -random.uniform(1, 2)
    low, high = np.array([*-random.uniform(4, 25, 2), floor]), random.uniform(4, 25, 3)
    exits = np.maximum(low / rays, high / rays)
    ranges, normals = exits.min(axis=1), np.eye(3)[exits.argmin(axis=1)]
    ranges[(normals[:, 2] == 1) & (tilt > 0)] = np.inf
    for _ in range(random.integers(4, 20)):
        heading, away = random.choice(turns), random.uniform(2.5, 20)
        centre = np.array([away * np.cos(heading), away * np.sin(heading), floor])
        meet = _meet_crate if random.random() < 0.6 else _meet_post
        found, facing = meet(rays, centre, random.uniform(0.1, [1.5, 1.5, 4]))
        nearer = (found > 0) & (found < ranges)
        ranges[nearer], normals[nearer] = found[nearer], facing[nearer]
    seen = np.isfinite(ranges)
    return rays[seen] * ranges[seen, None], normals[seen]


def _meet_crate(rays: Array, centre: Array, size: Array) -> tuple[Array, Array]:
    """The range at which each ray meets it, or infinity, and the normal there."""
    entries, exits = np.sort([(centre - size) / rays, (centre + size) / rays], axis=0)
    ranges = np.where(entries.max(axis=1) < exits.min(axis=1), entries.max(axis=1), np.inf)
    return ranges, np.eye(3)[entries.argmax(axis=1)]


def _meet_post(rays: Array, centre: Array, size: Array) -> tuple[Array, Array]:
    flat, radius = rays[:, :2], size[0] / 2
    squares, toward = np.sum(flat**2, axis=1), flat @ centre[:2]
    inside = toward**2 - squares * (centre[:2] @ centre[:2] - radius**2)
    ranges = (toward - np.sqrt(np.abs(inside))) / squares
    normals = (rays * ranges[:, None] - centre) * [1, 1, 0] / radius
    return np.where((inside > 0) & (rays[:, 2] * ranges < size[2]), ranges, np.inf), normals
