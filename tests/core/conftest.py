import numpy as np
import pytest

from detail_layers import core
from detail_layers.core.solvers import engine
from detail_layers.core.solvers.engine.plain import PlainSteps


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def use_scipy_steps(monkeypatch):
    """A call after which every solve takes the steps that more than four channels take."""

    def make_steps(graph, channels, coupled, precise=False):
        return PlainSteps(graph, channels, coupled)

    return lambda: monkeypatch.setattr(engine, "make_steps", make_steps)


@pytest.fixture
def graph(random):
    """Two parts and an isolated vertex: 61 vertices."""
    points = random.uniform(size=(61, 2))
    points[40:60] += 5
    edges = np.transpose(core.Graph.from_points(points[:60], k=4).adjacency.nonzero())
    return core.Graph.from_edges(points, edges)
