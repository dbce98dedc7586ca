"""Vertices that move as one. Faces between them can neither fold nor newly cross.

Evening out only ever approaches that, which is too slow for faces that all but touch at rest.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...arrays import Array, sum_by


class Ties:
    """Bodies of tied vertices. One whose `freedom` is 0 holds its whole body."""

    def __init__(self, freedom: Array) -> None:
        self._freedom = freedom
        self._vertices, self._body = np.empty((2, 0), np.int64)

    def join(self, corners: Array) -> Array:
        """Make each row of vertices one body. Returns which of them were one already."""
        vertices = np.union1d(self._vertices, corners.astype(np.int64))
        body = np.arange(len(vertices)) + len(self._body)
        body[np.searchsorted(vertices, self._vertices)] = self._body
        bodies = body[np.searchsorted(vertices, corners)]
        links = bodies[:, 1:].ravel(), bodies[:, :-1].ravel()
        graph = sparse.csr_matrix((np.ones(len(links[0])), links), (2 * len(body),) * 2)
        joined = connected_components(graph, directed=False)[1][body]
        self._vertices, self._body = vertices, np.unique(joined, return_inverse=True)[1]
        return (bodies == bodies[:, :1]).all(axis=1)

    def hold(self, fields: Iterable[Array], changed: Array) -> None:
        """Give each body with a `changed` vertex one value of each field, and mark it changed."""
        pick = np.isin(self._body, self._body[changed[self._vertices]])
        if not pick.any():
            return
        vertices, body = self._vertices[pick], self._body[pick]
        weights = 1 / (self._freedom[vertices].astype(np.float64) + 1e-20)
        weights /= np.bincount(body, weights)[body]
        for values in fields:
            values[vertices] = sum_by(body, weights[:, None] * values[vertices], 0)[body]
        changed[vertices] = True
