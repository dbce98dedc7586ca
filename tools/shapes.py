"""Generated shapes, and a short way to run jobs on them, for tests, benchmarks and examples."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial import ConvexHull, cKDTree

from detail_layers.core.arrays import Array, unit
from detail_layers.core.color.mixing import gamut, shifted
from detail_layers.core.color_spaces import to_linear, to_srgb
from detail_layers.core.graph import face_sides, unique_edges
from detail_layers.core.tasks.job import Job, Result
from detail_layers.core.tasks.runner import run
from detail_layers.core.tasks.settings import Settings
from detail_layers.core.weld import weld

NO_FACES = np.empty((0, 3), np.int32)


def plane(side: int) -> tuple[Array, Array]:
    """A flat grid of triangles with spacing 1. Vertex `x · side + y` is at `(x, y, 0)`."""
    index = np.arange(side * side).reshape(side, side)
    a, b, c, d = (
        part.ravel() for part in (index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:])
    )
    points = np.column_stack([*np.divmod(index.ravel(), side), np.zeros(side * side)])
    return points, np.vstack([np.stack([a, b, c], 1), np.stack([a, c, d], 1)])


def sphere(count: int, bumps: float = 0.0, frequency: float = 12.0) -> tuple[Array, Array]:
    """An evenly sampled unit sphere, with bumps of this height."""
    z = 1 - (2 * np.arange(count) + 1) / count
    angle = np.arange(count) * np.pi * (3 - 5**0.5)
    points = np.stack([np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z], 1)
    heights = bumps * np.sin(frequency * points + 1).prod(axis=1, keepdims=True)
    return points * (1 + heights), hull(points)


def uneven_sphere(count: int, seed: int = 0) -> tuple[Array, Array]:
    """A randomly sampled unit sphere, six times as dense at one pole as at the other."""
    random = np.random.default_rng(seed)
    points = unit(random.normal(size=(4 * count, 3)))
    points = points[random.uniform(size=len(points)) < 6 ** ((points[:, 0] - 1) / 2)][:count]
    return points, hull(points)


def hull(points: Array) -> Array:
    """The outward triangles of points on the unit sphere."""
    faces = ConvexHull(points).simplices
    return np.where(np.linalg.det(points[faces])[:, None] > 0, faces, faces[:, ::-1])


def relief(points: Array) -> Array:
    """A height of three sizes for each point of the unit sphere, as `(n, 1)`."""
    waves = ((0.03, 6), (0.015, 12), (0.006, 22))
    return sum(height * np.sin(k * points + k).prod(axis=1, keepdims=True) for height, k in waves)


def resampled(values: Array, points: Array, faces: Array, at: Array) -> Array:
    """The values on a triangulated unit sphere, interpolated `at` other points of it."""
    near = faces[cKDTree(points[faces].mean(axis=1)).query(at, 6)[1]]
    shares = np.linalg.solve(points[near].transpose(0, 1, 3, 2), at[:, None, :, None])[..., 0]
    best = np.arange(len(at)), shares.min(axis=2).argmax(axis=1)
    return np.einsum("qc,qci->qi", shares[best], values[near[best]])


def cube(side: int) -> tuple[Array, Array]:
    """A closed cube about the origin, with `side²` vertices on each face and spacing 1."""
    flat, faces = plane(side)
    top = flat + np.array([-1, -1, 1]) * (side - 1) / 2
    points = np.vstack([np.roll(top, turn, axis=1) * sign for turn in range(3) for sign in (1, -1)])
    faces = np.vstack([faces[:, :: (-1) ** k] + k * side**2 for k in range(6)])
    first, group = weld(points)
    return points[first], group[faces]


def cylinder(segments: int, rings: int) -> tuple[Array, Array]:
    """A cylinder of radius 1 and height 2, whose ends are n-gons, split about one corner."""
    angles = np.tile(2 * np.pi * np.arange(segments) / segments, rings)
    z = np.repeat(np.linspace(-1, 1, rings), segments)
    a = np.arange(segments * rings).reshape(rings, segments)
    b = np.roll(a, -1, axis=1)
    sides = np.stack([a[:-1], b[:-1], b[1:], a[:-1], b[1:], a[1:]], axis=2).reshape(-1, 3)
    ends = [np.c_[np.full(segments - 2, n[0]), n[1:-1], n[2:]] for n in (a[0, ::-1], a[-1])]
    return np.column_stack([np.cos(angles), np.sin(angles), z]), np.vstack([sides, *ends])


def ragged_disk(radius: int) -> tuple[Array, Array]:
    """The squares of a flat grid that lie within a circle, so that the rim is a staircase."""
    points, faces = plane(2 * radius + 3)
    points[:, :2] -= radius + 1
    inside = (
        (np.linalg.norm(points, axis=1)[faces] <= radius).all(axis=1).reshape(2, -1).all(axis=0)
    )
    used, faces = np.unique(faces[np.tile(inside, 2)].ravel(), return_inverse=True)
    return points[used], faces.reshape(-1, 3)


def star(count: int) -> tuple[Array, Array]:
    """A closed five-pointed curve in the plane, and its edges."""
    angle = np.linspace(0, 2 * np.pi, count, endpoint=False)
    circle = np.stack([np.cos(angle), np.sin(angle), 0 * angle], axis=1)
    index = np.arange(count)
    return circle * (1 + 0.3 * np.cos(5 * angle))[:, None], np.stack([index, np.roll(index, -1)], 1)


def textured_step(side: int) -> tuple[Array, Array, Array]:
    """A plane with a step of 3 across the middle of x. Also returns its faint texture's heights."""
    points, faces = plane(side)
    texture = 0.075 * np.sin(2 * np.pi * points[:, :2] / [9, 6]).prod(axis=1)
    points[:, 2] = 3 * (points[:, 0] >= side // 2) + texture
    return points, faces, texture


def rotation(seed: int) -> Array:
    first, second = np.random.default_rng(seed).normal(size=(2, 3))
    third = unit(np.cross(first, second))
    return np.stack([unit(first), np.cross(third, unit(first)), third])


def solve(
    task: str,
    points: Array,
    faces: Array = NO_FACES,
    *,
    edges: Array | None = None,
    colors: Array | None = None,
    mirrors: Array | None = None,
    opacity: Array | None = None,
    **settings: Any,
) -> Result:
    """Run a job on the positions, or on the sRGB `colors` if they are given."""
    arrays = {
        "positions": points,
        "edges": unique_edges(face_sides(faces), len(points)) if edges is None else edges,
        "corner_vertices": faces.ravel(),
        "face_starts": np.arange(len(faces)) * faces.shape[1],
    }
    more = {"mirrors": mirrors, "opacity": opacity}
    arrays |= {name: array for name, array in more.items() if array is not None}
    if colors is None:
        return run(Job(task, "POSITION", Settings(**settings), arrays))
    return run(Job(task, "COLOR", Settings(**settings), {**arrays, "colors": colors}, "srgb"))


def change(result: Result, fine: float = 1, medium: float = 1, coarse: float = 1) -> Array:
    """What these gains add. For Denoise and Simplify, `fine=2` is full strength."""
    gains = {"fine": fine, "medium": medium, "coarse": coarse}
    return np.einsum("k,kij->ij", [gains[band] - 1.0 for band in result.bands], result.layers)


def recolored(colors: Array, result: Result, **gains: float) -> Array:
    """The sRGB colours after these gains."""
    linear = to_linear(colors)
    return to_srgb(shifted(linear, change(result, **gains), result.space, gamut(linear)))
