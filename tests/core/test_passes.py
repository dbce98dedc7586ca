"""The compiled passes against their plain versions, and the proxy against the whole surface."""

import numpy as np
import plain_passes
import pytest
from scipy.sparse.csgraph import dijkstra
from test_surface import surface_of

from detail_layers.core.arrays import dots, unit
from detail_layers.core.geometry import (
    cotangents,
    links,
    order,
    passes,
    triangles,
)
from detail_layers.core.geometry import edges as edge_passes
from detail_layers.core.geometry.layers.proxy import Proxy
from detail_layers.core.geometry.safety import balls, fault_kernels
from detail_layers.core.graph import face_sides
from detail_layers.core.solvers.diffusion import diffuse
from tools import measures, shapes
from tools.measures import rms


@pytest.fixture(scope="module")
def surface():
    points, faces = shapes.uneven_sphere(3000)
    return surface_of(points * (1 + shapes.relief(points)), faces)


def both(name, *arguments):
    function = getattr(passes, name, None) or getattr(balls, name)
    return function(*arguments), getattr(plain_passes, function.__name__)(*arguments)


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape).astype(np.float32)


def test_sums_over_faces(surface):
    mesh = surface.points, surface.triangles
    for as_units in (False, True):
        assert np.allclose(*both("normal_sums", *mesh, as_units))
    assert np.allclose(*both("plane_pulls", *mesh, noise(len(mesh[1]), 3).astype(float)))


def test_unbending_goes_down_the_slope_of_the_angles(surface):
    points, faces = surface.points + 0.1 * noise(len(surface.points), 3), surface.triangles[:-50]
    across = edge_passes.twins(faces, len(points)).reshape(-1, 3) // 3
    fast, plain = both(
        "unbending", np.pad(points, [(0, 0), (0, 1)]).astype("f"), faces, across, 0.3
    )
    assert np.allclose(fast, plain, atol=1e-5)
    angles = [measures.roughness(points + k * plain[:, :3], faces) for k in (-1, 0, 1, 1.8)]
    assert (np.diff(angles) < 0).all()


@pytest.mark.parametrize("count", [4, 7])
def test_the_cubic_form_gives_the_volume_of_any_mix(surface, count):
    fields = noise(count, len(surface.points), 3)
    fields[0] = surface.points
    factors = np.linspace(1, 2, count)
    volume = np.linalg.det(np.tensordot(factors, fields, 1)[surface.triangles]).sum()
    form = passes.cubic_form(list(fields), surface.triangles)
    assert np.einsum("abc,a,b,c", form, *[factors] * 3) == pytest.approx(volume, 1e-5)


def test_the_set_up_of_a_mesh_with_holes_fins_and_a_hub(surface):
    rim, count = np.arange(1, 200, dtype=np.int32), len(surface.points)
    hub = np.random.default_rng(0).permutation(np.column_stack([0 * rim, rim, rim + 1]))
    faces = np.vstack([surface.triangles[50:], surface.triangles[60:70, ::-1], hub])
    twin, sides = edge_passes.twins(faces, count), cotangents.side_lengths(surface.points, faces)
    ends, index = face_sides(faces).T, np.random.default_rng(0).integers(-1, 900, count, np.int32)
    for function, *arguments in (
        (edge_passes.distinct_ends, *ends, index, 900),
        (edge_passes.distinct_ends, *ends, np.arange(count, dtype=np.int32), count),
        (links.both_ways, count, *surface.edges.T, surface.lengths),
        (edge_passes.twins, faces, count),
        (fault_kernels.at_rest, surface.points, surface.normals, faces.astype(np.uint32), 0.1),
        (triangles.around, faces, noise(count) > 1),
        (order.interleaved, np.random.default_rng(0).integers(0, 2**20, (3, 99), np.int32)),
        (cotangents.facing_cotangents, sides + 0.01),
        (cotangents.weighted_edges, faces.ravel(), twin, noise(faces.size), sides.ravel(), 0.1),
    ):
        fast, plain = function(*arguments), getattr(plain_passes, function.__name__)(*arguments)
        for one, other in zip(fast, plain, strict=True) if type(fast) is tuple else [(fast, plain)]:
            assert np.array_equal(one, other) if one.dtype.kind == "i" else np.allclose(one, other)


@pytest.mark.parametrize("share", [1, 0.4])
def test_paths_in_a_whole_mesh_and_in_scraps_with_very_uneven_edges(surface, share):
    edges = surface.edges[np.random.default_rng(0).random(len(surface.edges)) < share]
    lengths = np.exp(3 * noise(len(edges)).astype(float))
    matrix = links.linked(len(surface.points), edges, lengths).adjacency
    arguments = matrix.indptr, matrix.indices, matrix.data
    fast, plain = links.paths(*arguments), plain_passes.paths(*arguments)
    assert np.array_equal(fast[0], plain[0]) and plain[0].any() == (share < 1)
    assert np.allclose(fast[1], plain[1])


def test_passes_over_vertices():
    points, smooth, own = noise(3, 50, 4).astype(float)
    points, smooth, own[0] = points[:, :3].copy(), smooth[:, :3].copy(), 0
    assert np.allclose(*both("with_heights", own, points, smooth))
    assert np.allclose(*both("peel", points, own, own[::-1].copy(), 0.5))
    cells = np.int32([7, 0, 7])
    assert np.allclose(*both("in_cells", noise(9, 4, 3), cells, noise(3, 3)), atol=1e-6)
    changes, normals, areas = np.array([points, points]), unit(smooth), np.linspace(1, 2, 50)
    passes.across_normals(changes[0], normals, areas)
    plain_passes.across_normals(changes[1], normals, areas)
    assert np.allclose(*changes) and np.allclose(dots(changes[0], normals), 0)
    expanded = passes.expand(noise(2, 50, 3), np.int32([49, -1, 0]))
    assert np.array_equal(expanded, noise(2, 50, 3)[:, [49, 0, 0]] * [[1], [0], [1]])
    layers, (gradient, offset) = [noise(4, 50, 3)[2:] for _ in range(2)], noise(2, 50, 3)
    part = np.arange(50, dtype=np.int32) % 3
    arguments = gradient, offset, part, 1 / np.bincount(part, (gradient * offset).sum(axis=1))
    passes.cancel(layers[0], *arguments)
    plain_passes.cancel(layers[1], *arguments)
    assert np.allclose(*layers, atol=1e-4)
    assert np.allclose(np.bincount(part, (layers[0][1] * gradient).sum(axis=1)), 0, atol=1e-4)


def test_approaching_goals():
    fields, goals = noise(3, 50, 3), np.ones((2, 2, 3), np.float32)
    balls.approach(fields[:2], fields[2], np.int64([7, 3]), np.float32([0.25, 1]), goals)
    assert np.allclose(fields[:2, 7], 0.75 * noise(3, 50, 3)[:2, 7] + 0.25)
    assert np.allclose(fields[:, 3].T, [1, 1, 2])


def test_added_multiples():
    fields, points = noise(3, 50, 3), np.ones((50, 4), np.float32)
    passes.add_multiples(fields[0], fields[1:], np.float32([2, -1]), points)
    assert np.allclose(points[:, :3], fields[0] + 2 * fields[1] - fields[2], atol=1e-6)
    assert (points[:, 3] == 1).all()


@pytest.mark.parametrize(("count", "radius"), [(3000, 1.5), (3000, 12.0), (20, 99.0)])
def test_means_in_balls(surface, count, radius):
    points = surface.points[:count].astype(np.float32)
    centres = surface.points[: count : count // 20] + 0.1
    arguments = balls.run_boxes(points), surface.graph.areas, noise(2, count, 3), centres
    fast, plain = both("ball_means", points, *arguments, np.linspace(0.2, 1, 20), radius)
    turn = np.argsort(fast[0])
    assert np.array_equal(fast[0][turn], plain[0]) and len(turn) >= 20
    assert np.allclose(fast[1][turn], plain[1], atol=1e-5)
    assert np.allclose(fast[2][:, turn], plain[2], atol=1e-3)


def test_each_vertex_gets_its_nearest_seed(surface):
    links, count = surface.links.adjacency, len(surface.points)
    seeds, cell = passes.voronoi_cells(
        links.indptr, links.indices, links.data, np.arange(count), 3.0
    )
    distance = dijkstra(links, indices=seeds)
    assert np.allclose(distance[cell, np.arange(count)], distance.min(axis=0))
    assert distance.min(axis=0).max() < 3 <= np.sort(distance[:, seeds])[:, 1].min()


def test_counting_sorts_like_a_stable_sort():
    keys = np.random.default_rng(0).integers(0, 50, 1000)
    assert np.array_equal(order.order_by(keys, 50), np.argsort(keys, kind="stable"))


def test_a_wide_smoothing_on_the_proxy_is_that_of_the_whole_surface():
    points, faces = shapes.sphere(20_000, bumps=0.1, frequency=5)
    # A scrap too small for a triangle of its own on the proxy.
    points = np.vstack([points, 1.5 + np.eye(3) / 100])
    surface = surface_of(points, np.vstack([faces, np.arange(3) + 20_000]))
    stand_in, signal = Proxy(surface, surface.points, surface.normals), np.sin(surface.points / 12)
    whole = diffuse(surface.graph, signal, 144)
    on_seeds = diffuse(stand_in.graph, signal[stand_in.seeds], 144 / stand_in.spacing**2)
    lifted = stand_in.lifted(on_seeds)
    assert len(on_seeds) < len(points) / 5 and rms(lifted - whole) < 0.05 * rms(whole)
    rough = [measures.roughness(surface.points + 2 * x, surface.triangles) for x in (whole, lifted)]
    assert rough[1] < 1.02 * rough[0]
