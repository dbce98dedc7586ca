"""No work on an object is lost to Blender's own tools."""

import json
from pathlib import Path

import bpy
import numpy as np
import pytest

from detail_layers import api
from detail_layers.operators.state import sliders
from detail_layers.operators.state.options import for_run
from detail_layers.scene.stacks import kinds, object_stack
from tools import shapes
from tools.models import add_mesh, paint, shown, snapshot

OPS = bpy.ops.detail_layers
SOURCES = ["POSITION", "COLOR"]
GAINS = [0.5, 2, 3]


def select(*chosen):
    bpy.context.view_layer.update()
    for obj in bpy.context.scene.objects:
        obj.select_set(obj in chosen)
    bpy.context.view_layer.objects.active = chosen[0]
    bpy.context.view_layer.update()


def mixed(obj, source="POSITION"):
    select(obj)
    OPS.decompose(source=source)
    api.set_gains(obj, source, gains=GAINS)
    return shown(obj, source)


def stack():
    return sliders.shown_stack(bpy.context)


def another(faces=True):
    points, triangles = shapes.sphere(1500, bumps=0.04)
    obj = add_mesh(points + np.array([3, 0, 0]), triangles if faces else ())
    paint(obj)
    return obj


def test_each_stack_shows_and_reuses_its_own_options(ball):
    scene, other = bpy.context.scene, another()
    api.decompose(ball, largest_size=2.5, pin_borders=True)
    scene.detail_layers.largest_size, scene.detail_layers.weights = 1.5, "UNIFORM"
    assert for_run(bpy.context, "POSITION", None)["largest_size"] == 1.5
    assert for_run(bpy.context, "IMAGE", None)["largest_size"] == 0
    api.decompose(other)
    select(ball)
    own = scene.detail_layers_own
    assert (own.largest_size, own.pin_borders, own.weights) == (2.5, True, "AUTO")
    own.weights, scene.detail_layers.neighbors = "GAUSSIAN", 7
    found = for_run(bpy.context, "POSITION", stack())
    assert [found[name] for name in ("largest_size", "weights", "neighbors")] == [
        2.5,
        "GAUSSIAN",
        7,
    ]
    OPS.decompose()  # A script gets the defaults.
    assert (own.largest_size, own.weights) == (0, "AUTO")


def test_format_1_is_migrated_without_being_rewritten():
    bpy.ops.wm.open_mainfile(filepath=str(Path(__file__).with_name("format_1.blend")))
    blocks = [*bpy.data.meshes, *bpy.data.pointclouds, *bpy.data.images]
    before = [block.get("detail_layers") for block in blocks]
    targets = [bpy.data.objects["Mesh"], bpy.data.objects["Cloud"], bpy.data.images["Texture"]]
    found = [kinds.find_stack(target, source) for target in targets for source in SOURCES]
    assert [each.record.kind for each in found] == [
        "shape_keys",
        *["attributes"] * 3,
        *["image"] * 2,
    ]
    for each in found:
        assert (each.record.settings["weights"], each.record.settings["kind"]) == ("auto", "auto")
        assert not each.staleness() and not each.caution() and "paint" not in each.obstacle()
    assert [block.get("detail_layers") for block in blocks] == before
    api.set_gains(targets[0], "COLOR", fine=4)
    stored = json.loads(targets[0].data["detail_layers"])
    assert stored["version"] == 3 and stored["stacks"]["POSITION"]["kind"] == "shape_keys"
    assert api.info(targets[0], "POSITION").gains == GAINS


def test_an_unknown_kind_of_storage_is_refused(ball):
    api.decompose(ball)
    ball.data["detail_layers"] = ball.data["detail_layers"].replace("shape_keys", "later")
    with pytest.raises(api.DetailLayersError, match="Update Detail Layers"):
        api.remove(ball)


def voxels():
    bpy.context.object.data.remesh_voxel_size = 0.1
    bpy.ops.object.voxel_remesh()


TOOLS = {
    "voxels": voxels,
    "quads": lambda: bpy.ops.object.quadriflow_remesh(target_faces=300),
    "convert": lambda: bpy.ops.object.convert(target="MESH"),
    "bake": lambda: bpy.ops.object.shape_key_remove(all=True, apply_mix=True),
    "delete": lambda: bpy.ops.object.shape_key_remove(all=True),
}


@pytest.mark.parametrize(
    ("source", "tool", "words"),
    [
        ("POSITION", "voxels", "Remesh"),
        pytest.param("POSITION", "quads", "Remesh", marks=pytest.mark.slow),
        ("POSITION", "convert", "Convert to Mesh"),
        ("POSITION", "bake", "Apply All Shape Keys"),
        ("POSITION", "delete", "were deleted"),
        ("COLOR", "convert", "Convert to Mesh"),
        ("COLOR", "voxels", "Remesh"),
    ],
)
def test_a_tool_that_drops_the_layers_is_named_and_the_gains_stay(ball, source, tool, words):
    mixed(ball, source)
    TOOLS[tool]()
    object_stack.last_gains.clear()  # As after reopening.
    assert words in (stack().obstacle() or stack().staleness())
    if "Col" in ball.data.attributes or source == "POSITION":
        OPS.decompose(source=source)
        assert (api.info(ball).gains[0], api.info(ball).gains[-1]) == (0.5, 3)
    OPS.remove()
    assert not ball.data.shape_keys and len(ball.data.color_attributes) <= 1


def test_a_gain_set_in_blenders_own_field_outlasts_a_remesh(ball):
    mixed(ball)
    ball.data.shape_keys.key_blocks["Detail 1"].value = 4
    assert bpy.context.scene.detail_layers_mix.fine == 5
    voxels()
    assert api.decompose(ball).gains[-1] == 5


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("reopened", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_layers_that_join_brings_are_recognised(ball, source, reopened):
    other = another()
    expected = mixed(other, source)
    select(ball, other)
    bpy.ops.object.join()
    if reopened:
        bpy.data.orphans_purge()
    assert "Join" in (stack().obstacle() or stack().staleness())
    assert shown(ball, source)[1500:] == pytest.approx(expected, abs=1e-6)
    OPS.decompose(source=source)
    assert api.info(ball).gains[-1] == 3
    OPS.remove()
    assert not ball.data.shape_keys and ball.data.color_attributes.keys() == ["Col"]


@pytest.mark.parametrize("source", SOURCES)
def test_joining_two_stacks_is_told_before_and_after_and_leaves_no_layers_behind(ball, source):
    other = another()
    api.decompose(other, source, largest_size=2.5)
    mixed(ball, source)
    select(ball, other)
    assert "Join" in stack().caution()
    bpy.ops.object.join()
    assert "Join" in stack().staleness()
    OPS.remove()
    assert not ball.data.shape_keys and ball.data.color_attributes.keys() == ["Col"]


@pytest.mark.parametrize("same", [True, False])
def test_edits_in_a_layers_key_outlast_decomposing_again(ball, same):
    before = mixed(ball)
    ball.active_shape_key_index = 1
    bpy.ops.object.mode_set(mode="EDIT")
    bpy.ops.mesh.select_all(action="DESELECT")  # Setting an edge's `select` crashes bpy 5.0.1.
    bpy.ops.object.mode_set(mode="OBJECT")
    ball.data.vertices[7].select = True
    bpy.ops.object.mode_set(mode="EDIT")
    assert "Basis" in stack().caution()
    bpy.ops.transform.translate(value=(0.002, 0, 0))
    bpy.ops.object.mode_set(mode="OBJECT")
    assert "was edited" in stack().staleness()
    OPS.decompose(pin_borders=not same)
    assert "Edits of Detail 1" in api.info(ball).warnings[-1] and not stack().staleness()
    before[7, 0] += 0.002 * same
    assert shown(ball) == pytest.approx(before, abs=1e-6)
    OPS.remove()
    assert ball.data.shape_keys.key_blocks.keys() == ["Basis", "Edits of Detail 1"]


def test_editing_the_basis_is_no_edit_of_a_layer(ball):
    mixed(ball)
    bpy.ops.object.mode_set(mode="EDIT")
    bpy.ops.transform.resize(value=(2, 2, 2))
    bpy.ops.object.mode_set(mode="OBJECT")
    assert "source was edited" in stack().staleness()
    assert api.decompose(ball).warnings == []


@pytest.mark.parametrize("source", SOURCES)
def test_apply_refuses_a_mix_that_is_not_on_show(ball, source):
    mixed(ball, source)
    ball.show_only_shape_key = True
    for modifier in ball.modifiers:
        modifier.show_viewport = False
    before = snapshot(ball)
    with pytest.raises(RuntimeError, match=r"pin hides|is hidden"):
        OPS.apply()
    assert snapshot(ball) == before and stack().caution()


def test_set_origin_and_apply_scale_leave_the_layers_up_to_date(ball):
    ball.scale, ball.rotation_euler = (30, 10, 20), (1, 2, 3)
    mixed(ball)
    bpy.context.scene.cursor.location = 5, 6, 7
    for change in (
        lambda: bpy.ops.object.origin_set(type="ORIGIN_CURSOR"),
        bpy.ops.object.transform_apply,
    ):
        change()
        assert not stack().staleness() and not api.info(ball).stale
    ball.data.shape_keys.reference_key.data[7].co.x += 0.01
    assert api.info(ball).stale


def test_linked_stacks_say_why_their_sliders_are_off(ball, tmp_path):
    mixed(ball)
    path = str(tmp_path / "library.blend")
    bpy.data.libraries.write(path, {ball})
    with bpy.data.libraries.load(path, link=True) as (inside, linked):
        linked.objects = inside.objects
    bpy.context.scene.collection.objects.link(linked.objects[0])
    select(linked.objects[0])
    bpy.context.scene.detail_layers_mix.fine = 1
    assert "linked" in stack().obstacle() and stack().gains()["gain"] == GAINS


@pytest.fixture
def cloud():
    obj = another(faces=False)
    mixed(obj, "COLOR")
    OPS.show_colors()
    select(obj.children[0])  # What a click on the points does.
    return obj


def drawn():
    bpy.context.view_layer.update()
    instances = bpy.context.evaluated_depsgraph_get().object_instances
    return [len(each.object.data.points) for each in instances if each.object.type == "POINTCLOUD"]


def test_a_click_on_the_points_selects_the_cloud(cloud, tmp_path):
    assert bpy.context.selected_objects == [cloud] and bpy.context.object == cloud
    bpy.ops.wm.ply_export(filepath=str(tmp_path / "out.ply"), export_selected_objects=True)
    assert b"element vertex 1500\n" in (tmp_path / "out.ply").read_bytes()
    OPS.apply()
    assert drawn() == [1500]


def test_a_cloud_is_duplicated_hidden_and_deleted_as_one(cloud):
    bpy.ops.object.duplicate()
    assert drawn() == [1500, 1500]
    cloud.hide_set(True)
    bpy.context.view_layer.update()
    assert cloud.children[0].hide_get()
    bpy.ops.object.delete()
    cloud.hide_set(False)
    assert drawn() == [1500] and len(bpy.data.objects) == 2
    select(cloud)
    bpy.ops.object.delete()
    assert drawn() == [] and not bpy.data.objects and not bpy.data.materials
