"""Removing noise from a point cloud: filter, check what was removed, and classify it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from ..arrays import Array, dots, rows
from ..geometry.surface import Surface
from ..outliers.find import off_surface
from .classifier import classify
from .features import cloud_features
from .filters.network import padded
from .filters.scales import FilteredCloud, filter_cloud
from .residual import check_residual, noise_level, share_within
from .ripple import flatten_cloud

_FEWEST_POINTS = 50  # Fewer do not show what their surface is.
_TAIL = 5.0  # Mean depths. Gaussian noise takes one point in 15,000 farther from its surface.
_WIDEST_GAP = 1.5  # Local spacings. A point farther from all others along the surface is beside it.


class Proposal(NamedTuple):
    """The filter's shift `along` the normals and `sideways`, and the `relief` that it would cost.

    All three are `(n, 4)`, in spacings. The `features` are for the classifier.
    """

    along: Array
    sideways: Array
    relief: Array
    features: list[Array]


def denoise_cloud(
    surface: Surface, noise: float, scanner: bool, progress: Callable[[float], None]
) -> tuple[Array, float]:
    """The `(n, 3)` correction, and the `noise` level: measured if 0, and in spacings.

    Outliers take no part, and stay unless they lie within the noise.
    """
    correction = np.zeros_like(surface.points)
    outliers = off_surface(surface.points)
    kept = np.flatnonzero(~outliers)
    if len(kept) < _FEWEST_POINTS:
        return correction, 0.0
    points, probe = rows(surface.points, kept), surface.probe()[kept]
    cloud = filter_cloud(points, scipy.special.ndtr(probe), noise, scanner, progress)

    if scanner:
        shift, trust = cloud.normals * cloud.heights()[:, None], np.ones(len(kept))
        shift += flatten_cloud(padded(points) + shift, cloud.normals)
    else:
        proposal = propose(cloud, probe, noise)
        verdict = classify("cloud", proposal.features)
        shift = proposal.along + proposal.relief * (1 - verdict.unchecked[:, None])
        shift += proposal.sideways * verdict.sideways[:, None]
        trust = verdict.noise
        del proposal
    heights = dots(shift, cloud.normals)
    if noise:
        trust = share_within(cloud.means, shift, heights, noise)

    # Next to an edge an outlier can hide, until the filter shows how far off it was.
    tail = _TAIL * cloud.depth
    correction[kept] = shift[:, :3] * (trust * (np.abs(cloud.heights()) <= tail))[:, None]
    if outliers.any() and trust.any():
        clean = points + correction[kept]
        correction[outliers] = _onto_surface(surface.points[outliers], clean, cloud, trust * tail)
    return correction, noise or noise_level(heights, trust)


def propose(cloud: FilteredCloud, probe: Array, noise: float) -> Proposal:
    """Split and check what the filter did. The `(n,)` `probe` is white noise."""
    along = cloud.normals * cloud.heights()[:, None]
    residual = check_residual(cloud.means, -along, probe, noise)
    return Proposal(along, cloud.shift - along, residual.relief, cloud_features(cloud, residual))


def _onto_surface(outliers: Array, clean: Array, cloud: FilteredCloud, tail: Array) -> Array:
    """The way onto the `clean` points, for the outliers that lie within the noise's `tail` there.

    The far tail of the noise looks like outliers, and would be left as a haze.
    """
    reach = np.hypot(tail, _WIDEST_GAP * cloud.spacing)
    tree = scipy.spatial.cKDTree(clean, balanced_tree=False, compact_nodes=False)
    gap, near = tree.query(outliers, distance_upper_bound=float(reach.max()))
    near[np.isinf(gap)] = 0
    normals = cloud.normals[near, :3]
    heights = dots(clean[near] - outliers, normals)
    within = (gap < reach[near]) & (np.abs(heights) < tail[near])
    return normals * np.where(within, heights, 0)[:, None]
