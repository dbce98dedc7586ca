"""Filtering a cloud at the scale of its noise.

Where noise is deeper than a neighbourhood is wide, the filter sees no surface. A quarter of the
points has twice the spacing, so there each quarter is filtered on its own first.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...arrays import Array, dots, smoothstep
from . import network
from .points import Points

_Progress = Callable[[float], None]

# A neighbourhood's least share of variance, at noise of one spacing and a little more. A quarter
# needs the latter to be split again, since that costs ever more of the shape.
_THICK, _THICKER = 0.11, 0.145
_CLEARER = 0.6  # A quarter that ends up no thinner than this share shows close walls, not noise.
# The mean height over its RMS, from which walls have merged. Gaussian noise has up to 0.81 about an
# even surface. It has less about one that stays thick: by these multiples of the thickness.
_TWO_SIDED, _IF_THICK = np.array([0.811, 0.816]), np.array([1.0, 0.5])
_REGION_STEPS, _FRINGE = 24, 0.6  # Means of the thickness, and the share of it where a region ends.
_FEWEST_TO_SPLIT = 800  # Points. One answer of the filter draws on about a quarter of these.
# A quarter that stays thicker has more shape to lose. Its result then needs deeper noise, in its
# own spacings, to begin fading in.
_DEEP, _DEEP_WITH_SCANNER, _FADE = ((0.003, 0.009), (0.28, 0.5)), 0.05, 0.12
_DEPTH_RINGS = 4  # Over these the depth of the noise is averaged.
_MOST_HALVINGS = 3  # Of the resolution. They reach noise of more than ten spacings.
_SCANNER_HALVINGS = 2  # A depth camera's ripple is several spacings wide, but not thick.


class FilteredCloud:
    """One run of the filter on `(n, 3)` points that were already moved by the `(n, 4)` `start`.

    `shift` and `normals` are `(n, 4)`, and the shift includes the start. `depth` is the local mean
    of its heights. A thickness is the share of a neighbourhood's variance across its plane.
    """

    def __init__(
        self, points: Array, start: Array, noise: float, scanner: bool, progress: _Progress
    ) -> None:
        cloud = Points(points + start[:, :3])
        self.thickness_before, self.nearest_gap = cloud.planes()[1], cloud.nearest_gap
        settings = network.conditions(cloud.spacing, scanner, noise)
        self.odds, self.state = network.run(network.trained("cloud"), cloud, settings, progress)
        self.normals, self.thickness_after = cloud.planes()
        self.spacing, self.means = cloud.spacing, cloud.ring()
        self.shift = start + (cloud.values - cloud.given)
        self.depth = cloud.blur(np.abs(self.heights()), _DEPTH_RINGS)

    def heights(self) -> Array:
        return dots(self.shift, self.normals)


def filter_cloud(
    points: Array, lots: Array, noise: float, scanner: bool, progress: _Progress, halvings: int = 0
) -> FilteredCloud:
    """Filter `(n, 3)` points. The `(n,)` `lots`, from 0 to 1, draw the quarters."""

    def span(start: float, end: float) -> _Progress:
        return lambda fraction: progress(start + fraction * (end - start))

    start = np.zeros((len(points), 4), np.float32)
    direct, region = None, np.ones(len(points), bool)
    if not (scanner and halvings < _SCANNER_HALVINGS and len(points) > _FEWEST_TO_SPLIT):
        direct = FilteredCloud(points, start, noise, scanner, span(0, 0.5))
        region = _thick_region(direct, _THICKER if halvings else _THICK)
        if halvings == _MOST_HALVINGS or not region.any():
            return direct
    quarter, lots = np.divmod(4 * lots, 1)
    quarters = [np.flatnonzero(region & (quarter == k)) for k in range(4)]
    for k, own in enumerate(quarters):
        if len(own) < _FEWEST_TO_SPLIT / 8:  # The lots fell unevenly.
            continue
        part = span(0.5 + k / 16, 0.5 + (k + 1) / 16)
        few = filter_cloud(points[own], lots[own], noise, scanner, part, halvings + 1)
        thickness = np.median(few.thickness_after)
        if direct and k == 0 and thickness > _CLEARER * np.median(direct.thickness_after[region]):
            return direct
        least = _DEEP_WITH_SCANNER if scanner else np.interp(thickness, *_DEEP)
        share = smoothstep(few.depth / few.spacing - least, 0, _FADE)
        # Sliding would even out each quarter, but not the whole.
        start[own] = few.normals * (few.heights() * share)[:, None]
    split = FilteredCloud(points, start, 0, scanner, span(0.75, 1))
    return _with_walls_apart(split, direct, region) if direct and not halvings else split


def _thick_region(cloud: FilteredCloud, limit: float) -> Array:
    """The mask of the points in and around what is thicker, if there are enough to split."""
    thickness = cloud.means.of_numbers(cloud.thickness_before, _REGION_STEPS)
    if np.count_nonzero(thickness > limit) < _FEWEST_TO_SPLIT:
        return np.zeros(len(thickness), bool)
    return thickness > _FRINGE * limit


def _with_walls_apart(split: FilteredCloud, direct: FilteredCloud, region: Array) -> FilteredCloud:
    """The quarters' result, or the `direct` one as far as they took a wall's sides for noise."""
    heights = np.abs(split.heights()[region]) / (split.depth[region] + 1e-20)
    evenness = heights.mean() / np.sqrt(np.mean(heights**2))
    thickness = np.median(split.thickness_after[region])
    merged = smoothstep(evenness, *_TWO_SIDED - _IF_THICK * thickness)
    if merged == 1:
        return direct
    split.shift += merged * (direct.shift - split.shift)
    return split
