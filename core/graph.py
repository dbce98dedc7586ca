"""Weighted graphs, and the gradient on them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .arrays import Array, in_chunks, lengths, require_above, rows, sum_by
from .choices import WEIGHTS
from .errors import DetailLayersError
from .threads import search_threads

_EPSILON = 1e-4  # Keeps inverse distances finite (jmiv2013 §6.3.1).


class Graph:
    """An undirected graph with positive weights. It may have several parts and isolated vertices.

    Build one with a `from_` method. Solvers keep their set-up on the graph, so reuse it, and do not
    change `adjacency`. Each of its rows is sorted, and has no neighbour twice.
    """

    def __init__(
        self, adjacency: sparse.csr_matrix, areas: Array | None = None, widths: Array | None = None
    ) -> None:
        if not adjacency.has_canonical_format:
            # SciPy's search for strongly connected parts never ends on repeated entries.
            adjacency = adjacency.copy()  # Another matrix may share its pattern.
            adjacency.sum_duplicates()
        self.adjacency = adjacency
        # What each vertex counts for in smoothing and diffusion. The public graphs have ones.
        self.areas = np.ones(adjacency.shape[0]) if areas is None else areas
        # The factor of each vertex's term in the total variation.
        self.widths = np.sqrt(self.areas) if widths is None else widths
        self._cache: dict[Any, Any] = {}

    @property
    def vertex_count(self) -> int:
        return int(self.adjacency.shape[0])

    @classmethod
    def from_adjacency(cls, weights: Any) -> Graph:
        """Use a symmetric matrix of non-negative weights as given. Its diagonal has no effect."""
        try:
            matrix = sparse.csr_matrix(weights, dtype=np.float64, copy=True)
        except (TypeError, ValueError) as error:
            raise DetailLayersError(f"The weights must be a square matrix: {error}") from error
        if matrix.shape[0] != matrix.shape[1]:
            raise DetailLayersError(f"The weights have shape {matrix.shape}. Pass a square matrix.")
        matrix.sum_duplicates()
        if not np.isfinite(matrix.data).all() or (matrix.data < 0).any():
            raise DetailLayersError("Some weights are negative or not finite. Use weights ≥ 0.")
        if matrix.nnz:
            mismatch = np.abs((matrix - matrix.T).data).max(initial=0)
            if mismatch > 1e-6 * matrix.data.max():
                raise DetailLayersError("The weights are not symmetric. Pass (W + W.T) / 2.")
            if mismatch:
                matrix = (matrix + matrix.T) / 2
            if matrix.diagonal().any():
                matrix = (matrix - sparse.diags(matrix.diagonal())).tocsr()
        matrix.eliminate_zeros()
        return cls(matrix)

    @classmethod
    def from_edges(
        cls,
        positions: ArrayLike,
        edges: ArrayLike,
        weights: str = "inverse_distance",
        sigma: float | None = None,
    ) -> Graph:
        """Join `(n, d)` positions by `(m, 2)` vertex pairs. Repeats and loops are ignored.

        `weights` names a function of the edge length `d`: `inverse_distance` 1/(d + 1e-4),
        `inverse_square` 1/(d² + 1e-4), `inverse_one_plus` 1/(1 + d), `gaussian` exp(−d²/σ²) with σ
        the mean length unless given, or `uniform`.
        """
        points = _as_points(positions)
        pairs = np.asarray(edges)
        if pairs.size == 0:
            pairs = np.empty((0, 2), np.int32)
        if pairs.ndim != 2 or pairs.shape[1] != 2 or pairs.dtype.kind not in "iu":
            raise DetailLayersError("The edges must be whole numbers in an array of shape (m, 2).")
        if pairs.size and (pairs.min() < 0 or pairs.max() >= len(points)):
            raise DetailLayersError(
                f"An edge names a missing vertex. Use indices from 0 to {len(points) - 1}."
            )
        pairs = unique_edges(pairs, len(points))
        distance = edge_lengths(points, pairs)
        return weighted_graph(len(points), pairs, distance_weights(distance, weights, sigma))

    @classmethod
    def from_faces(
        cls,
        positions: ArrayLike,
        faces: Iterable[Sequence[int]],
        weights: str = "inverse_distance",
        sigma: float | None = None,
    ) -> Graph:
        """Join positions along the sides of triangles, quads or n-gons. See `from_edges`."""
        if isinstance(faces, np.ndarray) and faces.ndim == 2:
            edges = face_sides(faces)
        else:
            edges = np.array([(face[k - 1], face[k]) for face in faces for k in range(len(face))])
        return cls.from_edges(positions, edges, weights, sigma)

    @classmethod
    def from_points(
        cls,
        positions: ArrayLike,
        k: int = 10,
        weights: str = "inverse_distance",
        sigma: float | None = None,
    ) -> Graph:
        """Join each point to its `k` nearest, or to all if there are fewer. See `from_edges`."""
        points = _as_points(positions)
        return cls.from_edges(points, neighbor_edges(nearest(points, k)[1]), weights, sigma)

    @cached_property
    def _parts(self) -> tuple[int, Array]:
        return connected_components(self.adjacency, directed=True, connection="strong")


def _as_points(positions: ArrayLike) -> Array:
    points = np.asarray(positions, np.float64)
    if points.ndim != 2:
        raise DetailLayersError(f"The positions have shape {points.shape}. Pass shape (n, d).")
    if not np.isfinite(points).all():
        raise DetailLayersError("The positions hold NaN or infinity. Remove those points first.")
    return points


def face_sides(faces: Array) -> Array:
    """The directed sides of `(m, corners)` faces, face by face."""
    sides = np.empty((2, *faces.shape), np.int32 if faces.dtype.kind in "iu" else faces.dtype)
    sides[0], sides[1, :, :-1], sides[1, :, -1] = faces, faces[:, 1:], faces[:, 0]
    return sides.reshape(2, -1).T


def unique_edges(pairs: Array, count: int) -> Array:
    """Each undirected edge once, lower index first, sorted, without loops."""
    low, high = np.minimum(*pairs.T), np.maximum(*pairs.T)
    matrix = sparse.csr_matrix((low != high, (low, high)), shape=(count, count))
    matrix.eliminate_zeros()
    return np.stack([edge_sources(matrix), matrix.indices]).T


def edge_sources(matrix: sparse.csr_matrix) -> Array:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def with_entries(matrix: sparse.csr_matrix, entries: Array) -> sparse.csr_matrix:
    """Other entries on the same pattern. It is shared, so do not prune or sort the result."""
    return sparse.csr_matrix((entries, matrix.indices, matrix.indptr), matrix.shape)


def row_max(matrix: sparse.csr_matrix, entries: Array) -> Array:
    """The largest of `entries` in each row of the matrix, or 0 for an empty row."""
    result = np.zeros(matrix.shape[0], entries.dtype)
    filled = np.diff(matrix.indptr) > 0
    result[filled] = np.maximum.reduceat(entries, matrix.indptr[:-1][filled])
    return result


def edge_vectors(values: Array, edges: Array) -> Array:
    """The second end's value minus the first end's, for each edge."""
    difference = rows(values, edges[:, 1])
    difference -= rows(values, edges[:, 0])
    return difference


def edge_lengths(values: Array, edges: Array) -> Array:
    values = np.ascontiguousarray(values)
    return in_chunks(lambda part: lengths(edge_vectors(values, part)), edges)


def weighted_graph(count: int, edges: Array, weights: Array, areas: Array | None = None) -> Graph:
    """The graph of edges that are each listed once. Those of weight 0 are left out."""
    half = sparse.csr_matrix((weights, tuple(edges.T)), shape=(count, count))
    return Graph(half + half.T, areas)


def distance_weights(distance: Array, kind: str, sigma: float | None = None) -> Array:
    """The weights that `Graph.from_edges` describes."""
    if kind not in WEIGHTS:
        raise DetailLayersError(f"Unknown weights {kind!r}. Use one of: {', '.join(WEIGHTS)}.")
    if kind == "inverse_distance":
        return 1 / (distance + _EPSILON)
    if kind == "inverse_square":
        return 1 / (distance**2 + _EPSILON)
    if kind == "inverse_one_plus":
        return 1 / (1 + distance)
    if kind == "uniform" or not distance.any():
        return np.ones_like(distance)
    sigma = float(distance.mean()) if sigma is None else sigma
    require_above("sigma", sigma)
    return np.exp(-((distance / sigma) ** 2))


def nearest(points: Array, k: int) -> tuple[Array, Array]:
    """Distances to and indices of each point's nearest points, `(n, ≤ k + 1)`, itself included."""
    require_above("k", k, 1, or_equal=True)
    if len(points) < 2:
        return np.zeros((len(points), 1)), np.zeros((len(points), 1), np.int32)
    ranks = min(int(k) + 1, len(points))
    tree = scipy.spatial.cKDTree(points, balanced_tree=False, compact_nodes=False)
    # The tree cannot split a stack of equal points, and would compare each with all the others.
    # Equal points get the same answer, so ask once for each; the tree's order is also the fastest.
    order = tree.indices
    ordered = rows(points, order)
    fresh = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    distance, index = tree.query(ordered[fresh], ranks, workers=search_threads())
    answer = np.empty(len(points), np.intp)
    answer[order] = np.cumsum(fresh) - 1
    return rows(distance, answer), rows(index.astype(np.int32), answer)


def neighbor_edges(index: Array) -> Array:
    """The pairs `(i, index[i, k])`."""
    sources = np.repeat(np.arange(len(index), dtype=np.int32), index.shape[1])
    return np.stack([sources, index.ravel()]).T


def part_means(graph: Graph, values: Array) -> Array:
    """For each vertex, the mean of `(n, channels)` values over its connected part."""
    count, part = graph._parts
    areas = graph.areas[:, None]
    return rows(sum_by(part, values * areas, count) / sum_by(part, areas, count), part)


def degrees(graph: Graph) -> Array:
    """The sum of the weights at each vertex."""
    return graph.adjacency @ np.ones(graph.vertex_count)


def gradient_matrix(graph: Graph) -> sparse.csr_matrix:
    """`(∇u)_ij = √w_ij (u_j − u_i)`, with one row per stored entry of the adjacency matrix."""
    matrix = graph.adjacency
    root = np.sqrt(matrix.data, dtype=np.float64)
    ends = np.stack([edge_sources(matrix), matrix.indices], axis=1)
    return sparse.csr_matrix(
        (np.stack([-root, root], axis=1).ravel(), ends.ravel(), np.arange(matrix.nnz + 1) * 2),
        shape=(matrix.nnz, graph.vertex_count),
    )


def vertex_sums(graph: Graph, entries: Array, coupled: bool) -> Array:
    """Add `(entries, channels)` values per source vertex, and over the channels when coupled."""
    matrix = graph.adjacency
    adder = sparse.csr_matrix(
        (np.ones(matrix.nnz), np.arange(matrix.nnz), matrix.indptr),
        shape=(graph.vertex_count, matrix.nnz),
    )
    return adder @ (entries.sum(axis=1, keepdims=True) if coupled else entries)


def vertex_norms(graph: Graph, field: Array, coupled: bool) -> Array:
    """`‖p_i‖` of an edge field: `(n, 1)` when coupled, else `(n, channels)`."""
    return np.sqrt(vertex_sums(graph, field**2, coupled))


def per_edge(graph: Graph, values: Array) -> Array:
    """Repeat each vertex's row for every edge that leaves it."""
    return np.repeat(values, np.diff(graph.adjacency.indptr), axis=0)
