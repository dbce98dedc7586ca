"""Total variation and diffusion on the four-neighbour grid of an image, without a sparse matrix.

The method is Chambolle and Pock's, over-relaxed. A step carries news less than a pixel far, so each
solve starts from the flows of the same problem at half the size. It takes a fixed number of steps.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from ..arrays import Array, dots
from ..solvers.engine.compiling import kernel
from ..solvers.rof import Report
from . import sweep
from .rows import row_bands
from .sweep import FULL, REACH, SPAN

# The checkerboard limits the product of the two step sizes, to 1/16. Blurring the primal step by
# this share of the Laplacian damps it, and the limit becomes 1/5. That nearly halves the steps.
_BLUR, _NORM = 0.1, 5.1
_RELAXATION = 1.9  # This too nearly halves them. The limit is 2.
# The primal step falls from the first to the second divided by the count, so that slopes settle
# first and plateaus last. Neither is critical: a third more or less adds a tenth to the error.
_FIRST_STEP, _LAST_STEP = 1.5, 1.0
_LEAST_MULTIPLIER = 1e-9  # Keeps a cut link from dividing by zero.
_NO_LIMIT = 1e20  # A scale that no flow reaches.
_TILE_HEIGHT = 1024  # Pixels. Lower tiles keep more threads busy, and waste more on margins.
_SMALLEST = 16  # Pixels. The steps cross an image of this size several times.
LARGEST_VALUE = 1e9  # Float32 has no digits for detail up there, and the squares would overflow.
_MOST_STEPS = 72  # Their margins take a third of a tile.


class Grid:
    """`links` is `(2, height, width)` bytes, to the east and the south: 255 times a weight's root.

    Signals are float32 `(height, width, 3)` within ±`LARGEST_VALUE`. The problems are those of
    `solve_rof`, with coupled channels, and of `diffuse`.
    """

    def __init__(self, links: Array) -> None:
        self.links = links
        self._coarser: Grid | None = None

    @classmethod
    def within(cls, regions: Array) -> Grid:
        """Weights of 1 within each region. Pixels of a negative region are isolated."""
        links, inside = np.zeros((2, *regions.shape), np.uint8), regions >= 0
        links[0, :, :-1] = (regions[:, 1:] == regions[:, :-1]) & inside[:, 1:]
        links[1, :-1] = (regions[1:] == regions[:-1]) & inside[1:]
        links *= FULL
        return cls(links)

    def degree(self) -> float:
        """The median number of links of the pixels that have any."""
        east, south = (self.links > 0).view(np.uint8)
        count = east + np.roll(east, 1, axis=1) + south + np.roll(south, 1, axis=0)
        return float(np.median(count[count > 0])) if count.any() else 1.0

    def weaken(self, guide: Array, sigma: float, weakest: float) -> None:
        """Multiply each weight by a Gaussian of the guide's step, or cut it below `weakest`."""
        self._coarser = None
        for band in row_bands(guide):
            rows, following = guide[band], guide[band.start + 1 : band.stop + 1]
            steps = rows[:, 1:] - rows[:, :-1], following - rows[: len(following)]
            for link, step in zip(self.links[:, band], steps, strict=True):
                root = np.exp(np.maximum(dots(step, step) * np.float32(-0.5 / sigma**2), -20))
                link = link[: root.shape[0], : root.shape[1]]
                link[:] = link * root * (root > weakest**0.5) + np.float32(0.5)

    def residual(self, signal: Array, scale: float, steps: int, out: Array) -> Report:
        """Write what total variation at this scale takes from the signal to another array."""
        steps = min(steps, _MOST_STEPS)
        sizes = 1 / np.linspace(1 / _FIRST_STEP, steps / _LAST_STEP, steps + 1)
        schedule = _schedule(sizes, _LEAST_MULTIPLIER, 1 / _LEAST_MULTIPLIER)
        slack, mismatch = self._sweep(
            signal, self._start(signal, schedule, scale), schedule, scale, out
        )
        # As in `RofSolver`: the solution lies in a ball about the midpoint of primal and dual.
        half = math.sqrt(mismatch) / 2
        bound = half + math.sqrt(max(slack, 0) + half**2)
        return Report(steps, bound, math.isfinite(bound))

    def diffuse(self, signal: Array, time: float, tolerance: float = 0.01) -> Array:
        """Solve `(1 + time·L) u = signal`, to about this share of the change."""
        size = math.sqrt(2 / (_NORM * time))  # Primal and dual then contract alike.
        steps = min(math.ceil(-math.log(tolerance) * (1 + 1 / size) / _RELAXATION) + 1, _MOST_STEPS)
        schedule = _schedule(np.full(steps + 1, size), least=size, most=1)
        residual = np.empty_like(signal)
        self._sweep(signal, self._no_flow(), schedule, _NO_LIMIT, residual)
        return np.subtract(signal, residual, out=residual)

    def _coarsen(self) -> Grid:
        """Cells of 2×2 pixels. Those that are cut in two are isolated, so no regions mix."""
        east, south = self.links
        height, width = east.shape
        cuts = np.zeros((height + height % 2, width + width % 2), np.uint8)
        cuts[:height, : width - 1 : 2] += east[:, : width - 1 : 2] == 0
        cuts[: height - 1 : 2, :width] += south[: height - 1 : 2] == 0
        cuts[height:], cuts[:, width:] = cuts[height - 1 : height], cuts[:, width - 1 : width]
        whole = cuts[::2, ::2] + cuts[1::2, ::2] + cuts[::2, 1::2] + cuts[1::2, 1::2] < 2
        links = np.zeros((2, *whole.shape), np.uint8)
        links[0, :, :-1], links[1, :-1] = _between(east, whole), _between(south.T, whole.T).T
        return Grid(links)

    def _no_flow(self) -> Array:
        height, width = self.links.shape[1:]
        return np.zeros((2, (height + 3) // 2, (width + 3) // 2, 3), np.float32)

    def _start(self, signal: Array, schedule: Array, scale: float) -> Array:
        """The net flows of the same problem at half the size."""
        if max(signal.shape) <= _SMALLEST:
            return self._no_flow()
        coarser = self._coarser = self._coarser or self._coarsen()
        small = _halved(signal)
        start, flow = coarser._start(small, schedule, scale / 2), self._no_flow()
        coarser._sweep(small, start, schedule, scale / 2, flow)
        return flow

    def _sweep(
        self, signal: Array, start: Array, schedule: Array, scale: float, out: Array
    ) -> Array:
        """`out` is the residual or, with four axes, the net flow. Returns the parts of the gap."""
        tiles = _tiles(len(signal), signal.shape[1], math.ceil(REACH * len(schedule)) + 2)
        gaps, nothing = np.zeros((len(tiles), 2)), np.empty((0, 0, 0, 0), np.float32)
        results = (out, nothing) if out.ndim == 3 else (nothing.reshape(0, 0, 0), out)
        sweep.sweep(signal, self.links, start, schedule, np.float32(scale), tiles, *results, gaps)
        return gaps.sum(axis=0)


def _schedule(sizes: Array, least: float, most: float) -> Array:
    """The rows for `sweep`, from the primal step sizes. The first only takes up the given flows."""
    rows = np.ones((len(sizes), 9), np.float32)
    rows[0, sweep.DUAL_STEP], rows[1:, sweep.DUAL_STEP] = 0, 1 / (_NORM * sizes[:-1])
    rows[2:, sweep.GROWTH] = sizes[:-2] / sizes[1:-1]
    rows[:, sweep.LEAST], rows[:, sweep.MOST] = least, most
    rows[1:, sweep.SHARE] = sizes[1:] / (1 + sizes[1:])
    rows[0, sweep.BLUR], rows[1:, sweep.BLUR] = 0, _BLUR
    rows[1:-1, sweep.LEAD] = 2
    # Relaxed steps overshoot, so the last ones are plain.
    rows[1:-1, sweep.DUAL_RELAXATION] = rows[1:-2, sweep.RELAXATION] = _RELAXATION
    return rows


def _tiles(height: int, width: int, margin: int) -> Array:
    def spans(size: int, count: int) -> list[tuple[int, int, int, int]]:
        cuts = [size * k // count for k in range(count + 1)]
        return [
            (max(start - margin, 0), min(end + margin, size), start, end)
            for start, end in itertools.pairwise(cuts)
        ]

    columns = 1 if width <= SPAN else -(-width // (SPAN - 2 * margin))
    rows = -(-height // _TILE_HEIGHT)
    rows += rows * columns % 2 and height > 4 * margin  # Two threads then get equal shares.
    pairs = itertools.product(spans(height, rows), spans(width, columns))
    return np.array([(*y[:2], *x[:2], *y[2:], *x[2:]) for y, x in pairs], np.int64)


def _pair_sums(values: Array) -> Array:
    """Of rows 0 and 1, 2 and 3, and so on. An odd last row counts twice."""
    sums, pairs = np.empty_like(values[::2]), len(values) // 2
    np.add(values[: 2 * pairs : 2], values[1::2], out=sums[:pairs])
    sums[pairs:] = 2 * values[2 * pairs :]
    return sums


@kernel
def _halved(signal: Array) -> Array:
    """The means of cells of 2×2 pixels. An odd last row or column counts twice."""
    height, width = signal.shape[:2]
    small = np.empty(((height + 1) // 2, (width + 1) // 2, 3), np.float32)
    for y in range(len(small)):
        upper, lower = signal[2 * y], signal[min(2 * y + 1, height - 1)]
        for x in range(small.shape[1]):
            left, right = np.uint32(2 * x), np.uint32(min(2 * x + 1, width - 1))
            for k in range(3):
                sums = upper[left, k] + lower[left, k], upper[right, k] + lower[right, k]
                small[y, x, k] = (sums[0] + sums[1]) / np.float32(4)
    return small


def _between(east: Array, whole: Array) -> Array:
    """The links between cells: two paths side by side, each about as weak as its weakest link."""
    inner: Array = east[:, ::2].astype(np.uint16)
    inner[:, east.shape[1] // 2 :] = FULL  # An odd last cell has no inner link.
    inner += inner // 2  # Only a part of the flow has to cross the cell.
    paths = np.minimum(np.minimum(inner[:, :-1], inner[:, 1:]), east[:, 1:-1:2])
    return _pair_sums(paths) // 2 * (whole[:, :-1] & whole[:, 1:])
