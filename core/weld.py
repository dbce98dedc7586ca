"""Finding rows that are equal, so that a seam or a stack of duplicates counts as one vertex."""

from __future__ import annotations

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .arrays import Array, rows


def weld(values: Array) -> tuple[Array, Array]:
    """Group equal rows. Returns the first row of each group, in order, and each row's group."""
    bits = (np.asarray(values, np.float64) + 0.0).view(np.uint64)  # Adding 0 turns −0 into 0.
    key = np.zeros(len(bits), np.uint64)
    for column in bits.T:
        key ^= column
        key ^= key >> np.uint64(29)
        key *= np.uint64(0x9E3779B97F4A7C15)
        key ^= key >> np.uint64(32)
    if np.diff(np.sort(key)).all():  # The usual case, and a sort without an order is far quicker.
        return np.arange(len(key)), np.arange(len(key), dtype=np.int32)
    order = np.argsort(key)
    fresh = np.append(True, np.diff(key[order]) != 0)[: len(order)]
    repeats = np.flatnonzero(~fresh)
    if (rows(bits, order[repeats]) != rows(bits, order[repeats - 1])).any():  # Two keys collide.
        order = np.lexsort(bits.T)
        fresh = np.append(True, np.diff(rows(bits, order), axis=0).any(axis=1))
    label = np.empty(len(order), np.int32)
    label[order] = np.cumsum(fresh) - 1
    return _by_first_row(label)


def weld_near(points: Array, candidates: Array, radius: float) -> tuple[Array, Array]:
    """Like `weld`, for those `candidates` that lie within `radius` of each other."""
    near = scipy.spatial.cKDTree(points[candidates]).query_pairs(radius, output_type="ndarray")
    if len(near) == 0:
        return np.arange(len(points)), np.arange(len(points), dtype=np.int32)
    links = sparse.csr_matrix((np.ones(len(near)), candidates[near].T), (len(points),) * 2)
    return _by_first_row(connected_components(links, directed=False)[1])


def _by_first_row(label: Array) -> tuple[Array, Array]:
    position = np.arange(len(label))
    first = np.full(label.max(initial=-1) + 1, len(label))
    first[label[::-1]] = position[::-1]
    leads = first[label] == position
    return np.flatnonzero(leads), (np.cumsum(leads, dtype=np.int32) - 1)[first[label]]
