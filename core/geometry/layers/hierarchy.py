"""Total variation on the relief: the hierarchy of jmiv2013, with Huber's function.

Total variation sorts a signal by height times width. It flattens faint texture, and leaves a tall
feature standing with its edges. What it takes away is a layer, and what it leaves goes on to the
next size. Below a small slope the penalty is quadratic, so faint relief is still sorted by width
alone, and no plateaus form.
"""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array, dots, rows
from ...graph import Graph
from ...progress import Reporter
from ...solvers.diffusion import ROUGHLY, diffuse
from ...solvers.rof import RofSolver
from ..surface import Surface
from .octaves import Octave
from .scales import Scales

# Both are heights, as shares of `Scales.yardstick`.
_FAINT = 0.035  # Over a layer's size, it is the slope at which the penalty turns linear.
_TALL = 0.075  # Where relief of this height is left standing, a layer is halved.
_TOLERANCE = 0.3  # The estimate is cautious: this ends at an error of a few percent.


class ReliefSolver(RofSolver):
    """The problem is linear but for the tall features, and gentler steps suit it."""

    stiffness = 0.7
    opening = 0.5  # Then the first step solves the linear problem.

    def _best_penalty(self, scale: float, left: float, variation: float) -> float:
        """Between λ/knee, which solves the linear problem at once, and λ/|∇u|."""
        knee = self._steps.knee
        return self.stiffness * scale / math.sqrt(knee * max(variation, knee))


class Hierarchy:
    """Takes the octaves of the relief from fine to coarse, and gives a layer for each."""

    def __init__(self, surface: Surface, scales: Scales, coupled: bool, reporter: Reporter) -> None:
        self._surface, self._scales = surface, scales
        self._coupled, self._reporter = coupled, reporter
        self._left = np.zeros(surface.points.shape)  # What the layers so far have not taken.

    def layer(self, octave: Octave, size: float) -> Array:
        """The `(n, 3)` relief that is up to `size` spacings wide, faint, and in no finer layer."""
        self._left += octave.relief
        if proxy := octave.proxy:
            relief, zoom = rows(self._left, proxy.seeds), self._scales.zoom[proxy.seeds]
            layer = proxy.lifted(self._faint(proxy.graph, proxy.spacing, relief, zoom, size))
        else:
            layer = self._faint(self._surface.graph, 1, self._left, self._scales.zoom, size)
        self._left -= layer
        return layer

    def _faint(self, graph: Graph, edge: float, relief: Array, zoom: Array, size: float) -> Array:
        """The same for `relief` on a graph whose unit of length is `edge` spacings."""
        surface, yardstick = self._surface, self._scales.yardstick
        time = surface.diffusion_time(size / edge / 2)
        slope = _FAINT * yardstick / size
        knee = slope * edge * surface.slope / math.sqrt(surface.dimensions)
        solver = ReliefSolver(graph, relief, self._coupled, _TOLERANCE, knee=knee)
        # At this scale, the solve below the knee is a diffusion for that time.
        self._reporter.solved([solver.solve(time * knee / 2)])
        standing = solver.values()
        del solver
        # The solve also shaves the rims of tall features. Boosted, those shavings would be a halo.
        squares = diffuse(graph, dots(standing, standing), time / 4, ROUGHLY)
        tallness = squares / (_TALL * yardstick * zoom) ** 2
        faint = np.subtract(relief, standing, out=standing)
        faint /= (1 + tallness**2)[:, None]
        return faint
