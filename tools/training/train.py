"""Train the filters and the classifiers on generated shapes, and write their weights.

`make train` trains all. `python -m tools.training.train --classifiers` keeps the filters.
"""

from __future__ import annotations

import argparse
import itertools
import multiprocessing
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from multiprocessing.pool import Pool
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from detail_layers.core.arrays import Array
from detail_layers.core.denoise import classifier
from detail_layers.core.denoise.filters import layout as at
from detail_layers.core.denoise.filters import network
from detail_layers.core.tasks.memory import reuse_freed_memory
from tools.training import examples
from tools.training.classifiers import train_classifier
from tools.training.cloud_examples import cloud_example, wall_example
from tools.training.examples import Example, Library
from tools.training.lessons import Lesson
from tools.training.modelled import modelled
from tools.training.models import Model, models
from tools.training.rugged import rugged, sparing
from tools.training.soap import WARM_UP, Soap

_SHAPES, _CLASSIFIER_SHAPES = 120, 64  # Seeds, each of which gives a few dozen models.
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
_STAGE_SHARE = 0.3  # Of the steps, before the next stage is added.
_GROUPS = (at.OWN, at.STATE, at.UPDATE, at.OUTPUT, at.ATTENTION, at.START, at.ROWS)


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
        rate = course.rate * min((step + 1 - grown) / WARM_UP, 1.01 - step / steps)
        for optimizer, group in zip(optimizers, groups, strict=True):
            optimizer.step(slope[:, group], rate)
        errors.append(error)
        if len(errors) % 250 == 0:
            print(f"Step {step + 1} of {steps}: error {np.mean(errors[-250:]):.3f}", flush=True)
    return weights


def _later_models(seed: int) -> list[Model]:
    return [*modelled(seed), *rugged(seed), *sparing(seed)]


def _assets(seeds: int) -> list[Model]:
    """From a process of their own: bpy does not load after MeshLab, nor in a pool's worker."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "assets.pickle"
        subprocess.run(
            [sys.executable, "-m", "tools.training.assets", str(seeds), file], check=True
        )
        return pickle.loads(file.read_bytes())


def _library(shapes: Iterable[list[Model]]) -> Library:
    library = defaultdict(list)
    for model in itertools.chain.from_iterable(shapes):
        if len(model.points) > _FEWEST_POINTS or model.kind == "asset":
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


def _write(file: Path, weights: Array) -> None:
    np.save(file, weights)
    print(f"Wrote {file.name} at {time.strftime('%X')}.", flush=True)


def _train_filters(pool: Pool) -> None:
    library = _library(pool.imap(models, range(_SHAPES)))
    begun = pool.apply_async(_taught, ("mesh", library, range(1)))
    library = library | _library(pool.imap(_later_models, range(_SHAPES)))
    cloud = pool.apply_async(_taught, ("cloud", library, range(2)))
    mesh = pool.apply(_taught, ("mesh", library, range(1, 2), begun.get()))
    closings = [(shares, library, mesh) for shares in _CLOSING_SHARES]
    _write(network.weights_file("mesh"), np.mean(pool.starmap(_closed, closings), axis=0))
    _write(network.weights_file("cloud"), cloud.get())


def _train_classifiers(pool: Pool) -> None:
    seeds, kinds = range(_CLASSIFIER_SHAPES), ("mesh", "cloud")
    shapes = [pool.imap(make, seeds) for make in (models, _later_models)]
    library = _library(itertools.chain(*shapes, [_assets(len(seeds))]))
    results = pool.starmap(train_classifier, [(kind, library) for kind in kinds])
    for kind, weights in zip(kinds, results, strict=True):
        _write(classifier.weights_file(kind), weights)


def main() -> None:
    """Two processes, each with one thread. The classifiers learn from the finished filters."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--classifiers", action="store_true", help="keep the filters' weights")
    only_classifiers = parser.parse_args().classifiers
    os.environ.update(dict.fromkeys(("NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"))
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        if not only_classifiers:
            _train_filters(pool)
        _train_classifiers(pool)


if __name__ == "__main__":
    main()
