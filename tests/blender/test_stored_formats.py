"""The files that released versions wrote, against what they showed when they were written."""

import json
import shutil
from pathlib import Path

import bpy
import pytest

from detail_layers import api
from tools.models import look, texture

NEEDS_SPLATS = pytest.mark.skipif(bpy.app.version < (5, 3), reason="Splats came with Blender 5.3")
COUNTS = {"format_2": 22, "format_2_splats": 1, "format_3": 25, "format_3_splats": 1}


@pytest.fixture(
    params=[pytest.param(name, marks=NEEDS_SPLATS if "splats" in name else ()) for name in COUNTS]
)
def stored(request, tmp_path):
    """Each object of the file, with what is expected of it."""
    path = shutil.copy(Path(__file__).with_name(f"{request.param}.blend"), tmp_path)
    bpy.ops.wm.open_mainfile(filepath=str(path))
    found = {obj: json.loads(obj["expected"]) for obj in bpy.context.scene.objects}
    assert len(found) == COUNTS[request.param]
    return found


def assert_looks(obj, expected):
    found = look(obj)
    assert found.keys() == expected.keys(), obj.name
    for name, numbers in found.items():
        is_byte = name == "Col" and obj.name.startswith("Byte")
        tolerance = 1.01 / 255 if is_byte else 1e-4
        assert numbers == pytest.approx(expected[name], abs=tolerance), (obj.name, name)


def assert_no_layers_are_left():
    assert not bpy.data.node_groups.get("Detail Layers Color")
    for obj in bpy.context.scene.objects:
        keys = getattr(obj.data, "shape_keys", None)
        names = [*getattr(obj.data, "attributes", {}).keys(), *obj.vertex_groups.keys()]
        assert not [name for name in names if "Detail" in name or "Mask" in name], obj.name
        assert not keys or keys.key_blocks.keys() == ["Rest", "Lift"], obj.name
        assert all(modifier.type == "MULTIRES" for modifier in obj.modifiers), obj.name
        with pytest.raises(api.DetailLayersError, match="has no layers"):
            api.info(obj)


def test_it_looks_the_same_and_has_its_stacks(stored):
    for obj, expected in stored.items():
        assert_looks(obj, expected["after"])
        assert expected["stacks"] and (expected["after"] != expected["before"]) == (
            obj.name != "Compared"
        )
        for source, fields in expected["stacks"].items():
            info = api.info(obj, source)
            assert not info.stale, obj.name
            for name, value in fields.items():
                assert getattr(info, name) == pytest.approx(value), (obj.name, name)


def test_the_sliders_are_live(stored):
    for obj, expected in stored.items():
        for source, fields in expected["stacks"].items():
            if obj.active_material:  # The layers of an image are not saved.
                assert api.decompose(obj, source).gains[-1] == fields["gains"][-1]
            rest = 0 if fields["task"] in ("transfer", "emboss") else 1
            if fields["strength"] is not None:
                api.set_gains(obj, source, strength=0)
            if fields["task"] in ("decompose", "transfer", "emboss"):
                for region in (None, *api.info(obj, source).regions):
                    api.set_gains(obj, source, fine=rest, medium=rest, coarse=rest, region=region)
        if obj.name == "Keyframes":
            bpy.context.scene.frame_set(10)
        if obj.name == "UDIM":
            texture(obj).pack()
        assert_looks(obj, expected["before"])
        if obj.name == "Keyframes":
            bpy.context.scene.frame_set(1)
            assert_looks(obj, expected["after"])


@pytest.mark.parametrize(("finish", "state"), [(api.apply, "after"), (api.remove, "before")])
def test_apply_keeps_the_mix_and_remove_restores_the_source(stored, finish, state):
    for obj in stored:
        if obj.name != "Right":  # It goes with "Left".
            finish(obj)
    for obj, expected in stored.items():
        if (obj.name, state) == ("Compared", "after"):
            assert look(obj) != expected["before"]
        else:
            assert_looks(obj, expected[state])
    assert_no_layers_are_left()
