import numpy as np
import pytest
from scipy import ndimage

from detail_layers.core.image.tiling import Tiling
from detail_layers.core.tasks.job import Job
from detail_layers.core.tasks.runner import run
from detail_layers.core.tasks.settings import Settings
from tools.measures import rms


def texture(random, shape=(96, 96)):
    """Periodic, with detail of all sizes."""
    noise = random.normal(size=(3, *shape))
    sizes = zip(noise, (1, 3, 9), strict=True)
    values = sum(size * ndimage.gaussian_filter(one, size, mode="wrap") for one, size in sizes)
    return 0.5 + 0.08 * values / values.std()


def detail(values, encoding="srgb", task="decompose", arrays=None, **settings):
    pixels = np.dstack([values, values, values, np.ones_like(values)]).astype(np.float32)
    job = Job(task, "IMAGE", Settings(**settings), {"pixels": pixels, **(arrays or {})}, encoding)
    return run(job).layers[..., 0].sum(axis=0).reshape(values.shape)


def test_each_axis_is_recognised_by_itself(random):
    values = texture(random)[..., None]
    assert Tiling(values, 8).periods == [96, 96]
    assert Tiling(values[:60], 8).periods == [0, 96]
    assert Tiling(values[:60, :60], 8).periods == [0, 0]
    assert Tiling(np.pad(values, ((0, 1), (0, 1), (0, 0)), "wrap"), 8).periods == [96, 96]


def test_grain_hides_no_mismatch_and_a_plain_border_proves_nothing(random):
    ramp = np.linspace(0.4, 0.55, 96)[:, None] + random.normal(0, 0.08, (96, 96))
    assert Tiling(ramp[..., None], 8).periods[0] == 0
    assert not Tiling(np.pad(texture(random), 2)[..., None], 8).is_certain


@pytest.mark.parametrize("encoding", ["srgb", "data"])
def test_the_edges_of_a_tile_are_solved_like_its_middle(random, encoding):
    values = texture(random)
    found = detail(values, encoding)
    moved = np.roll(detail(np.roll(values, (48, 48), (0, 1)), encoding), (48, 48), (0, 1))
    assert rms((found - moved)[[0, -1]].ravel()) < 0.1 * rms(found.ravel())
    assert rms((found - moved)[:, [0, -1]].ravel()) < 0.1 * rms(found.ravel())


def test_a_repeated_last_line_stays_equal_to_the_first(random):
    found = detail(np.pad(texture(random), (0, 1), "wrap"))
    assert np.array_equal(found[0], found[-1]) and np.array_equal(found[:, 0], found[:, -1])


def test_uv_islands_do_not_cut_a_texture_that_tiles(random):
    values, uvs = texture(random), np.array([[[0.1, 0.1], [0.9, 0.1], [0.5, 0.9]]])
    arrays = {"uv_triangles": uvs, "uv_positions": np.dstack([uvs, np.zeros((1, 3))])}
    assert np.array_equal(detail(values, arrays=arrays), detail(values))


def test_a_picture_that_does_not_tile_does_not_bleed_across_its_edges():
    values = np.repeat([[0.5] * 48 + [0.52] * 48], 32, axis=0)
    assert np.abs(np.diff(detail(values)[:, :24], axis=1)).max() < 1e-4
