"""The compiled passes of Denoise, against plain NumPy and SciPy."""

import filter_reference
import numpy as np
import pytest

from detail_layers.core import graph
from detail_layers.core.arrays import lengths
from detail_layers.core.denoise import classifier
from detail_layers.core.denoise.filters import faces, means, network, points
from detail_layers.core.geometry.search import nearest
from tools import noise_models, shapes
from tools.measures import rms


@pytest.mark.parametrize("cloud", [False, True])
def test_plain_passes_and_small_chunks_give_the_same(random, monkeypatch, cloud):
    clean, triangles = shapes.sphere(700, 0.1, 4)
    noisy = noise_models.white(random, clean, 0.04, None)
    model = noisy, shapes.NO_FACES if cloud else triangles[20:]
    expected = shapes.solve("denoise", *model).layers[0]
    monkeypatch.setattr(network, "CHUNK", 300)
    monkeypatch.setattr(classifier, "CHUNK", 300)
    assert shapes.solve("denoise", *model).layers[0] == pytest.approx(expected, abs=1e-5)
    for module in (faces, means, network, points):
        monkeypatch.setattr(module, "kernels", filter_reference)
    for module in (classifier, network):
        monkeypatch.setattr(module, "dense", filter_reference)
    monkeypatch.setattr(points, "flattest", filter_reference.flattest)
    assert rms(shapes.solve("denoise", *model).layers[0] - expected) < 0.01 * rms(expected)


@pytest.mark.parametrize("count", [2, 17, 3000])
def test_the_compiled_search_finds_what_scipy_finds(random, count):
    points = random.normal(size=(count, 3)) ** 3 + 1e6
    points[: count // 3] = np.round(points[: count // 3])  # Ties, and stacks of equal points.
    distance, index = nearest(points, 20)
    assert distance == pytest.approx(graph.nearest(points, 20)[0])
    assert distance == pytest.approx(lengths(points[index] - points[:, None]))
    assert np.diff(np.sort(index)).all()
