"""Bending a source onto a target whose form differs a little.

This is point-to-plane ICP, from the source's smooth base. The bend has two parts, both given on a
coarse lattice: a shift, and a swell along the normals. Swelling is cheaper, so the source slides
only where features of both surfaces call for it.
"""

from __future__ import annotations

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Array, dots, lengths
from ..errors import DetailLayersError
from .locate import REACH, SideFinder
from .shape import Shape, size_of

SAMPLES = 12_000  # Of the target: some twenty for each node of the lattice.

_SOURCE_SAMPLES = 60_000  # Dense enough that the nearest one lies on the same feature.
_CELL = 1 / 14  # Of the size. A bend any finer would be detail.
_SAMPLES_ACROSS = 6  # At least, of a cell.
# The costs are relative to a miss at a node's samples. Stiffness falls from round to round, so that
# the whole is in place before its parts move.
_STIFFNESS = (30, 5, 1, 0.3, 0.1, 0.03, 0.01, 0.003, 0.003)
_SWELLING = 0.1  # Of the stiffness.
_SLIDING = 1e-4  # Keeps a featureless surface from drifting along itself.
_LEAST_OVERLAP = 0.02  # Of the smaller surface. Less is a chance touch.
_CORNERS = np.array(list(itertools.product((0, 1), repeat=3)))


class _Lattice:
    """The cells that hold some of the `points`, which are clamped to a box."""

    def __init__(self, points: Array, low: Array, high: Array, cell: float) -> None:
        place = (points.clip(low, high) - low) / cell
        shape = ((high - low) / cell).astype(np.int64) + 3
        strides = np.array([shape[1] * shape[2], shape[2], 1])
        cells, self._cell = np.unique(place.astype(np.int64) @ strides, return_inverse=True)
        keys = (cells[:, None] + _CORNERS @ strides).ravel()
        nodes, corners = np.unique(keys, return_inverse=True)
        self._corners, self._inside, self.count = corners.reshape(-1, 8), place % 1, len(nodes)
        pairs = [np.intersect1d(nodes + step, nodes, True, True)[1:] for step in strides]
        start, end = np.hstack(pairs)
        identity = sparse.identity(self.count, format="csr")
        differences = identity[end] - identity[start]
        self.roughness = differences.T @ differences

    def weights(self, index: Array) -> sparse.csr_matrix:
        """The matrix that takes values of the nodes to these points."""
        x, y, z = (np.stack([1 - part, part], axis=1) for part in self._inside[index].T)
        entries = np.einsum("mi,mj,mk->mijk", x, y, z).ravel()
        columns = self._corners[self._cell[index]].ravel()
        starts = np.arange(len(index) + 1) * 8
        return sparse.csr_matrix((entries, columns, starts), (len(index), self.count))


def face_alike(source: Shape, points: Array, normals: Array, size: float) -> Array:
    """Turn the source's parts that are inside out. Returns which points are within reach of it."""
    chosen, surface = source.samples(_SOURCE_SAMPLES), source.surface
    sides = SideFinder(source.points[chosen], source.normals[chosen], size)
    votes, near = [], np.zeros(len(points), bool)
    for facing in (normals, -normals):
        match = chosen[sides.nearest(points, facing)]
        agree = dots(source.normals[match], facing) > 0.5
        agree &= lengths(source.points[match] - points) < REACH * size + source.edge[match] / 2
        votes.append(np.bincount(surface.part[match], agree, surface.part_count))
        near |= agree
    # A thin part matches either way, and stays as it is.
    source.normals[(votes[1] > 2 * votes[0])[surface.part]] *= -1
    if near.mean() < _LEAST_OVERLAP * (size / max(size, size_of(points))) ** 2:
        raise DetailLayersError(
            "The two objects are too far apart. Move, turn and scale the target so that it lies "
            "on the source, within a few percent of its size."
        )
    return near


def bend(
    source: Shape, layers: Array, points: Array, normals: Array, size: float
) -> tuple[Array, Array]:
    """The shift of each source vertex, and the share of each layer that the target has overall.

    `points` and `normals` are samples of the target, and `size` is that of the smaller shape.
    """
    near = face_alike(source, points, normals, size)
    margin, tolerance = 2 * REACH * size, REACH * size
    box = points[near].min(axis=0) - margin, points[near].max(axis=0) + margin
    base = source.points - layers.sum(axis=0)
    cell = size * max(_CELL, _SAMPLES_ACROSS / np.sqrt(len(points)))
    lattice, chosen = _Lattice(base, *box, cell), source.samples(_SOURCE_SAMPLES)
    weights, facing, relief = lattice.weights(chosen), source.normals[chosen], layers[:, chosen]
    field, shares = np.zeros((lattice.count, 4)), np.zeros(len(layers))
    identity = sparse.identity(lattice.count)
    # All that lies beyond an open border matches it, and would stretch the source.
    rim = np.sqrt(len(base) / len(chosen)) * source.surface.spacing / 2
    inner = np.isinf(source.distance_to(source.surface.open_border(), rim))[chosen]
    for stiffness in _STIFFNESS:
        moved = base[chosen] + np.tensordot(shares, relief, 1) + _shift(weights @ field, facing)
        match = SideFinder(moved, facing, size).nearest(points, normals)
        gap, agreement = lengths(points - moved[match]), dots(facing[match], normals)
        usable = (gap < margin) & (agreement > 0) & inner[match]
        trust = usable / (1 + (gap / tolerance) ** 2) + 1e-9
        tolerance = max(tolerance / 1.5, 3 * float(np.median(gap[near])))
        factors = trust * np.vstack([normals.T, agreement])
        heights = trust * dots(relief[:, match], normals)
        blocks = [sparse.diags(factor) @ weights[match] for factor in factors]
        system = sparse.hstack([*blocks, sparse.csr_matrix(heights.T)], "csr")
        per_node = trust @ trust / np.count_nonzero(weights[match].T @ trust)
        shifting = per_node * (stiffness * lattice.roughness + _SLIDING * identity)
        swelling = per_node * stiffness * _SWELLING * (lattice.roughness + 0.01 * identity)
        damping = sparse.diags(1e-4 * dots(heights, heights) + 1e-12 * size**2)
        costs = system.T @ system + sparse.block_diag([*[shifting] * 3, swelling, damping])
        wanted = system.T @ (trust * dots(points - base[chosen[match]], normals))
        solution = splu(costs.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(wanted)
        field, shares = solution[: field.size].reshape(4, -1).T, solution[field.size :].clip(0, 1)
    return _shift(lattice.weights(np.arange(len(base))) @ field, source.normals), shares


def _shift(field: Array, normals: Array) -> Array:
    return field[:, :3] + field[:, 3:] * normals
