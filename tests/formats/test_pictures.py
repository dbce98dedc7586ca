"""Editing an image file, which happens a few rows at a time."""

import numpy as np
import pytest

from detail_layers.formats.editing.edit import edit_picture
from detail_layers.formats.images import tiff
from detail_layers.formats.images.kinds import Tags
from detail_layers.formats.images.picture import Picture
from detail_layers.jobs.job import Result


def edited(samples, layer, space):
    """The samples after adding a layer, given top row first, and the job's encoding."""
    picture, problems = Picture(tiff.write(samples, Tags(), False), None), []

    def solve(problem):
        problems.append(problem)
        return Result(layer[::-1].reshape(1, -1, 3).astype("f"), space=space), np.ones((1, 3))

    edit_picture(picture, "picture", solve, {})
    return picture.samples, problems[0].encoding


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_each_row_gets_its_own_part_of_the_layer(dtype):
    random, white = np.random.default_rng(0), 1 if dtype is np.float32 else np.iinfo(dtype).max
    samples = (random.uniform(0.2, 0.7, (500, 300, 4)) * white).astype(dtype)
    marked = random.random((500, 300)) < 0.1
    found = edited(samples, marked[..., None] * np.array([0.05, 0, 0]), "OKLAB")[0]
    assert found.dtype == dtype and (found[marked, :3] > samples[marked, :3]).all()
    assert np.array_equal(found[~marked], samples[~marked])
    assert np.array_equal(found[..., 3], samples[..., 3])


def test_a_normal_map_keeps_unit_length():
    random = np.random.default_rng(0)
    normals = random.normal((0, 0, 1), 0.1, (300, 300, 3))
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    samples = np.round((normals + 1) * 127.5).astype(np.uint8)
    found, encoding = edited(samples, random.normal(0, 0.1, normals.shape), "RGB")
    assert encoding == "data" and np.abs(found - samples.astype(int)).mean() > 5
    assert np.abs(np.linalg.norm(found / 127.5 - 1, axis=2) - 1).max() < 0.01
