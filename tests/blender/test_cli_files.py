"""Files from end to end, where the solver, Blender's codecs or its importers take part."""

import io
import json
import os
import re
import subprocess
import sys

import bpy
import numpy as np
import pytest
from file_samples import (
    Gltf,
    columns,
    degrees,
    grid,
    mesh_ply,
    obj_text,
    ply_file,
    png,
    read_model,
    smooth_normals,
    texture,
    textured_gltf,
    textured_obj,
)

from detail_layers import api, cli
from detail_layers.command_line.formats import convert
from detail_layers.command_line.formats.images import tiff
from detail_layers.command_line.formats.model import Z_UP
from tools import shapes
from tools.models import add_mesh, shown

POINTS, FACES = grid()
PIXELS = np.random.default_rng(0).integers(100, 140, (20, 24, 4)).astype("u1")
SHARPEN = "--fine", 3, "--medium", 3


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Returns what the command said on standard error."""
    monkeypatch.chdir(tmp_path)

    def call(*words, code=0):
        capfd.readouterr()
        result, said = cli.main([str(word) for word in words]), capfd.readouterr().err
        assert result == code, said
        return said

    return call


def put_scan(folder, name="in", skin="skin.png", seed=0):
    folder.mkdir(exist_ok=True)
    (folder / skin).write_bytes(texture(seed))
    (folder / f"{name}.mtl").write_text(f"newmtl Skin\nmap_Kd {skin}\n")
    (folder / f"{name}.obj").write_text(textured_obj(f"{name}.mtl"))


def skin_of(path):
    return read_model(path).parts[0].materials[0].maps["color"].content


def pixels_of(content):
    return np.array(pytest.importorskip("PIL.Image").open(io.BytesIO(content)))


def test_no_file_that_was_there_changes_unasked(run, tmp_path):
    put_scan(tmp_path, "scan_raw", "scan_0.png")
    (tmp_path / "pair.png").write_bytes(b"mine")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    words = "enhance", "scan_raw.obj", "scan.obj", "--source", "color", "--fine", 0
    assert "pair.png exists" in run(*words, "--preview", "pair.png", code=1)
    run(*words)
    assert "scan.obj exists" in run(*words, code=1)
    run(*words[:-1], 2, "--overwrite")
    assert {path: path.read_bytes() for path in before} == before
    assert pixels_of(skin_of(tmp_path / "scan.obj")).std() > pixels_of(texture()).std()
    assert len(list(tmp_path.iterdir())) == len(before) + 3


@pytest.mark.parametrize("suffix", ["obj", "gltf", "usda"])
def test_scans_in_a_batch_keep_their_own_textures(run, tmp_path, suffix):
    for seed, name in enumerate("ab"):
        put_scan(tmp_path / name, name, seed=seed)
    run("enhance", "*/*.obj", "-o", "out", "--format", suffix, "--fine", 2, "--overwrite")
    run("enhance", f"out/*.{suffix}", "-o", "back", "--format", "glb")
    for seed, name in enumerate("ab"):
        assert skin_of(tmp_path / f"back/{name}.glb") == texture(seed)


@pytest.mark.parametrize("suffix", ["glb", "ply", "fbx", "usdz", "blend"])
def test_an_edit_of_a_texture_arrives(run, tmp_path, suffix):
    (tmp_path / "in.glb").write_bytes(textured_gltf().glb())
    run("enhance", "in.glb", f"out/a.{suffix}", "--source", "color", *SHARPEN)
    run("enhance", f"out/a.{suffix}", "back/b.obj", "--source", "color", *SHARPEN)
    assert (
        pixels_of(skin_of(tmp_path / "back/b.obj"))[..., :3].std() > 4 * pixels_of(texture()).std()
    )
    (part,) = convert.placed(read_model(tmp_path / "back/b.obj").parts, Z_UP)
    points, uvs = part.positions.values[part.corners], part.uvs.column.values[part.uvs.corners]
    assert uvs * 8 == pytest.approx(points[:, [0, 2]] * (1, -1) + (0.5, 7.5), abs=1e-4)


def test_an_edit_that_would_vanish_is_refused(run, tmp_path):
    put_scan(tmp_path)
    assert "holds no" in run("enhance", "in.obj", "out.xyz", "--source", "color", code=1)


@pytest.mark.parametrize("suffix", ["fbx", "usdc", "blend"])
def test_colours_and_normals_pass_through_blender(run, tmp_path, suffix):
    points, faces = grid(16)
    greys, normals = np.repeat(np.arange(256)[:, None], 3, axis=1), smooth_normals(points, faces)
    vertex = columns("x y z nx ny nz", np.hstack([points, normals]))
    vertex |= columns("red green blue", greys, "u1")
    content = ply_file(vertex=vertex, face={"vertex_indices": faces.astype("i4")})
    (tmp_path / "in.ply").write_bytes(content)
    run("enhance", "in.ply", f"a.{suffix}")
    run("enhance", f"a.{suffix}", "b.ply")
    (part,) = read_model(tmp_path / "b.ply").parts
    assert part.positions.values[part.corners] == pytest.approx(points[faces.ravel()], abs=1e-4)
    assert np.array_equal(
        np.round(part.colors.column.values[part.corners, :3] * 255), greys[faces.ravel()]
    )
    assert degrees(part.normals.column.values[part.corners], normals[faces.ravel()]).max() < 0.1
    assert len(part.positions.values) == 256


@pytest.mark.parametrize("route", ["obj", "blend", "live"])
def test_tiles_do_not_crack(run, tmp_path, route):
    points, faces = grid(16)
    text, passed = "", 0
    for side in (0, 1):
        rows, own = np.unique(faces[(faces.min(axis=1) >= 128) == side], return_inverse=True)
        text += f"o tile{side}\n" + obj_text(points[rows], own.reshape(-1, 3) + passed)
        passed += len(rows)
    (tmp_path / "in.obj").write_text(text)
    if route == "obj":
        run("enhance", "in.obj", "out.obj", "--fine", 3)
    elif route == "blend":
        run("enhance", "in.obj", "step.blend")
        run("enhance", "step.blend", "out.obj", "--fine", 3)
    else:
        run("decompose", "in.obj", "step.blend", "--fine", 3)
        assert [api.info(obj).gains[-1] for obj in bpy.data.objects] == [3, 3]
        run("enhance", "step.blend", "out.obj")
    moved = read_model(tmp_path / "out.obj").parts[0].positions.values
    assert len(moved) == 272 and len(np.unique(moved, axis=0)) == 256
    assert np.abs(moved[128:144] - points[128:144]).mean() > 0.01


def test_enhance_builds_on_a_live_denoise_and_says_when_all_gains_are_one(run, tmp_path):
    points, faces = shapes.sphere(1500)
    noisy = points * np.random.default_rng(0).normal(1, 0.01, (len(points), 1))
    obj = add_mesh(noisy, faces)
    api.denoise(obj)
    clean = shown(obj)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "denoised.blend"))
    api.decompose(obj)
    api.set_gains(obj, fine=2)
    sharp = shown(obj)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "sharp.blend"))
    assert min(np.abs(one - noisy).max() for one in (clean, sharp)) > 0.005
    for name, wanted in (("denoised", clean), ("sharp", sharp)):
        said = run("enhance", f"{name}.blend", f"{name}.ply")
        assert read_model(tmp_path / f"{name}.ply").parts[0].positions.values == pytest.approx(
            wanted, abs=1e-4
        )
        assert ("Denoise" in said) == ("All gains are 1" in said) == (name == "denoised")


@pytest.mark.parametrize(
    ("source", "mix"),
    [
        ("position", {"preset": "Paper Medium", "coarse": 0.5}),
        ("color", {"preset": "sharpen", "fine": 2}),
        ("color", {"medium": 3, "chroma": 0.5}),
    ],
)
def test_files_get_the_mix_that_blender_shows(run, tmp_path, source, mix):
    (tmp_path / "in.ply").write_bytes(
        mesh_ply(**columns("red green blue", PIXELS.reshape(-1, 4)[:64, :3], "u1"))
    )
    options = ["--source", source, *(word for name in mix for word in (f"--{name}", mix[name]))]
    run("enhance", "in.ply", "direct.ply", *options)
    run("decompose", "in.ply", "live.blend", *options)
    run("enhance", "live.blend", "baked.ply", "--source", source)
    (direct,), (baked,) = (
        read_model(tmp_path / f"{name}.ply").parts for name in ("direct", "baked")
    )
    assert direct.positions.values == pytest.approx(baked.positions.values, abs=2e-3)
    assert direct.colors.column.values == pytest.approx(
        baked.colors.column.values[:, :3], abs=1.1 / 255
    )
    assert (tmp_path / "direct.ply").read_bytes() != (tmp_path / "in.ply").read_bytes()


def test_a_splat_is_edited_on_every_version(run, tmp_path):
    values = np.random.default_rng(0).uniform(-1, 1, (64, 11))
    names = "f_dc_0 f_dc_1 f_dc_2 opacity scale_0 scale_1 scale_2 rot_0 rot_1 rot_2 rot_3"
    vertex = columns("x y z", POINTS) | columns(names, values)
    (tmp_path / "in.ply").write_bytes(ply_file(vertex=vertex))
    run("decompose", "in.ply", "out.blend")
    run("enhance", "in.ply", "out.ply", "--source", "color", "--fine", 0)
    result = np.frombuffer((tmp_path / "out.ply").read_bytes()[-64 * 56 :], "<f4").reshape(64, 14)
    changed = [
        name for name, new in zip(vertex, result.T, strict=True) if (new != vertex[name]).any()
    ]
    assert changed == names.split()[:3]


def test_blenders_refusal_is_a_cause_and_no_traceback(run, tmp_path, capfd):
    file = Gltf()
    first = file.mesh(POINTS, FACES, _FEATURE=file.accessor(POINTS[:, 0]))
    second = {"POSITION": file.accessor(POINTS + 9), "_FEATURE": file.accessor(POINTS)}
    file.json["meshes"][0]["primitives"].append(first | {"attributes": second})
    (tmp_path / "in.glb").write_bytes(file.glb())
    (tmp_path / "in.fbx").write_bytes(b"Kaydara FBX Binary  \0" + bytes(range(99)))
    run("enhance", "in.glb", "out.glb", "--fine", 2)
    assert "Traceback" not in run("enhance", "in.fbx", "out.ply", code=1)
    cli.main(["decompose", "in.glb", "out.blend"])  # Some versions of Blender fail on it.
    assert not re.search("Traceback|Unexpected", capfd.readouterr().err)


@pytest.mark.parametrize("source", ["jpg", "png", "webp", "tif"])
@pytest.mark.parametrize("target", ["same", "jpg", "tif"])
def test_images_keep_their_orientation_profile_and_tags(run, tmp_path, source, target):
    image = pytest.importorskip("PIL.Image")
    profile = pytest.importorskip("PIL.ImageCms")
    profile = profile.ImageCmsProfile(profile.createProfile("sRGB")).tobytes()
    exif = image.Exif()
    exif.update({274: 6, 315: "someone"})
    image.fromarray(PIXELS[..., :3]).save(
        f"in.{source}", exif=exif, icc_profile=profile, lossless=True
    )
    target = source if target == "same" else target
    run("enhance", f"in.{source}", f"out.{target}", *SHARPEN)
    with image.open(f"in.{source}") as before, image.open(f"out.{target}") as after:
        assert after.info["icc_profile"] == profile and after.mode == "RGB"
        assert (after.getexif()[274], after.getexif()[315]) == (6, "someone")
        assert np.std(after.convert("L")) > 1.5 * np.std(before.convert("L"))


@pytest.mark.parametrize(
    ("suffix", "channels"),
    [("jpg", 1), ("png", 2), ("tga", 1), ("tga", 4), ("bmp", 3), ("webp", 3), ("webp", 4)],
)
def test_images_keep_their_channels(run, tmp_path, suffix, channels):
    image = pytest.importorskip("PIL.Image")
    values = PIXELS[..., :channels].squeeze()
    image.fromarray(values).save(f"in.{suffix}", lossless=True)
    run("enhance", f"in.{suffix}", f"same.{suffix}")
    assert (tmp_path / f"same.{suffix}").read_bytes() == (tmp_path / f"in.{suffix}").read_bytes()
    for target in (suffix, "tif"):
        run("enhance", f"in.{suffix}", f"out.{target}", *SHARPEN)
    result, wanted = (pixels_of((tmp_path / f"out.{one}").read_bytes()) for one in (suffix, "tif"))
    assert result.shape == values.shape and not np.array_equal(result, values)
    assert result == pytest.approx(wanted.astype(int), abs=8 if suffix == "jpg" else 0)


def test_a_spare_byte_is_no_alpha_and_a_negative_tiff_shows_the_same(run):
    image = pytest.importorskip("PIL.Image")
    image.fromarray(PIXELS * np.uint8([1, 1, 1, 0])).save("in.bmp")
    image.fromarray(PIXELS[..., 0]).save("in.tif", tiffinfo={262: 0})
    for name in ("in.bmp", "in.tif"):
        run("enhance", name, "out.png", "--overwrite")
        with image.open(name) as before, image.open("out.png") as after:
            assert np.array_equal(before, after)


def test_a_lost_palette_is_named_and_a_note_stays(run):
    pillow = pytest.importorskip("PIL.Image")
    image = pillow.fromarray(PIXELS[..., :3])
    image.quantize(8).save("a.bmp")
    image.quantize(8).save("b.tga")
    image.save("c.tga", id_section=b"Scan 7")
    for name in ("a.bmp", "b.tga"):
        assert "does not keep the palette." in run("enhance", name, f"new-{name}", *SHARPEN)
    assert not run("enhance", "c.tga", "new.tga", *SHARPEN)
    with pillow.open("new.tga") as result:
        assert result.info["id_section"] == b"Scan 7"


def test_a_format_without_tags_gets_the_picture_upright(run, tmp_path):
    image, operations = (pytest.importorskip(f"PIL.{name}") for name in ("Image", "ImageOps"))
    for orientation in range(1, 9):
        (exif := image.Exif())[274] = orientation
        image.fromarray(PIXELS[:6, :4, :3]).save("in.png", exif=exif)
        run("enhance", "in.png", "out.bmp", "--overwrite")
        with image.open("in.png") as before, image.open("out.bmp") as after:
            assert np.array_equal(operations.exif_transpose(before), after)


def test_a_height_map_is_edited_as_heights(run, tmp_path):
    """Fine at 0 takes the grain off a steep hill and leaves the hill, and its gaps stay."""
    y, x = np.indices((64, 64))
    hill = 800 + 3.0 * x + 50 * np.exp(-((x - 48) ** 2 + (y - 48) ** 2) / 800)
    heights = (hill + np.random.default_rng(0).normal(0, 0.2, hill.shape)).astype("f4")
    heights[5:9, 5:9] = np.nan
    (tmp_path / "in.tif").write_bytes(tiff.write(heights[..., None]))
    for words in (["enhance", "--fine", 0], ["denoise"]):
        run(*words, "in.tif", "out.tif", "--overwrite")
        result = pixels_of((tmp_path / "out.tif").read_bytes())
        assert result.dtype == np.float32 and np.array_equal(np.isnan(result), np.isnan(heights))
        assert np.nanstd(result - hill) < 0.12
    assert "written as 0 to 65535" in run("enhance", "in.tif", "out.png")
    run("enhance", "in.tif", "step.exr")
    run("enhance", "step.exr", "back.tif")
    assert np.array_equal(pixels_of((tmp_path / "back.tif").read_bytes()), heights, equal_nan=True)


def test_openexr_keeps_its_attributes_and_half_floats(run, tmp_path):
    (tmp_path / "in.png").write_bytes(png(PIXELS))
    settings = bpy.context.scene.render.image_settings
    settings.file_format, settings.color_depth, settings.exr_codec = "OPEN_EXR", "16", "PIZ"
    bpy.data.images.load(str(tmp_path / "in.png")).save_render(str(tmp_path / "in.exr"))
    run("enhance", "in.exr", "out.exr", *SHARPEN)
    before, after = ((tmp_path / f"{name}.exr").read_bytes() for name in ("in", "out"))
    channels = before.index(b"channels\0")
    assert before[8:channels] in after  # Blender 5 puts its name there.
    assert before[channels : before.index(b"dataWindow")] in after  # And the compression.
    before, after = (
        np.reshape(bpy.data.images.load(str(tmp_path / f"{name}.exr")).pixels, (-1, 4))
        for name in ("in", "out")
    )
    assert np.array_equal(before[:, 3], after[:, 3])
    assert (after[:, 0] / after[:, 3]).std() > 2 * (before[:, 0] / before[:, 3]).std()


def installed(folder, *words):
    """The real command, with its output piped in a legacy code page as on Windows."""
    command = [sys.executable, "-c", "from detail_layers.cli import script; script()", *words]
    environment = {**os.environ, "PYTHONIOENCODING": "cp1252"}
    return subprocess.run(
        command, capture_output=True, cwd=folder, env=environment, stdin=subprocess.DEVNULL
    )


@pytest.mark.slow
def test_a_piped_batch_with_wildcards_and_any_names(tmp_path):
    (tmp_path / "scans [1]").mkdir()
    for name in ("Скан.ply", "z.ply"):
        (tmp_path / "scans [1]" / name).write_bytes(mesh_ply())
    done = installed(tmp_path, "enhance", "scans [1]/*.ply", "-o", "out", "--fine", "2")
    assert done.returncode == 0 and done.stdout.count(b"Wrote") == 2
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"Скан.ply", "z.ply"}
    done = installed(tmp_path, "decompose", "out/Скан.ply", "a.blend", "--json")
    assert json.loads(done.stdout)["ok"] and b"freed" not in done.stderr


@pytest.mark.slow
def test_blender_and_large_packages_load_only_when_a_file_needs_them(tmp_path):
    (tmp_path / "a.ply").write_bytes(mesh_ply())
    code = """import os, sys; from detail_layers import cli
for name in "b.ply", "c.fbx":
    print("loaded", cli.main(["enhance", "a.ply", name, "--fine", "2"]), "bpy" in sys.modules)
    print("packages", {"scipy.ndimage", "scipy.optimize"} & set(sys.modules))
sys.stdout.flush(); os._exit(0)"""
    said = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert re.findall("loaded (.*)", said) == ["0 False", "0 True"]
    assert re.findall("packages (.*)", said)[0] == "set()"
