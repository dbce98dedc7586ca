"""The true height of a surface's relief, one octave of width at a time.

A surface minus its blurred self gives a letter too little depth, and a bright halo, because the
blur sinks into the letter. So the marks that stand clear of their ground are measured first:

1. The surface is cut apart where its form turns sharply, as at the rim of a tablet.
2. The normals of the ground are a robust mean, in which the walls of marks do not count.
3. The slopes against those normals add up to heights, by least squares.
4. A robust mean of these heights is the level of the ground. What it leaves out are the marks.
5. Marks are kept where they explain the halos. On rough ground nothing stands clear.

With the marks filled in, linear octaves split the rest. All lengths are in spacings.
"""

from __future__ import annotations

import copy
import math

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..arrays import Array, dots, lengths, smoothstep, unit
from ..geometry.layers.octaves import surface_octaves
from ..geometry.surface import Surface
from ..graph import Graph, edge_sources, with_entries
from ..progress import Reporter
from ..solvers.diffusion import ROUGHLY, diffuse, diffuse_roughly

_DETAIL = 8  # Spacings. The ground does not bend at smaller sizes.
# An edge of the form turns by this many radians within that size, and this much more than is usual.
_TURN, _ABOVE_USUAL = 0.4, 1.3
_ROUNDS = 3  # Of reweighting, at each size.
# Times the geometric mean of the residuals: where a normal counts a quarter, and a height not at
# all. For Gaussian grain the second is two standard deviations.
_WALL, _MARK = 2.0, 4.0
_LEAST_SUPPORT = 0.1  # With a smaller share of ground around it, a place stays much as it is.
_EXPLAINED = 6, 16  # Marks fade in as filling them divides the ground's variance by this much.
_SHARP = 0.003, 0.01  # They also need this share of their variance in narrow detail.
_PULLED = 0.7  # Of a blur's reach. A straight border is pulled in by all of it.
_INSIDE = 0.02  # With a larger share of border around it, the ground is too inexact to judge by.
_REACH = 8  # Times the largest size: how far slopes add up. It only keeps the solve definite.
_ROUNDING = 1e-5  # Smaller residuals come from float32.
_TOLERANCE, _CYCLES = 0.1, 6


def octave_heights(
    surface: Surface, sizes: Array, spacing: float, reporter: Reporter
) -> tuple[Array, Array, Array]:
    """The heights of each of the rising `sizes`, and those of all relief up to it: `(count, n)`.

    The second include the marks, however wide. The third result is a mask of the vertices that are
    on no edge of the form. `spacing` is the one that covers most area.
    """
    ground = _Ground(surface, float(sizes[-1]), min(_DETAIL * spacing, sizes[-1]))
    reporter.stage("Finding the ground", 0.1)
    normals = ground.normals()
    reporter.stage("Measuring depths", 0.35)
    marks = ground.marks(ground.heights_along(normals))
    filled = copy.copy(surface)
    filled.points = surface.points - marks[:, None] * normals
    own, totals = np.empty((2, len(sizes), len(marks)), np.float32)
    total, wide = marks, marks
    for level, octave in enumerate(surface_octaves(filled, sizes, allow_proxy=True)):
        reporter.stage(f"Layer {level + 1} of {len(sizes)}", 0.7 + 0.3 * level / len(sizes))
        rest, wider = dots(octave.relief, normals), ground.blurred(wide, sizes[level] / 2)
        own[level] = rest + wide - wider
        totals[level] = total = total + rest
        wide = wider
    return own, totals, ground.is_smooth


class _Ground:
    """Robust means that begin stiff, at twice the `largest` size, and then bend more and more."""

    def __init__(self, surface: Surface, largest: float, detail: float) -> None:
        self._surface, self._largest, self._detail = surface, largest, detail
        self._sizes = 2 * largest / 2.0 ** np.arange(round(math.log2(largest / detail)) + 2)
        self._graph = whole = surface.graph
        turns = self._turns()
        self.is_smooth = turns < max(_TURN, _ABOVE_USUAL * np.median(turns))
        links = whole.adjacency
        border = self._cloud_border() if surface.kind == "cloud" else surface.border
        self._border = np.union1d(border, np.flatnonzero(links @ ~self.is_smooth))
        if not self.is_smooth.all():
            kept = self.is_smooth[edge_sources(links)] & self.is_smooth[links.indices]
            links = with_entries(links, links.data * kept).copy()
            links.eliminate_zeros()
            self._graph = Graph(links, whole.areas)
        self._part = connected_components(links, directed=False)[1]
        self._part_sizes = np.bincount(self._part)

    def blurred(self, values: Array, size: float, tolerance: float = _TOLERANCE) -> Array:
        time = self._surface.diffusion_time(size / 2)
        return diffuse(self._graph, values, time, tolerance)

    def _turns(self) -> Array:
        """By how many radians the blurred normals turn within the size of detail."""
        normals = unit(self.blurred(self._surface.normals, 3 * self._detail))
        links = self._graph.adjacency.astype(np.float64)
        squares = links @ np.ones(len(normals)) - dots(normals, links @ normals)
        return self._detail * np.sqrt(np.maximum(squares, 0) / self._graph.areas)

    def _cloud_border(self) -> Array:
        """The points that a blur pulls sideways, as it does only at a border."""
        points, normals, reach = self._surface.points, self._surface.normals, self._detail / 2
        pull = self.blurred(points, self._detail) - points
        return np.flatnonzero(dots(pull, pull) - dots(pull, normals) ** 2 > (_PULLED * reach) ** 2)

    def _relative(self, residuals: Array) -> Array:
        """Sizes of residuals over their geometric mean in the part, which few large ones move."""
        part = self._part
        logs = np.bincount(part, np.log(residuals + _ROUNDING)) / self._part_sizes
        return residuals / np.exp(logs)[part]

    def _mean(self, residuals: Array, weights: Array, size: float) -> Array:
        """The weighted local mean of `(n, channels)` residuals."""
        weights[self._border] = 1  # Means lag behind at a border, which would pass for a mark.
        sums = self.blurred(np.column_stack([residuals * weights[:, None], weights]), size)
        return sums[:, :-1] / (np.maximum(sums[:, -1:], 0) + _LEAST_SUPPORT)

    def normals(self) -> Array:
        """Those of the ground. They stay stiffer than its level, so as not to follow worn walls."""
        own = self._surface.normals
        normals = unit(self.blurred(own, self._sizes[0]))
        # Where the mean only lags behind a smooth bend, there is no wall.
        roughness = lengths(own - unit(self.blurred(own, self._detail)))
        for size in np.repeat(self._sizes[:-1], _ROUNDS):
            turn = own - normals
            steepness = np.minimum(lengths(turn), roughness) + _ROUNDING
            usual = np.exp(self.blurred(np.log(steepness), self._largest, ROUGHLY))
            weights = (1 + (steepness / (_WALL * usual)) ** 2) ** -2
            normals = unit(normals + self._mean(turn, weights, size))
        return normals

    def heights_along(self, normals: Array) -> Array:
        """The heights whose differences best fit `(p_i − p_j) · (n_i + n_j) / 2` on all edges."""
        graph, points = self._graph, self._surface.points
        links, along = graph.adjacency.astype(np.float64), dots(points, normals)
        sums = (links @ np.ones(len(along))) * along - links @ along
        sums += dots(points, links @ normals) - dots(normals, links @ points)
        time = self._surface.diffusion_time(_REACH * self._largest)
        return diffuse_roughly(graph, (time * sums / 2 / graph.areas)[:, None], time, _CYCLES)[:, 0]

    def marks(self, heights: Array) -> Array:
        """The heights above the ground of what stands clear of it, and elsewhere zero."""
        above, grain = heights, self._detail / _DETAIL
        for size in np.repeat(self._sizes, _ROUNDS):
            clearance = self._relative(np.abs(self.blurred(above, grain, ROUGHLY))) / _MARK
            is_ground = np.maximum(1 - clearance**2, 0) ** 2  # Tukey's biweight.
            above = above - self._mean(above[:, None], is_ground, size)[:, 0]
        marks = above * (1 - is_ground)
        return marks * self._credit(heights, marks, is_ground)

    def _credit(self, heights: Array, marks: Array, is_ground: Array) -> Array:
        """From 0 to 1: whether the marks here explain halos, and have walls as a hill has not."""
        detail = np.column_stack([heights, marks])
        for _ in range(2):
            detail -= self.blurred(detail, self._detail)
        whole, walls = self.blurred(detail, self._detail / 4, ROUGHLY).T
        is_border = np.bincount(self._border, minlength=len(marks)).astype(np.float64)
        is_ground = is_ground / (1 + (self.blurred(is_border, self._detail) / _INSIDE) ** 4)
        squares = [whole**2 * is_ground, (whole - walls) ** 2 * is_ground, walls**2, marks**2]
        variances = self.blurred(np.column_stack(squares), self._largest)
        before, after, in_walls, in_marks = np.log(np.maximum(variances, _ROUNDING**2)).T
        explains = smoothstep(before - after, *np.log(_EXPLAINED))
        return explains * smoothstep(in_walls - in_marks, *np.log(_SHARP))
