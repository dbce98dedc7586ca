"""Train the denoisers from generated shapes, and write their weights: `make train`."""

from __future__ import annotations

import itertools
import multiprocessing
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from detail_layers.core.arrays import Array
from detail_layers.core.geometry.denoise import layout as at
from detail_layers.core.geometry.denoise import network
from detail_layers.core.geometry.denoise.finish import clues, spectrum
from detail_layers.core.geometry.denoise.finish.perceptron import ROWS, WIDTH
from detail_layers.jobs.memory import reuse_freed_memory
from tools.training import examples
from tools.training.cloud_examples import cloud_example, wall_example
from tools.training.equalizing import Filtered
from tools.training.examples import Example, Library
from tools.training.judging import doubtful
from tools.training.lessons import Lesson
from tools.training.modelled import modelled
from tools.training.models import Model, between, models
from tools.training.rugged import rugged, sparing

_SHAPES = 120
_FEWEST_POINTS = 100  # A smaller model makes no patch.


class Course(NamedTuple):
    """A run of `steps` batches, each of `batch` examples with about `size` elements."""

    example: Callable[[Generator, Library, int], Example]
    batch: int
    size: int
    steps: int
    rate: float
    new_stages: int
    clean_weight: float = 1.0


COURSES = {
    "mesh": (
        Course(examples.mesh_example, 4, 580, 4400, 4e-3, new_stages=3),
        # The verdict protects clean meshes, so in doubt the filter should now assume noise.
        Course(examples.wide_example, 4, 500, 9000, 2.4e-3, new_stages=0, clean_weight=0.03),
    ),
    "cloud": (
        Course(cloud_example, 3, 600, 4500, 4e-3, new_stages=2),
        Course(wall_example, 3, 600, 4500, 2e-3, new_stages=0),
    ),
}
# The mesh's network ends as the mean of two short courses, which evens out the whims of each.
_CLOSING_SHARES = (
    {"wide": 0.7, "blotches": 0.07, "modelled": 0.1, "faint": 0.1, "grid": 0.03},
    {"wide": 0.52, "blotches": 0.05, "modelled": 0.3, "faint": 0.1, "grid": 0.03},
)
_PERCEPTRON_RATE = 3e-3
_EQUALIZER_LESSONS, _EQUALIZER_STEPS = 2800, 12_000
# Radians of error from which an example counts in full. The second perceptron minds rough models.
_FULL_CARE = 0.001, 0.05
_JUDGE_LESSONS, _JUDGE_STEPS = 4000, 9000
_STEEPEST, _FOCUS = 10.0, 0.6  # An example's slope is cut to the first. Its odds go by this power.
_STAGE_SHARE = 0.3  # Of the steps, before the next stage is added.
_WARM_UP = 60
_GROUPS = (at.OWN, at.STATE, at.UPDATE, at.OUTPUT, at.ATTENTION, at.START, at.ROWS)


class Soap:
    """Adam in the principal axes of a matrix's gradients (Vyas et al. 2024), for a stack of them.

    For so small a network it costs little, and needs far fewer steps than Adam.
    """

    def __init__(self, weights: Array) -> None:
        self._weights, self._count = weights, 0
        self._mean, self._square = np.zeros((2, *weights.shape), np.float32)
        self._spreads = [np.zeros((len(weights), k, k), np.float32) for k in weights.shape[1:]]
        self._axes: list[Array] = []

    def step(self, slope: Array, rate: float) -> None:
        for spread, side in zip(self._spreads, (slope, slope.swapaxes(1, 2)), strict=True):
            spread += 0.01 * (side @ side.swapaxes(1, 2) - spread)
        if self._count % 50 == 0 or self._count in (1, 3, 8, 20):
            axes = [np.linalg.eigh(part.astype(float))[1].astype("f") for part in self._spreads]
            if self._axes:
                left, right = (
                    (new.swapaxes(1, 2) @ old) ** 2
                    for new, old in zip(axes, self._axes, strict=True)
                )
                self._square = left @ self._square @ right.swapaxes(1, 2)
            self._axes = axes
        self._count += 1
        left, right = self._axes
        self._mean += 0.07 * (slope - self._mean)
        self._square += 0.01 * ((left.swapaxes(1, 2) @ slope @ right) ** 2 - self._square)
        size = np.sqrt(self._square / (1 - 0.99**self._count)) + 1e-8
        step = left @ (left.swapaxes(1, 2) @ self._mean @ right / size) @ right.swapaxes(1, 2)
        self._weights -= rate * (step + 0.01 * self._weights)


def first_weights(random: Generator) -> Array:
    """Random weights for one stage, with which each block smooths a little."""
    weights = random.normal(0, 0.12, (network.BLOCKS_PER_STAGE, at.ROWS, at.WIDTH))
    weights[:, at.PAIR : at.STATE - 1] *= 4
    weights[:, at.UPDATE : at.OUTPUT] *= 0.5
    weights[:, at.OUTPUT : at.ATTENTION] = 0
    weights[:, at.ATTENTION - 1, 0] = 0.2
    return weights.astype(np.float32)


def train(course: Course, library: Library, random: Generator, weights: Array) -> Array:
    """New stages come one by one, as copies of the last: short networks learn the basics fast."""
    steps, groups = course.steps, [slice(*bounds) for bounds in itertools.pairwise(_GROUPS)]
    growth = [int(steps * _STAGE_SHARE * k) for k in range(course.new_stages)]
    errors, usual = [], np.inf
    for step in range(steps):
        if step in growth:
            added = weights[-network.BLOCKS_PER_STAGE :].copy()
            added[:, at.UPDATE : at.OUTPUT] *= 0.3
            weights = np.vstack([weights, added])
        if step in growth or step == 0:
            weights, grown = network.aligned(weights), step
            optimizers = [Soap(weights[:, group]) for group in groups]
        sizes = course.size * random.uniform(0.5, 1.5, course.batch)
        batch = [course.example(random, library, int(count)) for count in sizes]
        lesson = Lesson(batch, course.clean_weight)
        error, slope = lesson.gradient(weights)
        # A rare batch has a huge slope, which would undo much.
        norm = float(np.linalg.norm(slope))
        slope *= min(1, 1.5 * usual / norm)
        usual = 0.95 * usual + 0.05 * min(norm, 2 * usual) if step else norm
        rate = course.rate * min((step + 1 - grown) / _WARM_UP, 1.01 - step / steps)
        for optimizer, group in zip(optimizers, groups, strict=True):
            optimizer.step(slope[:, group], rate)
        errors.append(error)
        if len(errors) % 250 == 0:
            print(f"Step {step + 1} of {steps}: error {np.mean(errors[-250:]):.3f}", flush=True)
    return weights


def _train_perceptron(
    random: Generator, features: int, steps: int, batch_slope: Callable[[Array], Array]
) -> Array:
    weights = random.normal(0, 0.1, (features + sum(ROWS), WIDTH)).astype(np.float32)
    weights[-WIDTH - 1 :] = 0
    bounds = np.cumsum([0, features, *ROWS])[[0, 2, 4, 7, 9]]  # A layer and its bias go together.
    groups = [slice(*pair) for pair in itertools.pairwise(bounds)]
    optimizers = [Soap(weights[None, group]) for group in groups]
    for step in range(steps):
        slope = batch_slope(weights)
        rate = _PERCEPTRON_RATE * min((step + 1) / _WARM_UP, 1.01 - step / steps)
        for optimizer, group in zip(optimizers, groups, strict=True):
            optimizer.step(slope[None, group], rate)
    return weights


def train_equalizer(member: int, library: Library) -> Array:
    """One of the two perceptrons, on its own examples."""
    reuse_freed_memory()
    random = np.random.default_rng([member, 6])
    sizes = random.integers(1000, 4000, _EQUALIZER_LESSONS)
    lessons = [Filtered(examples.noisy_example(random, library, size)) for size in sizes]

    def slope(weights: Array, lesson: Filtered) -> Array:
        part = lesson.gradient(weights)
        return part * min(lesson.usual / _FULL_CARE[member], 1) / max(np.linalg.norm(part), 1)

    def batch_slope(weights: Array) -> Array:
        return sum(slope(weights, lessons[k]) for k in random.integers(len(lessons), size=4))

    return _train_perceptron(random, spectrum.FEATURES, _EQUALIZER_STEPS, batch_slope)


def train_judge(member: int, library: Library) -> Array:
    """The same for the judge. Most examples are soon plain to it, so hard ones come more often."""
    reuse_freed_memory()
    random = np.random.default_rng([member, 8])
    sizes = [int(between(random, 600, 4000)) for _ in range(_JUDGE_LESSONS)]
    lessons = [doubtful(random, library, size) for size in sizes]
    norms = np.full(len(lessons), _STEEPEST)

    def slope(weights: Array, k: int) -> Array:
        part = lessons[k].gradient(weights)
        norms[k] = min(norm := float(np.linalg.norm(part)), 3 * _STEEPEST)
        return part * lessons[k].weight / max(norm / _STEEPEST, 1)

    def batch_slope(weights: Array) -> Array:
        odds = (norms + 0.05 * norms.mean()) ** _FOCUS
        return sum(slope(weights, k) for k in random.choice(len(odds), 4, p=odds / odds.sum()))

    return _train_perceptron(random, spectrum.FEATURES + clues.CLUES, _JUDGE_STEPS, batch_slope)


def _later_models(seed: int) -> list[Model]:
    return [*modelled(seed), *rugged(seed), *sparing(seed)]


def _library(shapes: Iterable[list[Model]]) -> Library:
    library = defaultdict(list)
    for model in itertools.chain.from_iterable(shapes):
        if len(model.points) > _FEWEST_POINTS:
            library[model.kind].append(model)
    return library


def _taught(name: str, library: Library, courses: range, weights: Array | None = None) -> Array:
    reuse_freed_memory()
    for k in courses:
        random = np.random.default_rng(k)
        weights = first_weights(random) if weights is None else weights
        weights = train(COURSES[name][k], library, random, weights)
    return weights


def _closed(shares: dict, library: Library, weights: Array) -> Array:
    example = partial(examples.closing_example, shares=shares)
    course = COURSES["mesh"][-1]._replace(example=example, steps=1500, rate=8e-4)
    return train(course, library, np.random.default_rng(2), weights)


def main() -> None:
    """Two processes, each with one thread. What needs the mesh's network comes after it."""
    os.environ.update(dict.fromkeys(("NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"))
    began = time.monotonic()

    def write(name: str, weights: Array) -> None:
        np.save(network.weights_file(name), weights)
        print(f"Wrote the {name}'s weights after {(time.monotonic() - began) / 60:.1f} minutes.")

    with multiprocessing.get_context("spawn").Pool(2) as pool:
        library = _library(pool.imap(models, range(_SHAPES)))
        begun = pool.apply_async(_taught, ("mesh", library, range(1)))
        library = library | _library(pool.imap(_later_models, range(_SHAPES)))
        cloud = pool.apply_async(_taught, ("cloud", library, range(2)))
        mesh = pool.apply(_taught, ("mesh", library, range(1, 2), begun.get()))
        closings = [(shares, library, mesh) for shares in _CLOSING_SHARES]
        write("mesh", np.mean(pool.starmap(_closed, closings), axis=0))
        write("cloud", cloud.get())
        members = [(k, library) for k in range(len(_FULL_CARE))]
        write("equalizer", np.array(pool.starmap(train_equalizer, members)))
        write("judge", np.array(pool.starmap(train_judge, members)))


if __name__ == "__main__":
    main()
