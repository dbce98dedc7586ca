"""Sizes and the noise level are lengths in the scene, at the object's present scale."""

import bpy
import numpy as np
import pytest

from detail_layers import api
from tools import shapes
from tools.models import add_mesh, as_point_cloud, sculpt


def scale(obj, factor, applied):
    obj.scale *= factor
    if applied:
        with bpy.context.temp_override(selected_editable_objects=[obj]):
            bpy.ops.object.transform_apply()


@pytest.mark.parametrize("applied", [False, True])
@pytest.mark.parametrize("source", ["POSITION", "COLOR"])
def test_they_are_those_of_a_new_run(ball, source, applied):
    ball.scale = 2, 2, 2
    before = api.decompose(ball, source).sizes
    ball.rotation_euler, ball.location = (1, 2, 3), (4, 5, 6)
    assert api.info(ball).sizes == before
    scale(ball, 0.05, applied)
    sizes = api.info(ball).sizes
    assert sizes == pytest.approx(np.multiply(before, 0.05), rel=1e-4)
    assert sizes == pytest.approx(api.decompose(ball, source).sizes, rel=1e-2)


@pytest.mark.parametrize("kind", ["cloud", "multires"])
def test_they_follow_a_parent(ball, kind):
    if kind == "cloud":
        obj = as_point_cloud(ball)
    else:
        obj = sculpt(add_mesh(*shapes.sphere(40)), levels=2)
    before = api.decompose(obj).sizes
    obj.parent = add_mesh([])
    obj.parent.scale = 3, 3, 3
    assert api.info(obj).sizes == pytest.approx(np.multiply(before, 3))


def test_an_edit_of_a_part_leaves_them(ball):
    before = api.decompose(ball, "COLOR").sizes
    for vertex in ball.data.vertices[:100]:
        vertex.co *= 5
    assert api.info(ball).sizes == before


def test_the_noise_level_of_positions_is_a_length(ball):
    levels = [api.denoise(ball, source, noise=0.01).noise for source in ("POSITION", "COLOR")]
    scale(ball, 10, applied=True)
    assert api.info(ball, "POSITION").noise == pytest.approx(10 * levels[0])
    assert api.info(ball, "COLOR").noise == levels[1]
