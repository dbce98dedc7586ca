"""A half that a mirror completes. It is solved whole, so that its seam is like any other place."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array, dots

_ROUNDING = 1e-6  # Of the model's size. Float32 puts a vertex this far off a plane that it is on.


class Mirror(NamedTuple):
    """`image` is the mirrored vertex of each of the half's. On the seam it is the vertex itself."""

    normal: Array
    image: Array

    def reflected(self, vectors: Array) -> Array:
        return vectors - 2 * dots(vectors, self.normal)[..., None] * self.normal


def completed(
    plane: Array, points: Array, triangles: Array, edges: Array, border: Array
) -> tuple[Mirror, Array, Array, Array] | None:
    """The mirror and the whole model's points, triangles and edges, or None if there is no seam.

    `plane` is a unit normal, an offset, and the distance within which a vertex is on the seam.
    """
    normal, (offset, reach) = plane[:3], plane[3:]
    height = dots(points, normal) - offset
    seam = np.abs(height) <= max(reach, _ROUNDING * np.abs(points).max())
    sides = len(np.unique(height[~seam] > 0))
    if not seam.any() or sides == 0 or (sides == 2 and not seam[border].any()):
        return None
    image = np.where(seam, np.arange(len(points)), len(points) + np.cumsum(~seam) - 1)
    on_plane = points - height[:, None] * normal
    whole = np.vstack([np.where(seam[:, None], on_plane, points), (2 * on_plane - points)[~seam]])
    triangles = triangles[~seam[triangles].all(axis=1)]  # A cap on the seam would be inside.
    return (
        Mirror(normal, image),
        whole,
        np.vstack([triangles, image[triangles[:, ::-1]]]).astype(np.int32),
        np.vstack([edges, image[edges]]).astype(np.int32),
    )


def symmetrize(values: Array, mirrors: list[Mirror]) -> None:
    """Make `(n, 3)` shifts their own mirror images, in place. Seams then stay on their planes."""
    for mirror in reversed(mirrors):
        half = values[: len(mirror.image)]
        half[:] = (half + mirror.reflected(values[mirror.image])) / 2
    for mirror in mirrors:
        values[mirror.image] = mirror.reflected(values[: len(mirror.image)])
