import conic
import numpy as np
import pytest
from numpy.linalg import norm
from scipy.spatial.distance import cdist

from detail_layers import core


@pytest.mark.parametrize("normalized", [False, True])
def test_p2_is_the_linear_solve(graph, random, normalized):
    weights, signal = graph.adjacency.toarray(), random.normal(size=61)
    degree = weights.sum(axis=1)
    root = np.where(degree > 0, degree, 1) ** (0.5 * normalized)
    laplacian = (np.diag(degree) - weights) / np.outer(root, root)
    exact = np.linalg.solve(2 * laplacian + 50 * np.eye(61), 50 * signal)
    for iterations in (None, 600):
        found = core.regularize(graph, signal, 2, 50, normalized=normalized, iterations=iterations)
        assert found.converged
        assert found.values == pytest.approx(exact, abs=1e-6)


@pytest.mark.slow
def test_p1_iterations_reach_the_rof_solution(graph, random):
    signal = random.normal(size=(61, 2))
    exact = core.solve_rof(graph, signal, 1 / 50, tolerance=1e-5).values
    for iterations in (None, 1500):
        found = core.regularize(graph, signal, 1, 50, iterations=iterations).values
        assert norm(found - exact) < 0.005 * norm(signal - exact)


@pytest.mark.parametrize("p", [1, 1.5, 3])
@pytest.mark.parametrize(
    "form", [{}, {"normalized": True}, {"isotropic": False}, {"coupled": False}]
)
def test_convex_energies_match_a_conic_solver(graph, random, p, form):
    signal, fidelity = random.normal(size=(61, 2)), 2 if "normalized" in form else 20
    exact = conic.regularized(graph, signal, fidelity, p, **form)
    found = core.regularize(graph, signal, p, fidelity, **form)
    assert found.converged
    assert norm(found.values - exact) < 0.005 * norm(signal - exact)


@pytest.mark.parametrize("kind", ["bilateral", "nonlocal means"])
def test_one_step_without_fidelity_is_a_neighbourhood_filter(random, kind):
    image = random.uniform(size=(7, 7))
    features = np.column_stack([np.argwhere(image >= 0) / 2, image.ravel() / 0.3])
    if kind == "nonlocal means":
        patches = np.lib.stride_tricks.sliding_window_view(np.pad(image, 1, "edge"), (3, 3))
        features = patches.reshape(49, 9)
    weights = np.exp(-cdist(features, features, "sqeuclidean")) - np.eye(49)
    found = core.regularize(core.Graph.from_adjacency(weights), image.ravel(), 2, 0, iterations=1)
    assert found.values == pytest.approx(weights @ image.ravel() / weights.sum(axis=1))


def test_p_below_one_turns_a_ramp_into_steps():
    index = np.arange(60)
    graph = core.Graph.from_edges(index[:, None], np.stack([index[:-1], index[1:]], 1), "uniform")
    steps = np.diff(core.regularize(graph, index, 0.5, 0.05, isotropic=False).values)
    assert np.mean(np.abs(steps) < 1e-3) > 0.6
    assert steps.sum() > 40


def test_no_fidelity_converges_to_the_means(graph):
    found = core.regularize(graph, np.arange(61), 1.5, 0).values
    assert found[[0, 39, 40, 60]] == pytest.approx([19.5, 19.5, 49.5, 60])
