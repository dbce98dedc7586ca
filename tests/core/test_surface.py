"""Layers belong to the surface, and not to its triangles or to the density of its points."""

import numpy as np
import pytest
from scipy.spatial import Delaunay

from detail_layers.core.geometry.cotangents import cotangent_weights
from detail_layers.core.geometry.surface import Surface
from detail_layers.core.graph import face_sides, weighted_graph
from detail_layers.core.progress import Reporter
from detail_layers.core.solvers.rof import RofSolver
from tools import measures, shapes
from tools.measures import rms
from tools.shapes import NO_FACES, change, solve


def surface_of(points, faces):
    model = {
        "positions": points,
        "edges": face_sides(faces),
        "corner_vertices": faces.ravel(),
        "face_starts": np.arange(len(faces)) * 3,
    }
    return Surface(model, Reporter(), "auto", "auto", 10)


def weights_of(points, faces):
    edges, weights, _ = cotangent_weights(points, faces)
    return weighted_graph(len(points), edges, weights).adjacency.toarray()


def test_a_right_triangle_by_hand():
    weights = weights_of(np.array([[0, 0, 0], [4, 0, 0], [0, 3, 0.0]]), np.array([[0, 1, 2]]))
    assert weights[[0, 0, 1], [1, 2, 2]] == pytest.approx([3 / 8, 4 / 6, 0], abs=1e-4)


def test_any_triangulation_of_a_flat_patch_gives_the_delaunay_weights(random):
    angle = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    rim = 15 * np.stack([np.cos(angle), np.sin(angle)], axis=1)
    flat = np.vstack([rim, random.uniform(-9, 9, (150, 2))])
    points = np.pad(flat, ((0, 0), (0, 1)))
    good, slivers = (Delaunay(flat * stretch).simplices for stretch in ([1, 1], [1, 8]))
    assert weights_of(points, slivers) == pytest.approx(
        weights_of(points, good), rel=0.01, abs=1e-3
    )


def test_an_edge_that_flips_have_doubled_is_one_entry_of_the_graph():
    blade = np.array([[0, 0, 0], [10, 0, 0], [5, 1, 0.1], [5.5, -1, 0.1]])
    faces = np.array([[0, 1, 2], [1, 0, 3], [2, 3, 0], [3, 2, 1]])
    listed = np.sort(cotangent_weights(blade, faces)[0], axis=1)
    distinct = np.unique(listed, axis=0)
    assert len(distinct) < len(listed)
    assert surface_of(blade, faces).graph.adjacency.nnz == 2 * len(distinct)


@pytest.mark.parametrize("cloud", [False, True])
def test_the_graph_of_an_uneven_sphere_has_its_area_and_curvature(cloud):
    points, faces = shapes.uneven_sphere(3000)
    surface = surface_of(points, NO_FACES if cloud else faces)
    weights, areas = surface.graph.adjacency, surface.graph.areas
    assert weights.data.min() > 0
    assert areas.sum() * surface.spacing**2 == pytest.approx(4 * np.pi, rel=0.01)
    points = points[np.argsort(surface.index)]
    laplacian = (weights @ points - weights.sum(axis=1).A * points) / areas[:, None]
    errors = np.linalg.norm(laplacian / surface.spacing**2 + 2 * points, axis=1)  # Δx = −2x
    assert np.median(errors) < 0.05


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("scale", [0.3, 3])
def test_the_area_weighted_solve_matches_the_conic_solver(random, use_scipy_steps, compiled, scale):
    import conic

    if not compiled:
        use_scipy_steps()
    points, faces = shapes.uneven_sphere(60)
    surface = surface_of(points * random.uniform(0.9, 1.1, (60, 1)), faces)
    graph, signal = surface.graph, surface.points
    solver = RofSolver(graph, signal, coupled=True, tolerance=1e-3)
    report, exact = solver.solve(scale), conic.area_weighted(graph, signal, scale)
    error, left = (
        np.linalg.norm((values - exact) * np.sqrt(graph.areas)[:, None])
        for values in (solver.values(), signal)
    )
    assert report.converged and error <= report.error_bound + 1e-4 * left <= 1.2e-3 * left


@pytest.mark.parametrize("colored", [False, True], ids=["position", "color"])
@pytest.mark.parametrize("cloud", [False, True], ids=["mesh", "cloud"])
def test_two_tessellations_give_the_same_layers(cloud, colored):
    even, uneven = shapes.sphere(20_000), shapes.uneven_sphere(14_000)
    results = [
        solve(
            "decompose",
            points if colored else points * (1 + shapes.relief(points)),
            NO_FACES if cloud else faces,
            colors=0.5 + shapes.relief(points) * [6, 5, 3] if colored else None,
            largest_size=0.6,
        )
        for points, faces in (even, uneven)
    ]
    for gains, limit in (
        ((0, 1, 1), 0.25),
        ((1, 0, 1), 0.15),
        ((1, 1, 0), 0.15),
        ((0, 0, 0), 0.15),
    ):
        expected = shapes.resampled(change(results[0], *gains), *even, uneven[0])
        assert rms(change(results[1], *gains) - expected) < limit * rms(expected)


def test_coarse_leaves_no_pattern_of_an_uneven_mesh():
    points, faces = shapes.uneven_sphere(8000)
    points *= 1 + shapes.relief(points) / 4  # Taller relief would go to Coarse, with its slopes.
    result, before = solve("decompose", points, faces), measures.roughness(points, faces)
    for gains, limit in (((1, 1, 0), 1.1), ((1, 1, 3), 1.35), ((0, 0, 0), 1)):
        assert measures.roughness(points + change(result, *gains), faces) < limit * before


def test_plain_weights_are_what_the_papers_method_takes():
    points, faces = shapes.uneven_sphere(300)
    layers = [
        solve("decompose", points, faces, method="papers", layers=2, **more).layers
        for more in ({}, {"weights": "inverse_distance"}, {"weights": "uniform"})
    ]
    assert np.array_equal(layers[0], layers[1]) and not np.allclose(layers[0], layers[2])


def test_faint_splats_do_not_tint_the_rest(random):
    points = shapes.plane(40)[0]
    faint = random.uniform(size=1600) < 0.3
    colors = np.where(faint[:, None], [1, 0, 0], [0.5, 0.5, 0.5])
    tints = [
        rms(solve("denoise", points, colors=colors, noise=0.3, **more).layers[0, ~faint])
        for more in ({}, {"opacity": np.where(faint, 0.001, 1)})
    ]
    assert tints[1] < 0.2 * tints[0]
