"""Removing noise from a point cloud, with no setting to tune."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Array, dots, lengths, rows, smoothstep, unit
from ...graph import (
    edge_lengths,
    edge_vectors,
    nearest,
    neighbor_edges,
    unique_edges,
    weighted_graph,
)
from ...progress import Reporter
from ...risk_blend import best_of_three
from ...solvers.diffusion import diffuse
from ..orientation import oriented
from ..surface import Surface

_FEWEST_POINTS = 50
_MOST_SAMPLES = 4000
_CHUNK = 20_000
_PASSES = 3
_CREASE = 0.45  # The distance between unit normals, about 26°, at which points begin to part.


def denoise_cloud(surface: Surface, noise: float, reporter: Reporter) -> tuple[Array, float]:
    """The correction for each point, and the noise level: estimated if 0, and in spacings.

    Each pass fits normals to the last result, smooths them between creases, and moves the noisy
    points along them onto a surface with those normals.
    """
    points = surface.points
    linked = np.diff(surface.links.adjacency.indptr) > 0  # Outliers stay where they are.
    if linked.sum() < _FEWEST_POINTS:
        return np.zeros_like(points), 0.0
    noisy, trust = points[linked], 1.0
    if not noise:
        noise = _estimate_noise(noisy)
        trust = surface.trust_in(noise)
    if trust == 0:
        return np.zeros_like(points), 0.0
    guide = noisy
    for done in range(_PASSES):
        reporter.stage("Fitting the surface", 0.2 + 0.7 * done / _PASSES)
        guide = _project(noisy, guide, surface.probe()[linked], noise, first=done == 0)
    correction = np.zeros_like(points)
    correction[linked] = trust * (guide - noisy)
    return correction, noise


def _estimate_noise(points: Array) -> float:
    """The scatter about local quadrics, in neighbourhoods wide enough to be flatter than noise."""
    tree = cKDTree(points)
    # Ranks by distance from the centre pick the same samples in any vertex order.
    samples = points[np.argsort(lengths(points))[:: -(-len(points) // _MOST_SAMPLES)]]
    for count in (12, 24, 48, 96):
        count = min(count, len(points))
        near = rows(points, tree.query(samples, count, workers=-1)[1])
        near -= near.mean(axis=1, keepdims=True)
        spread, axes = np.linalg.eigh(near.transpose(0, 2, 1) @ near)
        height, x, y = (near @ axes).transpose(2, 0, 1)
        basis = np.linalg.qr(np.stack([x**0, x, y, x * x, x * y, y * y], axis=2))[0]
        left = dots(height, height) - np.sum(np.einsum("sk,skb->sb", height, basis) ** 2, axis=1)
        noise = np.sqrt(max(np.median(left), 0) / (count - 6.7))  # The median of a χ².
        if noise < 0.3 * np.sqrt(np.median(spread[:, 1]) / count):
            break
    return float(noise)


def _planes(points: Array, index: Array) -> tuple[Array, Array, Array]:
    """The centre, normal and mean squared distance of the best plane through each neighbourhood."""
    parts = []
    for start in range(0, len(points), _CHUNK):
        near = rows(points, index[start : start + _CHUNK])
        centre = near.mean(axis=1)
        near -= centre[:, None]
        spread, axes = np.linalg.eigh(near.transpose(0, 2, 1) @ near / index.shape[1])
        parts.append((centre, axes[:, :, 0], np.maximum(spread[:, 0], 0)))
    centres, normals, errors = map(np.concatenate, zip(*parts, strict=True))
    return centres, normals, errors


def _sharp_normals(points: Array, index: Array, noise: float) -> Array:
    """Plane normals. A point whose plane straddles a corner takes a neighbour's."""
    centres, normals, errors = _planes(points, index)
    best, lowest = np.arange(len(points)), np.full(len(points), np.inf)
    for other in index.T:
        distance = dots(points - rows(centres, other), rows(normals, other))
        cost = errors[other] + 0.25 * distance**2
        best, lowest = np.where(cost < lowest, other, best), np.minimum(cost, lowest)
    borrowed = rows(normals, best)
    borrowed *= np.where(dots(borrowed, normals) < 0, -1, 1)[:, None]
    straddles = smoothstep(errors / (errors[best] + 0.1 * noise**2), 1.8, 2.8)
    return unit(normals + straddles[:, None] * (borrowed - normals))


def _project(noisy: Array, guide: Array, probe: Array, noise: float, first: bool) -> Array:
    count = int(np.clip(14 + 100 * noise * (1.5 if first else 1), 14, 120))
    distance, index = nearest(guide, count)
    normals = _sharp_normals(guide, index, noise)
    radius = distance[:, 10]
    close = distance[:, :11] <= 4 * radius[index[:, :11]]
    edges = unique_edges(neighbor_edges(index[:, :11])[close.ravel()], len(guide))
    normals = oriented(normals, edges)
    one, other = rows(normals, edges[:, 0]), rows(normals, edges[:, 1])
    weights = np.exp(-((lengths(one - other) / _CREASE) ** 4))
    weights[weights < 1e-3] = 0
    graph = weighted_graph(len(guide), edges, weights)
    # Eleven or so neighbours at distance 1 make diffusion reach √(3·time).
    time = (0.4 + 5 * noise) ** 2 / 3 / float(np.median(edge_lengths(guide, edges))) ** 2
    # The height of a point over its neighbour's plane, with the mean of both normals, is zero on
    # any sphere or cylinder. So the heights that explain it hold noise, and no shrinkage.
    rise = dots(edge_vectors(noisy, edges), unit(one + other)) * weights
    inflow = np.bincount(edges[:, 1], rise, len(guide)) - np.bincount(edges[:, 0], rise, len(guide))
    changes, responses = np.transpose(
        [
            diffuse(graph, np.stack([-t * inflow, probe], axis=1), t, 0.01 / (1 + 10 * t))
            for t in (time / 10, time / 2.5, 2 * time)
        ]
    )
    blend = best_of_three(changes, responses - probe[:, None], probe, noise)
    return noisy + (changes @ blend)[:, None] * normals
