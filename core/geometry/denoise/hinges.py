"""Bending across the edges of a mesh: measuring noise by it, and smoothing it away."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...arrays import Array, cross, dots, lengths, rows, unit
from ...graph import edge_sources
from ..surface import Surface
from ..triangles import shared_sides

_MOST_STEPS = 60


class Hinges:
    """The edges with two faces. A row of `corners` holds the two ends, then the two tips."""

    def __init__(self, surface: Surface) -> None:
        self._surface = surface
        one, other = shared_sides(surface.triangles).T
        start, end, tip = (np.roll(surface.triangles, -k, axis=1).ravel() for k in range(3))
        self.corners = np.stack([start[one], end[one], tip[one], tip[other]], axis=1)
        self._ends = self._matrix(np.full((len(one), 2), 0.5))
        self._count = np.maximum(self._ends.T @ np.ones(len(one)), 0.5)

    def _matrix(self, factors: Array) -> sparse.csr_matrix:
        count, width = factors.shape
        return sparse.csr_matrix(
            (factors.ravel(), self.corners[:, :width].ravel(), np.arange(count + 1) * width),
            shape=(count, len(self._surface.points)),
        )

    def bending(self, points: Array) -> sparse.csr_matrix:
        """The operator that is zero on `points` just where a hinge is flat (He and Schaefer 2013).

        Its rows have length 1, so white noise passes through at its own level.
        """
        start = rows(points, self.corners[:, 0])
        edge, one, other = (rows(points, self.corners[:, k]) - start for k in (1, 2, 3))
        areas = [lengths(cross(edge, tip)) + 1e-9 for tip in (one, other)]
        share = areas[1] / (areas[0] + areas[1])
        along = share * dots(one, edge) + (1 - share) * dots(other, edge)
        along /= dots(edge, edge) + 1e-12
        return self._matrix(unit(np.stack([along - 1, -along, share, 1 - share], axis=1)))

    def at_vertices(self, values: Array) -> Array:
        """The mean of `(hinges, channels)` values around each vertex."""
        return self._ends.T @ values / self._count[:, None]

    def noise(self, normals: Array, probe: Array) -> float:
        """The standard deviation of white noise along the normals, in spacings.

        A high-order difference hides the shape. `probe`, white with variance 1, gives its gain.
        """
        surface = self._surface
        bending = self.bending(surface.points)
        bends = bending @ surface.points
        responses = [bends, bending @ (probe[:, None] * normals)]
        heights = np.stack([dots(bending.T @ response, normals) for response in responses], axis=1)
        level, gain = np.median(np.abs(heights - surface.ring_mean(heights)), axis=0)
        # Noise leaves no hinge flat. This tells it from the corners of a low-polygon model.
        flattest = np.quantile(lengths(bends), 0.25) / 0.319
        return float(min(level / max(gain, 1e-9), 2.2 * flattest))

    def smooth(
        self, noisy: Array, guide: Array, noise: float, stiffness: float, power: int, rounds: int
    ) -> Array:
        """Minimise `‖x − noisy‖² + Σ stiffness · bend²/(expected bend/noise)^power`.

        The expected bend is re-estimated each round, from the hinge and its surroundings. Power 1
        is like total variation of the normals; power 2 drives bends to flat or sharp.
        """
        for _ in range(rounds):
            bending = self.bending(guide)
            own = lengths(bending @ guide)
            # Averaging roots keeps a crease from softening the faces beside it.
            around = self._ends @ self._surface.ring_mean(self.at_vertices(np.sqrt(own)[:, None]))
            expected = np.sqrt(0.35 * own**2 + 0.65 * around[:, 0] ** 4) / noise + 0.02
            weighted = bending.copy()
            weighted.data *= (stiffness / expected**power)[edge_sources(bending)]
            matrix = bending.T.tocsr() @ weighted + sparse.identity(len(guide), format="csr")
            guide = _conjugate_gradients(matrix, noisy, guide, 0.003 * noise)
        return guide


def _conjugate_gradients(
    matrix: sparse.csr_matrix, right: Array, start: Array, error: float
) -> Array:
    """SciPy's solver takes one column at a time, which would tie an inexact result to the axes."""
    residual = (right - matrix @ start).astype(np.float32)
    matrix = matrix.astype(np.float32)
    inverse = np.repeat(1 / matrix.diagonal()[:, None], 3, axis=1)
    shift, direction, size = np.zeros_like(residual), np.zeros_like(residual), 1.0
    for _ in range(_MOST_STEPS):
        scaled = inverse * residual
        last, size = size, float(dots(residual, scaled).sum(dtype=np.float64))
        if size <= error**2 * len(right):
            break
        direction *= size / last
        direction += scaled
        image = matrix @ direction
        length = size / float(dots(direction, image).sum(dtype=np.float64))
        shift += length * direction
        residual -= length * image
    return start + shift
