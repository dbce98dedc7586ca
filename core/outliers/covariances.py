"""The plane that fits a covariance of points, compiled."""

from __future__ import annotations

import math

import numpy as np
from numba import prange

from ..arrays import Array
from ..solvers.engine.compiling import kernel


@kernel
def flattest(covariances: Array, normals: Array, thickness: Array) -> None:
    """The direction of least variance, of either sign, and that variance's share.

    Each covariance takes three rows of a float32 `(3n, 4)` array. The results go to the `(n, 4)`
    `normals` and the `(n,)` `thickness`.
    """
    for i in prange(len(normals)):
        top, middle, bottom = covariances[3 * i], covariances[3 * i + 1], covariances[3 * i + 2]
        trace = np.float64(top[0]) + middle[1] + bottom[2] + 1e-30
        a, b, c = top[0] / trace - 1 / 3, middle[1] / trace - 1 / 3, bottom[2] / trace - 1 / 3
        d, e, f = top[1] / trace, top[2] / trace, middle[2] / trace
        # The least eigenvalue in closed form. The adjugate's columns then lie along its vector.
        size = math.sqrt((a * a + b * b + c * c + 2 * (d * d + e * e + f * f)) / 6) + 1e-30
        half = (a * b * c + 2 * d * e * f - a * f * f - b * e * e - c * d * d) / (2 * size**3)
        least = 2 * size * math.cos((math.acos(min(max(half, -1), 1)) + 2 * math.pi) / 3)
        a, b, c = a - least, b - least, c - least
        x, y, z = b * c - f * f, e * f - c * d, d * f - b * e
        if a * c - e * e > max(x, a * b - d * d):
            x, y, z = y, a * c - e * e, d * e - a * f
        elif a * b - d * d > x:
            x, y, z = z, d * e - a * f, a * b - d * d
        length = math.sqrt(x * x + y * y + z * z) + 1e-30
        normals[i, 0], normals[i, 1], normals[i, 2] = x / length, y / length, z / length
        normals[i, 3], thickness[i] = 0, least + 1 / 3
