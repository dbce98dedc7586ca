import numpy as np
import pytest

from detail_layers.core.arrays import unit
from detail_layers.core.outliers.find import find_outliers
from tools import noise_models, shapes


def ball(random, count, uneven=False):
    points = unit(random.normal(size=(count, 3)))
    return points[random.random(count) < 30 ** (points[:, 0] / 2 - 0.5)] if uneven else points


@pytest.mark.parametrize("uneven", [False, True])
def test_outliers_are_found_and_the_surface_is_kept(random, uneven):
    surface = ball(random, 40_000 if uneven else 12_000, uneven)
    outliers = random.uniform(-1.2, 1.2, (len(surface) // 20, 3))
    found = find_outliers(np.vstack([surface, outliers]))
    assert found[: len(surface)].mean() < 0.01 and found[len(surface) :].mean() > 0.95


@pytest.mark.parametrize("grid", [False, True])
def test_outliers_are_found_close_to_a_thin_wall_and_inside_it(random, grid):
    side = shapes.plane(50)[0][:, :2] if grid else random.uniform(0, 49, (2500, 2))
    wall = np.vstack([np.column_stack([side, np.full(2500, z)]) for z in (-1, 1)])
    outliers = random.uniform([0, 0, -8], [49, 49, 8], (250, 3))
    found = find_outliers(np.vstack([wall, outliers]))
    assert found[:5000].mean() < 0.01 and found[5000:].mean() > 0.95


def test_small_clumps_float_and_a_second_object_does_not(random):
    objects = np.vstack([ball(random, 8000), ball(random, 1000) / 3 + 3])
    clumps = np.vstack([random.normal([0, 0, 1 + n / 10], 0.01, (n, 3)) for n in (5, 20, 60)])
    found = find_outliers(np.vstack([objects, clumps]))
    assert found[9000:].all() and found[:9000].mean() < 0.003


def test_a_clump_just_above_the_surface_is_taken_and_a_step_in_depth_is_not(random):
    floor = shapes.plane(70)[0]
    floor[(np.abs(floor[:, :2] - 20) < 3).all(axis=1), 2] = 4
    found = find_outliers(np.vstack([floor, random.normal([50, 50, 4], 0.4, (30, 3))]))
    assert found[4900:].all() and not found[:4900].any()


def floating(random):
    return random.normal([30, 30, 30], 0.5, (30, 3))


@pytest.mark.parametrize("noise", [0, 0.1])
def test_where_clumps_float_those_that_hang_on_to_the_surface_go_too(random, noise):
    floor = np.column_stack([random.uniform(0, 70, (4900, 2)), random.normal(0, noise, 4900)])
    places = [[x, y, 2] for x in (15, 35, 55) for y in (15, 35, 55)]
    clumps = random.normal(np.repeat(places, 20, axis=0), 0.6)
    found = find_outliers(np.vstack([floor, clumps, floating(random)]))
    assert found[4900:].mean() > 0.95 and found[:4900].mean() < 0.003


def test_a_fin_and_a_tree_are_no_clumps(random):
    floor = random.uniform(0, [70, 70, 0], (4900, 3))
    fin = random.uniform([10, 20, 0], [18, 20, 5], (40, 3))
    tree = random.uniform([46, 46, 0], [54, 54, 7], (90, 3))
    found = find_outliers(np.vstack([floor, fin, tree, floating(random)]))
    assert found[-30:].all() and found[4900:4940].mean() < 0.2 and found[4940:-30].mean() < 0.5


@pytest.mark.parametrize("density", [0.05, 0.3])
def test_crowns_that_float_above_the_ground_stay_and_the_dust_between_them_goes(random, density):
    ground = random.uniform(0, [130, 130, 0], (17_000, 3))
    trees = {40: (20, 30, 12), 150: (100, 25, 16), 160: (60, 100, 22)}
    crowns = np.vstack([noise_models.crown(random, n, density) + at for n, at in trees.items()])
    dust = random.uniform([0, 0, 3], [130, 130, 60], (100, 3))
    found = find_outliers(np.vstack([ground, crowns, dust]))
    assert found[17_000:-100].mean() < 0.05 and found[-100:].mean() > 0.9


def test_duplicates_units_and_order_do_not_matter(random):
    points = np.vstack([ball(random, 3000), random.uniform(-2, 2, (100, 3))])
    picks = random.permutation(np.append(np.arange(3100), np.full(500, 3099)))
    other = points[picks] @ shapes.rotation(0) * 1e-4 + 1000
    assert np.array_equal(find_outliers(other), find_outliers(points)[picks])


@pytest.mark.parametrize("points", [np.zeros((0, 3)), np.ones((99, 3)), shapes.cube(20)[0]])
def test_nothing_is_found_where_all_is_surface(points):
    assert not find_outliers(points).any()
