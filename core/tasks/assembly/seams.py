"""Seams, where the borders of meshes coincide: which tiles touch, and which normals agree there."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ...arrays import Array, dots, lengths
from ...sizes import SEAM_GAP

# Normals within one degree are one smooth normal. Blender stores custom normals this coarsely.
_AGREEING_COSINE = np.cos(np.radians(1))
_MOST_NORMALS = 16  # At one place. Any further ones agree with none.
_SWEEP = np.sqrt(np.array([2.0, 3.0, 5.0]) / 10)  # A unit vector that follows no row of a grid.


def seam_gap(border: Array) -> float:
    """The distance within which vertices coincide, given the `(edges, 2, 3)` ends of a border."""
    sizes = lengths(border[:, 0] - border[:, 1])
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return SEAM_GAP * float(np.median(sizes)) if len(sizes) else 0.0


def coincident(points: Array, gap: float) -> Array:
    """For each of the `(n, 3)` points a label below `n`, shared by those within `gap` of another.

    The points are sorted along a line, so that each is compared with few others.
    """
    if len(points) == 0:
        return np.empty(0, np.intp)
    with np.errstate(invalid="ignore"):  # A point that is not finite coincides with none.
        along = dots(points, _SWEEP)
        order = np.argsort(along)
        points = points[order]
        is_new = np.append(True, (points[1:] != points[:-1]).any(axis=1))
        points, along = points[is_new], along[order[is_new]]
        pairs = [np.empty((0, 2), np.intp)]
        candidates, step = np.arange(len(points) - 1), 1
        while len(candidates):
            candidates = candidates[along[candidates + step] - along[candidates] <= gap]
            close = candidates[lengths(points[candidates + step] - points[candidates]) <= gap]
            pairs.append(np.column_stack([close, close + step]))
            step += 1
            candidates = candidates[candidates + step < len(points)]
    labels = np.empty(len(order), np.intp)
    labels[order] = _components(len(points), np.concatenate(pairs))[np.cumsum(is_new) - 1]
    return labels


def touching_sets(
    borders: Sequence[Array], linked: Iterable[Sequence[int]] = ()
) -> list[list[int]]:
    """The numbers of the tiles in sets that are one surface each, in the order of the tiles.

    `borders` has for each tile the `(edges, 2, 3)` ends of its edges with one face, in the world.
    Tiles touch where their borders have a vertex in common. Each list of `linked` tiles ends up in
    one set as well.
    """
    pairs = [(tiles[0], other) for tiles in linked for other in tiles[1:]]
    links = np.vstack([np.array(pairs, np.intp).reshape(-1, 2), _touching_pairs(borders)])
    sets: dict[int, list[int]] = {}
    for tile, label in enumerate(_components(len(borders), links).tolist()):
        sets.setdefault(label, []).append(tile)
    return list(sets.values())


def _touching_pairs(borders: Sequence[Array]) -> Array:
    if sum(len(border) > 0 for border in borders) < 2:
        return np.empty((0, 2), np.intp)
    ends = np.concatenate(borders)
    tile = np.repeat(np.arange(len(borders)), [len(border) for border in borders])
    places = coincident(ends.reshape(-1, 3), seam_gap(ends)).reshape(-1, 2)
    # An edge that one tile has twice is a seam within that tile, and no part of its border.
    edges = np.column_stack([tile, np.sort(places, axis=1)])
    edges = edges[np.lexsort(edges.T)]
    repeats = (edges[1:] == edges[:-1]).all(axis=1)
    edges = edges[~(np.append(repeats, False) | np.append(False, repeats))]
    tile, places = np.repeat(edges[:, 0], 2), edges[:, 1:].ravel()
    one_tile = np.empty(2 * len(ends), np.intp)
    one_tile[places] = tile
    return np.column_stack([tile, one_tile[places]])[tile != one_tile[places]]


def agreeing_normals(places: Array, normals: Array) -> Array:
    """For each of the `(n, 3)` unit normals, the index of the first that agrees at its place.

    `places` has a label for each. Normals with the same result are shaded as one smooth surface.
    """
    leaders = np.arange(len(places))
    left = np.argsort(places, kind="stable")
    for _ in range(_MOST_NORMALS):
        if len(left) == 0:
            break
        is_first = np.append(True, np.diff(places[left]) != 0)
        first = left[is_first][np.cumsum(is_first) - 1]
        agrees = is_first | (dots(normals[left], normals[first]) > _AGREEING_COSINE)
        leaders[left[agrees]] = first[agrees]
        left = left[~agrees]
    return leaders


def _components(count: int, pairs: Array) -> Array:
    """For each of `count` nodes, the lowest node that the `(n, 2)` pairs connect it to."""
    labels = np.arange(count)
    while len(pairs := pairs[labels[pairs[:, 0]] != labels[pairs[:, 1]]]):
        roots = labels[pairs]
        np.minimum.at(labels, roots.max(axis=1), roots.min(axis=1))
        while not np.array_equal(labels, labels[labels]):
            labels = labels[labels]
    return labels
