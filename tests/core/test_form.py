"""The default layers change faint relief, and leave edges, flats and tall features alone."""

import itertools

import numpy as np
import pytest
from test_surface import surface_of

from detail_layers.core.geometry.layers.hierarchy import ReliefSolver
from detail_layers.core.graph import Graph
from tools import measures, shapes
from tools.measures import growth, rms
from tools.shapes import NO_FACES, change, solve

SLIDER_ENDS = list(itertools.product((0, 4), repeat=3))


@pytest.mark.parametrize("channels", [3, 5], ids=["compiled", "scipy"])
@pytest.mark.parametrize("knee", [0.05, 1])
def test_the_solve_matches_the_conic_solver(random, channels, knee):
    import conic

    plain = surface_of(*shapes.uneven_sphere(50)).graph
    graph = Graph(plain.adjacency, plain.areas, plain.widths * random.uniform(0.3, 1, 50))
    signal = random.normal(size=(50, channels))
    solver = ReliefSolver(graph, signal, True, 1e-3, knee=knee)
    report, exact = solver.solve(0.5), conic.huber(graph, signal, 0.5, knee)
    error, left = (
        np.linalg.norm((values - exact) * np.sqrt(graph.areas)[:, None])
        for values in (solver.values(), signal)
    )
    assert report.converged and error <= report.error_bound + 1e-4 * left <= 1.2e-3 * left


def test_a_disc_sinks_by_its_perimeter_over_its_area():
    """The closed form of Strong and Chan (2003). A graph's slope is √2 times the true one."""
    surface = surface_of(*shapes.plane(100))
    radius, scale = 35, 2.0
    distance = np.linalg.norm(surface.points, axis=1)
    disc = np.clip((radius - distance) / 8 + 0.5, 0, 1)  # A rim that the grid can resolve.
    solver = ReliefSolver(surface.graph, 5 * disc[:, None], True, knee=1e-4)
    solver.solve(scale)
    losses, inside = 5 * disc - solver.values()[:, 0], distance < radius
    assert losses[inside].mean() == pytest.approx(2**0.5 * scale * 2 / radius, rel=0.02)
    assert np.ptp(losses[distance < radius - 6]) < 0.01


@pytest.mark.parametrize("cloud", [False, True])
def test_a_step_gets_no_halo_and_keeps_its_height(cloud):
    points, faces, texture = shapes.textured_step(128)
    result = solve("decompose", points, NO_FACES if cloud else faces)
    boosted, smoothed = change(result, 3, 3)[:, 2], change(result, 0, 0)[:, 2]
    assert measures.halo(boosted, 128) < 0.14 and growth(boosted, texture) > 2.7
    profile = (points[:, 2] + smoothed).reshape(128, 128).mean(axis=1)
    assert profile[64] - profile[63] > 0.85 * 3 and growth(smoothed, texture) < 0.15


def test_a_step_in_a_curve_gets_no_halo():
    x = np.arange(400.0)
    texture = 0.05 * np.sin(x)
    points = np.column_stack([x, 3 * (x > 200) + texture, 0 * x])
    result = solve("decompose", points, edges=np.column_stack([x[:-1], x[1:]]).astype(int))
    assert np.abs(change(result, 3, 3)[:, 1] - 2 * texture).max() < 0.1 * 3


@pytest.mark.parametrize("grain", [0, 0.03], ids=["clean", "textured"])
def test_coarse_raises_a_letter_with_a_flat_top(random, grain):
    points, faces = shapes.plane(128)
    offsets = np.abs(points[:, :2] - 63.5)
    stroke, middle = (offsets < [2, 40]).all(axis=1), offsets[:, 1] < 20
    points[:, 2] = 3 * stroke + random.normal(0, grain, len(points))
    result = solve("decompose", points, faces)
    heights = (points + change(result, coarse=2))[:, 2]
    assert heights[stroke & middle].mean() - heights[~stroke].mean() > 4
    assert heights[stroke & middle].std() < 0.15
    assert np.ptp((points + change(result, 0, 0, 0))[middle & (offsets[:, 0] < 6), 2]) < 1


def cut_ball(level):
    """A bumpy ball of 50 mm, cut flat at this height, in turned float32 coordinates."""
    points, faces = shapes.sphere(6000, bumps=0.05)
    points = 25 * points - [0, 0, level]
    points[:, 2] = np.maximum(points[:, 2], 0)
    return (points @ shapes.rotation(1)).astype(np.float32), faces, points[:, 2] == 0


@pytest.mark.parametrize("keep_creases", [False, True])
@pytest.mark.parametrize("level", [-15, -24], ids=["base", "sole"])
def test_a_cut_stays_flat_and_nothing_goes_through_it(level, keep_creases):
    points, faces, cut = cut_ball(level)
    result, up = solve("decompose", points, faces, keep_creases=keep_creases), shapes.rotation(1)[2]
    for gains in SLIDER_ENDS:
        heights = (points + change(result, *gains)) @ up
        assert np.abs(heights[cut]).max() < 1e-4 and heights.min() > -1e-4
    assert rms(change(result, 3, 3)) > 0.1


def test_the_side_of_a_plinth_stays_smooth():
    points, faces = shapes.cylinder(160, 50)
    result = solve("decompose", points, faces)
    for gains in SLIDER_ENDS:
        after = points + change(result, *gains)
        assert np.array_equal(after[np.abs(points[:, 2]) == 1], points[np.abs(points[:, 2]) == 1])
        assert measures.roughness(after, faces) < 1.25 * measures.roughness(points, faces)


def strengths(result, vertices=slice(None)):
    mixes = (3, 3, 1), (1, 1, 3), (0, 0, 0)
    return np.array([rms(change(result, *gains)[vertices]) for gains in mixes])


def figure(count):
    points, faces = shapes.sphere(count)
    return points * (1 + shapes.relief(points) / 2), faces


def test_a_dense_trinket_and_a_statue_each_move_as_they_would_alone():
    (statue, faces), (trinket, more) = figure(9000), figure(14_000)
    trinket = trinket / 20 + 2
    both = solve("decompose", np.vstack([statue, trinket]), np.vstack([faces, more + 9000]))
    for model, vertices in (((statue, faces), slice(9000)), ((trinket, more), slice(9000, None))):
        ratios = strengths(both, vertices) / strengths(solve("decompose", *model))
        assert (ratios > 0.6).all() and (ratios < 1.6).all()


@pytest.mark.parametrize("count", [4000, 10_000, 40_000])
def test_a_dense_patch_does_not_freeze_the_rest(count):
    even = shapes.sphere(9000)[0]
    angles, radii = np.arange(count) * np.pi * (3 - 5**0.5), 0.2 * np.linspace(0, 1, count) ** 0.5
    patch = np.column_stack([radii * np.cos(angles), radii * np.sin(angles), (1 - radii**2) ** 0.5])
    rest = even[:, 2] < 0.975
    points = np.vstack([even[rest], patch])
    result = solve("decompose", points * (1 + shapes.relief(points) / 2), shapes.hull(points))
    ratios = strengths(result, slice(rest.sum())) / strengths(solve("decompose", *figure(9000)))
    assert (ratios > 0.6).all() and (ratios < 1.6).all()


def test_scan_lines_stay_on_their_walls(random):
    azimuth, elevation = np.meshgrid(np.linspace(0, 2 * np.pi, 1500), np.linspace(-0.3, 0.2, 8))
    rays = np.column_stack([np.cos(azimuth.ravel()), np.sin(azimuth.ravel()), elevation.ravel()])
    ranges = 1 / np.abs(rays / [12, 18, 4]).max(axis=1, keepdims=True)
    result = solve("decompose", rays * (ranges + random.normal(0, 0.005, ranges.shape)))
    assert max(np.abs(change(result, *gains)).max() for gains in SLIDER_ENDS) < 0.05
    assert "lie on lines" in result.warnings[0]
