"""The relief of a surface or curve, one octave of width at a time, by linear smoothing.

Smoothing positions also shrinks the model and slides vertices along it. Neither is relief. So an
octave keeps only the part of the smoothing along the normal, less its own local mean. Octaves are
taken from fine to coarse, each from the surface that the last one left. The last leaves the base.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Array, dots, rows, sum_by
from ...graph import edge_vectors
from ...solvers.diffusion import ROUGHLY, diffuse
from ..passes import peel, with_heights
from ..surface import Surface
from .proxy import Proxy, suits

_TOLERANCE = 0.1  # It ends at about 1%.
# The finest octave also stands in for all the finer ones that a denser mesh would have. This much
# more time matches the response of that whole series, for the wavelengths that a mesh can hold.
_TAIL = 1.2
# Normals that cancel, around a thin limb or in a pocket, give no direction to move in.
_SHORTEST_NORMAL = 0.5


class Octave(NamedTuple):
    """`(n, 3)` relief in spacings, and the proxy that it was found on, if any."""

    relief: Array
    proxy: Proxy | None = None


def surface_octaves(surface: Surface, sizes: Array, allow_proxy: bool) -> Iterator[Octave]:
    """The octave for each of the rising `sizes`."""
    graph, points, spacing, proxy = surface.graph, surface.points, 1.0, None
    normals = diffuse(graph, surface.normals, surface.diffusion_time(0.5), ROUGHLY)
    for size in sizes:
        if allow_proxy and not proxy and size > sizes[0] and suits(surface, size):
            proxy = Proxy(surface, points, normals[:, :3])
            graph, points, spacing = proxy.graph, proxy.points, proxy.spacing
            normals = rows(normals, proxy.seeds)
        time = surface.diffusion_time(size / spacing / 2) * (_TAIL if size == sizes[0] else 1)
        own = with_heights(normals, points, diffuse(graph, points, time, _TOLERANCE))
        normals = diffuse(graph, own, time, _TOLERANCE)  # The fourth column is the height.
        octave, points = peel(points, own, normals, _SHORTEST_NORMAL)
        del own  # The caller's solve needs the room.
        yield Octave(proxy.lifted(octave * spacing) if proxy else octave, proxy)


def curve_octaves(surface: Surface, sizes: Array) -> Iterator[Octave]:
    """The same for polylines, where relief is all that is not along the tangent."""
    points = surface.points
    for size in sizes:
        time = surface.diffusion_time(size / 2)
        smooth = diffuse(surface.graph, points, time)
        tangent = tangents(smooth, surface.edges)
        relief = points - smooth
        relief -= dots(relief, tangent)[:, None] * tangent
        octave = relief - diffuse(surface.graph, relief, time)
        octave -= dots(octave, tangent)[:, None] * tangent
        points = points - octave
        yield Octave(octave)


def tangents(points: Array, edges: Array) -> Array:
    """The main direction of the edges at each vertex, up to sign."""
    along = edge_vectors(points, edges)
    products = (along[:, :, None] * along[:, None, :]).reshape(-1, 9)
    tensors = sum_by(edges.ravel(), rows(products, np.arange(edges.size) // 2), len(points))
    return np.linalg.eigh(tensors.reshape(-1, 3, 3))[1][:, :, 2]
