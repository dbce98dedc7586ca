"""Jobs on the colours of a model."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Array, mean_by, rows
from ..core.color_spaces import to_lab, to_linear
from ..core.errors import DetailLayersError
from ..core.geometry.surface import Surface, expand
from ..core.graph import Graph, distance_weights, edge_lengths, unique_edges, weighted_graph
from ..core.progress import Reporter
from ..core.weld import weld
from .color_methods import Domain, method_for
from .job import Job, Result

_HARD_BORDER = 0.04  # In Oklab. Colours on one vertex that differ by less are the same paint.
_TIGHT = 2  # Times the typical weight, for links within a vertex, so that its colours move as one.


def run(job: Job, reporter: Reporter) -> Result:
    settings = job.settings
    surface = Surface(job.arrays, reporter, settings.weights, settings.graph, settings.neighbors)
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
    reporter.stage("Measuring colours", 0.1)
    method = method_for(job)(job, Domain(surface.size, surface.spacing), graph, values, reporter)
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
    return Graph(surface.graph.adjacency[present][:, present]), np.where(
        vertex >= 0, np.cumsum(present)[vertex] - 1, -1
    )


def _split_graph(job: Job, surface: Surface, node: Array, vertex: Array, colors: Array) -> Graph:
    """`vertex` and `colors` are per node."""
    if "corner_colors" in job.arrays:
        starts = job.arrays["face_starts"]
        following = np.arange(1, len(node) + 1)
        following[np.append(starts[1:], len(node)) - 1] = starts
        along = np.stack([node, node[following]], axis=1)
    else:
        along = node[job.arrays["edges"]]
    along = unique_edges(along[(along >= 0).all(axis=1)], len(vertex))
    along = along[vertex[along[:, 0]] != vertex[along[:, 1]]]
    weights = distance_weights(edge_lengths(surface.points, vertex[along]), surface._weights, 1)
    # Chain the nodes of one vertex in order of lightness, and break the chain at hard borders.
    lab = to_lab(colors)
    order = np.lexsort((lab[:, 0], vertex))
    across = np.stack([order[:-1], order[1:]], axis=1)
    ends = rows(vertex, across)
    across = across[(ends[:, 0] == ends[:, 1]) & (edge_lengths(lab, across) < _HARD_BORDER)]
    tight = np.full(len(across), _TIGHT * np.median(weights) if len(weights) else 1.0)
    return weighted_graph(len(vertex), np.vstack([along, across]), np.concatenate([weights, tight]))
