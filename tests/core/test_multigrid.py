"""Uneven weights, on graphs large enough to need the coarse levels."""

import numpy as np
import pytest
from numpy.linalg import norm
from scipy import sparse
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import spsolve

from detail_layers import core
from detail_layers.core.solvers import engine
from detail_layers.core.solvers.diffusion import diffuse
from detail_layers.core.solvers.engine import coarsening, kernels
from tools import shapes


def with_repeats(random, count):
    """A sphere with a spacing near 1, of which a fifth of the points stand twice."""
    points = shapes.sphere(count, bumps=0.03)[0] * (count / 12) ** 0.5
    return points, np.vstack([points, points[random.random(count) < 0.2]])


def test_repeated_points_cost_few_more_iterations(random, use_scipy_steps):
    plain, repeated = with_repeats(random, 12_000)
    usual = core.solve_rof(core.Graph.from_points(plain), plain, 16).iterations
    graph = core.Graph.from_points(repeated)
    found = core.solve_rof(graph, repeated, 16, max_iterations=2 * usual)
    assert found.converged
    use_scipy_steps()
    exact = core.solve_rof(graph, repeated, 16, tolerance=1e-3).values
    assert norm(found.values - exact) <= 0.01 * norm(repeated - exact)


@pytest.mark.parametrize("weights", ["inverse_distance", "inverse_square", "gaussian"])
def test_diffusion_matches_a_direct_solve(random, weights):
    points = with_repeats(random, 4000)[1]
    points[::50] *= random.uniform(1, 1.6, (len(points[::50]), 1))  # Outliers, barely attached.
    graph, signal = core.Graph.from_points(points, weights=weights), random.normal(size=len(points))
    exact = spsolve((sparse.identity(len(points)) + 9 * laplacian(graph.adjacency)).tocsc(), signal)
    assert norm(diffuse(graph, signal, 9, 1e-3) - exact) <= 0.01 * norm(signal - exact)


def test_weights_that_underflow_float32_do_no_harm():
    points, faces = shapes.sphere(2000, bumps=0.03)
    matrix = core.Graph.from_faces(points, faces, "uniform").adjacency

    def solve(faint):
        factor = sparse.diags(np.where(np.arange(2000) % 37, 1, faint))
        return core.solve_rof(core.Graph.from_adjacency(factor @ matrix @ factor), points, 1)

    found, cut = solve(1e-41), solve(0)
    assert found.converged
    assert norm(found.values - cut.values) <= 0.02 * norm(points - cut.values)


@pytest.mark.parametrize("far_links", [0, 20_000], ids=["local", "far links"])
def test_the_coarse_graph_is_the_galerkin_product(random, far_links):
    adjacency = core.Graph.from_points(with_repeats(random, 3000)[1]).adjacency
    ends = random.integers(0, 3000, (2, far_links))
    far = sparse.csr_matrix((np.full(far_links, 1e-3), ends), adjacency.shape)
    adjacency = core.Graph.from_adjacency(adjacency + far + far.T).adjacency
    up = coarsening.interpolation(adjacency)
    assert up @ np.ones(up.shape[1]) == pytest.approx(1)
    assert up.shape[1] < up.shape[0] / 3
    degree = adjacency @ np.ones(up.shape[0])
    coarse = coarsening.coarse_adjacency(adjacency, degree, up, up.T.tocsr())
    assert abs(laplacian(coarse) - up.T @ laplacian(adjacency) @ up).max() < 1e-8


def test_the_first_sweep_finds_its_own_defect(random):
    graph = core.Graph.from_faces(*shapes.sphere(20_000, bumps=0.03))
    level = engine.make_steps(graph, 4, True, precise=True)._level
    level.right[:] = random.normal(size=level.right.shape)
    level._set_mass(0.1)
    plain, defect = np.zeros_like(level.step), np.full_like(level.step, np.nan)
    kernels.relax(*level.graph, level._inverse, level.right, plain, False)
    kernels.relax_from_zero(*level.graph, level._inverse, level.right, level.step, defect)
    assert np.allclose(level.step, plain, atol=1e-12)
    expected = level.right - 0.1 * plain - laplacian(level._adjacency) @ plain
    assert np.allclose(defect, expected, atol=1e-12)
