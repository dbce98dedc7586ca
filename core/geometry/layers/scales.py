"""The sizes of a surface's layers, whatever the density of its parts."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array, smoothstep
from ...gains import BANDS, MAX_LAYERS, bands
from ...graph import with_entries
from ...progress import Reporter
from ...sizes import octaves
from ..surface import Surface

_FEWEST = 500  # Vertices. Fewer hold no layers, so they set no sizes, however much they cover.
_DENSE_SHARE = 0.05  # Of the vertices. A denser part with this many gets finer layers.
_EVEN = 1.25  # Up to this many mean edges, the spacing that covers most area is the mean edge.
_LEAST_TOP = 8  # Of its own spacings: the largest size of even a small part.
# Spacings that differ by less than the first factor are one model's ordinary unevenness. From the
# second on, the denser place is treated wholly as a model of its own.
_UNEVEN = 2, 5


class Scales:
    """The `sizes` of the layers, coarsest first, and their `bands`. Lengths are in spacings.

    Automatic sizes follow the `spacing` that covers most of the area. A far denser part or patch
    adds finer layers to Fine. There the `zoom`, `(n,)` and elsewhere 1, is the share of that
    spacing that its own has. A smaller part goes without the widest layers, as it would alone.
    """

    def __init__(self, surface: Surface, largest: float, reporter: Reporter) -> None:
        """A `largest` size of 0 is automatic."""
        self.harmonic_spacing = local = _harmonic_spacing(surface)
        limit = np.quantile(local, max(1 - _FEWEST / len(local), 0.5))
        cells = np.minimum(local, limit) ** surface.dimensions
        extents = np.bincount(surface.part, cells) ** (1 / surface.dimensions)
        self.spacing = _weighted_median(np.minimum(local, limit), cells)
        size, width = surface.size, surface.width
        if self.spacing < _EVEN:
            self.spacing = 1.0
        else:
            size = extents.max() / self.spacing
        if largest:
            self.sizes = octaves(size * self.spacing, width, largest, reporter)
            self.zoom, shares = np.ones(len(local)), np.ones(len(extents))
        else:
            self.sizes = self.spacing * octaves(size, width / self.spacing, 0, reporter)
            ratio = np.minimum(local / self.spacing, 1)
            self.zoom = ratio ** smoothstep(-np.log(ratio), *np.log(_UNEVEN))
            spacings = np.bincount(surface.part, local) / np.bincount(surface.part)
            shares = np.maximum(extents / extents.max(), _LEAST_TOP * spacings / self.sizes[0])
        self.bands = bands(len(self.sizes), anchored=largest > 0)
        # What is faint or tall is measured against the largest size of Fine. On a model so coarse
        # that this is two edges, its grain would count as tall.
        self.yardstick = self.fine_size if largest else max(self.fine_size, 2 * self.sizes[-1])
        self._add_finer(round(-math.log2(np.quantile(self.zoom, _DENSE_SHARE))))
        # How many of the widest octaves each vertex's part is too small for.
        drops = np.round(-np.log2(shares)).clip(0, len(self.sizes) - 1)
        self._drops = drops.astype(np.int8)[surface.part]

    def _add_finer(self, count: int) -> None:
        count = min(count, MAX_LAYERS - 1 - len(self.sizes))  # Denoise may add one.
        self.sizes = np.append(self.sizes, self.sizes[-1] / 2.0 ** np.arange(1, count + 1))
        self.bands += ["fine"] * count

    @property
    def fine_size(self) -> float:
        """The largest size of Fine."""
        return float(self.sizes[self.bands.index("fine")])

    @property
    def part_zoom(self) -> Array:
        """For each vertex, its part's largest size as a share of the stack's."""
        return 0.5 ** self._drops.astype(np.float32)

    def outgrown(self, level: int) -> Array:
        """The mask of vertices whose part is too small for the size of layer `level`."""
        return self._drops > level

    def add_by_width(self, totals: Array, level: int, octave: Array) -> None:
        """Add an `(n, 3)` octave to the total of the band that it has in each part."""
        for drop in np.flatnonzero(np.bincount(self._drops)[: level + 1]):
            total = totals[BANDS.index(self.bands[level - drop])]
            np.add(total, octave, out=total, where=(self._drops == drop)[:, None])


def _harmonic_spacing(surface: Surface) -> Array:
    """The harmonic mean of the edges around each vertex, in which a few long ones hardly count."""
    links = surface.links.adjacency
    reciprocals = with_entries(links, 1 / links.data) @ np.ones(links.shape[0])
    counts = np.diff(links.indptr)
    own = np.divide(counts, reciprocals, np.ones(len(counts)), where=counts > 0)
    return surface.ring_mean(surface.ring_mean(own[:, None]))[:, 0]


def _weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    running = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(running, running[-1] / 2)]])
