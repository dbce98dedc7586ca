"""Vertices that move as one. Faces between them can neither fold nor newly cross.

Evening out only ever approaches that, which is too slow for faces that all but touch at rest.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...arrays import Array, lengths, rows

_NOTICEABLE = 1e-3  # Spacings.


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

    def hold(self, fields: Iterable[Array], changed: Array) -> Array:
        """Give each body with a `changed` vertex one value of each field. Returns their vertices.

        Those that this moves noticeably are marked as changed. A large body hardly moves.
        """
        pick = np.isin(self._body, self._body[changed[self._vertices]])
        vertices, body = self._vertices[pick], self._body[pick]
        if len(vertices) == 0:
            return vertices
        weights = 1 / (self._freedom[vertices].astype(np.float64) + 1e-20)
        weights /= np.bincount(body, weights)[body]
        averaging = sparse.csr_matrix((weights, (body, np.arange(len(body)))))
        for values in fields:
            before = rows(values, vertices)
            values[vertices] = after = rows((averaging @ before).astype(values.dtype), body)
            changed[vertices[lengths(after - before) > _NOTICEABLE]] = True
        return vertices
