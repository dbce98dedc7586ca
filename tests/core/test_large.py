"""Sizes at which a product of indices passes 2³¹. NumPy 1 on Windows counts in int32."""

import numpy as np
import pytest
from scipy import sparse

from detail_layers import core
from detail_layers.core.geometry.triangles import shared_sides
from detail_layers.core.graph import unique_edges, weighted_graph
from detail_layers.core.image.graphs import grid_edges
from detail_layers.core.image.islands import island_map
from detail_layers.core.solvers.diffusion import diffuse
from detail_layers.core.solvers.engine import multigrid
from detail_layers.core.weld import weld
from tools import measures, shapes
from tools.measures import rms


def test_blocks_cover_a_long_graph():
    count = 1_200_000
    blocks = multigrid._independent_blocks(sparse.diags([1.0, 1.0], [-1, 1], (count,) * 2, "csr"))
    assert len(blocks) * count > 2**31
    assert (blocks[0], blocks[-1]) == (0, count) and np.ptp(np.diff(blocks.astype(np.int64))) <= 1


@pytest.mark.slow
def test_diffusion_along_a_strip():
    length, width = 4500, 250
    edges = grid_edges((length, width))
    graph = weighted_graph(length * width, edges, np.ones(len(edges)))
    # An eigenvector of the Laplacian, so diffusion only scales it.
    wave = np.repeat(np.cos(np.pi * (np.arange(length) + 0.5) / 10), width)
    expected = wave / (1 + 10 * (2 - 2 * np.cos(np.pi / 10)))
    assert rms(diffuse(graph, wave, 10, 1e-3) - expected) < 0.01 * rms(wave - expected)


@pytest.mark.slow
def test_a_texture_with_400_islands(random):
    squares = np.indices((20, 20)).reshape(2, -1).T[:, None] + [(0, 0), (1, 0), (1, 1), (0, 1)]
    uvs = squares[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3, 2) / 20
    apart = np.repeat(np.arange(400), 6).reshape(-1, 3, 1)
    islands = island_map(uvs, np.concatenate([uvs, apart], axis=2), (1100, 1100))
    assert (np.bincount(islands.ravel())[1:] == 55**2).all() and islands.max() == 400
    graph = core.image_graph(islands, regions=islands)
    clean = random.uniform(size=401)[islands.ravel()]
    noise = random.normal(0, 0.1, len(clean))
    assert rms(diffuse(graph, clean + noise, 10, 1e-2) - clean) < 0.15 * rms(noise)


def test_pairs_of_high_indices_stay_apart():
    # As `first * count + second` in 32 bits, the sides (0, 1) and (32768, 1) would be one.
    far = np.array([[0, 1, 2], [2**15, 2**16, 2**17 - 1], [2**15, 1, 2**16]], np.int32)
    assert np.sort(shared_sides(far)).tolist() == [[3, 8]]
    pairs = np.array([[0, 2**17 - 1], [2**15, 2**17 - 1]], np.int32)
    assert np.array_equal(unique_edges(pairs, 2**17), pairs)
    assert len(weld(np.array([[0], [2**32], [2**33]]))[0]) == 3


@pytest.mark.slow
@pytest.mark.parametrize("task", ["decompose", "denoise"])
def test_a_mesh_whose_vertex_count_squared_passes_the_limit(random, task):
    """It is 24 copies of one, which must come out alike."""
    clean, faces = shapes.sphere(2000, bumps=0.04)
    points = clean + random.normal(0, 0.015, clean.shape)
    copies = np.arange(24)[:, None, None]
    found = shapes.solve(
        task,
        (points + copies * [3.0, 0, 0]).reshape(-1, 3),
        (faces + copies * len(points)).reshape(-1, 3),
    )
    moves = found.layers.sum(axis=0).reshape(24, -1, 3)
    if task == "decompose":
        assert rms(moves[-1] - moves[0]) < 0.05 * rms(moves[0])
    else:  # The check of what was removed draws other random numbers for each copy.
        before, first, last = (
            measures.normal_error(points + move, clean, faces) for move in (0, moves[0], moves[-1])
        )
        assert last == pytest.approx(first, rel=0.1) and last < 0.7 * before
