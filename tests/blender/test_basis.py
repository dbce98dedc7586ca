"""Deleting the Basis key, and putting other keys in its place."""

import bpy
import numpy as np
import pytest

from detail_layers import api
from tools.models import evaluated, link, look, shown, snapshot

OPS = bpy.ops.object


def mixed(obj):
    api.decompose(obj)
    api.set_gains(obj, fine=3, medium=0)
    return shown(obj)


def key_names(obj):
    return sorted(obj.data.shape_keys.key_blocks.keys())


def delete_first(obj):
    obj.active_shape_key_index = 0
    OPS.shape_key_remove()


def delete_two(obj):
    delete_first(obj)
    delete_first(obj)


def to_top(obj, name="Detail 2"):
    obj.active_shape_key_index = obj.data.shape_keys.key_blocks.find(name)
    if bpy.app.version >= (5, 0):
        OPS.shape_key_make_basis()
    else:
        for _ in range(obj.active_shape_key_index):
            OPS.shape_key_move(type="UP")


def delete_and_reopen(obj, path):
    delete_first(obj)
    bpy.ops.wm.save_as_mainfile(filepath=str(path))
    bpy.ops.wm.open_mainfile(filepath=str(path))
    return bpy.context.object


@pytest.mark.parametrize("mishap", [delete_first, delete_two, to_top])
def test_remove_restores_the_original_exactly(ball, mishap):
    before = snapshot(ball)
    mixed(ball)
    mishap(ball)
    with pytest.raises(api.DetailLayersError, match="place of Basis"):
        api.apply(ball)
    bpy.ops.detail_layers.remove()
    assert snapshot(ball) == before


def test_it_does_so_with_a_single_layer(ball):
    before = snapshot(ball)
    api.simplify(ball)
    to_top(ball, "Simplify")
    api.remove(ball)
    assert snapshot(ball) == before


def test_it_does_so_after_reopening(ball, tmp_path):
    before = shown(ball)
    mixed(ball)
    obj = delete_and_reopen(ball, tmp_path / "saved.blend")
    api.remove(obj)
    assert np.array_equal(shown(obj), before)


def test_it_does_so_after_apply_scale(ball):
    before = shown(ball)
    mixed(ball)
    ball.scale, ball.location = (2, 3, 4), (1, 0, 0)
    ball.select_set(True)
    OPS.transform_apply()
    delete_first(ball)
    api.remove(ball)
    assert shown(ball) == pytest.approx(before * (2, 3, 4) + (1, 0, 0), abs=1e-5)


def test_it_does_so_on_a_curve():
    curve, steps = bpy.data.curves.new("Curve", "CURVE"), np.arange(200) / 5
    curve.dimensions = "3D"
    curve.splines.new("POLY").points.add(199)
    points = np.column_stack([steps, np.sin(steps), np.sin(5 * steps) / 9, np.ones(200)])
    curve.splines[0].points.foreach_set("co", points.ravel())
    obj = link(curve)
    before = look(obj)
    api.decompose(obj)
    delete_first(obj)
    api.remove(obj)
    assert look(obj) == before and not evaluated(obj).data.shape_keys


@pytest.mark.parametrize("mishap", [delete_first, to_top])
def test_decomposing_again_brings_back_the_mix(ball, mishap):
    expected, names = mixed(ball), key_names(ball)
    mishap(ball)
    api.decompose(ball)
    assert shown(ball) == pytest.approx(expected, abs=1e-6) and key_names(ball) == names


def test_an_original_that_cannot_be_worked_out_is_not_guessed(ball):
    mixed(ball)
    for key in ball.data.shape_keys.key_blocks:
        key.data[7].co.x += 0.1
    delete_first(ball)
    before = snapshot(ball)
    with pytest.raises(api.DetailLayersError, match='rename the key "Detail 1"'):
        api.remove(ball)
    assert snapshot(ball) == before
    ball.data.shape_keys.reference_key.name = "Basis"
    api.remove(ball)
    assert not ball.data.shape_keys


def test_the_users_own_key_at_the_top_is_no_edit_of_the_layers(ball):
    ball.shape_key_add(name="Basis")
    ball.shape_key_add(name="Smile").data[7].co.x += 0.01
    mixed(ball)
    to_top(ball, "Smile")
    before, names = shown(ball), key_names(ball)
    api.decompose(ball)
    assert shown(ball) == pytest.approx(before, abs=0.02) and key_names(ball) == names
