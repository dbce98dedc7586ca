"""Moving the vertices of a mesh so that its faces get wanted normals.

With the unit normal `N` of a face's shading, each side `e` is to rise along `N` by `r = −n·e`, for
the wanted normal `n`. The shift `d` of the vertices minimises

    Σ w ((N·Δd − r)² + τ |Δd across N|²) + Σ a |d − anchor|² / R²

over the sides and the vertices, with cotangent weights `w` and areas `a`. Over a plane that is the
screened Poisson equation for a height. As `d` is a vector, the faces at a hard edge each get their
own height. No UVs take part, so their seams can leave no step. The maps decide the relief up to
the reach `R`, and the anchor beyond it.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np

from ..arrays import Array, dots, lengths, sum_by
from ..errors import ConvergenceWarning
from ..geometry.cotangents import facing_cotangents, side_lengths
from ..geometry.triangles import area_vectors
from ..graph import Graph, face_sides, weighted_graph
from ..solvers.diffusion import ROUGHLY, diffuse, diffuse_roughly
from ..solvers.engine.compiling import kernel

_STIFFNESS = 0.1  # τ. It keeps the triangles in shape, and resists the normals little.
_WEIGHTS = 0.01, 100  # The multigrid needs positive ones. Any are exact for a true height.
_TOLERANCE = 0.005  # Of the solution, in the norm of the energy.
_MOST_STEPS = 60


class Integrator:
    """`normals` are `(t, 3)` and `reach` is `(t,)`. `graph` has the weights and true areas."""

    def __init__(self, points: Array, triangles: Array, normals: Array, reach: Array) -> None:
        self._points, self._triangles, self._normals = points, triangles, normals
        self._weights = np.clip(facing_cotangents(side_lengths(points, triangles)) / 2, *_WEIGHTS)
        self._areas = areas = lengths(area_vectors(points, triangles)) / 6 + 1e-12
        self._masses = areas / reach**2
        links = weighted_graph(len(points), face_sides(triangles), self._weights.ravel()).adjacency
        self.graph = Graph(links, self._at_vertices(areas[:, None])[:, 0])
        self._screened = Graph(links, self._at_vertices(self._masses[:, None])[:, 0])

    def _at_vertices(self, values: Array) -> Array:
        a, b, c = (sum_by(corner, values, len(self._points)) for corner in self._triangles.T)
        return a + b + c

    def shift(self, tilts: Array, heights: Array) -> Array:
        """The `(n, 3)` shift that tilts each face by a `(t, 3)` vector, near `(t,)` heights."""
        right = self._at_vertices((self._masses * heights)[:, None] * self._normals)
        _add_rises(self._points, self._triangles, self._normals, self._weights, tilts, right)
        return self._solve(right)

    def blurred(self, fields: Sequence[Array], reach: Array) -> list[Array]:
        """`(n, 3)` fields, averaged over a `(t,)` reach."""
        masses = self._at_vertices((self._areas / reach**2)[:, None])[:, 0]
        graph = Graph(self.graph.adjacency, masses)
        return [diffuse(graph, field, 1, ROUGHLY) for field in fields]

    def _solve(self, residual: Array) -> Array:
        """Conjugate gradients, with one multigrid cycle for τ = 1 as the preconditioner."""
        masses = self._screened.areas[:, None]
        shift, direction = np.zeros((2, *residual.shape))
        before, energy = np.inf, 0.0
        for _ in range(_MOST_STEPS):
            step = diffuse_roughly(self._screened, residual / masses, 1, 1)
            if (now := dots(step, residual).sum()) <= _TOLERANCE**2 * energy:
                return shift
            direction = step + now / before * direction
            force = masses * direction
            _add_forces(direction, self._triangles, self._normals, self._weights, force)
            pace = now / dots(direction, force).sum()
            shift += pace * direction
            residual -= pace * force
            before, energy = now, energy + pace * now
        warnings.warn(
            "The relief did not converge, so it is less exact than usual. "
            "Merge vertices that nearly coincide, and try again.",
            ConvergenceWarning,
            stacklevel=2,
        )
        return shift


@kernel
def _add_rises(
    points: Array, triangles: Array, normals: Array, weights: Array, tilts: Array, total: Array
) -> None:
    for face in range(len(triangles)):
        for k in range(3):
            a, b, rise = triangles[face, k], triangles[face, k - 2], 0.0
            for axis in range(3):
                rise -= tilts[face, axis] * (points[b, axis] - points[a, axis])
            for axis in range(3):
                total[b, axis] += weights[face, k] * rise * normals[face, axis]
                total[a, axis] -= weights[face, k] * rise * normals[face, axis]


@kernel
def _add_forces(
    shift: Array, triangles: Array, normals: Array, weights: Array, total: Array
) -> None:
    for face in range(len(triangles)):
        for k in range(3):
            a, b, rise = triangles[face, k], triangles[face, k - 2], 0.0
            for axis in range(3):
                rise += normals[face, axis] * (shift[b, axis] - shift[a, axis])
            for axis in range(3):
                pull = _STIFFNESS * (shift[b, axis] - shift[a, axis])
                pull += (1 - _STIFFNESS) * rise * normals[face, axis]
                total[b, axis] += weights[face, k] * pull
                total[a, axis] -= weights[face, k] * pull
