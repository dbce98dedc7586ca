import numpy as np
import pytest

from detail_layers.core import DetailLayersError
from tools import measures, shapes
from tools.measures import rms
from tools.shapes import change, solve


@pytest.mark.parametrize("cloud", [False, True])
def test_each_band_changes_its_own_wavelength(cloud):
    points, faces = shapes.plane(128)
    short, long = np.sin(2 * np.pi * points[:, 0] / 6), np.sin(2 * np.pi * points[:, 1] / 40)
    points[:, 2] = 0.2 * short + long
    result = solve("decompose", points, shapes.NO_FACES if cloud else faces)

    def growth(**gains):
        height = change(result, **gains)[:, 2]
        return 1 + 2 * np.mean(height * short) / 0.2, 1 + 2 * np.mean(height * long)

    assert growth(fine=3)[0] > 2.3 and growth(fine=3)[1] < 1.15
    assert growth(coarse=3)[0] < 1.15 and growth(coarse=3)[1] > 1.6


def test_a_largest_size_gives_the_same_result_at_two_densities():
    heights = []
    for side, step in ((65, 2), (129, 1)):
        points, faces = shapes.plane(side)
        points *= step
        points[:, 2] = 0.5 * np.sin(points[:, 0] / 3) + np.sin(points[:, 1] / 8)
        shift = change(solve("decompose", points, faces, largest_size=32), fine=3, medium=2)
        heights.append(shift[:, 2].reshape(side, side)[:: 2 // step, :: 2 // step].ravel())
    assert rms(heights[0] - heights[1]) < 0.1 * rms(heights[1])


def test_gain_zero_smooths_without_shrinking():
    points, faces = shapes.sphere(20_000, bumps=0.01, frequency=40)
    shift = change(solve("decompose", points, faces), fine=0, medium=0)
    assert (
        np.linalg.norm(points + shift, axis=1).std() < 0.15 * np.linalg.norm(points, axis=1).std()
    )
    assert abs(measures.volume_change(points, shift, faces)) < 0.003


def test_a_thin_plate_is_not_pierced():
    points, faces = shapes.sphere(12_000)
    side = np.sign(points[:, 2])
    ripple = 0.5 * np.sin(18 * points[:, 0]) * np.sin(18 * points[:, 1])
    points[:, 2] *= 0.02 * (1 + ripple)
    after = points + change(solve("decompose", points, faces), fine=3, medium=3)
    inner = np.hypot(points[:, 0], points[:, 1]) < 0.9
    assert (after[inner, 2] * side[inner] > 0).all()


@pytest.mark.parametrize("cloud", [False, True])
def test_borders_neither_curl_nor_retreat(cloud):
    points, faces = shapes.plane(60)
    angle = points[:, 0] / 25
    border = (points[:, :2] % 59 == 0).any(axis=1)
    points = np.stack([25 * np.cos(angle), points[:, 1], 25 * np.sin(angle)], axis=1)
    shift = change(solve("decompose", points, shapes.NO_FACES if cloud else faces), 0, 0, 0)
    assert np.linalg.norm(shift[border], axis=1).max() < 0.3


@pytest.mark.parametrize("task", ["decompose", "denoise", "simplify"])
@pytest.mark.parametrize("cloud", [False, True])
def test_pinned_borders_do_not_move(random, task, cloud):
    points, faces = shapes.plane(40)
    border = (points[:, :2] % 39 == 0).any(axis=1)
    points[:, 2] = random.normal(0, 0.15, 1600)
    layers = solve(task, points, shapes.NO_FACES if cloud else faces, pin_borders=True).layers
    assert not layers[:, border].any()
    assert rms(layers.sum(axis=0)[~border]) > 0.08


def test_keep_creases_leaves_a_cube_sharp():
    clean, faces = shapes.cube(25)
    assert np.abs(solve("decompose", clean, faces, keep_creases=True).layers).max() < 1e-3
    bumps = 0.15 * np.sin(clean * 1.1 + 1).prod(axis=1, keepdims=True)
    points = clean + bumps * measures.vertex_normals(clean, faces)
    result, before = (
        solve("decompose", points, faces, keep_creases=True),
        measures.normal_error(points, clean, faces),
    )
    assert measures.normal_error(points + change(result, 0, 0, 0), clean, faces) < 0.2 * before
    assert 2 < measures.normal_error(points + change(result, 3, 3, 3), clean, faces) / before < 3.3


def test_the_papers_method_sums_to_the_centred_signal():
    points, faces = shapes.sphere(800, bumps=0.05)
    result = solve("decompose", points, faces, method="papers", layers=6)
    assert len(result.layers) == 7
    assert result.layers.sum(axis=0) == pytest.approx(points - points.mean(axis=0), abs=1e-5)


@pytest.mark.parametrize("closed", [True, False])
def test_polylines(random, closed):
    clean, edges = shapes.star(400)
    edges = edges if closed else edges[:-1]
    noisy = clean + random.normal(0, 0.008, clean.shape) * [1, 1, 0]
    before = rms(noisy - clean)
    denoised = noisy + solve("denoise", noisy, edges=edges).layers[0]
    assert rms(denoised - clean) < 0.45 * before and not denoised[:, 2].any()
    assert (
        rms(noisy + change(solve("decompose", noisy, edges=edges), fine=0) - clean) < 0.85 * before
    )
    simple = clean + solve("simplify", clean, edges=edges, size=0.2).layers[0]
    assert np.mean(np.linalg.norm(np.diff(simple, axis=0), axis=1) < 0.005) > 0.6
    assert rms(simple - clean) < 0.15


def test_impossible_settings_are_refused():
    points, faces = shapes.sphere(200)
    with pytest.raises(DetailLayersError, match="needs faces"):
        solve("decompose", points, keep_creases=True)
    with pytest.raises(DetailLayersError, match="times the size of the model"):
        solve("decompose", points, faces, largest_size=500)
    with pytest.raises(DetailLayersError, match="neighbors is 0"):
        solve("decompose", points, neighbors=0)


@pytest.mark.parametrize("colored", [False, True])
def test_denoise_first_builds_the_layers_on_the_clean_signal(random, colored):
    points, faces = shapes.sphere(2000, bumps=0.05, frequency=8)
    colors = random.uniform(0.4, 0.6, points.shape) if colored else None
    points += random.normal(0, 0.01, points.shape)
    noise = solve("denoise", points, faces, colors=colors)
    both = solve("decompose", points, faces, colors=colors, denoise=True)
    assert both.bands[-1] == "noise" and np.array_equal(both.layers[-1], noise.layers[0])
    if colored:
        clean = solve("decompose", points, faces, colors=shapes.recolored(colors, noise, fine=2))
    else:
        clean = solve("decompose", points + noise.layers[0], faces)
    assert rms(both.layers[:-1] - clean.layers) < 0.02 * rms(clean.layers)
