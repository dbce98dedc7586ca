"""Training the classifier for meshes, or the one for clouds."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from detail_layers.core.arrays import Array
from detail_layers.core.denoise.classifier import ROWS, WIDTH, Perceptron
from detail_layers.core.tasks.memory import reuse_freed_memory
from tools.training.doubtful import doubtful_cloud, doubtful_mesh
from tools.training.examples import Library
from tools.training.soap import WARM_UP, Soap
from tools.training.verdicts import Labelled, LabelledCloud, LabelledMesh


class Plan(NamedTuple):
    """How many `examples` there are, how many perceptrons learn from them, in how many steps."""

    examples: int
    members: int
    steps: int


PLANS = {"mesh": Plan(8000, 3, 8000), "cloud": Plan(2000, 2, 4000)}
_BATCH, _RATE = 4, 3e-3
_STEEPEST, _FOCUS = 10.0, 0.6  # An example's slope is cut to the first. Its odds go by this power.


def labelled(kind: str, library: Library, seed: int) -> Labelled:
    random = np.random.default_rng([seed, 8])
    if kind == "mesh":
        return LabelledMesh(random, doubtful_mesh(random, library))
    return LabelledCloud(random, doubtful_cloud(random, library))


def train_classifier(kind: str, library: Library) -> Array:
    """The `(members, rows, WIDTH)` weights for a "mesh" or a "cloud"."""
    reuse_freed_memory()
    plan = PLANS[kind]
    return fit([labelled(kind, library, seed) for seed in range(plan.examples)], plan)


def fit(examples: list[Labelled], plan: Plan) -> Array:
    """Train on features that are scaled, in place, to 0 ± 1. The weights then take that over."""
    sample = np.vstack([example.features[::50] for example in examples]).astype(np.float32)
    mean, spread = sample.mean(axis=0), sample.std(axis=0) + 0.01
    for example in examples:
        example.features = ((example.features - mean) / spread).astype(np.float16)
    members = [
        _fit_one(np.random.default_rng(k), examples, plan.steps) for k in range(plan.members)
    ]
    for net in map(Perceptron.of, members):
        net.first[:] /= spread[:, None]
        net.first_bias[:] -= mean @ net.first
    return np.array(members)


def _fit_one(random: Generator, examples: list[Labelled], steps: int) -> Array:
    """Most examples are soon plain to the perceptron, so hard ones come more often."""
    features = examples[0].features.shape[1]
    weights = random.normal(0, 0.1, (features + sum(ROWS), WIDTH)).astype(np.float32)
    weights[-WIDTH - 1 :] = 0
    bounds = np.cumsum([0, features, *ROWS])[[0, 2, 4, 7, 9]]  # A layer and its bias go together.
    layers = [slice(*pair) for pair in itertools.pairwise(bounds)]
    optimizers = [Soap(weights[None, layer]) for layer in layers]
    norms = np.full(len(examples), _STEEPEST)
    for step in range(steps):
        odds, slope = (norms + 0.05 * norms.mean()) ** _FOCUS, np.zeros_like(weights)
        for k in random.choice(len(odds), _BATCH, p=odds / odds.sum()):
            part = examples[k].gradient(weights)
            norm = float(np.linalg.norm(part))
            norms[k] = min(norm, 3 * _STEEPEST)
            slope += part * examples[k].weight / max(norm / _STEEPEST, 1)
        rate = _RATE * min((step + 1) / WARM_UP, 1.01 - step / steps)
        for optimizer, layer in zip(optimizers, layers, strict=True):
            optimizer.step(slope[None, layer], rate)
    return weights
