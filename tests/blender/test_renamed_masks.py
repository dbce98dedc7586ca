"""A mask stays in force under a new name."""

import bpy
import numpy as np
import pytest

from detail_layers import api
from detail_layers.scene.stacks import kinds
from tools.models import shown

SOURCES = ["POSITION", "COLOR"]


def masked(obj, source):
    for name, rows in (("Top", range(500)), ("Bottom", range(1000, 1500))):
        obj.vertex_groups.new(name=name).add(rows, 1, "ADD")
    api.decompose(obj, source)
    api.set_gains(obj, fine=3, coarse=3)
    api.set_mask(obj, "Top")
    api.set_mask(obj, "Bottom", layer=0)
    return shown(obj, source)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("then", ["update", "apply", "again", "reopen"])
def test_a_renamed_group_still_masks(ball, source, then, tmp_path):
    expected = masked(ball, source)
    ball.vertex_groups["Top"].name, ball.vertex_groups["Bottom"].name = "Face", "Chin"
    if then == "apply":
        api.apply(ball)
    elif then == "again":
        api.decompose(ball, source)
    elif then == "reopen":
        bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "saved.blend"))
        bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "saved.blend"))
        ball = bpy.context.object
        ball.vertex_groups["Face"].name = "Brow"
    ball.data.update()
    assert shown(ball, source) == pytest.approx(expected, abs=1e-6)


def test_a_renamed_attribute_still_masks(ball):
    weights = ball.data.attributes.new("Weight", "FLOAT", "POINT")
    weights.data.foreach_set("value", np.arange(1500) < 500)
    api.decompose(ball, "COLOR")
    api.set_gains(ball, fine=3)
    api.set_mask(ball, "Weight")
    expected = shown(ball, "COLOR")
    ball.data.attributes["Weight"].name = "Other"
    ball.data.update()
    assert np.array_equal(shown(ball, "COLOR"), expected)


@pytest.mark.parametrize("source", SOURCES)
def test_a_new_group_does_not_stand_in_for_a_deleted_one(ball, source):
    masked(ball, source)
    ball.vertex_groups.remove(ball.vertex_groups["Bottom"])
    ball.vertex_groups.new(name="New")
    api.set_gains(ball, fine=2)
    assert 'The mask "Bottom" is gone' in kinds.find_stack(ball, source).caution()
