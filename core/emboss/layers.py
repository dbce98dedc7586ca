"""The layers of an embossed mesh, and keeping it from folding or crossing."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..gains import bands
from ..geometry.safety.untangle import Group, Untangler, band_groups
from ..geometry.surface import Surface
from ..graph import Graph
from ..progress import Reporter
from ..solvers.diffusion import ROUGHLY, diffuse

_LARGEST = 1 / 16  # Of the model's size. Coarse also holds all that is wider.
_COUNTS = 4, 8  # Of the layers.


def layer_sizes(size: float, spacing: float) -> Array:
    """Octaves, coarsest first, down to about two spacings."""
    largest = _LARGEST * size
    count = int(np.clip(round(math.log2(largest / spacing)), *_COUNTS))
    return max(largest, spacing * 2**count) / 2.0 ** np.arange(count)


def split(graph: Graph, relief: Array, sizes: Array, reporter: Reporter) -> Array:
    """Float32 `(count, n, 3)` layers by width, whose sum is the relief."""
    layers = np.empty((len(sizes), *relief.shape), np.float32)
    for level in range(len(sizes) - 1, 0, -1):
        reporter.stage(f"Layer {len(sizes) - level} of {len(sizes)}", 1 - level / len(sizes))
        wider = diffuse(graph, relief, (sizes[level] / math.pi) ** 2, ROUGHLY)
        layers[level], relief = relief - wider, wider
    layers[0] = relief
    return layers


def welded_surface(points: Array, triangles: Array, reporter: Reporter) -> Surface:
    arrays = {
        "positions": points,
        "corner_vertices": triangles.ravel(),
        "face_starts": np.arange(0, triangles.size, 3),
    }
    return Surface(arrays, reporter, "uniform", "auto", 1)


def _surface(points: Array, triangles: Array, reporter: Reporter) -> tuple[Surface, Array]:
    """Also returns one of the mesh's vertices for each of the surface's."""
    surface = welded_surface(points, triangles, reporter)
    own = np.empty(len(surface.points), np.intp)
    own[surface.index] = np.arange(len(points))
    return surface, own


def untangled(
    points: Array, triangles: Array, shift: Array, size: float, reporter: Reporter
) -> Array:
    """The shift, evened out over up to `size` where it would fold faces or make them cross."""
    surface, own = _surface(points, triangles, reporter)
    field = (shift[own] / surface.spacing).astype(np.float32)[None]
    ones = np.ones(len(own))
    # At the highest gain, 3, this group is there once.
    whole = Group(field, (1 / 3, 0, 0), size / surface.spacing)
    Untangler(surface, [whole], ones, ones, rest=0).ease(ones > 0)
    return surface.expand(field)[0] * surface.spacing


def make_safe(
    points: Array, triangles: Array, layers: Array, sizes: Array, reporter: Reporter
) -> Array:
    """The layers, mended for all gains from 0 to 3. At gain 1 the mesh stays at `points`."""
    surface, own = _surface(points, triangles, reporter)
    layers, ones = layers.take(own, axis=1) / np.float32(surface.spacing), np.ones(len(own))
    groups = band_groups(layers, sizes / surface.spacing, bands(len(sizes), anchored=True))
    Untangler(surface, groups, ones, ones).finish()
    return surface.expand(layers) * np.float32(surface.spacing)
