"""Layers are safe at every gain: no folds, no crossings, no swelling, no torn seams."""

import itertools
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from test_surface import surface_of

from detail_layers.core.errors import ConvergenceWarning
from detail_layers.core.geometry.safety import untangle
from detail_layers.core.geometry.safety.faults import FaultFinder
from detail_layers.core.geometry.safety.ties import Ties
from tools import measures, shapes
from tools.measures import rms
from tools.shapes import change, solve

CORNERS = list(itertools.product((0, 3), repeat=3))


def thin_plate():
    points, faces = shapes.sphere(3000)
    points[:, 2] *= 0.04 * (1 + 0.7 * np.sin(9 * points[:, 0]) * np.sin(9 * points[:, 1]))
    return points, faces


def close_balls():
    points, faces = shapes.sphere(1500, bumps=0.08, frequency=9)
    return np.vstack([points, points * 0.9]), np.vstack([faces, faces[:, ::-1] + 1500])


def sheets_facing_one_way():
    points, faces = shapes.plane(30)
    wave = np.sin(points[:, :1] / 1.5) * [0, 0, 0.4]
    return np.vstack([points + wave, points + np.array([0.3, 0.2, 0.5])]), np.vstack(
        [faces, faces + 900]
    )


def knobbly():
    return shapes.sphere(3000, bumps=0.35, frequency=7)


@pytest.mark.parametrize("model", [thin_plate, close_balls, sheets_facing_one_way, knobbly])
def test_no_mix_folds_crosses_or_swells(model):
    points, faces = model()
    result, crossed = solve("decompose", points, faces), measures.crossing(points, faces)
    assert not result.warnings
    for gains in (*CORNERS, (2, 2.5, 1.2)):
        shift = change(result, *gains)
        assert measures.flipped(points, shift, faces) == 0
        if gains[0] == gains[1]:
            assert not (measures.crossing(points + shift, faces) & ~crossed).any()
        if model is not sheets_facing_one_way:
            assert abs(measures.volume_change(points, shift, faces)) < 0.01
    assert rms(change(result, 3, 3, 3)) > 0.05 * measures.mean_edge(points, faces)


@pytest.mark.parametrize("model", [close_balls, sheets_facing_one_way])
def test_the_compiled_search_finds_the_crossings_that_trying_all_pairs_does(model):
    points, faces = model()
    first = np.arange(len(points))[:, None] < len(points) / 2
    surface = surface_of(
        points
        + 0.7
        * measures.mean_edge(points, faces)
        * np.sin(points @ shapes.rotation(0) * 20 / np.ptp(points))
        * first,
        faces,
    )
    finder = FaultFinder(surface)
    expected = measures.crossing(surface.points, finder.triangles)
    assert expected.sum() > 100 and finder.crossed[expected].all()
    assert finder.crossed.sum() <= 1.01 * expected.sum()  # It also takes faces that touch.


def test_a_tilted_fan_is_found_where_a_ball_goes_through_it():
    points, faces = shapes.cylinder(150, 12)
    ball, more = shapes.sphere(400)
    points = np.vstack([points, 0.2 * ball + [0.3, 0, 0.93]]) @ shapes.rotation(0)
    surface = surface_of(points, np.vstack([faces, more + 150 * 12]))
    finder = FaultFinder(surface)
    expected = measures.crossing(surface.points, finder.triangles)
    assert expected.sum() > 50 and np.array_equal(finder.crossed, expected)


def test_a_changed_part_is_held_against_all_other_faces():
    ball, faces = shapes.sphere(1000)
    surface = surface_of(
        np.vstack([ball, np.add(ball, [2.1, 0, 0])]), np.vstack([faces, faces + 1000])
    )
    finder, tip = FaultFinder(surface), np.zeros(2000, bool)
    tip[surface.index[:1000][ball[:, 0] > 0.7]] = True
    shift = np.float32(tip[:, None] * [0.2 / surface.spacing, 0, 0])
    found = finder.find(shift[None], np.ones((1, 1)), tip, against_all=True)
    expected = measures.crossing(surface.points + shift, finder.triangles)
    pairs = np.stack([found.face, found.partner])[:, found.face != found.partner]
    assert expected[pairs].all() and len(np.unique(pairs)) > 0.5 * expected.sum() > 10


def test_faces_that_rounding_has_laid_on_each_other_do_not_stall_the_search():
    points, faces = shapes.sphere(4000, bumps=0.1, frequency=8)
    result = solve("decompose", np.round(points * 18) @ shapes.rotation(0), faces)
    assert all(each["converged"] for each in result.solves)
    assert len(result.warnings) == 1 and "already touch" in result.warnings[0]


def test_sheets_that_all_but_touch_do_not_cross():
    points, faces = shapes.plane(30)
    points[:, 2] = 0.5 * np.sin(points[:, 0] / 1.5) * np.sin(points[:, 1] / 2.5)
    lid = points * [1, 1, 0] + [0.3, 0.2, points[:, 2].max() + 1e-4]
    points, faces = np.vstack([points, lid]), np.vstack([faces, faces[:, ::-1] + 900])
    result = solve("decompose", points, faces)
    assert not result.warnings
    for gains in untangle.PRESETS:
        assert not measures.crossing(points + change(result, *gains[::-1]), faces).any()


def test_tied_vertices_move_as_one_and_a_held_one_holds_them():
    ties, values = Ties(np.array([1, 1, 1, 1, 0, 1.0])), np.arange(6.0)[:, None]
    assert not ties.join(np.array([[0, 1], [3, 4]])).any()
    assert ties.join(np.array([[1, 0], [1, 2]])).tolist() == [True, False]
    assert ties.hold([values], changed := np.arange(6) % 3 == 0).tolist() == [0, 1, 2, 3, 4]
    assert values[:, 0] == pytest.approx([1, 1, 1, 4, 4, 5])
    assert np.flatnonzero(changed).tolist() == [0, 2, 3]


def test_faults_that_are_left_are_reported(random):
    surface = surface_of(*shapes.sphere(300))
    layers, ones = random.normal(size=(1, 300, 3)).astype(np.float32), np.ones(300)
    untangler = untangle.Untangler(surface, [untangle.Group(layers, (1, 0, 0), 4)], ones, ones)
    with pytest.warns(ConvergenceWarning, match="still fold or cross"):
        untangler.finish(most_rounds=1)


def test_keeping_the_volume_does_not_cost_a_bumpy_ball_its_smooth_base():
    points, faces = shapes.sphere(3000, bumps=0.3, frequency=9)
    base = points + change(solve("decompose", points, faces), 0, 0, 0)
    assert np.linalg.norm(base, axis=1).std() < 0.45 * np.linalg.norm(points, axis=1).std()


def test_the_guarded_presets_are_the_shipped_ones(monkeypatch):
    mix = SimpleNamespace()
    context = SimpleNamespace(scene=SimpleNamespace(detail_layers_mix=mix))
    monkeypatch.setitem(sys.modules, "bpy", SimpleNamespace(context=context))
    shipped = set()
    for path in (Path(__file__).parents[2] / "presets" / "detail_layers").glob("*.py"):
        runpy.run_path(str(path))
        shipped.add((mix.coarse, mix.medium, mix.fine))
    assert shipped - {(1, 1, 1)} == set(untangle.PRESETS)  # Even Out changes only chroma.


@pytest.mark.parametrize("radius", [9, 15, 40])
@pytest.mark.parametrize("task", ["decompose", "denoise"])
def test_a_ragged_rim_is_smoothed_without_shrinking(random, radius, task):
    points, faces = shapes.ragged_disk(radius)
    points[:, 2] = random.normal(0, 0.05, len(points))
    sides = np.sort(np.stack([faces, np.roll(faces, 1, axis=1)], axis=2).reshape(-1, 2), axis=1)
    sides, uses = np.unique(sides, axis=0, return_counts=True)
    rim = sides[uses == 1]
    gain = 0 if task == "decompose" else 2
    after = points + change(solve(task, points, faces), gain, gain, gain)
    areas = [measures.face_normals(shape, faces)[:, 2] / 2 for shape in (points, after)]
    assert areas[1].sum() == pytest.approx(areas[0].sum(), rel=0.02) and areas[1].min() > 0
    length = np.linalg.norm(after[rim[:, 0]] - after[rim[:, 1]], axis=1).sum()
    assert length < 1.08 * np.sqrt(4 * np.pi * areas[0].sum())
    assert not solve(task, points, faces, pin_borders=True).layers[:, rim].any()


@pytest.mark.parametrize("task", ["decompose", "denoise", "simplify"])
def test_a_quarter_between_two_mirrors_moves_like_the_whole(task):
    points, faces = shapes.plane(25)
    points[:, 2] = (
        np.cos(points[:, 0] / 2) + 0.2 * np.cos(points[:, 1] * 1.3) + points[:, 1] ** 2 / 40
    )
    copies = [(x, y, 1) for x in (1, -1) for y in (1, -1)]
    whole = np.vstack([points * signs for signs in copies])
    all_faces = np.vstack([faces[:, :: x * y] + 625 * k for k, (x, y, _) in enumerate(copies)])
    planes = np.array([[1, 0, 0, 0, 1e-3], [0, 1, 0, 0, 1e-3]])
    shift = change(solve(task, points, faces, mirrors=planes, noise=0.1), 3, 3, 3)
    assert not shift[:, :2][points[:, :2] == 0].any()
    expected = change(solve(task, whole, all_faces, noise=0.1), 3, 3, 3)[:625]
    assert rms(shift - expected) < 0.1 * rms(expected)


@pytest.mark.parametrize("options", [{}, {"largest_size": 3}, {"method": "papers"}])
@pytest.mark.parametrize("colored", [False, True])
def test_no_layer_of_a_cube_is_larger_than_it(options, colored):
    points, faces = shapes.cube(2)
    result = solve("decompose", points, faces, colors=points + 0.5 if colored else None, **options)
    assert max(result.sizes) <= 1 + 1e-9
    assert "method" in options or "Subdivide or remesh" in result.warnings[0]
