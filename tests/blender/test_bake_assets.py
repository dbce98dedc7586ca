"""One bake finishes an asset: its colour, its materials and tiles, its pose and its export."""

import io
import json
import struct

import bpy
import numpy as np
import pytest
from PIL import Image
from test_transfer_and_bake import assert_relief, degrees, globe, render, scanned, select

from detail_layers import api, cli
from detail_layers.core.errors import DetailLayersError
from tools import shapes
from tools.models import (
    add_mesh,
    add_texture,
    as_point_cloud,
    paint,
    pixels,
    sculpt,
    shown,
    snapshot,
    values,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SIZE = 128


@pytest.fixture
def source():
    obj = globe(64, bumpy=True)
    api.decompose(obj)
    return obj


def picture(image, size=SIZE):
    return pixels(image).reshape(-1, size, 4)[..., :3]


def pattern(at):
    return 0.45 + 0.3 * np.sin(at[:, [0, 1, 2, 0]] * [5, 4, 6, 0] + [0, 1, 2, 1.5])


def textured(obj):
    image = bpy.data.images.new("Scan", 96, 64)
    y, x = np.mgrid[:64, :96].reshape(2, -1) / 8
    image.pixels[:] = np.column_stack([pattern(np.c_[x, y, x - y] / 3)[:, :3], x * 0 + 1]).ravel()
    image.pack()
    add_texture(obj, image)
    return obj.active_material.node_tree


def set_uvs(obj, uvs):
    obj.data.uv_layers[0].uv.foreach_set("vector", np.float32(uvs).ravel())


def cycles_color(source, target):
    image, scene = bpy.data.images.new("Truth", SIZE, SIZE, alpha=True), bpy.context.scene
    image.generated_color = 0, 0, 0, 0
    add_texture(target, image)
    nodes = target.active_material.node_tree.nodes
    nodes.active = nodes["Base Color"]
    target.active_material.node_tree.links.remove(nodes.active.outputs[0].links[0])
    source.active_material.node_tree.nodes["Principled BSDF"].inputs["IOR"].default_value = 1
    scene.render.engine, scene.cycles.samples = "CYCLES", 1
    select(source, target)
    bpy.ops.object.bake(
        type="DIFFUSE",
        pass_filter={"COLOR"},
        use_selected_to_active=True,
        cage_extrusion=0.1,
        margin=0,
    )
    return picture(image), pixels(image)[3::4].reshape(SIZE, SIZE) > 0.99


@pytest.mark.parametrize(
    "kind", ["texture", pytest.param("nodes", marks=pytest.mark.slow), "vertices"]
)
def test_the_color_is_that_of_cycles(source, kind):
    tree = textured(source)
    texture, socket = tree.nodes["Base Color"], tree.nodes["Principled BSDF"].inputs["Base Color"]
    if kind != "texture":
        paint(
            source,
            "BYTE_COLOR" if kind == "nodes" else "FLOAT_COLOR",
            colors=pattern(shown(source)),
        )
        colors = tree.nodes.new("ShaderNodeVertexColor")
        tree.links.new(colors.outputs[0], socket)
    if kind == "nodes":
        uvs, mapping, mix = map(
            tree.nodes.new, ("ShaderNodeTexCoord", "ShaderNodeMapping", "ShaderNodeMix")
        )
        mapping.inputs["Scale"].default_value, mapping.inputs["Rotation"].default_value = (
            (1.5, 1, 1),
            (0, 0, 0.4),
        )
        mix.data_type, mix.blend_type, texture.extension = "RGBA", "MULTIPLY", "MIRROR"
        tree.links.new(uvs.outputs["UV"], mapping.inputs[0])
        tree.links.new(mapping.outputs[0], texture.inputs[0])
        tree.links.new(texture.outputs[0], mix.inputs[6])
        tree.links.new(colors.outputs[0], mix.inputs[7])
        tree.links.new(mix.outputs[2], socket)
    else:
        api.decompose(source, "COLOR")
        api.set_gains(source, "COLOR", fine=0, medium=0, coarse=0.3)
    target = globe(24)
    target.rotation_euler = 0.5, 1, 0
    truth, covered = cycles_color(source, target)
    found = picture(api.bake_maps(source, target, SIZE)["color"])
    assert truth[covered].std() > 0.03 and np.abs(found - truth)[covered].mean() < 1.5 / 255


@pytest.mark.slow
def test_a_cloud_gives_its_colors():
    points = scanned()[0]
    cloud = add_mesh(points)
    paint(cloud, colors=pattern(points))
    api.decompose(cloud := as_point_cloud(cloud))
    target = globe(32)
    found = picture(api.bake_maps(cloud, target, SIZE, material=True)["color"])
    x, y = (values(target.data, "UVMap") * SIZE).astype(int).clip(0, SIZE - 1).T
    truth = pattern(shown(target)[[loop.vertex_index for loop in target.data.loops]])[:, :3]
    assert np.abs(found[y, x] - (1.055 * truth ** (1 / 2.4) - 0.055)).mean() < 0.02


@pytest.mark.slow
def test_a_node_that_is_left_out_is_named(source):
    tree = textured(source)
    shift = tree.nodes.new("ShaderNodeHueSaturation")
    tree.links.new(tree.nodes["Base Color"].outputs[0], shift.inputs["Color"])
    tree.links.new(shift.outputs[0], tree.nodes["Principled BSDF"].inputs["Base Color"])
    with pytest.warns(UserWarning, match="without the node .Hue"):
        assert picture(api.bake_maps(source, globe(12), 32)["color"], 32).std() > 0.05


def halves(way, segments=24):
    """A ball whose two halves each fill the UV square."""
    target = globe(segments)
    uvs = values(target.data, "UVMap").reshape(-1, 2)
    sizes = [face.loop_total for face in target.data.polygons]
    upper = np.array([face.center.z > 0 for face in target.data.polygons])
    tops = np.repeat(upper, sizes)
    uvs[:, 1] = 2 * uvs[:, 1] - tops
    if way == "materials":
        for name in ("Low", "High"):
            target.data.materials.append(bpy.data.materials.new(name))
        target.data.polygons.foreach_set("material_index", upper.astype(np.int32))
    elif way == "tiles":
        uvs[:, 0] += tops
    set_uvs(target, uvs)
    return target


def glb(path):
    """Its JSON, and for each material the pixels of its textures with the bottom row first."""
    content = path.read_bytes()
    (length,) = struct.unpack_from("<I", content, 12)
    tree, binary = json.loads(content[20 : 20 + length]), content[28 + length :]

    def texture(info):
        view = tree["bufferViews"][
            tree["images"][tree["textures"][info["index"]]["source"]]["bufferView"]
        ]
        file = io.BytesIO(binary[view["byteOffset"] :][: view["byteLength"]])
        return np.array(Image.open(file).convert("RGB"))[::-1] / 255

    used = [tree["materials"][part["material"]] for part in tree["meshes"][0]["primitives"]]
    return [
        {
            "color": texture(material["pbrMetallicRoughness"]["baseColorTexture"]),
            "normal": texture(material["normalTexture"]),
            "cavity": texture(material["occlusionTexture"]),
        }
        for material in used
    ]


@pytest.mark.parametrize("way", ["materials", pytest.param("tiles", marks=pytest.mark.slow)])
def test_each_material_and_tile_gets_maps_that_reach_gltf(source, way, tmp_path):
    textured(source)
    target = halves(way)
    maps = api.bake_maps(source, target, SIZE, directx=True, material=True)
    select(target)
    bpy.ops.export_scene.gltf(filepath=str(tmp_path / "low.glb"), use_selection=True)
    exported = glb(tmp_path / "low.glb")
    for kind in ("color", "normal", "cavity"):
        keys = [kind] if way == "tiles" else [f"Low {kind}", f"High {kind}"]
        baked = np.vstack([picture(maps[key]) for key in keys])
        if way == "tiles" and kind != "color":  # Blender takes a PNG of 16 bits for sRGB.
            baked = np.where(baked < 0.0031308, 12.92 * baked, 1.055 * baked ** (1 / 2.4) - 0.055)
        if kind == "normal":
            baked[..., 1] = 1 - baked[..., 1]
        assert np.abs(np.vstack([each[kind] for each in exported]) - baked)[..., :2].max() < 0.01
    whole = picture(api.bake_maps(source, globe(24), SIZE)["color"])
    stacked = np.vstack([each["color"] for each in exported])
    assert np.abs((stacked[::2] + stacked[1::2]) / 2 - whole)[8:-8].mean() < 0.01
    if way == "tiles":
        assert np.nanmedian(degrees(render(target, "Normal"), render(source, "Normal"))) < 1


def test_materials_on_one_atlas_share_their_maps(source):
    target = halves("materials")
    set_uvs(target, values(globe(24).data, "UVMap"))
    assert list(api.bake_maps(source, target, 32)) == ["normal", "displacement", "cavity"]


def test_mirrored_uvs_get_no_warning_but_stacked_ones_do(source):
    with pytest.warns(UserWarning, match="share their place"):
        api.bake_maps(source, halves("stacked"), 64)
    target = globe(24)
    uvs = values(target.data, "UVMap")
    uvs[:, 1] = np.abs(2 * uvs[:, 1] - 1)
    set_uvs(target, uvs)
    assert picture(api.bake_maps(source, target, 64)["normal"], 64)[..., 0].std() > 0.01


@pytest.mark.slow
def test_the_maps_of_a_posed_target_are_those_of_its_rest_pose(source):
    textured(source)
    target = globe(32)
    rest = api.bake_maps(source, target, SIZE)
    points = shown(target)
    points[:, 0] += 0.15 * points[:, 2] ** 2
    points = 2 * points @ shapes.rotation(1) + 4
    target.data.vertices.foreach_set("co", np.float32(points).ravel())
    target.data.update()
    target.scale.x = -1
    with pytest.warns(UserWarning, match="UV layout"):
        posed = api.bake_maps(source, target, SIZE)
    for kind, factor in (("normal", 1), ("displacement", 2), ("color", 1)):
        found, truth = (picture(maps[kind])[12:-12, :, 0].ravel() for maps in (posed, rest))
        assert np.corrcoef(found, truth)[0, 1] > 0.95
        assert found.std() / truth.std() == pytest.approx(factor, rel=0.1)


def cage():
    bpy.ops.mesh.primitive_ico_sphere_add(subdivisions=3)
    target = bpy.context.object
    modifier = target.modifiers.new("Smoother", "SUBSURF")
    modifier.levels = modifier.render_levels = 3
    return target


@pytest.mark.slow
@pytest.mark.parametrize("way", ["api", "use_multires", "applied_copy"])
def test_a_subdivision_modifier_is_named_and_can_be_replaced(way):
    source = add_mesh(*scanned())
    api.decompose(source)
    target = cage()
    before, was = shown(target), snapshot(target)
    try:
        told = api.transfer(source, target).warnings
    except DetailLayersError as error:
        told = [str(error)]
    assert '"Smoother"' in told[0] and not any("already" in text for text in told)
    select(source, target)
    if way == "api":
        if target.data.shape_keys:
            api.remove(target)
        source.location.x = 9
        with pytest.raises(DetailLayersError, match="too far"):
            api.transfer(source, target, multires=True)
        assert snapshot(target) == was
        source.location.x = 0
        api.transfer(source, target, multires=True)
    else:
        getattr(bpy.ops.detail_layers, way)()
        assert bpy.ops.detail_layers.transfer() == {"FINISHED"}
    target = bpy.context.object
    after = shown(target)
    api.set_gains(target, fine=0, medium=0, coarse=0)
    assert len(after) == len(before) and "Smoother" not in target.modifiers
    assert_relief(after, shown(target))


@pytest.mark.slow
def test_the_command_writes_each_map_or_a_finished_model(source, tmp_path, capsys):
    textured(source)
    scan, low = str(tmp_path / "scan.blend"), str(tmp_path / "low.obj")
    bpy.ops.wm.save_as_mainfile(filepath=scan, copy=True)
    select(target := halves("materials"))
    uvs = values(target.data, "UVMap")
    set_uvs(target, uvs * [2, 1])
    bpy.ops.wm.obj_export(filepath=low, export_selected_objects=True)
    options = ["--target", low, "--size", "32"]
    assert cli.main(["bake", scan, str(tmp_path / "maps"), *options, "--directx"]) == 0
    assert {file.name for file in (tmp_path / "maps").iterdir()} == {
        f"low_{material}_{kind}.{tile}.{'exr' if kind == 'displacement' else 'png'}"
        for material in ("low", "high")
        for kind in ("normal", "displacement", "cavity", "color")
        for tile in (1001, 1002)
    }
    finish = ["bake", scan, str(tmp_path / "out.glb"), *options]
    assert cli.main(finish) == 1 and "UDIM" in capsys.readouterr().err
    bpy.ops.wm.read_homefile(use_empty=True)
    select(halves("materials"))
    bpy.ops.wm.obj_export(filepath=low, export_selected_objects=True)
    assert cli.main([*finish, "--directx"]) == 1 and cli.main(finish) == 0
    assert cli.main(["bake", scan, str(tmp_path), *options, "--directx"]) == 0
    for material, exported in zip(("low", "high"), glb(tmp_path / "out.glb"), strict=True):
        for kind in ("normal", "color"):
            written = np.array(Image.open(tmp_path / f"low_{material}_{kind}.png"))[::-1] / 255
            written[..., 1] = 1 - written[..., 1] if kind == "normal" else written[..., 1]
            assert np.abs(exported[kind] - written).max() < 0.01


@pytest.mark.slow
def test_the_command_transfers_by_uv_layout_from_file_to_file(tmp_path):
    paths = [str(tmp_path / name) for name in ("scan.glb", "posed.obj", "out.obj")]
    globe(100, bumpy=True)
    bpy.ops.export_scene.gltf(filepath=paths[0])
    bpy.data.objects.remove(bpy.context.object)
    target = globe(120)
    rest, target.location, target.rotation_euler = shown(target), (3, 0, 1), (1, 0.5, 2)
    bpy.ops.wm.obj_export(filepath=paths[1], up_axis="Z", forward_axis="Y")
    frame = np.array(target.matrix_world)
    assert cli.main(["transfer", *paths]) == 0
    lines = [line for line in (tmp_path / "out.obj").read_text().splitlines() if line[:2] == "v "]
    assert_relief((np.loadtxt(lines, usecols=(1, 2, 3)) - frame[:3, 3]) @ frame[:3, :3], rest)


@pytest.mark.slow
def test_a_painted_sculpt_bakes_onto_itself():
    obj = globe(16)
    paint(obj, colors=pattern(shown(obj) / 3))
    api.decompose(sculpt(obj, 2))
    truth = values(obj.data, "Col")[[loop.vertex_index for loop in obj.data.loops], :3]
    x, y = (values(obj.data, "UVMap") * 64).astype(int).clip(0, 63).T
    for _ in range(2):  # The second time, the material shows the first bake.
        api.reset(obj)
        with pytest.warns(UserWarning, match="baked layers"):
            image = api.bake_maps(obj, size=64, material=True)["color"]
        assert np.abs(picture(image, 64)[y, x] - (1.055 * truth ** (1 / 2.4) - 0.055)).mean() < 0.02
        (link,) = obj.active_material.node_tree.nodes["Principled BSDF"].inputs["Base Color"].links
        assert link.from_node.image == image


@pytest.mark.slow
def test_udim_textures_are_read_and_baked_tiles_stay_in_the_file(source, tmp_path):
    textured(source)
    tiled = halves("tiles")
    maps = api.bake_maps(source, tiled, SIZE, material=True)
    names, before = [image.name for image in maps.values()], list(map(pixels, maps.values()))
    truth = picture(api.bake_maps(source, target := globe(20), 64)["color"], 64)
    add_texture(second := halves("tiles", 64), maps["color"])
    api.decompose(second)
    assert np.abs(picture(api.bake_maps(second, target, 64)["color"], 64) - truth).mean() < 0.01
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "tiles.blend"))
    bpy.ops.wm.revert_mainfile()
    assert np.array_equal([pixels(bpy.data.images[name]) for name in names], before)


@pytest.mark.slow
@pytest.mark.parametrize(("side", "place", "seen"), [(4, 0, 4), (1, 5, 2)])
def test_a_plane_on_a_relief_bakes_what_is_under_it_and_one_beside_it_all(
    side, place, seen, recwarn
):
    bpy.ops.mesh.primitive_grid_add(x_subdivisions=50, y_subdivisions=50)
    source, points = bpy.context.object, shown(bpy.context.object)
    points[:, 2] = 0.01 * np.sin(15 * points[:, 0]) * np.sin(12 * points[:, 1])
    source.data.vertices.foreach_set("co", points.ravel())
    api.decompose(source)
    bpy.ops.mesh.primitive_plane_add(size=side, location=(place, 0, 0))
    found = picture(api.bake_maps(source, bpy.context.object, 64)["displacement"], 64)[..., 0]
    x, y = np.meshgrid(*[((np.arange(64) + 0.5) / 64 - 0.5) * seen] * 2)
    inside = np.maximum(abs(x), abs(y)) < 0.9
    assert np.corrcoef(found[inside], (np.sin(15 * x) * np.sin(12 * y))[inside])[0, 1] > 0.95
    assert any("UV layout, and" in str(each.message) for each in recwarn) == bool(place)
