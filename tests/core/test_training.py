"""The slopes that `make train` follows, against finite differences."""

import numpy as np
import pytest

from detail_layers.core.denoise import classifier
from detail_layers.core.denoise.filters import layout, network
from detail_layers.core.denoise.filters.faces import Faces
from detail_layers.core.denoise.filters.points import Points
from tools import measures, noise_models, shapes
from tools.training import verdicts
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


def test_a_classifier_gives_the_slope_of_its_weights(random):
    example = verdicts.Labelled()
    example.features, pull = random.normal(size=(200, 20)), random.normal(size=200) / 200
    example.labels = random.random((200, classifier.OUTPUTS)) < 0.5
    example.trust_slope = lambda _: pull

    def loss(weights):
        net = classifier.Perceptron.of(weights)
        near = net.near(example.features)
        odds = classifier.LOG_ODDS * net.outputs(net.middle(near, net.overall(near.mean(axis=0))))
        entropy = np.logaddexp(0, np.where(example.labels, -odds, odds)).sum(axis=1).mean()
        return verdicts.LABEL_WEIGHT * entropy + pull @ (1 / (1 + np.exp(-odds[:, 0])))

    weights = random.normal(0, 0.1, (20 + sum(classifier.ROWS), classifier.WIDTH))
    slope = example.gradient(weights)
    size = np.linalg.norm(slope)
    assert along(loss, weights, slope / size, 1e-3) == pytest.approx(size, rel=0.01)


def test_the_normals_error_gives_the_slope_of_each_vertex(noisy):
    points, faces = network.padded(noisy[0]), noisy[1]
    truth = network.padded(noisy[0][faces].mean(axis=1))
    truth /= np.linalg.norm(truth, axis=1, keepdims=True)
    slope = verdicts.normal_error(points, faces, truth)[1]
    size = np.linalg.norm(slope)
    change = along(
        lambda at: verdicts.normal_error(at, faces, truth)[0], points, slope / size, 1e-2
    )
    assert change == pytest.approx(size, rel=0.02)
