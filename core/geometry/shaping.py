"""Keeping boosted layers from piercing thin parts or swelling the model.

The functions change float32 layers `(count, n, 3)`, coarsest first, in place.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from ..arrays import Array, cross, dots, in_chunks, lengths, rows, smoothstep, sum_by
from ..gains import BANDS
from ..graph import part_means, row_max
from ..solvers.diffusion import diffuse
from .surface import Surface

_THICKNESS_SHARE = 0.09  # At gain 3, two facing sides then close a third of the space between them.
_EDGE_SHARE = 0.12  # Of a band's largest size, counted in the local edge length.
_MOST_PROBES = 50_000


def _soft_limit(load: Array) -> Array:
    """About 1 for loads below 1, and 1/load above."""
    return 1 / np.sqrt(np.sqrt(1 + np.square(np.square(load, dtype=np.float32))))


def limit_heights(surface: Surface, layers: Array, sizes: Array, bands: list[str]) -> Array:
    """Fade layers where they are high for the thickness or the edge length there.

    Finer bands have first claim on the room. The fade is smooth, so that it leaves no marks.
    Returns the share of the coarsest layer that the mesh can resolve at each vertex.
    """
    count = len(surface.points)
    stride = -(-count // _MOST_PROBES)
    ranks = np.array([BANDS.index(band) for band in bands])
    heights = lengths(layers[:, ::stride])
    claims = np.stack([heights[ranks >= rank].sum(axis=0) for rank in range(3)], axis=1)
    reach = claims[:, 0] / _THICKNESS_SHARE
    thickness = _thickness(
        surface.points[::stride], surface.normals[::stride], surface.part[::stride], reach
    )
    band_sizes = np.array([max(sizes[ranks >= rank].max(), 4) for rank in range(3)])
    room = np.minimum(
        _THICKNESS_SHARE * thickness[:, None],
        _EDGE_SHARE * band_sizes * surface.local_spacing[::stride, None],
    )
    # The last column counts the probes, so that dividing by it fills the gaps between them.
    probes = np.zeros((count, 4))
    probes[::stride, :3] = np.minimum(claims / np.maximum(room, 1e-9), 8) ** 2
    probes[::stride, 3] = 1
    spread = diffuse(surface.graph, probes, surface.diffusion_time(2 * stride**0.5), 0.003)
    fade = _soft_limit(np.sqrt(np.abs(spread[:, :3]) / np.maximum(spread[:, 3:], 1e-6)))
    # Where edges are longer than a layer's features, it holds only the pattern of the mesh.
    longest = row_max(surface.links.adjacency, surface.links.adjacency.data)
    if surface.kind == "mesh":
        longest = np.maximum(surface.ring_mean(longest[:, None])[:, 0], longest / 2)
    else:
        longest = surface.local_spacing
    resolved = [_soft_limit((longest / max(0.9 * size, 2.2)) ** 3) for size in sizes]
    for layer, rank, share in zip(layers, ranks, resolved, strict=True):
        layer *= (fade[:, rank] * share)[:, None]
    return resolved[0]


def _thickness(points: Array, normals: Array, part: Array, reach: Array) -> Array:
    """The distance to the other side, found by shrinking a ball that touches each point.

    Only opposing surface of the same part counts, and only within about twice `reach`.
    """
    tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
    thickness = np.full(len(points), np.inf)
    for side in (1, -1):
        active, radius = np.arange(len(points)), reach
        for _ in range(4):
            here, normal = points[active], side * normals[active]
            other = tree.query(here + radius[:, None] * normal, workers=-1)[1]
            chord = points[other] - here
            diameter = dots(chord, chord) / np.maximum(dots(chord, normal), 1e-12)
            inside = (diameter < 2 * radius) & (dots(normals[active], normals[other]) < -0.2)
            inside &= part[active] == part[other]
            active, radius = active[inside], np.maximum(diameter[inside], 1e-6) / 2
            # The ball slips between coarse samples, so measure its contact along the normals.
            across = (normal - side * normals[other])[inside] / 2
            gap = np.abs(dots(chord[inside], across)) / np.maximum(dots(across, across), 0.1)
            thickness[active] = np.minimum(thickness[active], gap)
    return thickness


def border_fade(surface: Surface, reach: float) -> Array:
    """Weights that are 0 on open borders and rise to 1 within about `reach` spacings of them."""
    border = surface.open_border()
    if len(border) == 0:
        return np.ones(len(surface.points))
    distance = dijkstra(surface.links.adjacency, indices=border, min_only=True, limit=reach)
    return smoothstep(distance, 0, reach)


def _spanned(points: Array, corner: int, triangles: Array) -> Array:
    """The cross product of each triangle's other two corners."""
    return cross(rows(points, triangles[:, corner - 2]), rows(points, triangles[:, corner - 1]))


def keep_volume(surface: Surface, layers: Array, bands: list[str], offset: Array) -> None:
    """Add to each layer as much of the smooth field `offset` as keeps each part's volume.

    Volume is cubic in the gain. Its slope is set to zero, and then tilted so that the bend which is
    left is shared between gain 0 and gain 3 of Fine and Medium.
    """
    part, triangles = surface.part, surface.triangles
    points = (surface.points - part_means(surface.links, surface.points)).astype(np.float32)
    # The volume is taken about each part's centre, so at a border this is not `area_normals`.
    gradient: Any = sum(
        sum_by(triangles[:, k], in_chunks(partial(_spanned, points, k), triangles), len(points))
        for k in range(3)
    )

    def added(shift: Array) -> Array:
        return np.bincount(part, dots(shift, gradient), surface.part_count)

    def volume(points: Array) -> Array:
        products = in_chunks(
            lambda faces: dots(rows(points, faces[:, 0]), _spanned(points, 0, faces)), triangles
        )
        return np.bincount(part[triangles[:, 0]], products, surface.part_count)

    per_offset = added(offset)
    # A part that the offset hardly changes, like a crumpled scrap, is left alone.
    area = np.bincount(part, lengths(surface.area_normals), surface.part_count)
    inverse = per_offset / np.maximum(per_offset**2, (0.1 * area) ** 2 + 1e-30)
    for layer in layers:
        layer -= (added(layer) * inverse)[part, None].astype(np.float32) * offset
    finer = layers[bands.count("coarse") :]
    boosted = points + 2 * finer.sum(axis=0)
    swell = volume(boosted) - volume(points)
    energy = np.einsum("kij,kij->k", finer, finer) + 1e-30
    for layer, share in zip(finer, energy / energy.sum(), strict=True):
        layer -= (0.35 * share * swell * inverse)[part, None].astype(np.float32) * offset
