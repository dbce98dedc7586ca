"""The classical denoisers that ours is measured against, written from their papers.

Each yields ever smoother results, so that the caller can keep the best.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numba import njit
from scipy import sparse
from scipy.spatial import cKDTree

from tools.measures import Array, face_normals

_ROUNDS = (1, 2, 3, 5, 8, 12, 20, 30, 50, 80)


def _corners(faces: Array) -> sparse.csr_matrix:
    starts = np.arange(len(faces) + 1) * 3
    return sparse.csr_matrix((np.ones(faces.size), faces.ravel(), starts))


def taubin(points: Array, faces: Array) -> Iterator[Array]:
    """Taubin 1995, with λ = 0.5 and μ = −0.53."""
    corners = _corners(faces)
    links = (corners.T @ corners > 0).astype(float) - sparse.identity(len(points))
    mean = sparse.diags(1 / (links @ np.ones(len(points)))) @ links
    for done in range(1, 2 * _ROUNDS[-1] + 1):
        for factor in (0.5, -0.53):
            points = points + factor * (mean @ points - points)
        if done in _ROUNDS or done == 2 * _ROUNDS[-1]:
            yield points


@njit(cache=True, fastmath=True)
def _fit(points: Array, faces: Array, normals: Array, steps: int) -> Array:
    """The vertex update of Sun et al. 2007."""
    points, shares = points.copy(), 1 / np.bincount(faces.ravel())
    for _ in range(steps):
        old = points.copy()
        for f in range(len(faces)):
            a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
            x, y, z = normals[f, 0], normals[f, 1], normals[f, 2]
            heights = (
                x * old[a, 0] + y * old[a, 1] + z * old[a, 2],
                x * old[b, 0] + y * old[b, 1] + z * old[b, 2],
                x * old[c, 0] + y * old[c, 1] + z * old[c, 2],
            )
            for k in range(3):
                i = faces[f, k]
                step = ((heights[0] + heights[1] + heights[2]) / 3 - heights[k]) * shares[i]
                points[i, 0] += step * x
                points[i, 1] += step * y
                points[i, 2] += step * z
    return points


@njit(cache=True, fastmath=True)
def _apart(values: Array, i: int, j: int) -> float:
    x, y, z = values[i, 0] - values[j, 0], values[i, 1] - values[j, 1], values[i, 2] - values[j, 2]
    return x * x + y * y + z * z


@njit(cache=True, fastmath=True)
def _filter(
    starts: Array, others: Array, weights: Array, normals: Array, guide: Array, width: float
) -> Array:
    result = np.empty_like(normals)
    for i in range(len(normals)):
        x = y = z = 0.0
        for k in range(starts[i], starts[i + 1]):
            j = others[k]
            weight = weights[k] * np.exp(np.float32(-_apart(guide, i, j) / (2 * width**2)))
            x, y, z = (
                x + weight * normals[j, 0],
                y + weight * normals[j, 1],
                z + weight * normals[j, 2],
            )
        length = np.sqrt(x * x + y * y + z * z) + 1e-30
        result[i, 0], result[i, 1], result[i, 2] = x / length, y / length, z / length
    return result


@njit(cache=True, fastmath=True)
def _guide(
    starts: Array,
    others: Array,
    patch_starts: Array,
    patch_edges: Array,
    edges: Array,
    normals: Array,
    means: Array,
) -> Array:
    """For each face, the mean normal of the most consistent patch that holds it."""
    jumps = np.array(
        [np.sqrt(_apart(normals, edges[k, 0], edges[k, 1])) for k in range(len(edges))]
    )
    scores, best = np.empty(len(normals)), np.arange(len(normals))
    for i in range(len(normals)):
        widest, largest, total = 0.0, 0.0, 1e-9
        for k in range(starts[i], starts[i + 1]):
            for m in range(starts[i], k):
                widest = max(widest, _apart(normals, others[k], others[m]))
        for k in range(patch_starts[i], patch_starts[i + 1]):
            largest, total = max(largest, jumps[patch_edges[k]]), total + jumps[patch_edges[k]]
        scores[i] = np.sqrt(widest) * largest / total
    for i in range(len(normals)):
        for k in range(starts[i], starts[i + 1]):
            if scores[others[k]] < scores[best[i]]:
                best[i] = others[k]
    return means[best]


def _unit(vectors: Array) -> Array:
    return vectors / (np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None] + 1e-30)


class NormalFilters:
    """Filters of the face normals over the faces that share a vertex."""

    def __init__(self, points: Array, faces: Array) -> None:
        self._points, self._faces = points, faces
        corners = _corners(faces)
        self._ring = (corners @ corners.T).tocsr()
        pairs = self._ring.tocoo()
        self._pairs = pairs.row, pairs.col
        self._edges = np.transpose(self._pairs)[(pairs.data == 2) & (pairs.row < pairs.col)]
        self._ring.data[:] = 1
        ends = (np.ones(self._edges.size), self._edges.ravel(), np.arange(len(self._edges) + 1) * 2)
        self._patches = self._ring @ sparse.csr_matrix(ends, (len(self._edges), len(faces))).T == 2
        centres = points[faces].mean(axis=1)
        step = np.linalg.norm(np.subtract(*centres[self._edges.T]), axis=1).mean()
        squares = np.sum((centres[pairs.row] - centres[pairs.col]) ** 2, axis=1)
        self._nearness = np.exp(-squares / (2 * step**2))

    def _measure(self, points: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        vectors, ring = face_normals(points, self._faces), self._ring
        weights = self._nearness * np.linalg.norm(vectors, axis=1)[ring.indices]
        return vectors, (ring.indptr, ring.indices, weights)

    def bilateral(self, width: float, fits: int) -> Iterator[Array]:
        """Zheng et al. 2011, the local scheme."""
        vectors, graph = self._measure(self._points)
        normals = _unit(vectors)
        for done in range(1, _ROUNDS[-1] + 1):
            normals = _filter(*graph, normals, normals, width)
            if done in _ROUNDS:
                yield _fit(self._points, self._faces, normals, fits)

    def guided(self, width: float) -> Iterator[Array]:
        """Zhang et al. 2015. The vertices follow after each round."""
        points, patches = self._points, (self._patches.indptr, self._patches.indices, self._edges)
        for done in range(1, _ROUNDS[-1] + 1):
            vectors, graph = self._measure(points)
            normals = _unit(vectors)
            guide = _guide(*graph[:2], *patches, normals, _unit(self._ring @ vectors))
            points = _fit(points, self._faces, _filter(*graph, normals, guide, width), 10)
            if done in _ROUNDS:
                yield points


def jet_fit(points: Array) -> Iterator[Array]:
    """Cazals and Pouget 2005: each point goes onto the quadric fitted to its nearest."""
    counts = (12, 18, 27, 40, 60, 90, 135, 200)
    index = cKDTree(points).query(points, counts[-1])[1]
    for count in counts:
        near = points[index[:, :count]] - points[:, None]
        near /= (scale := np.linalg.norm(near[:, -1], axis=1)[:, None])[:, None]
        centred = near - near.mean(axis=1, keepdims=True)
        axes = np.linalg.eigh(centred.transpose(0, 2, 1) @ centred)[1]
        height, x, y = (near @ axes).transpose(2, 0, 1)
        basis = np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=1)
        gram = basis @ basis.transpose(0, 2, 1) + 1e-9 * np.eye(6)
        yield (
            points + np.linalg.solve(gram, basis @ height[..., None])[:, 0] * scale * axes[:, :, 0]
        )
