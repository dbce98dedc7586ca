"""The textures of an object, taken from the viewport."""

import re

import bpy
import numpy as np
import pytest

from detail_layers import api
from detail_layers.command_line.formats.images import png
from tools.models import add_mesh, paint

OPS = bpy.ops.detail_layers
SIZE = 48


def read(image):
    return np.reshape(image.pixels[:], (*image.size[:][::-1], 4))


def load(path):
    image = bpy.data.images.load(str(path))
    values = read(image)
    bpy.data.images.remove(image)
    return values


def save(path, colors, **options):
    image = bpy.data.images.new("Saved", *colors.shape[1::-1], **options)
    image.pixels = np.pad(colors, ((0, 0), (0, 0), (0, 1)), constant_values=1).ravel()
    image.filepath_raw, image.file_format = str(path), "OPEN_EXR" if image.is_float else "PNG"
    image.save()
    bpy.data.images.remove(image)
    return str(path)


def pattern(left, size=SIZE):
    """Of the unit square that starts at this x. Its outer texels lie on the square's edge."""
    y, x = np.mgrid[0 : 1 : size * 1j, left : left + 1 : size * 1j]
    waves = 0.04 * np.sin(37 * x + 11 * y) + 0.06 * np.sin(9 * x) * np.cos(7 * y)
    return waves[..., None] + (0.55, 0.45, 0.35)


def square(left, image, u=0):
    obj = add_mesh([(left, 0, 0), (left + 1, 0, 0), (left + 1, 1, 0), (left, 1, 0)], [range(4)])
    uvs = (np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) * (SIZE - 1) + 0.5) / SIZE + (u, 0)
    obj.data.uv_layers.new().data.foreach_set("uv", uvs.ravel())
    obj.data.materials.append(bpy.data.materials.new("Paint"))
    obj.active_material.use_nodes = True
    connect(obj, image, "Base Color")
    obj.select_set(True)
    return obj


def connect(obj, image, socket):
    tree = obj.active_material.node_tree
    node = tree.nodes.new("ShaderNodeTexImage")
    node.image, node.name = image, socket
    tree.links.new(node.outputs[0], tree.nodes["Principled BSDF"].inputs[socket])


def texture(obj, socket="Base Color"):
    return obj.active_material.node_tree.nodes[socket].image


def exported(folder, kind="obj"):
    """The textures that an export of the scene carries, darkest first."""
    folder.mkdir()
    if kind == "obj":
        bpy.ops.wm.obj_export(filepath=str(folder / "out.obj"), path_mode="COPY")
        names = re.findall("map_Kd (.*)", (folder / "out.mtl").read_text())
        assert names and all((folder / name).is_file() for name in names)
    elif kind == "fbx":
        bpy.ops.export_scene.fbx(filepath=str(folder / "out.fbx"), path_mode="COPY")
    else:
        bpy.ops.export_scene.gltf(filepath=str(folder / "out"), export_format="GLTF_SEPARATE")
    return sorted(map(load, folder.rglob("*.png")), key=np.mean)


@pytest.fixture
def tiles(tmp_path):
    paths = [save(tmp_path / f"{'ab'[left]}.png", pattern(left)) for left in (0, 1)]
    return [square(left, bpy.data.images.load(path)) for left, path in enumerate(paths)]


def gap(one, other):
    return np.abs(one[:, -1] - other[:, 0]).max() * 255


def test_the_sliders_show_on_all_base_colours_and_remove_puts_them_back(tiles, tmp_path):
    sources = [texture(obj) for obj in tiles]
    rough = bpy.data.images.load(save(tmp_path / "rough.png", pattern(5)))
    connect(tiles[0], rough, "Roughness")
    paint(tiles[1])
    OPS.decompose(source="COLOR", selected=True)
    assert all(np.array_equal(read(texture(tiles[k])), read(sources[k])) for k in (0, 1))
    bpy.context.scene.detail_layers_mix.fine = 3
    for obj, source in zip(tiles, sources, strict=True):
        assert read(texture(obj))[..., 0].std() > 1.2 * read(source)[..., 0].std()
    assert texture(tiles[0], "Roughness") == rough and not tiles[1].modifiers
    OPS.remove()
    assert [texture(obj) for obj in tiles] == sources and len(bpy.data.images) == 3


def test_a_grey_base_colour_of_16_bits_is_no_height_map(tmp_path):
    (tmp_path / "grey.png").write_bytes(png.write((pattern(0)[..., :1] * 65535).astype(np.uint16)))
    obj = square(0, bpy.data.images.load(str(tmp_path / "grey.png")))
    assert api.decompose(obj, "COLOR").chroma is not None


@pytest.mark.parametrize("gain", [0, 3])
def test_both_sides_of_a_seam_still_match(tiles, gain):
    before = [read(texture(obj)) for obj in tiles]
    api.decompose(tiles[0], "COLOR", together=tiles[1:])
    api.set_gains(tiles[1], fine=gain, medium=gain, coarse=gain)
    after = [read(texture(obj)) for obj in tiles]
    assert np.abs(after[0] - before[0])[:, -1].max() * 255 > 8
    assert gap(*before) == 0 and gap(*after) < 2.5


@pytest.mark.parametrize("route", ["viewport", "image", "packed"])
@pytest.mark.parametrize("kind", ["obj", "fbx", "gltf"])
def test_exports_carry_the_mix_before_and_after_apply(tiles, route, kind, tmp_path):
    for obj in tiles:
        if route == "packed":
            texture(obj).pack()
        mix = api.decompose(obj if route == "viewport" else texture(obj), "COLOR").target
        if route != "viewport":
            api.replace_texture(obj, mix)
        api.set_gains(mix, fine=3)
    expected = sorted((read(texture(obj)) for obj in tiles), key=np.mean)
    assert np.array_equal(exported(tmp_path / "live", kind), expected)
    for obj in tiles:
        api.apply(texture(obj))
    assert np.array_equal(exported(tmp_path / "applied", kind), expected)


def udim(folder, suffix="png", **options):
    for left in (0, 1):
        path = save(folder / f"skin.{1001 + left}.{suffix}", pattern(left), **options)
    image = bpy.data.images.load(path.replace("1002", "1001"))
    image.source = "TILED"
    image.reload()
    assert len(image.tiles) == 2
    parts = [square(left, image, u=left) for left in (0, 1)]
    bpy.ops.object.join()
    return parts[1]


def rendered(folder):
    """The colours of both squares, as Cycles samples them."""
    scene = bpy.context.scene
    if not scene.camera:
        bpy.ops.object.camera_add(location=(1, 0.5, 1))
        scene.camera = bpy.context.object
        scene.camera.data.type, scene.camera.data.ortho_scale = "ORTHO", 2
    for material in bpy.data.materials:
        nodes = material.node_tree.nodes
        material.node_tree.links.new(
            nodes["Base Color"].outputs[0], nodes["Material Output"].inputs[0]
        )
    scene.render.engine, scene.cycles.samples, scene.cycles.use_denoising = "CYCLES", 1, False
    scene.render.resolution_x, scene.render.resolution_y = 2 * SIZE, SIZE
    scene.view_settings.view_transform, scene.render.filepath = "Standard", str(folder / "r.png")
    scene.render.dither_intensity = 0
    bpy.ops.render.render(write_still=True)
    return load(folder / "r.png")[2:-2, 2:-2, 0]


@pytest.mark.parametrize("form", ["files", "packed", pytest.param("exr", marks=pytest.mark.slow)])
def test_all_udim_tiles_are_mixed(form, tmp_path):
    obj = udim(tmp_path, "exr", float_buffer=True) if form == "exr" else udim(tmp_path)
    source, files = texture(obj), {path: path.read_bytes() for path in tmp_path.iterdir()}
    if form == "packed":
        source.pack()
    api.decompose(obj, "COLOR")
    api.set_gains(obj, fine=3)
    assert texture(obj).source == "TILED" and not api.info(obj).stale
    boosted = rendered(tmp_path)
    api.reset(obj)
    neutral = rendered(tmp_path)
    for after, before in zip(np.hsplit(boosted, 2), np.hsplit(neutral, 2), strict=True):
        assert after.std() > 1.2 * before.std()
    api.remove(obj)
    assert texture(obj) == source and np.abs(rendered(tmp_path) - neutral).max() < 1.5 / 255
    assert all(path.read_bytes() == content for path, content in files.items())


def test_udim_tiles_match_export_undo_and_reopen(tmp_path):
    name = udim(tmp_path).name
    OPS.decompose(source="COLOR")
    bpy.ops.ed.undo_push()
    bpy.context.scene.detail_layers_mix.fine = 3
    bpy.ops.ed.undo_push()
    mixed = [load(tmp_path / f"skin_Detail.{number}.png") for number in (1001, 1002)]
    assert gap(*mixed) < 2.5
    bpy.ops.ed.undo()
    assert np.array_equal(*(load(tmp_path / f"skin{end}.1002.png") for end in ("", "_Detail")))
    bpy.ops.ed.redo()
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "saved.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "saved.blend"))
    assert api.decompose(bpy.data.objects[name], "COLOR").warnings == []
    OPS.apply()
    assert np.array_equal(exported(tmp_path / "gltf", "gltf"), sorted(mixed, key=np.mean))
    bpy.ops.wm.obj_export(filepath=str(tmp_path / "out.obj"))  # It copies no UDIM tiles.
    name = re.search("map_Kd (.*)", (tmp_path / "out.mtl").read_text())[1]
    assert np.array_equal(load(tmp_path / name.replace("<UDIM>", "1002")), mixed[1])


def test_unsaved_paint_on_udim_tiles_is_not_lost(tmp_path):
    obj = udim(tmp_path)
    source = texture(obj)
    api.decompose(obj, "COLOR")
    texture(obj).pixels[0] = 1
    with pytest.raises(api.DetailLayersError, match="painted on"):
        api.set_gains(obj, fine=2)
    source.pixels[0] = 1
    with pytest.raises(api.DetailLayersError, match="Save or pack"):
        api.decompose(obj, "COLOR")


@pytest.mark.parametrize("space", ["Non-Color", "sRGB"])
@pytest.mark.parametrize("task", ["decompose", "denoise", "simplify"])
def test_a_normal_map_stays_one(task, space, tmp_path):
    slopes = 8 * (pattern(0)[..., :2] - pattern(3)[..., :2])
    slopes += np.random.default_rng(0).normal(0, 0.1, slopes.shape)
    normals = np.dstack([slopes, np.ones((SIZE, SIZE))])
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    image = bpy.data.images.load(save(tmp_path / "normal.png", (normals + 1) / 2))
    image.colorspace_settings.name = space
    mix = getattr(api, task)(image).target
    if task == "decompose":
        api.set_gains(mix, fine=4, medium=4)
    edited = 2 * read(mix)[..., :3] - 1
    assert np.abs(edited - normals).max() > 0.05 and edited[..., 2].min() > -0.01
    assert np.linalg.norm(edited, axis=2) == pytest.approx(1, abs=0.01)
