"""The user's file is safe."""

import json
import subprocess
import sys
from pathlib import Path

import bpy
import numpy as np
import pytest

from detail_layers import api
from detail_layers.scene.access import buffers, record
from detail_layers.scene.nodes import mix_nodes
from detail_layers.scene.stacks import key_stack, node_stack
from tools.models import add_mesh, link, shown, snapshot, values

OPS = bpy.ops.detail_layers
SOURCES = ["POSITION", "COLOR"]
UNKNOWN_TASK = json.dumps(
    {
        "version": 1,
        "stacks": {"POSITION": {"task": "melt", "settings": {}, "fingerprint": "", "layers": []}},
    }
)


@pytest.fixture
def rigged(ball):
    """With shape keys, a driver, a modifier, UVs, a group, and names that clash with ours."""
    ball.shape_key_add(name="Rest")
    key = ball.shape_key_add(name="Detail 1")
    key.data[0].co.x += 1
    key.value = 0
    key.driver_add("value").driver.expression = "0.5"
    ball.active_shape_key_index = 1
    ball.modifiers.new("Detail Layers Color", "TRIANGULATE")
    ball.data.uv_layers.new()
    ball.vertex_groups.new(name="Color Detail 2").add([1], 0.5, "REPLACE")
    ball.data.attributes.new("Color Detail 1", "FLOAT", "POINT")
    bpy.context.view_layer.update()
    return ball


@pytest.mark.parametrize("source", SOURCES)
def test_the_users_own_data_survives(rigged, source):
    before = snapshot(rigged)
    api.decompose(rigged, source)
    api.remove(rigged)
    assert snapshot(rigged) == before
    api.decompose(rigged, source)
    api.set_gains(rigged, fine=3)
    api.keyframe(rigged, 1)
    mixed = shown(rigged, source)
    api.apply(rigged)
    after, keys = snapshot(rigged), rigged.data.shape_keys
    assert shown(rigged, source) == pytest.approx(mixed, abs=1e-6)
    assert all(after[part] == before[part] for part in ("names", "active", "active key"))
    changed = {
        name for name, old in before["attributes"].items() if after["attributes"][name] != old
    }
    assert changed == {"position" if source == "POSITION" else "Col"}
    offsets = np.subtract(after["keys"][1][-1], after["keys"][0][-1])
    assert offsets[0] == pytest.approx([1, 0, 0], abs=1e-6) and np.abs(offsets[1:]).max() < 1e-6
    assert [curve.data_path for curve in keys.animation_data.drivers] == [
        'key_blocks["Detail 1"].value'
    ]


STORING, ALWAYS = ("first", "again"), ("first", "again", "apply")
FAULTS = [
    (source, owner, name, action)
    for source, owner, name, actions in [
        ("POSITION", key_stack.KeyStack, "add_layer", STORING),
        ("POSITION", key_stack, "write_key", ALWAYS),
        ("POSITION", key_stack.objects, "write_attribute", ["apply"]),
        ("POSITION", key_stack.KeyStack, "bind_masks", STORING),
        ("POSITION", record, "save", ALWAYS),
        ("COLOR", node_stack, "add_attribute", STORING),
        ("COLOR", buffers, "write", ALWAYS),
        ("COLOR", mix_nodes, "color_group", STORING),
        ("COLOR", node_stack.builder, "set_input", ALWAYS),
        ("COLOR", record, "save", ALWAYS),
    ]
    for action in actions
]


@pytest.mark.parametrize(("source", "owner", "name", "action"), FAULTS)
def test_a_fault_at_any_call_leaves_nothing_half_written(
    ball, monkeypatch, source, owner, name, action
):
    if action != "first":
        api.decompose(ball, source)
        api.set_gains(ball, gains=[0.5, 2, 3])
    before, colors, real = snapshot(ball), shown(ball, "COLOR"), getattr(owner, name)
    for fatal in range(100):
        calls = iter(range(10**6))

        def faulty(*arguments, calls=calls, fatal=fatal):
            if next(calls) == fatal:
                raise MemoryError
            return real(*arguments)

        monkeypatch.setattr(owner, name, faulty)
        try:
            api.apply(ball) if action == "apply" else api.decompose(ball, source, largest_size=1.5)
        except MemoryError:
            assert snapshot(ball) == before
            assert np.array_equal(shown(ball, "COLOR"), colors)
        else:
            break
    assert fatal > 0, "The fault never fired"
    assert snapshot(ball) != before


def test_cancelling_from_the_progress_callback_changes_nothing(ball):
    def cancel(stage, fraction):
        if fraction > 0.5:
            raise KeyboardInterrupt

    before = snapshot(ball)
    with pytest.raises(KeyboardInterrupt):
        api.decompose(ball, progress=cancel)
    assert snapshot(ball) == before


@pytest.mark.parametrize("mode", ["EDIT", "SCULPT", "VERTEX_PAINT", "WEIGHT_PAINT"])
def test_the_api_refuses_other_modes_but_sets_gains(ball, mode):
    api.decompose(ball)
    bpy.ops.object.mode_set(mode=mode)
    for function in (api.decompose, api.apply, api.remove):
        with pytest.raises(api.DetailLayersError, match="Object Mode"):
            function(ball)
    api.set_gains(ball, fine=2)
    assert api.info(ball).gains == [1, 1, 2]
    bpy.ops.object.mode_set(mode="OBJECT")


def test_what_cannot_work_is_refused_with_the_reason(ball):
    def refused(message, obj=ball, source="POSITION"):
        with pytest.raises(api.DetailLayersError, match=message):
            api.decompose(obj, source)

    refused("Select a mesh", link(bpy.data.cameras.new("Camera")))
    refused("no points", add_mesh([]))
    refused("fewer than two", add_mesh([[0, 0, 0]]))
    refused("no colour attribute", add_mesh(np.eye(3)), "COLOR")
    refused("Unknown source", source="UV")
    link(ball.data)
    refused("Make Single User", source="COLOR")
    ball.scale.z = 0
    refused("scale of zero")
    ball.shape_key_add()
    ball.data.shape_keys.use_relative = False
    refused("absolute shape keys")


def test_linked_data_is_refused(ball, tmp_path):
    bpy.data.libraries.write(str(tmp_path / "library.blend"), {ball})
    with bpy.data.libraries.load(str(tmp_path / "library.blend"), link=True) as (inside, linked):
        linked.objects = inside.objects
    with pytest.raises(api.DetailLayersError, match="Make it local"):
        api.decompose(linked.objects[0])


@pytest.mark.parametrize("source", SOURCES)
def test_a_duplicate_has_its_own_stack(ball, source):
    original = shown(ball, source)
    api.decompose(ball, source)
    api.set_gains(ball, fine=3)
    mixed = shown(ball, source)
    ball.select_set(True)
    bpy.ops.object.duplicate()
    OPS.remove()
    assert np.array_equal(shown(bpy.context.object, source), original)
    assert np.array_equal(shown(ball, source), mixed)


@pytest.mark.parametrize("source", SOURCES)
def test_a_renamed_layer_blocks_apply_until_it_is_computed_again(ball, source):
    name = api.decompose(ball, source).names[1]
    (ball.data.shape_keys.key_blocks if source == "POSITION" else ball.data.attributes)[
        name
    ].name = "Mine"
    with pytest.raises(api.DetailLayersError, match="renamed or deleted"):
        api.apply(ball)
    api.decompose(ball, source)
    api.apply(ball)
    assert "Mine" in (
        ball.data.shape_keys.key_blocks if source == "POSITION" else ball.data.attributes
    )


def test_editing_the_source_makes_its_layers_stale(ball):
    for source in SOURCES:
        api.decompose(ball, source)
        api.set_gains(ball, source, fine=2)
    for mode in ("EDIT", "OBJECT"):
        bpy.ops.object.mode_set(mode=mode)
    assert [api.info(ball, source).stale for source in SOURCES] == [False, False]
    ball.data.shape_keys.reference_key.data[7].co.x += 0.01
    assert [api.info(ball, source).stale for source in SOURCES] == [True, False]
    ball.data.attributes["Col"].data[7].color[0] = 0
    assert api.info(ball, "COLOR").stale


@pytest.mark.parametrize("is_image", [False, True])
def test_numpy_scalars_and_whole_floats_count_as_plain_numbers(ball, is_image):
    target = bpy.data.images.new("Texture", 16, 16) if is_image else ball
    if is_image:
        target.generated_type = "COLOR_GRID"
    graph = {"graph": np.str_("neighbors"), "image_graph": "nonlocal", "coupled": np.True_}
    api.decompose(target, "COLOR", neighbors=10.0, layers=np.int64(3), p=np.float32(0.5), **graph)
    api.set_gains(target, gains=np.arange(3), fine=np.float32(3), chroma=np.float32(2))
    api.solo(target, np.int64(2))
    assert (api.info(target).gains, api.info(target).chroma) == ([0, 0, 3], [0, 0, 2])
    if not is_image:
        api.view_layer(ball, np.int32(1))
        api.keyframe(ball, np.float32(2))
    api.denoise(target, "COLOR", noise=np.float32(0.03))
    api.set_gains(target, strength=np.float32(0.5))
    assert api.info(target).gains == [1.5]


def test_the_sliders_refuse_what_the_api_refuses(ball, capfd):
    api.decompose(ball)
    ball.data.shape_keys.key_blocks["Detail 2"].name = "Mine"
    bpy.context.scene.detail_layers_mix.fine = 3
    assert api.info(ball).gains == [1, 1, 1] and "renamed" in capfd.readouterr().err


def test_a_bad_layer_leaves_the_view_as_it_was(ball):
    api.decompose(ball)
    api.view_layer(ball, 1)
    before = snapshot(ball)
    for index in (3, -1, 0.5):
        with pytest.raises(api.DetailLayersError, match="No layer"):
            api.view_layer(ball, index)
    assert snapshot(ball) == before


def test_bad_gains_change_nothing(ball):
    api.decompose(ball)
    for mix, message in [
        ({"gains": [1, 2]}, "2 gains for 3"),
        ({"medium": 2, "fine": np.nan}, "Use gains from"),
        ({"preset": "x"}, "Sharpen"),
        ({"chroma": 2}, "chroma"),
        ({"fine": "much"}, "Use a number"),
        ({"strength": 1}, "no strength"),
    ]:
        with pytest.raises(api.DetailLayersError, match=message):
            api.set_gains(ball, **mix)
    assert api.info(ball).gains == [1, 1, 1]


def test_a_saved_file_shows_the_same_without_the_add_on(ball, tmp_path):
    for source in SOURCES:
        api.decompose(ball, source)
        api.set_gains(ball, source, fine=3)
    expected = np.hstack([shown(ball, source) for source in SOURCES])
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "saved.blend"))
    script = f"""
import os, bpy, numpy
from tools.models import shown
bpy.ops.wm.open_mainfile(filepath=r"{tmp_path / "saved.blend"}")
numpy.save(r"{tmp_path / "shown"}", numpy.hstack([shown(bpy.context.object, s) for s in {SOURCES}]))
bpy.ops.wm.save_mainfile()
os._exit(0)
"""
    subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2], check=True)
    assert np.array_equal(np.load(tmp_path / "shown.npy"), expected)
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "saved.blend"))
    assert api.info(bpy.context.object, "COLOR").gains == [1, 1, 3]


def test_format_1_opens_whole():
    bpy.ops.wm.open_mainfile(filepath=str(Path(__file__).with_name("format_1.blend")))
    for obj in (bpy.data.objects["Mesh"], bpy.data.objects["Cloud"]):
        for source in SOURCES:
            info = api.info(obj, source)
            assert (info.gains, info.stale) == ([0.5, 2, 3], False)
        api.apply(obj)
        assert values(obj.data, "position") == pytest.approx(
            values(obj.data, "expected position"), abs=1e-5
        )
        assert values(obj.data, "Col") == pytest.approx(values(obj.data, "expected Col"), abs=1e-4)
    assert api.info(bpy.data.images["Texture Detail"]).gains == [0.5, 2, 3]


@pytest.mark.parametrize(
    ("stored", "message"),
    [
        (json.dumps({"version": record.VERSION + 1}), "newer"),
        ("{", "damaged"),
        (UNKNOWN_TASK, "damaged"),
    ],
)
def test_a_newer_or_damaged_record_is_refused(ball, stored, message):
    ball.data["detail_layers"] = stored
    for call in (api.decompose, api.apply, api.remove, api.info):
        with pytest.raises(api.DetailLayersError, match=message):
            call(ball)
    assert ball.data["detail_layers"] == stored


def test_enabling_imports_neither_scipy_nor_numba():
    script = """
import os, sys, bpy, detail_layers
for _ in range(2):
    detail_layers.register()
    detail_layers.unregister()
os._exit(3 if {"scipy", "numba"} & set(sys.modules) else 0)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.skipif(sys.platform != "linux", reason="The cap is a Linux one")
def test_under_a_memory_cap_a_large_model_is_refused():
    script = """
import os, resource, bpy
from detail_layers import api
mesh = bpy.data.meshes.new("Large")
mesh.vertices.add(3_000_000)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 10**9, resource.RLIM_INFINITY))
try:
    api.decompose(bpy.data.objects.new("Large", mesh))
except api.DetailLayersError as error:
    print(error, flush=True)
os._exit(0)
"""
    assert "3,000,000 vertices need about" in subprocess.check_output(
        [sys.executable, "-c", script], text=True
    )


def test_a_result_is_not_stored_on_a_source_that_was_edited_meanwhile(ball):
    def edit(stage, fraction):
        ball.data.vertices[0].co.x += 0.01

    with pytest.raises(api.DetailLayersError, match="edited during the run"):
        api.decompose(ball, progress=edit)
    assert not ball.data.shape_keys
