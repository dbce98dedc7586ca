"""The default layers of a mesh, cloud or curve.

1. The relief is the surface minus a smooth base. Linear smoothing finds it, octave by octave.
2. Total variation splits it. Each layer takes the faint relief of its size, and the coarsest takes
   the rest: all that is tall, whole and with its edges.
3. Shaping makes every mix of the layers safe.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...graph import Graph
from ...progress import Reporter
from ..rims import rim_shift
from ..safety.thickness import limit_heights
from ..surface import Surface
from .creases import crease_octaves
from .flats import Flats
from .hierarchy import Hierarchy
from .mobility import Mobility
from .octaves import curve_octaves, surface_octaves
from .scales import Scales
from .shaping import shape_layers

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
    graph = surface.graph
    # Flats cannot move, and where the model is denser, lower relief counts as tall.
    surface.graph = Graph(
        graph.adjacency,
        np.where(flats.held, _HELD_AREA * graph.areas, graph.areas),
        graph.widths * scales.zoom,
    )
    rising = scales.sizes[::-1]
    if keep_creases:
        octaves = crease_octaves(surface, rising, flats.held, reporter)
    elif surface.kind == "curve":
        octaves = curve_octaves(surface, rising)
    else:
        octaves = surface_octaves(surface, rising, allow_proxy=not flats.held.any())

    count = len(rising)
    layers = np.zeros((count, *surface.points.shape), np.float32)
    relief = np.zeros((3, *surface.points.shape), np.float32)  # By width: wide, middle and narrow.
    hierarchy = Hierarchy(surface, scales, coupled, reporter)
    for done, size in enumerate(rising):
        reporter.stage(f"Layer {done + 1} of {count}", 0.1 + 0.6 * done / count)
        level, octave, mobile = count - 1 - done, next(octaves), mobility.at_size(size)[:, None]
        octave.relief[scales.outgrown(level)] = 0
        scales.add_by_width(relief, level, np.multiply(octave.relief, mobile, dtype=np.float32))
        if level > 0:
            np.multiply(hierarchy.layer(octave, size), mobile, out=layers[level])
            layers[level, scales.outgrown(level - 1)] = 0  # A part's widest octave is its Coarse.
    del octaves, octave, hierarchy  # They still hold their work arrays.

    reporter.stage("Checking for folds", 0.7)
    if surface.kind == "mesh":
        if not pin_borders:
            ragged = -rim_shift(surface, surface.points) * mobility.nearby[:, None]
            layers[-1] += ragged
            relief[-1] += ragged
        shape_layers(surface, layers, relief, scales, mobility, flats, not keep_creases, reporter)
    else:
        layers[0] = relief.sum(axis=0) - layers[1:].sum(axis=0)
    if surface.kind == "cloud":
        limit_heights(surface, layers, scales.bands)
    return layers
