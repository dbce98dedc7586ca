"""Finding the place on a surface that lies over or under a point."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from ..arrays import Array, cross, dots, lengths, rows, smoothstep, unit
from ..geometry.triangles import shared_sides
from ..threads import search_threads
from .shape import Shape

REACH = 0.06  # Of the size: how far apart two surfaces may be and still match.

_TURN = 0.03  # Of the size: how much farther a point counts for a normal that differs by 1.
_MOST_STARTS = 50_000
_MOST_STEPS = 64  # Starts are a few triangles from their goals. Only walks in circles take longer.
_CLOUD_NEIGHBORS = 9


def with_side(points: Array, normals: Array, size: float) -> Array:
    """Six coordinates, in which the two sides of a thin part are far apart."""
    return np.hstack([points, _TURN * size * normals])


class SideFinder:
    """Finds the nearest point that faces the same way, and so keeps to one side of a thin part."""

    def __init__(self, points: Array, normals: Array, size: float) -> None:
        self._size = size
        self._tree = scipy.spatial.cKDTree(with_side(points, normals, size), compact_nodes=False)

    def nearest(self, points: Array, normals: Array) -> Array:
        return self._tree.query(
            with_side(points, normals, self._size), eps=0.5, workers=search_threads()
        )[1]


class Hits(NamedTuple):
    """For each ray, `vertices` and their `weights`, and on a mesh the triangle that they form."""

    vertices: Array
    weights: Array
    triangles: Array

    def of(self, values: Array) -> Array:
        """`(n, channels)` values of the vertices, at the hits."""
        return np.einsum("mk,mkc->mc", self.weights, rows(values, self.vertices))


class Locator:
    """Casts rays, both ways, at a shape whose vertices have moved to `points`.

    `triangles` are in welded numbers, and empty for a cloud.
    """

    def __init__(self, shape: Shape, points: Array, triangles: Array, size: float) -> None:
        self._shape, self._triangles, self._size = shape, triangles, size
        self.points = points
        self._starts = shape.samples(_MOST_STARTS)
        self._sides = SideFinder(points[self._starts], shape.normals[self._starts], size)
        if len(triangles) == 0:
            self._tree = scipy.spatial.cKDTree(points, balanced_tree=False, compact_nodes=False)
            return
        pairs = shared_sides(triangles)
        self._across = np.full(triangles.size, -1)
        self._across[pairs] = pairs[:, ::-1] // 3
        self._touching = np.zeros(len(points), np.intp)
        self._touching[triangles] = np.arange(len(triangles))[:, None]

    def cast(self, origins: Array, directions: Array, near: Hits | None = None) -> Hits:
        """Where rays meet the nearest surface that faces their way, or pass closest to it.

        The hits of rays that are `near` these save the search.
        """
        if near and len(self._triangles):
            return self.walk(origins, directions, near.triangles)
        start = self._starts[self._sides.nearest(origins, directions)]
        if len(self._triangles):
            return self.walk(origins, directions, self._touching[start])
        return self._fit(origins, directions, start)

    def trust(self, hits: Hits, origins: Array, directions: Array) -> Array:
        """From 1 for a match to 0 for hits that are far off, beside their ray, or turned away."""
        offset = hits.of(self.points) - origins
        along = dots(offset, directions)
        beside = lengths(offset - along[:, None] * directions)
        facing = dots(unit(hits.of(self._shape.normals)), directions)
        return (
            smoothstep(np.abs(along) / self._size, REACH, REACH / 2)
            * smoothstep(beside / hits.of(self._shape.edge[:, None])[:, 0], 2, 0.7)
            * smoothstep(facing, -0.4, 0)
        )

    def walk(self, origins: Array, directions: Array, start: Array) -> Hits:
        """Step from triangle to triangle toward each ray."""
        found, weights = start.copy(), np.full((len(start), 3), 1 / 3)
        least = np.full(len(start), np.inf)
        active, here, before = np.arange(len(start)), start, start
        for _ in range(_MOST_STEPS):
            direction = rows(directions, active)
            corners = rows(self.points, rows(self._triangles, here))
            corners -= rows(origins, active)[:, None]
            # Seen along the ray, the area between it and the side that starts at each corner.
            areas = np.stack(
                [dots(cross(corners[:, k - 3], corners[:, k - 2]), direction) for k in range(3)], 1
            )
            areas *= np.copysign(1, areas.sum(axis=1, keepdims=True))
            shares = np.maximum(areas[:, [1, 2, 0]], 0) + 1e-300
            shares /= shares.sum(axis=1, keepdims=True)
            miss = lengths(cross(np.einsum("mk,mki->mi", shares, corners), direction))
            better = miss < least[active]
            rays = active[better]
            found[rays], weights[rays], least[rays] = here[better], shares[better], miss[better]
            beyond = rows(self._across.reshape(-1, 3), here)
            areas[(beyond < 0) | (beyond == before[:, None])] = 0
            going = np.flatnonzero(areas.min(axis=1) < 0)
            if len(going) == 0:
                break
            active, before = active[going], here[going]
            here = beyond[going, areas[going].argmin(axis=1)]
        return Hits(rows(self._triangles, found), weights, found)

    def _fit(self, origins: Array, directions: Array, start: Array) -> Hits:
        """In a cloud, the weights of a plane through the points around each ray."""
        foot = rows(self.points, start)
        for _ in range(2):
            foot = origins + dots(foot - origins, directions)[:, None] * directions
            distance, near = self._tree.query(
                foot, min(_CLOUD_NEIGHBORS, self._tree.n), workers=search_threads()
            )
            share = (distance / distance[:, -1:]) ** 2
            weights = (1.001 - share) ** 2 / (share + 0.01)  # Nearly interpolating, and continuous.
            weights *= 1e-6 + (dots(rows(self._shape.normals, near), directions[:, None]) > 0)
            weights /= weights.sum(axis=1, keepdims=True)
            around = rows(self.points, near)
            foot = np.einsum("mk,mki->mi", weights, around)
        spread = around - foot[:, None]
        spread -= dots(spread, directions[:, None])[..., None] * directions[:, None]
        moments = np.einsum("mk,mki,mkj->mij", weights, spread, spread)
        moments += 1e-3 * distance[:, -1, None, None] ** 2 * np.eye(3)
        aside = origins - foot
        aside -= dots(aside, directions)[:, None] * directions
        tilt = dots(spread, np.linalg.solve(moments, aside[..., None])[:, None, :, 0])
        # Beyond a border the plane would run on for ever.
        tilt /= np.maximum(np.sum(weights * np.abs(tilt), axis=1, keepdims=True), 1)
        return Hits(near, weights * (1 + tilt), start)
