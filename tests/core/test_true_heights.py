"""Measured heights against the depths that were cut, and pictures against their own legends."""

import numpy as np
import pytest

from detail_layers.core.relief import legend, picture, projection
from detail_layers.core.relief.heights import Heights
from detail_layers.core.relief.legend import Unit
from tools import inscriptions, shapes

NO_FACES = shapes.NO_FACES


@pytest.mark.parametrize("is_cloud", [False, True])
@pytest.mark.parametrize(
    ("stroke", "depth", "noise"), [(3, 0.1, 0), (3, 2, 0.02), (7, 0.2, 0.02), (10, 1, 0)]
)
def test_letters_have_their_depth_and_no_halo(stroke, depth, noise, is_cloud):
    slab = inscriptions.slab(112, stroke, depth, noise)
    heights = inscriptions.relief(slab.points, NO_FACES if is_cloud else slab.faces)
    assert slab.measured(heights) == pytest.approx(1, abs=0.2) and slab.halo(heights) < 0.1


def test_the_edges_of_a_block_do_not_hide_faint_letters():
    points, faces = shapes.cube(56)
    on_top = points[:, 2] == 27.5
    cut = on_top * inscriptions.text(56, 3)[tuple((points[:, :2] + 27.5).astype(int).T)]
    points[:, 2] -= 0.2 * cut
    heights = inscriptions.relief(points, faces)
    assert heights[cut > 0.98].mean() == pytest.approx(-0.2, rel=0.2)


def test_heights_follow_the_scale_and_not_the_axes():
    slab = inscriptions.slab(64, 3, 0.5)
    moved = 0.01 * slab.points @ shapes.rotation(1) + 5
    heights = inscriptions.relief(slab.points, slab.faces)
    assert inscriptions.relief(moved, slab.faces) == pytest.approx(0.01 * heights, abs=3e-4)


def test_leaving_out_the_finest_layer_takes_the_grain_and_keeps_the_depth():
    slab = inscriptions.slab(96, 8, 0.5, noise=0.04)
    found = Heights.unpacked(shapes.solve("relief", slab.points, slab.faces).layers)
    every, smooth = found.of([1, 2, 3]), found.of([1, 2])
    assert smooth[slab.cut == 0].std() < 0.8 * every[slab.cut == 0].std()
    assert slab.measured(smooth) == pytest.approx(1, abs=0.2)


def test_a_closed_cloud_is_measured_outward():
    points, _ = shapes.sphere(4000, bumps=0.02)
    for mirrored in (points, -points):
        rise = np.linalg.norm(points, axis=1) - 1
        assert np.corrcoef(inscriptions.relief(mirrored), rise)[0, 1] > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("is_cloud", [False, True])
def test_a_map_shows_the_near_side_where_it_is(is_cloud):
    points, faces = shapes.sphere(20_000)
    found = projection.project(points, NO_FACES if is_cloud else faces, points @ [1, 2, 3])
    y, x = (np.indices(found.values.shape) + 0.5) * found.pixel - 1
    inner = x * x + y * y < 0.8
    truth = x - 2 * y + 3 * np.sqrt(np.maximum(1 - x * x - y * y, 0))
    assert np.abs(found.values - truth)[inner].max() < 0.1
    assert np.isnan(found.values[x * x + y * y > 1.2]).all()


@pytest.mark.slow
def test_a_large_face_does_not_hide_the_small_ones_in_front_of_it():
    points = np.array([[0, 0, 0], [9, 0, 9], [0, 9, 9], [1, 1, 3], [2, 1, 4], [1, 2, 4]], float)
    found = projection.project(points, np.arange(6).reshape(2, 3), np.repeat([0.0, 1], 3))
    assert np.nansum(found.values) * found.pixel**2 == pytest.approx(0.5, rel=0.02)


@pytest.mark.parametrize("gray", [False, True])
def test_the_legend_has_the_colours_of_the_map_and_the_bar_a_round_length(gray):
    values = np.tile(np.linspace(-2, 2, 1200), (300, 1))
    page = picture.draw(projection.Map(values, 0.37), 2, gray, Unit()).astype(int)
    shown, strip = page[100, 20:-20], page[370, 22:498]
    assert np.abs(shown[5:-5:100] - strip[::40]).max() <= 3
    assert np.count_nonzero(page[375, 600:].sum(axis=1) == 0) == round(100 / 0.37)


def test_labels_are_in_a_unit_that_suits_them():
    assert legend.labels(0.0004, Unit(1.0)) == ("-0.4 mm", "0", "+0.4 mm")
    assert legend.labels(0.02, Unit(0.001))[2] == "+20 µm"
    assert legend.labels(0.0127, Unit(1.0, imperial=True))[2] == "+0.5 in"
    assert legend.labels(1500, Unit())[2] == "+1500"


def test_the_automatic_range_ignores_spikes():
    heights = np.random.default_rng(0).uniform(-0.29, 0.29, 5000)
    heights[:50] = 1000
    assert legend.automatic_range(heights) == 0.3
