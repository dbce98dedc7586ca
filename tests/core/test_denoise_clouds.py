import numpy as np
import pytest

from detail_layers.core.arrays import dots, lengths, unit
from detail_layers.core.outliers.find import off_surface
from tools import noise_models, shapes
from tools.measures import rms
from tools.shapes import solve


def denoised(points):
    result = solve("denoise", points)
    assert not result.warnings
    return points + result.layers[0]


def test_two_noisy_planes_become_flat_and_keep_their_corner(random):
    flat = np.column_stack([random.uniform(0, 40, (1600, 2)), np.zeros(1600)])
    clean = np.vstack([flat, flat[:, ::-1]])
    x, _, z = denoised(noise_models.white(random, clean, 0.3, None)).T
    distance = np.minimum(np.hypot(z, np.minimum(x, 0)), np.hypot(x, np.minimum(z, 0)))
    corner = np.hypot(clean[:, 0], clean[:, 2]) < 2
    assert rms(distance[~corner]) < 0.08
    assert rms(distance[corner]) < 0.15


def test_the_two_sides_of_a_thin_wall_stay_apart(random):
    clean = np.column_stack([random.uniform(0, 35, (2400, 2)), np.tile([-0.8, 0.8], 1200)])
    after = denoised(noise_models.white(random, clean, 0.3, None))
    assert rms(np.abs(after[:, 2]) - 0.8) < 0.15


@pytest.mark.parametrize(("gap", "level"), [(1.7, 0.55), (2, 1)])
def test_walls_that_look_like_deep_noise_are_not_merged(random, gap, level):
    clean = np.column_stack([random.uniform(0, 60, (7200, 2)), np.tile([-gap, gap], 3600) / 2])
    noisy = noise_models.white(random, clean, level, None)
    assert noise_models.chamfer(denoised(noisy), clean) < 0.8 * noise_models.chamfer(noisy, clean)


def test_noise_far_deeper_than_the_spacing(random):
    clean = np.column_stack([random.uniform(0, 80, (6400, 2)), np.zeros(6400)])
    assert rms(denoised(noise_models.white(random, clean, 3, None))[:, 2]) < 0.75


def test_outliers_stay_and_do_not_mislead(random):
    noisy = noise_models.white(random, shapes.sphere(2000)[0], 0.02, None)
    outliers = unit(random.normal(size=(100, 3))) * random.uniform(1.3, 2, (100, 1))
    after = denoised(np.vstack([noisy, outliers]))
    assert np.array_equal(after[2000:], outliers)
    assert rms(after[:2000] - denoised(noisy)) < 0.003


def test_the_tail_of_deep_noise_is_not_left_behind(random):
    clean = np.column_stack([random.uniform(0, 50, (2500, 2)), np.zeros(2500)])
    noisy = noise_models.white(random, clean, 1, None)
    tail = off_surface(noisy)
    assert tail.any() and rms(denoised(noisy)[tail, 2]) < 0.5 * rms(noisy[tail, 2])


@pytest.mark.parametrize("apart", [0.6, 2.5])
def test_no_part_of_a_lidar_scan_gets_worse(random, apart):
    turns, tilts = np.radians(np.arange(0.1, 45, 0.4)), np.radians(np.arange(-45.1, 15, apart))
    clean, normals = noise_models.lidar_scan(random, turns, tilts)
    noisy = noise_models.white(random, clean, 0.004, unit(clean))
    after = noisy + solve("denoise", noisy).layers[0]
    for part in np.array_split(np.argsort(lengths(clean)), 4):
        before, now = (rms(dots(points - clean, normals)[part]) for points in (noisy, after))
        assert now < 1.05 * before
        assert rms((after - clean)[part]) < 1.2 * rms((noisy - clean)[part])


def test_noise_goes_from_a_dense_part_while_a_sparse_one_keeps_its_shape(random):
    dense = np.column_stack([random.uniform(0, 40, (1600, 2)), np.zeros(1600)])
    sparse = 30 * shapes.cube(16)[0] + 400
    noisy = noise_models.white(random, np.vstack([dense, sparse]), 0.3, None)
    after = denoised(noisy)
    assert rms(after[:1600, 2]) < 0.1
    assert rms(after[1600:] - sparse) < 1.05 * rms(noisy[1600:] - sparse)


def test_foliage_is_not_flattened(random):
    ground = np.column_stack([random.uniform(0, 50, (2500, 2)), random.normal(0, 0.15, 2500)])
    crown = noise_models.crown(random, 800, 0.2) + np.array([25, 25, 9])
    after = denoised(np.vstack([ground, crown]))
    assert rms(after[:2500, 2]) < 0.1 and rms(after[2500:] - crown) < 0.15


def test_deep_noise_goes_from_a_part_while_the_larger_rest_is_thin(random):
    level = np.where(np.arange(6000) < 2000, 1.5, 0.1)
    clean = np.column_stack([np.arange(6000) / 45, random.uniform(0, 45, 6000), np.zeros(6000)])
    after = denoised(noise_models.white(random, clean, level, np.array([0, 0, 1])))
    assert rms(after[:2000, 2]) < 0.5 and rms(after[2200:, 2]) < 0.05


def test_scanner_takes_ripple_off_two_walls_and_keeps_their_corner(random):
    points = shapes.plane(50)[0]
    points[:, 2] = 0.7 * np.abs(points[:, 0] - 25) + 0.25 * noise_models.waves(random, points, 8)
    x, _, z = (points + solve("denoise", points, kind="scanner").layers[0]).T
    error = z - 0.7 * np.abs(x - 25)
    assert rms(error) < 0.1 and rms(error[np.abs(x - 25) < 2]) < 0.15
