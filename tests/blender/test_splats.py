"""Gaussian splats, live in Blender, against the same edit from file to file."""

import bpy
import numpy as np
import pytest
from file_samples import columns, ply_file

from detail_layers import api, cli
from tools import shapes
from tools.models import evaluated

pytestmark = pytest.mark.skipif(bpy.app.version < (5, 3), reason="Splats came with Blender 5.3")
BASE = "radiance:base"


def contents(data):
    """The type and the numbers of each attribute."""
    found = {}
    for attribute in data.attributes:
        field = attribute.data[0].bl_rna.properties[1].identifier
        numbers = np.array([np.ravel(getattr(item, field)) for item in attribute.data])
        found[attribute.name] = attribute.data_type, numbers.tolist()
    return found


def load(path):
    bpy.ops.wm.ply_import(filepath=str(path))
    return bpy.context.object


@pytest.fixture
def file(tmp_path):
    """Noisy colours that leave the range from 0 to 1, as trained ones do. Some are faint."""
    points, rng = shapes.sphere(800)[0], np.random.default_rng(0)
    colors = 2 * np.sin(3 * points) + rng.normal(0, 0.2, points.shape)
    rest = np.hstack([rng.normal(0, 3, (800, 1)), np.full((800, 3), -3), rng.random((800, 13))])
    names = "opacity scale_0 scale_1 scale_2 rot_0 rot_1 rot_2 rot_3 "
    names += " ".join(f"f_rest_{k}" for k in range(9))
    vertex = columns("x y z", points) | columns("f_dc_0 f_dc_1 f_dc_2", colors)
    (tmp_path / "in.ply").write_bytes(ply_file(vertex=vertex | columns(names, rest)))
    return tmp_path / "in.ply"


@pytest.mark.parametrize("words", [["enhance", "--fine", "0", "--medium", "2"], ["denoise"]])
def test_only_the_base_colour_changes_and_as_it_does_in_a_file(file, words):
    out = file.with_name("out.ply")
    assert cli.main([words[0], str(file), str(out), "--source", "color", *words[1:]]) == 0
    expected, obj = np.array(contents(load(out).data)[BASE][1]), load(file)
    before = contents(obj.data)
    if words[0] == "denoise":
        api.denoise(obj, "COLOR")
    else:
        api.decompose(obj, "COLOR")
        assert contents(evaluated(obj).data)[BASE] == before[BASE]
        api.set_gains(obj, fine=0, medium=2)
    live = contents(evaluated(obj).data)[BASE]
    change = np.subtract(live[1], before[BASE][1])
    assert live[0] == "FLOAT4" and not change[:, 3].any() and np.abs(change).max() > 0.1
    assert np.array(live[1]) == pytest.approx(expected, abs=2e-3)
    assert not api.info(obj).stale
    api.apply(obj)
    assert contents(obj.data) == before | {BASE: live}
    assert obj.data.type == "GAUSSIAN_SPLAT" and not obj.modifiers


def test_the_buttons_and_remove(file):
    obj = load(file)
    before = contents(obj.data)
    bpy.ops.detail_layers.decompose(source="COLOR")
    bpy.ops.detail_layers.show_colors()
    api.set_gains(obj, fine=3)
    assert contents(evaluated(obj).data)[BASE] != before[BASE] and not obj.children
    bpy.ops.detail_layers.remove()
    assert contents(obj.data) == before and not obj.modifiers


def test_two_clouds_of_splats_are_denoised_and_mixed_as_one(file):
    one, other = load(file), load(file)
    other.location.x, before = 5, np.array(contents(one.data)[BASE][1])
    api.decompose(one, "COLOR", together=[other], denoise=True)
    api.set_gains(other, medium=2, strength=0.5)
    first, second = (np.array(contents(evaluated(obj).data)[BASE][1]) for obj in (one, other))
    change = np.abs(first - before).max(axis=0)
    assert change[:3].min() > 0.05 and change[3] == 0
    assert first == pytest.approx(second, abs=change.max() / 10)
