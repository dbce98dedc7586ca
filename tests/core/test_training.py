"""The slopes that `make train` follows, against finite differences."""

import numpy as np
import pytest

from detail_layers.core.geometry.denoise import layout, network
from detail_layers.core.geometry.denoise.faces import Faces
from detail_layers.core.geometry.denoise.finish.spectrum import FEATURES, GAINS
from detail_layers.core.geometry.denoise.points import Points
from tools import measures, noise_models, shapes
from tools.training import perceptrons
from tools.training.gradients import Step, block_back


def along(loss, values, direction, step):
    ahead, behind = (loss((values + sign * step * direction).astype("f")) for sign in (1, -1))
    return (ahead - behind) / (2 * step)


@pytest.fixture
def noisy(random):
    points, faces = shapes.sphere(160)
    points = points / measures.mean_edge(points, faces)
    return noise_models.white(random, points, 0.15, None), faces


@pytest.mark.parametrize("name", ["mesh", "cloud"])
@pytest.mark.parametrize(
    "first", ["OWN", "THEIRS", "PAIR", "STATE", "MESSAGE", "UPDATE", "OUTPUT", "ATTENTION"]
)
def test_a_block_gives_the_slope_of_each_matrix(noisy, random, name, first):
    count = len(noisy[name == "mesh"])
    settings = network.conditions(np.ones(count), False, 0)
    pull, steps = network.padded(random.normal(size=(count, 3))), []

    def loss(weights):
        elements = Faces(*noisy) if name == "mesh" else Points(noisy[0])

        def watch(trace):
            graph = elements.starts, elements.neighbors, elements.shares
            steps.append(Step(trace, *graph, elements.values))

        verdict = network.run(weights[None], elements, settings, watch=watch)[0]
        return np.sum(steps[-1].trace.result * pull, dtype=float) + verdict.sum(dtype=float) / 10

    weights = network.trained(name)[0]
    loss(weights)
    before, slope = settings @ weights[layout.START :], np.zeros_like(weights)
    block_back(weights, steps[0], before, name == "mesh", pull, 0 * before, 0.1, slope)
    rows, direction = slice(row := getattr(layout, first), row + 2), np.zeros_like(weights)
    size = np.linalg.norm(slope[rows])
    direction[rows] = slope[rows] / size
    assert along(loss, weights, direction, 1e-3) == pytest.approx(size, rel=0.03)


def test_a_perceptron_gives_the_slope_of_its_weights(random):
    features, pull = (random.normal(size=(200, k)).astype("f") for k in (FEATURES, GAINS))

    def loss(weights):
        net = perceptrons.Perceptron.of(weights)
        near = net.near(features)
        return np.sum(net.answer(near, net.overall(near.mean(axis=0)), GAINS)[1] * pull)

    weights = network.trained("equalizer")[0]
    slope = perceptrons.gradient(weights, features, GAINS, lambda _: pull)
    size = np.linalg.norm(slope)
    assert along(loss, weights, slope / size, 1e-3) == pytest.approx(size, rel=0.01)


def test_the_normals_error_gives_the_slope_of_each_vertex(noisy):
    points, faces = network.padded(noisy[0]), noisy[1]
    truth = network.padded(noisy[0][faces].mean(axis=1))
    truth /= np.linalg.norm(truth, axis=1, keepdims=True)
    slope = perceptrons.angle(points, faces, truth)[1]
    size = np.linalg.norm(slope)
    change = along(lambda at: perceptrons.angle(at, faces, truth)[0], points, slope / size, 1e-2)
    assert change == pytest.approx(size, rel=0.02)
