"""Tilting thin faces onto the normals that the filter found for them.

Fitting minds how far a vertex is from each plane. A sliver can be near its plane and yet stand
across it, which shows as a streak. Here the angles count.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from ....arrays import Array, cross, dots, lengths, rows, smoothstep, unit
from ..faces import Faces, plumpness

_THIN = (0.1, 0.18)  # Of `plumpness`.
_ASKEW = (0.01, 0.02)  # Radians. A sliver that is nearer to its normal is not worth the time.
_NARROWEST = 0.04  # Spacings. A narrower face would make the equations stiff.
_HOLD = 16.0  # The squared radians that a step of one spacing costs.
_ROUNDS = 10  # Of conjugate gradients. More bring nothing that shows.


class Slivers:
    """The slivers that are askew at these `points`, and the faces beside them, which hold still.

    `free` is the share of its correction that each vertex takes.
    """

    def __init__(self, faces: Faces, points: Array, free: Array) -> None:
        _, areas, sides = faces.measure(points)
        normals = unit(areas) * np.copysign(1, dots(areas, faces.values))[:, None]
        share = 1 - smoothstep(plumpness(areas, sides), *_THIN)
        share *= faces.faces_at.T @ free / 3
        turns = (faces.values - normals) * share[:, None]
        askew = smoothstep(lengths(turns), *_ASKEW)
        self._free = (free * np.minimum(faces.faces_at @ askew, 1)).astype(np.float32)
        near = np.flatnonzero(faces.faces_at.T @ self._free)
        self._triangles = faces.triangles[near]
        self._aims = unit(normals[near] + turns[near] * askew[near, None])[:, :3]

    def steps(self, points: Array) -> Array:
        """The way from `points` to where the squared angles are least."""
        steps = np.zeros_like(points)
        if len(self._triangles):
            slopes, tilts, diagonal = self._equations(points)
            back, shape = slopes.T, (len(diagonal),) * 2
            matrix = LinearOperator(shape, lambda x: back @ (slopes @ x) + _HOLD * x, dtype="f")
            found = cg(matrix, back @ -tilts, maxiter=_ROUNDS, M=sparse.diags(1 / diagonal))[0]
            steps[:, :3] = found.reshape(-1, 3) * self._free[:, None]
        return steps

    def _equations(self, points: Array) -> tuple[sparse.bsr_matrix, Array, Array]:
        """How each face tilts as its corners go, how it tilts now, and each vertex's stiffness."""
        triangles, aims = self._triangles, self._aims
        corners = rows(points, triangles)[..., :3]
        edges = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
        areas, sides = cross(edges[:, 0], edges[:, 1]), dots(edges, edges).sum(axis=1)
        # A corner that rises by one tilts its face by the opposite edge over twice the area.
        edges /= np.sqrt(dots(areas, areas) + _NARROWEST**2 * sides + 1e-20)[:, None, None]
        tilts = np.einsum("fik,fi->fk", edges, dots(corners - corners[:, :1], aims[:, None]))
        edges *= self._free[triangles, None]
        blocks = (edges[..., None] * aims[:, None, None]).reshape(-1, 3, 3)
        starts, shape = 3 * np.arange(len(triangles) + 1), (tilts.size, 3 * len(points))
        slopes = sparse.bsr_matrix((blocks, triangles.ravel(), starts), shape)
        diagonal = np.bincount(triangles.ravel(), dots(edges, edges).ravel(), len(points)) + _HOLD
        return slopes, tilts.ravel(), np.repeat(diagonal.astype(np.float32), 3)
