"""Removing noise from a point cloud, with no setting to tune."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy

from ...arrays import Array, dots, rows, smoothstep
from ..surface import Surface
from . import gate, network
from .points import Points
from .strays.outliers import find_outliers

_Progress = Callable[[float], None]

_FEWEST_POINTS = 50  # Fewer do not show what their surface is.
_TAIL = 4.0  # Noise levels. Gaussian noise takes one point in 16,000 farther from its surface.
# With these shares of strays beyond the tail, in all and nearby, many lie within it as well.
_LITTERED = (0.005, 0.001)
_NEARBY, _NEARBY_SPACINGS = 3 * _TAIL, 2.0  # Noise levels, or spacings if that is farther.
_TAIL_AMONG_STRAYS = 3.0  # Then a point this far off may as well be one.
# A neighbourhood's least share of variance, at noise of one spacing and a little more. A quarter
# needs the latter to be split again, since that costs ever more of the shape.
_THICK, _THICKER = 0.11, 0.145
_CLEARER = 0.6  # A quarter that ends up no thinner than this share shows close walls, not noise.
# The mean height over its RMS, from which walls have merged. Gaussian noise has up to 0.81 about an
# even surface. It has less about one that stays thick: by these multiples of the thickness.
_TWO_SIDED, _IF_THICK = np.array([0.811, 0.816]), np.array([1.0, 0.5])
_FEWEST_IN_QUARTER = 200  # About the points that one answer of the filter draws on.
# A quarter that stays thicker has more shape to lose. Its result then needs deeper noise, in its
# own spacings, to begin fading in.
_DEEP, _DEEP_IF_BLAMED, _FADE = ((0.003, 0.009), (0.28, 0.5)), 0.05, 0.12
_DEPTH_RINGS = 4  # Over these the depth of the noise is averaged.
_MOST_HALVINGS = 3  # Of the resolution. They reach noise of more than ten spacings.
_SCANNER_HALVINGS = 2  # A depth camera's far steps are several spacings high, but not thick.


def denoise_cloud(
    surface: Surface, noise: float, scanner: bool, progress: _Progress
) -> tuple[Array, float]:
    """The correction for each point, and the noise level: measured if 0, and in spacings."""
    correction = np.zeros_like(surface.points)
    outliers = find_outliers(surface.points, close=False)
    kept, left = np.flatnonzero(~outliers), np.flatnonzero(outliers)
    if len(kept) < _FEWEST_POINTS:
        return correction, 0.0
    points, lots = rows(surface.points, kept), scipy.special.ndtr(surface.probe()[kept])
    found = _at_best_scale(points, lots, noise, scanner, 0, progress)
    strength, noise = gate.strength(found.heights, found.trust, noise)
    correction[kept] = found.shift * strength[:, None]
    clean = points + correction[kept]
    tree = scipy.spatial.cKDTree(clean, balanced_tree=False, compact_nodes=False)
    radius = max(_NEARBY * noise, _NEARBY_SPACINGS) if noise else 0
    gap, near = tree.query(surface.points[left], distance_upper_bound=radius)
    nearby, near, gap = (part[np.isfinite(gap)] for part in (left, near, gap))
    heights = dots(clean[near] - surface.points[nearby], found.normals[near])
    tail, reach = gap < _TAIL * noise, _TAIL
    strays = np.array([len(left) - tail.sum(), np.sum(np.abs(heights) > _TAIL * noise)])
    if (strays / len(kept) > _LITTERED).all():
        correction[find_outliers(surface.points)], reach = 0, _TAIL_AMONG_STRAYS
    else:  # The far tail of deep noise looks like outliers, and would be left as a haze.
        correction[nearby] = found.normals[near] * (heights * strength[near] * tail)[:, None]
    # Next to an edge a stray can hide, until the filter shows how far off it was.
    correction[kept[np.abs(found.heights) > reach * np.maximum(noise, found.level)]] = 0
    return correction, noise


class _Filtered:
    """The `shift` of each point, which the filter takes on from `start`, and what it shows."""

    def __init__(
        self, points: Array, start: Array, noise: float, scanner: bool, progress: _Progress
    ) -> None:
        cloud = Points(points + start)
        roughness = cloud.planes()[1]
        self.thickness = np.median(roughness)
        settings = network.conditions(cloud.spacing, scanner, noise)
        odds = network.run(network.trained("cloud"), cloud, settings, progress)[0]
        normals, thickness = cloud.planes()
        self.normals, self.thickness_left = normals[:, :3], np.median(thickness)
        self.shift = start + (cloud.values - cloud.given)[:, :3]
        self.heights = dots(self.shift, self.normals)
        depth = cloud.blur(np.abs(self.heights), _DEPTH_RINGS)
        self.depth, self.level = depth / cloud.spacing, depth * np.sqrt(np.pi / 2)  # If Gaussian.
        self.trust = np.ones_like(odds)
        if not (noise or scanner or start.any()):
            self.trust = gate.trust(cloud, odds, self.heights, roughness)


def _with_walls_apart(split: _Filtered, direct: _Filtered) -> _Filtered:
    """The quarters' result, or the `direct` one as far as they took a wall's sides for noise."""
    heights = np.abs(split.heights) / (split.level + 1e-20)
    evenness = heights.mean() / np.sqrt(np.mean(heights**2))
    merged = smoothstep(evenness, *_TWO_SIDED - _IF_THICK * split.thickness_left)
    if merged == 1:
        return direct
    split.shift += merged * (direct.shift - split.shift)
    split.heights = dots(split.shift, split.normals)
    return split


def _at_best_scale(
    points: Array, lots: Array, noise: float, scanner: bool, halvings: int, progress: _Progress
) -> _Filtered:
    """Where noise is deeper than a neighbourhood is wide, first filter each quarter on its own.

    A quarter has twice the spacing. `lots`, from 0 to 1, draw the quarters.
    """
    quarter, lots = np.divmod(4 * lots, 1)
    members = [np.flatnonzero(quarter == k) for k in range(4)]
    can_split = halvings < _MOST_HALVINGS and min(map(len, members)) > _FEWEST_IN_QUARTER

    def span(start: float, end: float) -> _Progress:
        return lambda fraction: progress(start + fraction * (end - start))

    start, direct = np.zeros_like(points), None
    if not (can_split and scanner and halvings < _SCANNER_HALVINGS):
        direct = _Filtered(points, start, noise, scanner, span(0, 0.5))
        if not (can_split and direct.thickness > (_THICKER if halvings else _THICK)):
            return direct
    for k, own in enumerate(members):
        part = span(0.5 + k / 16, 0.5 + (k + 1) / 16)
        few = _at_best_scale(points[own], lots[own], noise, scanner, halvings + 1, part)
        if direct and k == 0 and few.thickness_left > _CLEARER * direct.thickness_left:
            return direct
        least = _DEEP_IF_BLAMED if scanner else np.interp(few.thickness_left, *_DEEP)
        share = smoothstep(few.depth - least, 0, _FADE)
        # Sliding would even out each quarter, but not the whole.
        start[own] = few.normals * (few.heights * share)[:, None]
    split = _Filtered(points, start, 0, scanner, span(0.75, 1))
    return _with_walls_apart(split, direct) if direct and not halvings else split
