import colorsys

import numpy as np
import pytest

from detail_layers.core.color.mixing import shifted
from detail_layers.core.color_spaces import to_lab, to_linear, to_srgb
from tools import measures, shapes
from tools.shapes import recolored, solve

POINTS, FACES = shapes.plane(96)
X, Y = POINTS[:, :2].T


def grey(values):
    return np.repeat(values[:, None], 3, axis=1)


@pytest.mark.parametrize("faces", [FACES, shapes.NO_FACES], ids=["mesh", "cloud"])
@pytest.mark.parametrize(("step", "amplitude"), [(0.4, 0.04), (0.15, 0.02), (0.3, 0.08)])
def test_texture_doubles_without_a_halo(faces, step, amplitude):
    base, texture = 0.3 + step * (X > 47), amplitude * np.sin(Y * np.pi / 3)
    colors = grey(base + texture)
    found = recolored(colors, solve("decompose", POINTS, faces, colors=colors), fine=3, medium=3)
    assert (found[:, 0] - base) @ texture / (texture @ texture) > 2
    assert np.abs((found[:, 0] - base).reshape(96, 96).mean(axis=1)).max() < 0.05 * step
    assert np.ptp(found, axis=1).max() < 1e-4


def test_boosts_stay_in_gamut_and_keep_their_hue_beside_an_edge():
    shade = 0.85 + 0.15 * np.sin(Y * np.pi / 3)[:, None]
    colors = shade * np.where(X[:, None] > 47, [1, 0.85, 0.1], [0.1, 0.2, 0.9])
    found = recolored(colors, solve("decompose", POINTS, FACES, colors=colors), fine=3, medium=3)
    before, after = (to_lab(to_linear(values)) @ [0, 1, 1j] for values in (colors, found))
    assert found.min() >= 0 and found.max() <= 1
    assert np.degrees(np.abs(np.angle(after / before))).max() < 8


@pytest.mark.parametrize("color", [(0.97, 0.83, 0.08), (0.08, 0.9, 0.94), (1, 0.05, 0.05)])
def test_a_bright_colour_that_is_brightened_stays_saturated(color):
    found = to_srgb(shifted(to_linear(np.array([color])), np.array([[0.1, 0, 0]]), "OKLAB", (0, 1)))
    before, after = colorsys.rgb_to_hsv(*color), colorsys.rgb_to_hsv(*found[0])
    assert after[2] == pytest.approx(1) and after[1] > 2 / 3
    assert abs((after[0] - before[0] + 0.5) % 1 - 0.5) < 0.015


def test_casts_wider_than_the_layers_are_in_the_chroma_of_coarse():
    shade, cast = 0.03 * np.sin(Y * np.pi / 3), 0.06 * np.cos(X * np.pi / 48)
    colors = grey(0.5 + shade) + cast[:, None] * [1, -0.3, 0]
    result = solve("decompose", POINTS, FACES, colors=colors)
    lab = to_lab(to_linear(colors))
    assert max(result.sizes) < 24
    assert (lab - result.layers.sum(axis=0))[:, 1].std() < 0.15 * lab[:, 1].std()


def test_hdr_values_survive():
    colors = grey(2 + 0.05 * np.sin(Y * np.pi / 3))
    found = recolored(colors, solve("decompose", POINTS, FACES, colors=colors), fine=3, medium=3)
    assert found.mean() == pytest.approx(2, abs=0.01)
    assert found.std() > 2 * colors.std()


def test_oklab_has_white_at_one_and_no_change_is_exact(random):
    assert to_lab(np.ones((1, 3)))[0] == pytest.approx([1, 0, 0], abs=2e-3)
    colors = random.uniform(-0.2, 3, (50, 3)).astype(np.float32)
    assert np.array_equal(shifted(colors, 0 * colors, "OKLAB", (0, 1)), colors)


def test_denoise_measures_the_noise_and_leaves_clean_colours():
    clean = np.stack([0.3 + 0.4 * (X > 47), 0.5 + 0.2 * np.sin(Y / 5), 0.3 + X / 300], axis=1)
    noisy = measures.with_noise(clean)
    result = solve("denoise", POINTS, FACES, colors=noisy)
    assert result.noise == pytest.approx(20 / 255, rel=0.05)
    assert measures.psnr(recolored(noisy, result, fine=2), clean) > 34
    assert not solve("denoise", POINTS, FACES, colors=clean).layers.any()


@pytest.mark.parametrize("tint", [(1, 1, 1), (0.8, 1, 0.4)])
def test_denoise_leaves_a_photograph_of_grass(tint):
    grass = pytest.importorskip("skimage.data").grass()[:96, :96].reshape(-1, 1) / 255
    assert not solve("denoise", POINTS, FACES, colors=grass * tint).layers.any()


def test_denoise_finds_noise_in_a_grey_picture():
    clean = 0.5 + 0.2 * np.sin(Y / 5)
    noisy = grey(measures.with_noise(clean))
    result = solve("denoise", POINTS, FACES, colors=noisy)
    assert measures.psnr(recolored(noisy, result, fine=2), grey(clean)) > 30


def test_simplify_flattens_colours():
    colors = grey(0.5 + 0.2 * np.sin(X / 9) * np.sin(Y / 7))
    found = recolored(colors, solve("simplify", POINTS, FACES, colors=colors), fine=2)
    steps = np.abs(np.diff(found[:, 0].reshape(96, 96)))
    assert np.mean(steps < 0.002) > 0.7 and found.std() > 0.7 * colors.std()


def test_colours_that_are_not_finite_are_left_out(random):
    colors = random.uniform(0.4, 0.6, POINTS.shape)
    colors[[5, 900]] = np.nan
    result = solve("decompose", POINTS, FACES, colors=colors)
    assert not result.layers[:, [5, 900]].any() and result.layers[:, 6].any()
    assert result.warnings[0].startswith("2 colours")
