"""Maps of waves on a plane, against their closed forms."""

import numpy as np
import pytest
from test_transfer import source

from detail_layers.core.errors import DetailLayersError
from detail_layers.core.tasks.job import Job
from detail_layers.core.tasks.runner import run
from detail_layers.core.tasks.settings import Settings
from detail_layers.core.transfer.texels import Texels
from detail_layers.core.transfer.uv_sets import tiles_of
from tools import shapes
from tools.measures import vertex_normals

SIDE, SIZE = 100, 64
FLAT, FACES = shapes.plane(SIDE + 1)
X, Y = np.meshgrid(*[(np.arange(SIZE) + 0.5) / SIZE * 80 + 10] * 2)
ZERO = np.zeros_like(X)
LONG, LONG_SLOPE = np.sin(X / 6), np.cos(X / 6) / 6
SHORT, SHORT_SLOPE = 0.3 * np.sin(Y / 3), 0.1 * np.cos(Y / 3)
WAVES = np.array([np.sin(FLAT[:, 0] / 6), 0.3 * np.sin(FLAT[:, 1] / 3)])[..., None] * [0, 0, 1]


def bake(displaced=(1, 1), shaded=(1, 1), faces=FACES, lift=0, waves=WAVES, amounts=1.0):
    """Onto one square over the middle of the plane."""
    arrays = source(FLAT, faces, waves, [16, 8], amounts)
    mix = FLAT + (arrays["amounts"][..., None] * waves).sum(axis=0)
    arrays |= {"triangles": faces, "normals": vertex_normals(mix, FACES)[faces]}
    corners = np.take(*shapes.plane(2), axis=0)
    arrays = {f"source_{name}": array for name, array in arrays.items()} | {
        "points": corners * 80 + [10, 10, lift],
        "normals": np.tile([0.0, 0, 1], (2, 3, 1)),
        "tangents": np.tile([1.0, 0, 0, 1], (2, 3, 1)),
        "uvs": corners[..., :2],
        "displaced": np.array(displaced, bool),
        "shaded": np.array(shaded, bool),
        "pages": np.zeros(2, int),
        "size": np.array(SIZE),
        "own": np.array(False),
        "heights": np.array(True),
    }
    return run(Job("bake", "POSITION", Settings(), arrays))


def assert_maps(result, slope_x, slope_y, height):
    x, y, z = 2 * result.layers[:3] - 1
    assert np.abs([x / z + slope_x, y / z + slope_y]).max() < 0.03
    assert np.abs(result.layers[3] - height).max() < 0.03


@pytest.mark.parametrize("faces", [FACES, shapes.NO_FACES], ids=["mesh", "cloud"])
def test_the_maps_hold_the_mix(faces):
    result = bake(faces=faces, amounts=np.array([[1], [2]]))
    assert_maps(result, LONG_SLOPE, 2 * SHORT_SLOPE, LONG + 2 * SHORT)
    assert not result.warnings
    assert np.abs(result.layers[4] - 0.5 - LONG / 2).max() < 0.03
    assert np.abs(result.layers[5] - 0.5 - SHORT / 0.3).max() < 0.1


def test_the_split_puts_each_size_in_one_map():
    assert_maps(bake(displaced=(1, 0), shaded=(0, 1)), ZERO, SHORT_SLOPE, LONG)


def test_layers_that_are_not_chosen_stay_out():
    result = bake(displaced=(0, 1), shaded=(0, 1))
    assert_maps(result, ZERO, SHORT_SLOPE, SHORT)
    assert len(result.layers) == 6


def test_a_difference_of_form_is_not_baked():
    result = bake(lift=3)
    assert np.abs(result.layers[3] - LONG - SHORT).max() < 0.1
    assert "form" in result.warnings[0]


def test_detail_finer_than_the_texels_does_not_alias(monkeypatch):
    monkeypatch.setitem(globals(), "SIZE", 32)
    ripple = np.sin(FLAT[:, :1] * 2 * np.pi / 2.6) * [0, 0, 0.1]
    assert bake(waves=np.array([0 * ripple, ripple])).layers[3].std() < 0.01


def test_margins_continue_the_surface_and_fill_the_image():
    uvs = np.array([[(0.3, 0.3), (0.6, 0.3), (0.3, 0.6)]])
    texels = Texels(uvs, 50)
    u = texels.pictures((texels.weights(slice(None), np.zeros(2)) @ uvs[0]).T)[0]
    assert u[20, 13:25] == pytest.approx((np.arange(13, 25) + 0.5) / 50)
    assert u[20, 0] == u[20, 13]


def test_uvs_repeat_and_small_islands_get_a_texel():
    crossing = [(2.9, 0.1), (3.2, 0.1), (2.9, 0.4)]
    texels = Texels(np.array([crossing, [(0.5, 0.8), (0.501, 0.8), (0.5, 0.801)]]), 50)
    u = texels.weights(slice(None), np.zeros(2)) @ np.array(crossing)[:, 0]
    u, triangle = texels.pictures(np.array([u, texels.triangle]))
    assert u[7, [48, 2]] == pytest.approx([2.97, 3.05]) and triangle[40, 25] == 1
    with pytest.raises(DetailLayersError, match="no area"):
        Texels(np.zeros((4, 3, 2)), 50)


def test_the_cavity_map_is_dark_in_hollows_and_white_elsewhere():
    depth = (LONG / 16 + SHORT / 8) / (1 / 16 + 0.3 / 8)
    assert np.abs(bake().layers[-1] - 1 - depth.clip(None, 0)).max() < 0.06


def test_mirror_images_do_not_overlap_and_leave_their_texels_to_the_originals():
    half = np.take(*shapes.plane(5), axis=0)[..., :2] / 5 + 0.1
    texels = Texels(np.vstack([half, half[:, ::-1]]), 128)
    assert texels.overlap < 1.05 and texels.triangle.max() < len(half)
    assert Texels(np.vstack([half, half[:, ::-1] + 0.03]), 128).overlap > 1.5


def test_uvs_that_cross_tiles_repeat_and_others_are_udim():
    square = np.take(*shapes.plane(2), axis=0)[..., :2]
    assert list(tiles_of(np.vstack([square, square + np.array([1, 2])]))) == [
        1001,
        1001,
        1022,
        1022,
    ]
    for repeating in (square * 3, square + 1, np.vstack([square, square - 1])):
        assert set(tiles_of(repeating)) == {1001}
