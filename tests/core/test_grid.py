"""The solver for whole images, against the conic solver, the graph solver and closed forms."""

import numpy as np
import plain_sweep
import pytest
from scipy import ndimage
from scipy.fft import dctn, idctn

from detail_layers import core
from detail_layers.core.color.denoise import GraphSmoother, denoise_colors
from detail_layers.core.color_spaces import to_lab, to_linear
from detail_layers.core.graph import weighted_graph
from detail_layers.core.image import sweep
from detail_layers.core.image.graphs import grid_edges
from detail_layers.core.image.grid import Grid
from detail_layers.core.progress import Reporter
from detail_layers.core.tasks import memory
from detail_layers.core.tasks.color import images
from detail_layers.core.tasks.color.grid_smoother import GridSmoother
from detail_layers.core.tasks.job import Job
from detail_layers.core.tasks.runner import run
from detail_layers.core.tasks.settings import Settings


def picture(random, height, width):
    """Texture of three sizes, and patches with sharp borders."""

    def clouds(size):
        values = ndimage.gaussian_filter(random.normal(size=(height, width, 3)), (size, size, 0))
        return values / values.std()

    texture = 0.01 * clouds(0.5) + 0.02 * clouds(2) + 0.03 * clouds(8)
    return (0.4 + texture + 0.25 * (clouds(6)[..., :1] > 0.5)).astype("f")


def cut_grid(signal):
    grid = Grid.within(np.zeros(signal.shape[:2], int))
    grid.weaken(signal, 0.08, 1e-3)
    return grid


def graph_of(grid):
    east, south = (grid.links / 255) ** 2
    weights = np.concatenate([east[:, :-1].ravel(), south[:-1].ravel()])
    return weighted_graph(east.size, grid_edges(east.shape), weights)


def solved(grid, signal, scale, steps):
    residual = np.empty_like(signal)
    return residual, grid.residual(signal, scale, steps, residual)


def error(found, truth):
    return np.linalg.norm(np.ravel(found) - np.ravel(truth)) / np.linalg.norm(truth)


def decomposed(pixels, encoding="srgb", **settings):
    if pixels.shape[2] == 3:
        pixels = np.dstack([pixels, np.ones_like(pixels[..., 0])])
    arrays = {"pixels": pixels}
    return run(Job("decompose", "IMAGE", Settings(**settings), arrays, encoding, "straight"))


def test_it_finds_the_minimum_of_the_conic_solver(random):
    from conic import regularized

    signal = picture(random, 9, 11)
    grid, rows = cut_grid(signal), signal.reshape(-1, 3)
    assert len(np.unique(grid.links)) > 20
    exact = rows - regularized(graph_of(grid), rows, 1 / 0.03)
    assert error(solved(grid, signal, 0.03, 72)[0], exact) < 0.005


@pytest.mark.parametrize("shape", [(1, 90), (91, 1), (2, 2), (35, 67), (96, 80)])
def test_it_agrees_with_the_graph_solver_and_bounds_its_error(random, shape):
    signal = picture(random, *shape)
    grid, rows = cut_grid(signal), signal.reshape(-1, 3)
    exact = rows - core.solve_rof(graph_of(grid), rows, 0.2, tolerance=1e-3).values
    residual, report = solved(grid, signal, 0.2, 40)
    assert error(residual, exact) < 0.04
    assert error(residual, exact) - 1e-3 < report.error_bound / np.linalg.norm(exact) < 0.3


def test_a_plateau_far_wider_than_the_steps_reach_sinks_by_scale_over_width():
    signal = np.zeros((8, 1000, 3), "f")
    signal[:, 500:, 0] = 1
    residual = solved(Grid.within(np.zeros((8, 1000), int)), signal, 5, 64)[0][..., 0]
    # A ramp has a variation of √2, and a jump costs a little more.
    for plateau in (-residual[:, :450], residual[:, 550:]):
        assert plateau == pytest.approx(5 * 2**0.5 / 500, rel=0.1)


@pytest.mark.parametrize("time", [0.25, 6])
def test_diffusion_scales_each_cosine(random, time):
    signal = picture(random, 30, 41)
    rates = np.add.outer(*(2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in (30, 41)))
    exact = idctn(dctn(signal, axes=(0, 1)) / (1 + time * rates[..., None]), axes=(0, 1))
    found = Grid.within(np.zeros((30, 41), int)).diffuse(signal, time)
    assert error(signal - found, signal - exact) < 0.01


def test_the_plain_steps_equal_the_compiled_ones(random, monkeypatch):
    signal = picture(random, 9, 701)
    grid = cut_grid(signal)
    (compiled, report), blurred = solved(grid, signal, 0.1, 20), grid.diffuse(signal, 2)
    monkeypatch.setattr(sweep, "sweep", plain_sweep.sweep)
    plain, plain_report = solved(grid, signal, 0.1, 20)
    assert np.abs(plain - compiled).max() < 1e-5
    assert np.abs(grid.diffuse(signal, 2) - blurred).max() < 1e-5
    assert plain_report.error_bound == pytest.approx(report.error_bound, rel=1e-3)


@pytest.mark.parametrize("shape", [(12, 1301), (1101, 12)])
def test_tiles_leave_no_trace(random, monkeypatch, shape):
    def in_one_tile(signal, links, coarse, schedule, scale, tiles, *results):
        whole = [0, len(signal), 0, signal.shape[1]]
        plain_sweep.sweep(signal, links, coarse, schedule, scale, [whole * 2], *results)

    signal = picture(random, *shape)
    tiled = solved(cut_grid(signal), signal, 0.2, 24)[0]
    monkeypatch.setattr(sweep, "sweep", in_one_tile)
    assert np.abs(solved(cut_grid(signal), signal, 0.2, 24)[0] - tiled).max() < 1e-5


def test_no_level_of_the_pyramid_carries_colour_between_regions(random):
    y, x = np.indices((101, 131))
    inside = (np.hypot(y - 47, x - 60) < 38) | (y == 93) | (x == 130)
    grid, signal = Grid.within(inside.astype(int)), picture(random, 101, 131)
    repainted = np.where(inside[..., None], signal, 5 * picture(random, 101, 131))
    first, second = (solved(grid, one, 0.3, 30)[0] for one in (signal, repainted))
    assert first[inside].any() and np.array_equal(first[inside], second[inside])


@pytest.mark.parametrize("weights", ["gaussian", "uniform"])
def test_the_layers_are_those_of_the_graph(random, monkeypatch, weights):
    pixels = picture(random, 90, 110)
    found = decomposed(pixels, image_weights=weights)
    monkeypatch.setattr(images, "fits_grid", lambda *_: False)
    exact = decomposed(pixels, image_weights=weights)
    assert (found.sizes, found.bands, found.space) == (exact.sizes, exact.bands, exact.space)
    assert max(map(error, found.layers, exact.layers)) < 0.08


def test_the_layers_of_faint_texture_sum_to_all_of_it(random):
    pixels = (0.5 + random.normal(0, 0.004, (64, 64, 3))).astype("f")
    lab = to_lab(to_linear(pixels)).reshape(-1, 3)
    assert error(decomposed(pixels, largest_size=32).layers.sum(axis=0), lab - lab.mean(0)) < 0.01


def test_integer_pixels_give_the_layers_of_their_floats(random):
    samples = (picture(random, 20, 30).clip(0, 1) * 255).astype(np.uint8)
    samples = np.dstack([samples, 255 * (samples[..., 0] > 90).astype(np.uint8)])
    for options in ({}, {"method": "papers", "layers": 2}, {"denoise": True, "noise": 0.02}):
        found = [decomposed(one, **options).layers for one in (samples, samples / np.float32(255))]
        assert found[0].any() and np.array_equal(*found)


@pytest.mark.parametrize("encoding", ["data", "linear"])
def test_extreme_pixels_disturb_only_themselves(random, encoding):
    pixels = picture(random, 40, 40)
    usual = decomposed(pixels, encoding).layers.sum(axis=0).reshape(pixels.shape)
    pixels[2, 2], pixels[2, 5], pixels[5, 2], pixels[5, 5] = 3e38, -3e38, np.nan, np.inf
    found = decomposed(pixels, encoding).layers.sum(axis=0).reshape(pixels.shape)
    assert not found[5, [2, 5]].any() and error(found[20:], usual[20:]) < 0.1


def test_a_file_of_8192_squared_is_let_into_8_gb_and_more_layers_are_not(monkeypatch):
    count = 8192**2
    assert 7 * 12 * count < memory.image_bytes("decompose", count, Settings(), 1) < 7.5e9
    monkeypatch.setattr(memory, "available_bytes", lambda: 6.8e9)
    loaded = {"sample_bytes": 1, "held": 8 * count}
    memory.require_memory("decompose", "IMAGE", count, Settings(), **loaded)
    with pytest.raises(core.DetailLayersError, match="GB are free"):
        memory.require_memory("decompose", "IMAGE", count, Settings(largest_size=256), **loaded)


def test_denoise_on_the_grid_does_as_well_as_on_the_graph(random):
    clean = picture(random, 70, 80).reshape(-1, 3)
    noisy = clean + random.normal(0, 0.05, clean.shape)
    grid, errors = Grid.within(np.zeros((70, 80), int)), []
    for smoother in (GridSmoother(grid, Reporter()), GraphSmoother(graph_of(grid), Reporter())):
        errors.append(error(denoise_colors(smoother, noisy, np.full(3, 0.05)), clean - noisy))
    assert errors[0] < 0.5 and errors[0] == pytest.approx(errors[1], rel=0.02)
