"""The default layers of a mesh, cloud or curve.

1. `octaves` finds the relief, which is the surface minus a smooth base, by linear smoothing.
2. `hierarchy` splits it by total variation. Each layer takes the faint relief of its size, and the
   coarsest takes the rest: all that is tall, whole and with its edges.
3. `shaping` makes every mix of the layers safe.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from ...gains import BANDS
from ...graph import Graph
from ...progress import Reporter
from ..rims import rim_shift
from ..safety.thickness import limit_heights
from ..surface import Surface
from .creases import crease_octaves
from .flats import Flats
from .hierarchy import Hierarchy
from .mobility import Mobility
from .octaves import Octave, curve_octaves, surface_octaves
from .scales import Scales
from .shaping import Shaping, fill_coarsest

_HELD_AREA = 1e6  # Times its own. No solve moves a vertex that counts for so much.


def position_layers(
    surface: Surface,
    scales: Scales,
    reporter: Reporter,
    *,
    keep_creases: bool,
    pin_borders: bool,
    coupled: bool,
) -> Array:
    """Float32 layers `(count, n, 3)` in spacings, coarsest first. Their sum is the relief."""
    flats = Flats(surface, scales)
    mobility = Mobility(surface, scales, flats.held, pin_borders, reporter)
    surface.graph = _adapted(surface.graph, flats.held, scales.zoom)
    octaves = _octaves(surface, scales.sizes[::-1], flats.held, keep_creases, reporter)
    layers, relief = _split(
        octaves, Hierarchy(surface, scales, coupled, reporter), scales, mobility, reporter
    )
    del octaves  # It still holds its work arrays.

    reporter.stage("Checking for folds", 0.7)
    if surface.kind != "mesh":
        fill_coarsest(layers, relief)
        if surface.kind == "cloud":
            limit_heights(surface, layers, scales.bands)
        return layers
    if not pin_borders:
        ragged = -rim_shift(surface, surface.points) * mobility.nearby[:, None]
        layers[-1] += ragged
        relief[BANDS.index("fine")] += ragged
        del ragged
    Shaping(surface, layers, relief, scales, mobility).run(flats, not keep_creases, reporter)
    return layers


def _adapted(graph: Graph, held: Array, zoom: Array) -> Graph:
    """The graph on which `held` vertices stay, and the height of faint relief follows `zoom`."""
    areas = np.where(held, _HELD_AREA * graph.areas, graph.areas)
    return Graph(graph.adjacency, areas, graph.widths * zoom)


def _octaves(
    surface: Surface, sizes: Array, held: Array, keep_creases: bool, reporter: Reporter
) -> Iterator[Octave]:
    if keep_creases:
        return crease_octaves(surface, sizes, held, reporter)
    if surface.kind == "curve":
        return curve_octaves(surface, sizes)
    return surface_octaves(surface, sizes, allow_proxy=not held.any())


def _split(
    octaves: Iterator[Octave],
    hierarchy: Hierarchy,
    scales: Scales,
    mobility: Mobility,
    reporter: Reporter,
) -> tuple[Array, Array]:
    """The layers, of which the first is still zero, and the relief as `Shaping` takes it."""
    count, vertices = len(scales.sizes), len(scales.zoom)
    layers = np.zeros((count, vertices, 3), np.float32)
    relief = np.zeros((4, vertices, 3), np.float32)
    for done, level in enumerate(reversed(range(count))):
        reporter.stage(f"Layer {done + 1} of {count}", 0.1 + 0.6 * done / count)
        size, octave = scales.sizes[level], next(octaves)
        mobile = mobility.at_size(size)[:, None]
        octave.relief[scales.outgrown(level)] = 0
        scales.add_by_width(relief, level, np.multiply(octave.relief, mobile, dtype=np.float32))
        if level > 0:
            np.multiply(hierarchy.layer(octave, size), mobile, out=layers[level])
            layers[level, scales.outgrown(level - 1)] = 0  # A part's widest octave is its Coarse.
    return layers, relief
