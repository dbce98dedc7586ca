"""No work on an image is lost to undo, recovery, paint or export."""

import re

import bpy
import numpy as np
import pytest

from detail_layers import api
from detail_layers.scene.stacks import image_stack, kinds
from tools.models import add_mesh

OPS = bpy.ops.detail_layers


def pixels(name="Wood Detail"):
    image = bpy.data.images.get(name)
    return image and image.pixels[:]


def texture(name="Wood", folder=None, **options):
    image = bpy.data.images.new(name, 24, 24, **options)
    values = np.random.default_rng(ord(name[0])).uniform(0.3, 0.4, (576, 4))
    image.pixels = (values * (1.5, 1, 0.3, 0) + (0, 0, 0, 1)).ravel()
    if folder:
        image.filepath_raw = str(folder / f"{name}.{'exr' if image.is_float else 'png'}")
        image.file_format = "OPEN_EXR" if image.is_float else "PNG"
        image.save()
    elif not image.is_float:  # Blender's own pack of these depends on the working space.
        image.pack()
    obj = bpy.context.object or add_mesh([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)], [range(4)])
    obj.data.uv_layers or obj.data.uv_layers.new()
    material = bpy.data.materials.new(name)
    material.use_nodes = True
    tree = material.node_tree
    node = tree.nodes.new("ShaderNodeTexImage")
    node.image = image
    tree.links.new(node.outputs[0], tree.nodes["Principled BSDF"].inputs["Base Color"])
    obj.data.materials.append(material)
    return image


@pytest.fixture(autouse=True)
def editor(monkeypatch):
    """Stands in for the Image Editor, which shows the image of this name."""
    shown = ["Wood"]
    monkeypatch.setattr(
        "detail_layers.operators.state.sliders.target", lambda _: bpy.data.images[shown[0]]
    )
    return shown


def drag(gain):
    bpy.context.scene.detail_layers_mix.fine = gain


def reopen(path):
    bpy.ops.wm.save_as_mainfile(filepath=str(path))
    bpy.ops.wm.open_mainfile(filepath=str(path))


def dab():
    bpy.data.images["Wood Detail"].pixels[40] = 1
    return pixels()


@pytest.mark.parametrize("is_float", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("on_disk", [False, True])
@pytest.mark.parametrize("ending", ["apply", "remove"])
def test_every_step_undoes_and_redoes_exactly(ending, on_disk, is_float, tmp_path):
    texture(folder=on_disk and tmp_path, float_buffer=is_float)
    steps = [
        lambda: None,
        OPS.decompose,
        lambda: drag(3),
        OPS.replace_texture,
        lambda: OPS.decompose(method="PAPERS", layers=2),
        lambda: drag(0),
        getattr(OPS, ending),
    ]
    states = []
    for step in steps:
        step()
        bpy.ops.ed.undo_push()
        states.append(pixels())
    assert len(set(states)) == 5
    for state in states[-2::-1]:
        bpy.ops.ed.undo()
        assert pixels() == state
    for state in states[1:]:
        bpy.ops.ed.redo()
        assert pixels() == state
    bpy.ops.ed.undo()
    drag(2)
    assert pixels() not in states
    mixed = pixels()
    reopen(tmp_path / "saved.blend")
    assert pixels() == mixed


def test_exports_carry_each_mixed_texture(editor, tmp_path):
    for name in ("Wood", "Stone"):
        texture(name, tmp_path)
    mesh = bpy.context.object.data
    mesh.clear_geometry()
    mesh.from_pydata([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)], [], [(0, 1, 2), (0, 2, 3)])
    mesh.uv_layers.new()
    mesh.polygons[1].material_index = 1
    for editor[0] in ("Wood", "Stone"):
        OPS.decompose()
        OPS.replace_texture()
        drag(3)
    expected = {pixels(), pixels("Stone Detail")}
    for state in ("live", "reopened", "applied"):
        if state == "reopened":
            reopen(tmp_path / "saved.blend")
        for editor[0] in ("Wood", "Stone") if state == "applied" else ():
            OPS.apply()
        (folder := tmp_path / state).mkdir()
        bpy.ops.wm.obj_export(filepath=str(folder / "out.obj"), path_mode="COPY")
        bpy.ops.export_scene.fbx(filepath=str(folder / "out.fbx"), path_mode="COPY")
        names = re.findall("map_Kd (.*)", (folder / "out.mtl").read_text())
        for files in ([folder / name for name in names], (folder / "out.fbm").iterdir()):
            loaded = [bpy.data.images.load(str(file)) for file in files]
            assert {image.pixels[:] for image in loaded} == expected
            bpy.data.batch_remove(loaded)


def test_packed_mixes_have_paths_of_their_own_and_write_nothing():
    paths = set()
    for name in ("Wood", "Stone"):
        mix = api.decompose(texture(name)).target
        assert mix.packed_file
        paths.add(mix.filepath)
    assert paths == {"//Wood_Detail.png", "//Stone_Detail.png"}


def test_a_saved_file_keeps_its_mix_when_the_sliders_move_on(tmp_path):
    texture(folder=tmp_path)
    OPS.decompose()
    OPS.replace_texture()
    drag(3)
    saved = pixels()
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "saved.blend"))
    drag(0)
    later = (tmp_path / "Wood_Detail.png").read_bytes()
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "saved.blend"))
    assert pixels() == saved
    OPS.decompose()
    assert pixels() == saved and (tmp_path / "Wood_Detail.png").read_bytes() == later
    assert not bpy.data.images["Wood Detail"].packed_file


@pytest.mark.parametrize("reopened", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("ending", ["apply", "remove", "decompose"])
def test_paint_on_the_mix_is_never_wiped(ending, reopened, tmp_path):
    texture()
    OPS.decompose()
    drag(3)
    painted = dab()
    if reopened:
        reopen(tmp_path / "saved.blend")
    drag(2)
    with pytest.raises(RuntimeError, match="painted on"):
        OPS.reset()
    assert pixels() == painted and api.info(bpy.data.images["Wood"]).gains[-1] == 3
    getattr(OPS, ending)()
    reopen(tmp_path / "saved.blend")
    assert pixels("Wood Detail" if ending == "apply" else "Wood Detail Painted") == painted


@pytest.mark.parametrize("is_float", [False, True])
@pytest.mark.parametrize("paints", [False, True])
def test_a_dragged_slider_is_followed_closely_and_then_exactly(paints, is_float):
    mix = api.decompose(texture(float_buffer=is_float)).target
    api.set_gains(mix, fine=2.5)
    exact = pixels()
    api.reset(mix)
    change = np.abs(np.subtract(exact, pixels())).max()
    for gain in (1.1, 0.5, 1, 2.5):
        with image_stack.mixing_postponed():
            api.set_gains(mix, fine=gain)
        kinds.image_stack(mix).estimate()
    assert 0 < np.abs(np.subtract(exact, pixels())).max() < change / 5
    expected = dab() if paints else exact
    kinds.image_stack(mix).settle()
    assert pixels() == expected and bool(kinds.image_stack(mix).obstacle()) == paints


@pytest.mark.skipif(bpy.app.version < (5, 0), reason="Working spaces came with Blender 5.0")
@pytest.mark.parametrize("on_disk", [False, True])
@pytest.mark.parametrize("space", ["ACEScg", "Linear Rec.2020"])
def test_a_float_mix_keeps_its_colours_in_another_working_space(space, on_disk, tmp_path):
    bpy.ops.wm.set_working_color_space(working_space=space)
    texture(folder=on_disk and tmp_path, float_buffer=True)
    OPS.decompose()
    OPS.replace_texture()
    assert pixels() == pixels("Wood")
    drag(3)
    mixed = pixels()
    reopen(tmp_path / "saved.blend")
    assert pixels() == mixed
    OPS.decompose()
    assert len(bpy.data.images) == 2


@pytest.mark.parametrize("mode", ["STRAIGHT", "PREMUL", "CHANNEL_PACKED", "NONE"])
def test_a_mix_with_alpha_comes_back_from_its_pack_unchanged(mode):
    image = texture(alpha=True)
    image.pixels = np.random.default_rng(0).uniform(0.3, 0.6, 4 * 576)
    image.pack()
    image.alpha_mode = mode
    OPS.decompose()
    drag(3)
    mixed = pixels()
    bpy.data.images["Wood Detail"].buffers_free()
    assert pixels() == mixed and OPS.reset() == {"FINISHED"}
