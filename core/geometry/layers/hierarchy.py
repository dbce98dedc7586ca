"""Total variation on the relief: one step of the hierarchy of jmiv2013, with Huber's function.

Total variation sorts a signal by height times width. It flattens faint texture, and leaves a tall
feature standing with its edges. What it takes away is a layer, and what it leaves goes on to the
next size. Below a small slope the penalty is quadratic, so faint relief is still sorted by width
alone, and no plateaus form.
"""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array, dots
from ...progress import Reporter
from ...solvers.diffusion import ROUGHLY, diffuse
from ...solvers.rof import RofSolver
from ..surface import Surface
from .scales import Scales

# Both are heights, as shares of the largest size of Fine.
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


def faint_part(
    surface: Surface, relief: Array, size: float, scales: Scales, coupled: bool, reporter: Reporter
) -> Array:
    """The part of `(n, 3)` relief that is up to `size` wide and faint. All are in spacings."""
    time = surface.diffusion_time(size / 2)
    knee = _FAINT * scales.fine_size / size * surface.slope / math.sqrt(surface.dimensions)
    # At this scale, the solve below the knee is a diffusion for that time.
    solver = ReliefSolver(surface.graph, relief, coupled, _TOLERANCE, knee=knee)
    reporter.solved([solver.solve(time * knee / 2)])
    standing = solver.values()
    del solver
    # The solve also shaves the rims of tall features. Boosted, those shavings would be a halo.
    squares = diffuse(surface.graph, dots(standing, standing), time / 4, ROUGHLY)
    tallness = squares / (_TALL * scales.fine_size * scales.zoom) ** 2
    faint = np.subtract(relief, standing, out=standing)
    faint /= (1 + tallness**2)[:, None]
    return faint
