"""Layers on a Multires sculpt, against what Blender itself evaluates."""

import bpy
import numpy as np
import pytest

from detail_layers import api
from detail_layers.scene.stacks import kinds
from tools.models import add_mesh, evaluated, paint, shown, snapshot, values

OPS = bpy.ops.object


def plain_copy(obj):
    copy = bpy.data.objects.new("Copy", bpy.data.meshes.new_from_object(evaluated(obj)))
    bpy.context.scene.collection.objects.link(copy)
    return copy


def reshape(obj, move):
    """What sculpting does."""
    copy = plain_copy(obj)
    points = move(values(copy.data, "position"))
    copy.data.attributes["position"].data.foreach_set("vector", points.ravel())
    copy.data.update()
    with bpy.context.temp_override(object=obj, selected_editable_objects=[obj, copy]):
        OPS.multires_reshape(modifier="Multires")
    bpy.data.meshes.remove(copy.data)


def subdivide(obj, levels):
    obj.modifiers.new("Multires", "MULTIRES")
    for _ in range(levels):
        OPS.multires_subdivide(modifier="Multires")
    return obj


def bumpy(points):
    return points * (1 + 0.03 * np.sin(points * [9, 11, 13]).prod(axis=1, keepdims=True))


@pytest.fixture
def sculpt():
    """Quads, triangles and a hexagon, with UVs."""
    bpy.ops.mesh.primitive_uv_sphere_add(segments=6, ring_count=4)
    obj = bpy.context.object
    OPS.mode_set(mode="EDIT")
    bpy.ops.mesh.select_all(action="DESELECT")
    OPS.mode_set(mode="OBJECT")
    max(obj.data.vertices, key=lambda vertex: vertex.co.z).select = True
    OPS.mode_set(mode="EDIT")
    bpy.ops.mesh.dissolve_verts()
    OPS.mode_set(mode="OBJECT")
    reshape(subdivide(obj, 3), bumpy)
    return obj


def stack(obj):
    return kinds.find_stack(obj, "POSITION")


def mixed(obj):
    api.decompose(obj)
    api.set_gains(obj, fine=3, medium=0.5, coarse=2)
    return shown(obj)


def blocks():
    return [len(each) for each in (bpy.data.meshes, bpy.data.objects, bpy.data.scenes)]


@pytest.mark.parametrize("task", [api.decompose, api.denoise])
def test_the_mix_is_that_of_a_plain_mesh_and_remove_is_exact(sculpt, task):
    rng = np.random.default_rng(0)
    reshape(sculpt, lambda points: points + rng.normal(0, 0.01, points.shape).astype("f"))
    sculpt.scale = 1, 2, 3
    copy = plain_copy(sculpt)
    copy.scale = sculpt.scale
    source, before = shown(sculpt), (snapshot(sculpt), blocks())
    for obj in (sculpt, copy, sculpt):
        assert not task(obj).stale
        if task is api.decompose:
            assert obj != copy or np.array_equal(shown(obj), source)
            api.set_gains(obj, fine=0, coarse=2)
    assert np.abs(shown(sculpt) - source).max() > 0.005
    assert shown(sculpt) == pytest.approx(shown(copy), abs=1e-5)
    assert not stack(sculpt).staleness() and not stack(sculpt).caution()
    api.view_layer(sculpt, 0)
    api.view_layer(copy, 0)
    heat = [values(evaluated(obj).data, "Detail View") for obj in (sculpt, copy)]
    assert heat[0] == pytest.approx(heat[1], abs=0.01) and not stack(sculpt).caution()
    api.remove(sculpt)
    assert (snapshot(sculpt), blocks()) == before


def test_apply_writes_the_masked_mix_into_multires_alone(sculpt):
    group = sculpt.vertex_groups.new(name="Top")
    group.add([vertex.index for vertex in sculpt.data.vertices if vertex.co.z > 0.1], 0.8, "ADD")
    source, before = shown(sculpt), snapshot(sculpt)
    mixed(sculpt)
    api.set_mask(sculpt, "Top")
    expected, low = shown(sculpt), source[:, 2] < -0.2
    assert np.array_equal(expected[low], source[low]) and np.abs(expected - source).max() > 0.005
    multires = sculpt.modifiers[0]
    multires.levels, multires.sculpt_levels, multires.render_levels = 1, 2, 3
    api.apply(sculpt)
    assert (multires.levels, multires.sculpt_levels, multires.total_levels) == (1, 2, 3)
    multires.levels = 3
    assert shown(sculpt) == pytest.approx(expected, abs=1e-5)
    assert snapshot(sculpt) | {"shown": 0} == before | {"shown": 0}


def test_every_level_shows_the_mix_as_it_will_be_applied(sculpt):
    multires, live = sculpt.modifiers[0], []
    multires.levels = 1
    bpy.context.scene.render.use_simplify = True
    bpy.context.scene.render.simplify_subdivision = 1
    mixed(sculpt)
    bpy.context.scene.render.use_simplify = False
    for multires.levels in range(4):
        live.append(shown(sculpt))
        assert not stack(sculpt).staleness()
        assert (f"level {multires.levels} of 3" in stack(sculpt).caution()) == (multires.levels < 3)
    multires.render_levels = 2
    assert "Renders" in stack(sculpt).caution()
    api.apply(sculpt)
    for multires.levels in range(4):
        assert shown(sculpt) == pytest.approx(live[multires.levels], abs=1e-5)


def test_more_sculpting_is_noticed_and_kept(sculpt):
    change = -shown(sculpt) + mixed(sculpt)
    OPS.mode_set(mode="SCULPT")
    assert "Sculpt Mode" in stack(sculpt).caution()
    OPS.mode_set(mode="OBJECT")
    assert not api.info(sculpt).stale and not stack(sculpt).staleness()
    sculpt.modifiers[1].show_viewport = False
    reshape(sculpt, lambda points: points + np.float32(0.1) * (points[:, :1] > 0.6))
    stroke = shown(sculpt)
    sculpt.modifiers[1].show_viewport = True
    assert api.info(sculpt).stale and "sculpt was changed" in stack(sculpt).staleness()
    api.apply(sculpt)
    assert shown(sculpt) == pytest.approx(stroke + change, abs=1e-5)


def delete_higher(obj):
    obj.modifiers[0].levels = 2
    OPS.multires_higher_levels_delete(modifier="Multires")


def edit_the_base(obj):
    OPS.mode_set(mode="EDIT")
    bpy.ops.mesh.select_all(action="SELECT")
    bpy.ops.mesh.sort_elements(type="REVERSE", elements={"FACE"})
    OPS.mode_set(mode="OBJECT")


def apply_rotation(obj):
    obj.rotation_euler.x = 1
    OPS.transform_apply()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda obj: OPS.multires_subdivide(modifier="Multires"), "ends at 4"),
        (delete_higher, "ends at 2"),
        (edit_the_base, "base mesh"),
        (apply_rotation, "turned or scaled"),
        (lambda obj: OPS.modifier_apply(modifier="Multires"), "applied or deleted"),
        (lambda obj: obj.modifiers.remove(obj.modifiers[1]), "was deleted"),
        (lambda obj: OPS.convert(target="MESH"), "made permanent"),
    ],
)
def test_what_outdates_the_layers_stops_apply_and_keeps_the_gains(sculpt, change, words):
    mixed(sculpt)
    change(sculpt)
    before = snapshot(sculpt)
    with pytest.raises(api.DetailLayersError, match=words):
        api.apply(sculpt)
    assert snapshot(sculpt) == before and api.info(sculpt).stale
    info = api.decompose(sculpt)
    assert info.gains[-1] == 3 and not info.stale
    api.remove(sculpt)
    assert all(each.type == "MULTIRES" for each in sculpt.modifiers) and not sculpt.data.shape_keys


def test_a_duplicate_goes_its_own_way(sculpt):
    source, expected = shown(sculpt), mixed(sculpt)
    OPS.duplicate()
    twin = bpy.context.object
    api.set_gains(twin, fine=0)
    api.denoise(twin)
    api.remove(twin)
    assert np.array_equal(shown(twin), source) and np.array_equal(shown(sculpt), expected)


def test_undo_saving_and_export_keep_the_mix(sculpt, tmp_path):
    name, source, expected = sculpt.name, shown(sculpt), mixed(sculpt)
    for step in (None, api.apply):
        if step:
            step(sculpt)
        bpy.ops.ed.undo_push()
    bpy.ops.ed.undo()
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "a.blend"))
    bpy.data.orphans_purge(do_recursive=True)
    obj = bpy.data.objects[name]
    assert np.array_equal(shown(obj), expected) and not api.info(obj).stale
    bpy.ops.wm.obj_export(filepath=str(tmp_path / "a.obj"), forward_axis="Y", up_axis="Z")
    lines = (tmp_path / "a.obj").read_text().splitlines()
    written = np.array([line.split()[1:] for line in lines if line.startswith("v ")], float)
    assert written == pytest.approx(expected, abs=1e-5)
    api.remove(obj)
    assert np.array_equal(shown(obj), source)


def test_a_mirror_stays_closed_and_other_modifiers_stay_out_of_the_sculpt():
    points = [(x, y, 0.1 * x * y) for x in range(4) for y in range(4)]
    obj = add_mesh(points, [(k, k + 4, k + 5, k + 1) for k in range(12) if k % 4 < 3])
    paint(obj)
    reshape(subdivide(obj, 3), bumpy)
    others = [obj.modifiers.new("Mirror", "MIRROR"), obj.modifiers.new("Bend", "SIMPLE_DEFORM")]
    others[1].deform_axis = "Y"
    others[1].deform_method, others[1].factor = "TAPER", 0.2
    obj.modifiers.move(2, 0)
    source, expected = shown(obj), mixed(obj)
    assert len(expected) == len(source) < 2 * 25 * 25
    assert "Bend" in stack(obj).caution() and not stack(obj).staleness()
    api.decompose(obj, "COLOR")
    others[1].show_viewport = False
    expected = shown(obj)
    obj.modifiers.move(obj.modifiers.find("Mirror"), 2)
    with pytest.raises(api.DetailLayersError, match="right after"):
        api.apply(obj)
    obj.modifiers.move(2, 4)
    others[1].show_viewport = True
    api.apply(obj)
    others[1].show_viewport = False
    assert shown(obj) == pytest.approx(expected, abs=1e-5)
    assert obj.modifiers.keys() == ["Bend", "Multires", "Mirror"]


def test_layers_from_before_multires_must_go_first(ball):
    api.decompose(ball)
    with pytest.raises(api.DetailLayersError, match="before it had Multires"):
        api.decompose(subdivide(ball, 1))


@pytest.mark.parametrize("onto_sculpt", [True, False])
def test_transfer_treats_a_sculpt_as_its_plain_mesh(sculpt, onto_sculpt):
    plain, smooth = plain_copy(sculpt), sculpt.copy()
    smooth.data = sculpt.data.copy()
    bpy.context.scene.collection.objects.link(smooth)
    api.decompose(smooth)
    api.set_gains(smooth, fine=0, medium=0)
    api.apply(smooth)
    source, bare, results = shown(smooth), plain_copy(smooth), []
    for pair in ((plain, bare), (plain, smooth) if onto_sculpt else (sculpt, plain_copy(smooth))):
        api.decompose(pair[0])
        api.transfer(*pair)
        results.append(shown(pair[1]))
    assert np.abs(results[0] - source).max() > 0.005
    assert results[1] == pytest.approx(results[0], abs=1e-5)
    api.set_gains(pair[1], fine=0, medium=0, coarse=0)
    assert np.array_equal(shown(pair[1]), source)
    api.reset(pair[1])
    api.apply(pair[1])
    assert shown(pair[1]) == pytest.approx(results[0], abs=1e-5)


def test_maps_of_a_sculpt_are_those_of_its_plain_mesh(sculpt):
    maps = []
    for obj in (plain_copy(sculpt), sculpt):
        obj.vertex_groups.new(name="All").add(range(len(obj.data.vertices)), 0.5, "ADD")
        mixed(obj)
        api.set_mask(obj, "All")
        maps.append(np.array([image.pixels[:] for image in api.bake_maps(obj, size=32).values()]))
    assert np.ptp(maps[0][1, ::4]) > 0.01 and maps[1] == pytest.approx(maps[0], abs=1e-4)


@pytest.mark.parametrize("domain", ["POINT", "CORNER"])
@pytest.mark.parametrize(
    ("data_type", "levels_first"), [("FLOAT_COLOR", True), ("BYTE_COLOR", False)]
)
def test_colours_show_on_every_level_as_they_are_after_apply(domain, data_type, levels_first):
    bpy.ops.mesh.primitive_cylinder_add(vertices=7)
    obj = bpy.context.object
    OPS.mode_set(mode="EDIT")
    bpy.ops.mesh.primitive_uv_sphere_add(segments=12, ring_count=8, location=(3, 0, 0))
    OPS.mode_set(mode="OBJECT")
    colors = np.random.default_rng(0).random((len(obj.data.vertices), 4)) ** 3
    if domain == "CORNER":
        colors = colors[[corner.vertex_index for corner in obj.data.loops]]
        colors[::5] *= 0.7
    paint(obj, data_type, domain, colors)
    obj.vertex_groups.new(name="Some").add(range(0, 100, 2), 1, "ADD")
    before = blocks()
    if levels_first:
        subdivide(obj, 2)
    api.decompose(obj, "COLOR")
    api.set_gains(obj, fine=4, medium=3)
    api.set_mask(obj, "Some")
    if not levels_first:
        subdivide(obj, 2)

    def levels():
        for obj.modifiers["Multires"].levels in range(3):
            yield shown(obj, "COLOR")

    live = list(levels())
    assert np.abs(live[0] - values(obj.data, "Col")).max() > 0.1
    api.apply(obj)
    for found, expected in zip(levels(), live, strict=True):
        assert np.abs(found - expected).max() < (1.5 / 255 if data_type == "BYTE_COLOR" else 1e-5)
    assert blocks() == before
