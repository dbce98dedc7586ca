import itertools
from concurrent.futures import ThreadPoolExecutor

import conic
import numpy as np
import pytest
from numpy.linalg import norm

from detail_layers import core
from detail_layers.core.graph import part_means
from detail_layers.core.solvers import reference
from tools import shapes


@pytest.fixture(params=["compiled", "plain"])
def either_engine(request, use_scipy_steps):
    if request.param == "plain":
        use_scipy_steps()


@pytest.mark.parametrize(("channels", "coupled"), [(1, True), (3, True), (3, False), (6, True)])
@pytest.mark.parametrize("scale", [0.003, 0.05, 0.4])
def test_matches_a_conic_solver(either_engine, graph, random, channels, coupled, scale):
    signal = random.normal(size=(61, channels))
    exact = conic.regularized(graph, signal, 1 / scale, coupled=coupled)
    for tolerance in (0.01, 1e-4):
        found = core.solve_rof(graph, signal, scale, coupled, tolerance=tolerance)
        assert found.converged
        assert norm(found.values - exact) <= found.error_bound + 1e-4 * norm(signal - exact)
        assert found.error_bound <= 1.02 * tolerance * norm(signal - exact)


@pytest.mark.parametrize("unit", [1e-25, 1, 1e25])
def test_two_vertices_by_hand(unit):
    graph = core.Graph.from_adjacency([[0, 4], [4, 0]])  # J = 2·√4·|u1 − u0|
    found = core.solve_rof(graph, [0, unit], 0.05 * unit, tolerance=1e-6)
    assert found.values / unit == pytest.approx([0.2, 0.8], abs=1e-6)


def test_a_large_offset_costs_no_accuracy(graph, random):
    signal = random.normal(size=61)
    near, far = (
        core.solve_rof(graph, signal + offset, 0.05).values - offset for offset in (0, 1e7)
    )
    assert far == pytest.approx(near, abs=1e-4)


@pytest.mark.parametrize("scale", [0.02, 1, 30])
def test_the_estimated_stop_is_within_one_percent_on_a_large_graph(random, scale):
    points, faces = shapes.sphere(20_000, bumps=0.03)
    points *= 40
    graph = core.Graph.from_faces(points, faces)
    for signal in (points, np.sign(points[:, 0]) + random.normal(0, 0.2, len(points))):
        exact = core.solve_rof(graph, signal, scale, tolerance=9e-4)
        found = core.solve_rof(graph, signal, scale)
        assert exact.converged and found.converged
        assert norm(found.values - exact.values) <= 0.01 * norm(signal - exact.values)


def test_slow_plateaus_do_not_fool_the_estimated_stop(random):
    y, x = np.indices((170, 170))
    image = np.where(x > 85, 0.5 + 0.001 * y, random.uniform(size=x.shape))
    graph, signal = core.image_graph(image, "grid8", "gaussian", sigma=0.08), image.ravel()
    exact = core.solve_rof(graph, signal, 0.01, tolerance=9e-4).values
    assert norm(core.solve_rof(graph, signal, 0.01).values - exact) <= 0.01 * norm(signal - exact)


def test_the_thread_count_does_not_matter():
    numba = pytest.importorskip("numba")
    points, faces = shapes.sphere(20_000, bumps=0.03)
    results = []
    for threads in (1, numba.config.NUMBA_NUM_THREADS):
        numba.set_num_threads(threads)
        results.append(core.solve_rof(core.Graph.from_faces(points, faces), points, 0.01).values)
    assert np.array_equal(*results)


def test_threads_can_share_a_graph(graph, random):
    def solve(signal):
        return core.solve_rof(graph, signal, 0.05).values

    signals = random.normal(size=(8, 61))
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(solve, signals)), list(map(solve, signals)))


def test_a_solve_that_is_cut_short_says_so(graph, random):
    signal = random.normal(size=61)
    found = core.solve_rof(graph, signal, 0.1, max_iterations=2)
    assert (found.converged, found.iterations) == (False, 2)
    assert found.error_bound >= norm(found.values - core.solve_rof(graph, signal, 0.1).values)


@pytest.mark.parametrize("solver", [reference.chambolle_pock, reference.chambolle_projection])
@pytest.mark.parametrize("coupled", [True, False])
def test_the_papers_solvers_agree_with_the_engine(graph, random, solver, coupled):
    signal = random.normal(size=(61, 2))
    found = next(itertools.islice(solver(graph, signal, 0.03, coupled), 4000, None))
    exact = core.solve_rof(graph, signal, 0.03, coupled, tolerance=1e-4).values
    assert norm(found - exact) <= 0.005 * norm(signal - exact)


def test_g_norm_matches_a_conic_solver_and_the_papers_algorithm(either_engine, graph, random):
    signal = random.normal(size=(61, 3)) * [1, 3, 0] + 7
    centred = signal - part_means(graph, signal)
    largest, coupled = conic.g_norm(graph, centred[:, 1:2]), conic.g_norm(graph, centred)
    assert core.g_norm(graph, signal) == pytest.approx(largest, rel=0.02)
    assert core.g_norm(graph, signal, coupled=True) == pytest.approx(coupled, rel=0.02)
    assert reference.primal_dual_g_norm(graph, signal, 6000) == pytest.approx(coupled, rel=0.02)


def test_g_norm_of_a_step_on_a_path():
    # The cut carries 500, split over two directed edges; each end also sends as much the other way.
    index = np.arange(1000)
    graph = core.Graph.from_edges(index[:, None], np.stack([index[:-1], index[1:]], 1), "uniform")
    assert core.g_norm(graph, np.sign(index - 499.5)) == pytest.approx(500 / 2**0.5, rel=0.02)


def test_the_theorems_of_the_hierarchy(graph, random):
    signal = random.normal(size=61)
    fractions = []
    stack = core.decompose(graph, signal, layers=5, tolerance=1e-5, progress=fractions.append)
    assert stack.converged and fractions == pytest.approx([0.2, 0.4, 0.6, 0.8, 1])
    assert stack.scales == pytest.approx(core.g_norm(graph, signal) / 4 / 2 ** np.arange(5))
    assert stack.layers.sum(axis=0) + stack.residual == pytest.approx(signal, abs=1e-12)
    assert core.g_norm(graph, stack.residual) == pytest.approx(stack.scales[-1], rel=0.02)  # Eq. 48
    energy = sum(
        2 * scale * reference.total_variation(graph, layer[:, None]) + layer @ layer
        for scale, layer in zip(stack.scales, stack.layers, strict=True)
    )
    assert energy == pytest.approx(
        signal @ signal - stack.residual @ stack.residual, rel=1e-4
    )  # 59


@pytest.mark.parametrize("factor", [1.05, 10, 1e9])
def test_beyond_the_g_norm_only_the_means_are_left(either_engine, graph, random, factor):  # Eq. 60
    signal = random.normal(size=(61, 1))
    limit, means = core.g_norm(graph, signal), part_means(graph, signal)
    found = core.solve_rof(graph, signal, factor * limit)
    assert found.converged
    assert found.values == pytest.approx(means, abs=1e-9)
    assert norm(core.solve_rof(graph, signal, 0.7 * limit).values - means) > 0.1


def test_the_discrepancy_stop_ends_at_the_first_residual_within_the_noise(random):
    points, faces = shapes.plane(40)
    clean = 1.0 * (points[:, 0] > 19)
    noisy = clean + random.normal(0, 0.1, 1600)
    stack = core.decompose(core.Graph.from_faces(points, faces), noisy, layers=20, noise=0.1)
    assert norm(stack.residual) <= 0.1 * 40 < norm(stack.residual + stack.layers[-1])
    assert norm(stack.recombine(np.ones(len(stack.layers)), 0) - clean) < 0.4 * norm(noisy - clean)


def test_the_gains_of_icip2014():
    assert core.icip_gains(6, "fine", 2.5, 0.25) == [1, 3.5, 0.25, 0.875, 0.0625, 0.6875]
    assert core.icip_gains(6, "medium") == pytest.approx([1, 1.15, 1, 1.15, 0, 0])


@pytest.mark.parametrize("count", [0, 1, 3])
def test_graphs_without_edges_keep_their_signal(count):
    stack = core.decompose(core.Graph.from_adjacency(np.zeros((count, count))), np.arange(count), 2)
    assert list(stack.layers[0]) == list(range(count))


def test_bad_arguments_are_refused(graph):
    for signal, scale, message in [
        (np.ones(5), 1, "shape"),
        (np.full(61, np.nan), 1, "NaN"),
        (np.ones(61), -1, "scale"),
    ]:
        with pytest.raises(core.DetailLayersError, match=message):
            core.solve_rof(graph, signal, scale)
