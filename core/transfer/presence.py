"""What a target has of the source's relief already.

`own` is the offset of each target vertex from the source's base, and `layers` are the source's at
the target's vertices. Relief that is unlike the source's does not count: it is the target's form.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra, laplacian
from scipy.sparse.linalg import spsolve

from ..arrays import Array, dots, rows, smoothstep, unit
from ..graph import edge_vectors, unique_edges, weighted_graph
from .shape import Shape

_PATCHES = 800  # At most. Each is then about a thirtieth of the model across.
_PATCH_VERTICES = 60  # At least: enough to tell the layers apart.
_MOST_EDGES = 400_000
_TIE = 0.003  # Between next layers, in case they are too alike to tell apart.
_BEYOND_CHANCE = (0.15, 0.4)  # The share of some layer that shows the target to have any.
_COPIED = (0.2, 0.6)  # The share of some layer that shows the target to be a copy of the source.
_INCOMPLETE = (0.85, 0.6)  # The share of a layer below which the copy needs mending at that size.
_OWN_FEATURE = (4, 2)  # A flaw with this many times the energy of the source's layer is meant.


def presence(target: Shape, own: Array, layers: Array, sizes: Array, matched: Array) -> Array:
    """The share of each layer that the target has around each vertex, from 0 to 1.

    It is a regression of slopes, patch by patch. In heights, form would drown the fine layers.
    """
    count, edges = len(layers), target.surface.edges
    patch, patches = _patches(target)
    borders = unique_edges(patch[edges], patches)
    edges = edges[:: -(-len(edges) // _MOST_EDGES)]
    normals = unit(rows(target.normals, edges).sum(axis=1)) * matched[edges].min(axis=1)[:, None]
    slopes = np.array([dots(edge_vectors(values, edges), normals) for values in (*layers, own)])
    slopes /= np.sqrt(np.mean(slopes**2)) + 1e-300
    owner = patch[edges[:, 0]]
    sums = np.array([[np.bincount(owner, a * b, patches) for b in slopes] for a in slopes[:-1]]).T
    products, wanted = sums[:, :-1], sums[:, -1].ravel()
    energy = np.einsum("pkk->k", products) / patches + 1e-9
    # A layer is judged over several of its features, however many patches that takes.
    width = float(np.sqrt(np.sum(target.edge**2) / patches))
    ties = laplacian(weighted_graph(patches, borders, np.ones(len(borders))).adjacency)
    ties = sparse.kron(ties, sparse.diags(energy * (0.02 + (sizes / width) ** 2)))

    def solve(blocks: Array) -> Array:
        system = (blocks + 1e-4 * np.diag(energy), np.arange(patches), np.arange(patches + 1))
        return spsolve((sparse.bsr_matrix(system) + ties).tocsc(), wanted).reshape(patches, count)

    steps = np.diff(np.eye(count), axis=0) * np.sqrt(np.minimum(energy[1:], energy[:-1]))[:, None]
    shares = solve(products + _TIE * steps.T @ steps).clip(0, 1)
    # Judged each on its own, the shares are less exact, but also less prone to chance.
    alone = solve(np.abs(products).sum(axis=2, keepdims=True) * np.eye(count))
    shares *= smoothstep(alone.max(axis=1, keepdims=True), *_BEYOND_CHANCE)
    return target.smoothed(shares[patch], width / 2).T


def flaws_of_copy(target: Shape, own: Array, layers: Array, sizes: Array, present: Array) -> Array:
    """`(count, n)` heights by which a rough copy of the source, like a retopology, is off.

    They count only at the sizes that the copy does not have in full.
    """
    flaws = np.zeros(present.shape, np.float32)
    copied = smoothstep(present.max(axis=0), *_COPIED)
    if not copied.any():
        return flaws
    rest = dots(own - np.einsum("kn,kni->ni", present, layers), target.normals)
    for k in reversed(range(len(layers))):
        flaw = rest - target.smoothed(rest, sizes[k] / 2)
        flaw -= target.smoothed(flaw, sizes[k] / 2)
        rest -= flaw
        squares = np.column_stack([flaw**2, dots(layers[k], layers[k])]) / sizes[k] ** 2
        mine, theirs = target.smoothed(squares, sizes[k] / 2).T
        small = smoothstep(mine / np.maximum(theirs, 1e-20), *_OWN_FEATURE)
        flaws[k] = flaw * small * copied * smoothstep(present[k : k + 2].min(axis=0), *_INCOMPLETE)
    return flaws


def _patches(shape: Shape) -> tuple[Array, int]:
    """The patch of each vertex, and their number. Scraps that have no seed share one."""
    count, links = len(shape.points), shape.surface.links.adjacency
    wanted = min(count // _PATCH_VERTICES + 1, _PATCHES)
    seeds = np.random.default_rng(0).choice(count, wanted, replace=False)
    nearest = dijkstra(links, indices=seeds, min_only=True, return_predecessors=True)[2]
    labels, patch = np.unique(nearest, return_inverse=True)
    return patch, len(labels)
