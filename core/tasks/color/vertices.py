"""Jobs on the colours of a model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...arrays import Array, mean_by, rows
from ...color_spaces import to_lab, to_linear
from ...errors import DetailLayersError
from ...geometry.passes import expand
from ...geometry.surface import Surface, model_edges
from ...graph import (
    Graph,
    distance_weights,
    edge_lengths,
    edge_sources,
    per_edge,
    unique_edges,
    weighted_graph,
    with_entries,
)
from ...progress import Reporter
from ...weld import weld
from ..job import Job, Result
from .methods import Domain, method_for

_HARD_BORDER = 0.04  # In Oklab. Colours on one vertex that differ by less are the same paint.
_FAINTEST = 0.01  # The opacity below which a splat counts no less.
_SHORTEST = 0.25  # Spacings. Over a shorter link, a rounding step would pass for a steep slope.
_TIGHT = 2  # Times the typical weight, for links within a vertex, so that its colours move as one.


def run(job: Job, reporter: Reporter) -> Result:
    settings = job.settings
    model = {name: array for name, array in job.arrays.items() if name != "mirrors"}
    surface = Surface(model, reporter, job.weights, settings.graph, settings.neighbors)
    on_corners = "corner_colors" in job.arrays
    colors = job.arrays["corner_colors" if on_corners else "colors"][:, :3].astype(np.float64)
    colors = to_linear(colors) if job.encoding == "srgb" else colors
    finite = np.isfinite(colors).all(axis=1)
    if not finite.all():
        reporter.warn(
            f"{np.count_nonzero(~finite):,} colours are not finite. "
            "They were left out and stay unchanged."
        )
    vertex = surface.index[job.arrays["corner_vertices"]] if on_corners else surface.index
    vertex = np.where(finite, vertex, -1)
    if (vertex < 0).all():
        raise DetailLayersError("No colour is finite. Repair the attribute, or choose another.")
    graph, node = _color_graph(job, surface, vertex, colors)
    used = node >= 0
    values = mean_by(node[used], colors[used], graph.vertex_count)
    if "opacity" in job.arrays:
        opacity = np.nan_to_num(job.arrays["opacity"][used, None])
        graph = _weighed(graph, mean_by(node[used], opacity, graph.vertex_count)[:, 0])
    reporter.stage("Measuring colours", 0.1)
    domain = Domain(surface.size, surface.width, surface.spacing)
    if job.weights == "auto":
        points = np.zeros((graph.vertex_count, 3))
        points[node[used]] = rows(surface.points, vertex[used])
        links = np.stack([edge_sources(graph.adjacency), graph.adjacency.indices], axis=1)
        lengths = np.maximum(edge_lengths(points, links), _SHORTEST)
        domain = replace(domain, degree=surface.slope**2, lengths=lengths)
    method = method_for(job)(job, domain, graph, values, reporter)
    layers = method.layers(graph, values, reporter.span("Layers", 0.15, 1))
    return method.result(expand(layers, node))


def _color_graph(job: Job, surface: Surface, vertex: Array, colors: Array) -> tuple[Graph, Array]:
    """The graph for the colours, and the node of each element, or −1.

    On a mesh, a vertex gets one node for each colour on it, so that hard borders stay hard.
    """
    used = np.flatnonzero(vertex >= 0)
    if surface.kind != "cloud" and job.settings.graph == "auto":
        first, group = weld(np.column_stack([vertex[used], colors[used]]))
        if len(first) > len(np.unique(vertex[used[first]])):
            node = np.full(len(vertex), -1, np.int32)
            node[used] = group
            return _split_graph(job, surface, node, vertex[used[first]], colors[used[first]]), node
    present = np.bincount(vertex[used], minlength=len(surface.points)) > 0
    if present.all():
        return surface.graph, vertex
    graph = Graph(surface.graph.adjacency[present][:, present], surface.graph.areas[present])
    return graph, np.where(vertex >= 0, np.cumsum(present)[vertex] - 1, -1)


def _split_graph(job: Job, surface: Surface, node: Array, vertex: Array, colors: Array) -> Graph:
    """`vertex` and `colors` are per node."""
    if "corner_colors" in job.arrays:
        starts = job.arrays["face_starts"]
        following = np.arange(1, len(node) + 1)
        following[np.append(starts[1:], len(node)) - 1] = starts
        along = np.stack([node, node[following]], axis=1)
    else:
        along = node[model_edges(job.arrays)]
    along = unique_edges(along[(along >= 0).all(axis=1)], len(vertex))
    along = along[vertex[along[:, 0]] != vertex[along[:, 1]]]
    lab = to_lab(colors)
    if job.weights == "auto":
        along, weights = _surface_links(surface.graph, vertex, along, lab)
    else:
        weights = distance_weights(edge_lengths(surface.points, vertex[along]), job.weights, 1)
    # Chain the nodes of one vertex in order of lightness, and break the chain at hard borders.
    order = np.lexsort((lab[:, 0], vertex))
    across = np.stack([order[:-1], order[1:]], axis=1)
    ends = rows(vertex, across)
    across = across[(ends[:, 0] == ends[:, 1]) & (edge_lengths(lab, across) < _HARD_BORDER)]
    tight = np.full(len(across), _TIGHT * np.median(weights) if len(weights) else 1.0)
    edges, weights = np.vstack([along, across]), np.concatenate([weights, tight])
    shares = np.bincount(vertex)[vertex] if job.weights == "auto" else 1
    return weighted_graph(len(vertex), edges, weights, surface.graph.areas[vertex] / shares)


def _surface_links(graph: Graph, vertex: Array, along: Array, lab: Array) -> tuple[Array, Array]:
    """Share the graph's weights out among the links `along` each edge of the mesh.

    Its edges that the mesh lacks join one node of each end, but not across a hard border.
    """
    count, matrix = graph.vertex_count, sparse.triu(graph.adjacency, format="csr")
    ends = np.sort(vertex[along], axis=1).T
    uses = sparse.csr_matrix((np.ones(len(along)), ends), (count, count))
    weights = np.asarray(matrix[ends[0], ends[1]] / uses[ends[0], ends[1]]).ravel()
    unused = (matrix - matrix.multiply(uses > 0)).tocoo()
    node = np.full(count, -1)
    node[vertex] = np.arange(len(vertex))
    more = np.stack([node[unused.row], node[unused.col]], axis=1)
    single = np.bincount(vertex, minlength=count) == 1
    keep = (single[unused.row] & single[unused.col]) | (edge_lengths(lab, more) < _HARD_BORDER)
    keep &= (more >= 0).all(axis=1)
    return np.vstack([along, more[keep]]), np.concatenate([weights, unused.data[keep]])


def _weighed(graph: Graph, opacity: Array) -> Graph:
    """Each vertex counts by its opacity, so that a faint one follows the others and tints none."""
    matrix, opacity = graph.adjacency, np.maximum(opacity, _FAINTEST)
    weights = matrix.data * np.minimum(per_edge(graph, opacity), opacity[matrix.indices])
    return Graph(
        with_entries(matrix, weights / opacity.mean()), graph.areas * opacity / opacity.mean()
    )
