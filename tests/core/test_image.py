import numpy as np
import pytest
from scipy import ndimage

from detail_layers import core
from detail_layers.core.image.islands import island_map
from detail_layers.core.image.partition import energy_partition, region_graph
from detail_layers.core.tasks.color import images
from detail_layers.core.tasks.job import Job
from detail_layers.core.tasks.runner import run
from detail_layers.core.tasks.settings import Settings
from tools.measures import rms


def layers_of(values, alpha=1, task="decompose", arrays=None, **settings):
    pixels = np.dstack([values, values, values, np.broadcast_to(alpha, values.shape)]).astype("f")
    job = Job(
        task,
        "IMAGE",
        Settings(**settings),
        {"pixels": pixels, **(arrays or {})},
        "srgb",
        "straight",
    )
    return run(job).layers[..., 0].reshape(-1, *values.shape)


def test_grids_have_the_right_degrees():
    for kind, degrees in (("grid4", [2, 3, 2, 3, 4]), ("grid8", [3, 5, 3, 5, 8])):
        assert (
            list(core.image_graph(np.zeros((3, 3)), kind).adjacency.getnnz(axis=1)[:5]) == degrees
        )


def test_gaussian_weights_follow_eccv2010(random):
    image = random.uniform(size=(9, 9))
    square = (image[4, 4] - image[4, 5]) ** 2
    for options, width in [
        ({"weights": "gaussian", "sigma": 0.5}, 0.25),
        ({"weights": "gaussian"}, image.var()),
        ({"weights": "local_gaussian"}, image[2:7, 2:7].std() * image[2:7, 3:8].std()),
    ]:
        assert core.image_graph(image, **options).adjacency[40, 41] == pytest.approx(
            np.exp(-square / width)
        )


def test_the_nonlocal_graph_holds_the_nearest_patches_and_the_grid(random):
    image = random.uniform(size=(31, 31))
    patches = np.lib.stride_tricks.sliding_window_view(image, (5, 5))[3:24, 3:24]
    distance = ((patches - patches[10, 10]) ** 2).sum(axis=(2, 3))
    rows, columns = np.unravel_index(distance.argsort(axis=None)[1:11], (21, 21))
    linked = set(core.image_graph(image, "nonlocal").adjacency[480].indices)
    assert {*((rows + 5) * 31 + columns + 5), 479, 481, 449, 511} <= linked


def test_the_energy_partition_of_two_hills():
    values = np.array([0, 1, 9, 10, 9, 2, 1, 1, 2, 8.0])
    graph = core.image_graph(values[None])
    region = energy_partition(graph, values[:, None])
    assert list(region) == [0, 0, 1, 1, 1, 2, 2, 2, 2, 3]
    assert region_graph(graph, region).adjacency.nnz == 6


def test_tiles_leave_no_seams(random, monkeypatch):
    values = 0.5 + 0.1 * np.sin(np.arange(300) / 9) + random.normal(0, 0.02, (150, 300))
    whole = layers_of(values, largest_size=16, image_graph="grid8").sum(axis=0)
    monkeypatch.setattr(images, "TILE", 160)
    tiled = layers_of(values, largest_size=16, image_graph="grid8").sum(axis=0)
    assert np.abs(tiled - whole).max() < 0.25 * rms(whole.ravel())


@pytest.mark.parametrize("split", [False, True])
def test_the_papers_layers_of_a_ramp_sum_to_the_same_in_tiles(monkeypatch, split):
    ramp = np.tile(np.linspace(0.2, 0.8, 400), (8, 1))
    alpha = np.abs(np.arange(400) - 300) > 5 if split else 1
    whole = layers_of(ramp, alpha, method="papers", layers=3).sum(axis=0)
    monkeypatch.setattr(images, "TILE", 160)
    tiled = layers_of(ramp, alpha, method="papers", layers=3).sum(axis=0)
    assert np.ptp(whole) > 0.3 and tiled == pytest.approx(whole, abs=1e-5)


def _two_islands():
    quad = np.array([[[0, 0], [0.5, 0], [0.5, 1]], [[0, 0], [0.5, 1], [0, 1]]])
    uvs = np.vstack([quad, quad + np.array([0.5, 0])])
    return {"uv_triangles": uvs, "uv_positions": np.dstack([uvs, [[0] * 3] * 2 + [[5] * 3] * 2])}


def test_uv_islands_do_not_bleed_even_where_they_touch():
    values = np.repeat([[0.5] * 16 + [0.52] * 16], 32, axis=0)
    assert np.abs(layers_of(values)).max() > 1e-3
    assert not layers_of(values, arrays=_two_islands()).any()


def test_an_island_that_reaches_over_the_edge_covers_the_other_side():
    uvs, positions = (array[:2] for array in _two_islands().values())
    labels = island_map(uvs + np.array([0.75, 0]), positions, (16, 16))
    assert np.array_equal(labels[5] > 0, np.abs(np.arange(16) - 7.5) > 4)


@pytest.mark.parametrize("task", ["decompose", "denoise"])
def test_filler_has_no_effect_on_the_islands_or_their_margins(random, task):
    arrays = _two_islands()
    arrays["uv_triangles"] = arrays["uv_triangles"] * [0.5, 0.75] + [0.125, 0.125]
    arrays["uv_triangles"][2:, :, 0] += 0.25
    used = np.zeros((64, 64), bool)
    used[8:56, 8:24] = used[8:56, 40:56] = True
    texture, shown = random.normal(0.5, 0.04, used.shape), ndimage.binary_dilation(used)
    one, other = (
        layers_of(np.where(used, texture, filler), task=task, arrays=arrays)
        for filler in (0.6, random.uniform(size=used.shape))
    )
    assert one[:, shown].any(axis=0).all() and one[:, shown] == pytest.approx(
        other[:, shown], abs=5e-4
    )


def test_transparent_pixels_take_no_part(random):
    alpha = np.repeat([[1] * 16 + [0] * 16], 32, axis=0)
    assert not layers_of(np.where(alpha, 0.5, random.uniform(size=(32, 32))), alpha).any()


def test_the_first_scale_rule_of_eccv2010(random):
    values = random.uniform(0.2, 0.8, (16, 16))
    deviation = (((values + 0.055) / 1.055) ** 2.4).std()
    options = {"method": "papers", "layers": 3, "image_weights": "uniform"}
    found = layers_of(values, first_scale_rule="deviation", **options)
    assert found == pytest.approx(layers_of(values, first_scale=2 * deviation, **options), abs=1e-4)
