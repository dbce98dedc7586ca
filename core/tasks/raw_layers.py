"""The papers' own stack: raw layers of the whole signal, from the G norm down."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..graph import Graph, edge_sources, part_means
from ..progress import Reporter
from ..solvers.gnorm import g_norm
from ..solvers.hierarchy import decompose
from .settings import Settings

_SAMPLE = 200_000  # Edges. Plenty for a size that is shown with two digits.


def first_scale(graph: Graph, signal: Array, settings: Settings) -> float:
    """The user's scale, or a quarter of the G norm (jmiv2013), or two deviations (eccv2010)."""
    if settings.first_scale:
        return settings.first_scale
    if settings.first_scale_rule == "deviation":
        return 2 * float(np.sqrt(signal.var(axis=0).mean())) or 1.0
    return g_norm(graph, signal) / 4 or 1.0


def raw_layers(
    graph: Graph,
    signal: Array,
    scale: float,
    settings: Settings,
    reporter: Reporter,
    progress: Callable[[float], None],
) -> Array:
    """Float32 layers, and the residual last. The mean stays out, so gains shift nothing."""
    stack = decompose(
        graph,
        signal - part_means(graph, signal),
        settings.layers,
        scale,
        settings.ratio,
        settings.coupled,
        progress=progress,
    )
    reporter.solved(stack.reports)
    return np.concatenate([stack.layers, stack.residual[None]], dtype=np.float32)


def measured_sizes(graph: Graph, layers: Array) -> Array:
    """For each layer, in spacings, half the length of a wave with its ratio of height to slope."""
    one, other = edge_sources(graph.adjacency), graph.adjacency.indices
    stride = max(len(one) // _SAMPLE, 1)
    one, other = one[::stride], other[::stride]
    sizes = [
        np.pi
        * np.sqrt(np.sum(layer[one] ** 2) / (2 * np.sum((layer[one] - layer[other]) ** 2) + 1e-30))
        for layer in layers
    ]
    return np.array(sizes, np.float64)
