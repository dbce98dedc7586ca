import codecs
import functools
import json
import struct
import subprocess
import sys
import warnings

import bpy
import numpy as np
import pytest
from file_samples import png

from detail_layers import api, cli
from detail_layers.core.color_spaces import to_linear
from detail_layers.core.errors import ConvergenceWarning
from detail_layers.core.solvers import rof
from detail_layers.core.tasks import positions
from tools import shapes
from tools.models import add_mesh, as_point_cloud, shown

POINTS, FACES = shapes.sphere(500, bumps=0.05)
FIELDS = {
    "x": "double",
    "y": "double",
    "z": "double",
    "red": "uchar",
    "green": "uchar",
    "blue": "uchar",
    "quality": "float",
}


def table(order="<", offset=0):
    kinds = {"double": "f8", "uchar": "u1", "float": "f4"}
    colors = np.random.default_rng(0).integers(100, 140, (3, 500))
    dtype = [(name, order + kinds[kind]) for name, kind in FIELDS.items()]
    return np.rec.fromarrays([*(POINTS + offset).T, *colors, np.arange(500) / 4], dtype)


def ply(form="binary_little_endian", offset=0):
    order = ">" if "big" in form else "<"
    lines = ["ply", f"format {form} 1.0", "comment café", "element vertex 500"]
    lines += [f"property {kind} {name}" for name, kind in FIELDS.items()]
    lines += [f"element face {len(FACES)}", "property list uchar int vertex_indices", "end_header"]
    if form == "ascii":
        lines += [
            " ".join(map(str, row)) for row in [*table().tolist(), *([3, *face] for face in FACES)]
        ]
        return "\n".join([*lines, ""]).encode()
    faces = b"".join(struct.pack(order + "B3i", 3, *face) for face in FACES)
    return "\n".join([*lines, ""]).encode() + table(order, offset).tobytes() + faces


def obj_text():
    lines = [f"v {x} {y} {z}" for x, y, z in POINTS] + [
        "f {} {} {}".format(*face) for face in FACES + 1
    ]
    return "\n".join([*lines, ""]).encode()


def vertices(path):
    return np.frombuffer(path.read_bytes().split(b"end_header\n")[1], table().dtype, 500)


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.ply").write_bytes(ply())

    def call(*words, code=0):
        capfd.readouterr()
        assert cli.main([str(word) for word in words]) == code
        return capfd.readouterr()

    return call


@pytest.mark.parametrize("form", ["ascii", "binary_little_endian", "binary_big_endian"])
@pytest.mark.parametrize("source", ["position", "color"])
def test_gains_of_one_give_back_the_same_bytes(run, tmp_path, form, source):
    (tmp_path / "Größe 模型.PLY").write_bytes(ply(form))
    run("enhance", "Größe 模型.PLY", "new folder/é.Ply", "--source", source, "--gains", "1,1,1")
    assert (tmp_path / "new folder/é.Ply").read_bytes() == ply(form)


def test_only_the_chosen_source_changes_even_far_from_the_origin(run, tmp_path):
    (tmp_path / "far.ply").write_bytes(ply(offset=5e6))
    run("enhance", "in.ply", "near.ply", "--fine", 3)
    assert "float32" not in run("enhance", "far.ply", "out.ply", "--fine", 3).err
    assert "float32" in run("enhance", "far.ply", "out.stl", "--fine", 3).err
    run("enhance", "in.ply", "color.ply", "--source", "color", "--preset", "sharpen")
    near, far, color = (vertices(tmp_path / f"{name}.ply") for name in ("near", "out", "color"))
    assert far["x"] - 5e6 == pytest.approx(near["x"], abs=1e-4)
    for result, changed in ((near, ["x", "y", "z"]), (color, ["red", "green", "blue"])):
        assert [name for name in FIELDS if (result[name] != table()[name]).any()] == changed


@pytest.mark.parametrize(
    ("suffix", "content"), [("ply", ply("ascii")), ("obj", obj_text())], ids=["ply", "obj"]
)
@pytest.mark.parametrize(
    "variant",
    [
        lambda text: text.replace(b"\n", b"\r\n"),
        lambda text: text.replace(b"\n", b"\r"),
        lambda text: codecs.BOM_UTF8 + text,
        lambda text: text.rstrip(),
    ],
    ids=["crlf", "cr", "bom", "no last newline"],
)
def test_text_as_other_programs_save_it(run, tmp_path, suffix, content, variant):
    for name, text in (("plain", content), ("other", variant(content))):
        (tmp_path / f"{name}.{suffix}").write_bytes(text)
        run("enhance", f"{name}.{suffix}", f"{name}.stl", "--fine", 2)
    assert (tmp_path / "plain.stl").read_bytes() == (tmp_path / "other.stl").read_bytes()


@pytest.mark.parametrize("suffix", ["ply", "obj", "stl", "glb", "gltf", "blend"])
def test_every_format_is_written_and_read_and_a_cut_file_is_named(run, tmp_path, suffix):
    run("enhance", "in.ply", f"a.{suffix}", "--fine", 2)
    report = json.loads(run("denoise", f"a.{suffix}", "b.ply", "--json").out)
    assert report["ok"] and report["files"][0]["stacks"][0]["task"] == "denoise"
    assert b"element face 996" in (tmp_path / "b.ply").read_bytes()
    content = (tmp_path / f"a.{suffix}").read_bytes()
    if suffix == "blend":  # It is compressed.
        bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "a.blend"))
        assert [(list(mesh.keys()), mesh.shape_keys) for mesh in bpy.data.meshes] == [([], None)]
    else:
        assert b"Detail" not in content
    cut = (
        content[: content.rindex(b"\nf ") + 5] if suffix == "obj" else content[: len(content) // 2]
    )
    (tmp_path / f"cut.{suffix}").write_bytes(cut)
    error = run("enhance", f"cut.{suffix}", "c.ply", code=1).err
    assert (
        error.count("\n") == 1 and "Unexpected" not in error and not (tmp_path / "c.ply").exists()
    )


def test_an_obj_cut_before_its_faces_is_not_silently_a_cloud(run, tmp_path):
    (tmp_path / "cut.obj").write_bytes(obj_text().split(b"\nf ")[0][:-3])
    assert "copy it again" in run("enhance", "cut.obj", "out.obj").err


def test_one_bad_file_does_not_stop_the_rest(run, tmp_path):
    (tmp_path / "notes.txt").write_text("hello")
    (tmp_path / "words.obj").write_text("hello")
    result = run(
        "enhance",
        "notes.txt",
        "gone.ply",
        "words.obj",
        "in.ply",
        "-o",
        "out",
        "--fine",
        2,
        "--json",
        code=1,
    )
    assert [entry["ok"] for entry in json.loads(result.out)["files"]] == [False, False, False, True]
    assert result.err.count("error: ") == 3 and [
        path.name for path in (tmp_path / "out").iterdir()
    ] == ["in.ply"]


def test_the_input_is_replaced_only_on_request(run, tmp_path):
    link = tmp_path / "link.ply"  # Symbolic ones need privileges on Windows.
    (link.hardlink_to if sys.platform == "win32" else link.symlink_to)(tmp_path / "in.ply")
    for name in ("in.ply", "link.ply"):
        assert "--overwrite" in run("enhance", "in.ply", name, "--fine", 2, code=1).err
    assert (tmp_path / "in.ply").read_bytes() == ply()
    run("enhance", "in.ply", "in.ply", "--fine", 2, "--overwrite")
    assert (tmp_path / "in.ply").read_bytes() != ply()


def test_bad_arguments_and_unconverged_solves_have_their_own_codes(run, monkeypatch):
    assert run("enhance", "in.ply", "out.ply", "--gains", "a", code=2).err.count("\n") == 1
    assert "3 layers" in run("enhance", "in.ply", "out.ply", "--gains", "1,2", code=1).err
    capped = functools.partialmethod(rof.RofSolver.__init__, max_iterations=1)
    monkeypatch.setattr(rof.RofSolver, "__init__", capped)
    assert "did not converge" in run("enhance", "in.ply", "out.ply", code=3).err


def test_an_iteration_that_stops_at_its_cap_gives_code_3(run, tmp_path, monkeypatch):
    def capped(graph, points, *arguments):
        warnings.warn("It stopped early.", ConvergenceWarning, stacklevel=1)
        return points * 1.01

    assert json.loads(run("simplify", "in.ply", "a.ply", "--json").out)["files"][0]["converged"]
    monkeypatch.setattr(positions, "cluster", capped)
    result = run("simplify", "in.ply", "out.blend", "--json", code=3)
    assert "stopped early" in result.err and not json.loads(result.out)["files"][0]["converged"]
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "out.blend"))
    info = api.info(bpy.data.objects[0])
    assert (info.converged, info.warnings) == (False, ["It stopped early."])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("enhance", "in.ply", "out.3mf"), "End it in one of: .ply, .obj"),
        (("enhance", "in.ply", "out.png"), "End it in one of: .ply, .obj"),
        (("enhance", "in.png", "out.ply"), "End it in one of: .png, .jpg"),
        (("decompose", "in.ply", "out.ply"), "End it in one of: .blend."),
        (("enhance", "in.ply", "out.stl", "--source", "color"), "STL holds no colours"),
        (("enhance", "in.doc", "out.ply"), "Unknown file type"),
    ],
)
def test_a_format_that_cannot_hold_the_result_is_refused(run, tmp_path, words, message):
    assert message in run(*words, code=1).err
    assert not (tmp_path / words[2]).exists()


def test_an_image_goes_to_openexr_and_back(run, tmp_path):
    values = np.random.default_rng(0).integers(0, 256, (8, 8, 3)).astype("u1")
    (tmp_path / "in.png").write_bytes(png(values))
    run("enhance", "in.png", "step.exr")
    run("enhance", "step.exr", "out.png")
    linear, back = (
        np.reshape(bpy.data.images.load(str(tmp_path / name)).pixels, (8, 8, 4))[::-1, :, :3]
        for name in ("step.exr", "out.png")
    )
    assert linear == pytest.approx(to_linear(values / 255), abs=1e-3)
    assert np.array_equal(np.round(back * 255), values)


def test_decompose_writes_live_layers_and_a_preview(run, tmp_path):
    run("decompose", "in.ply", "out.blend", "--fine", 3, "--preview", "pair.png")
    picture = bpy.data.images.load(str(tmp_path / "pair.png"))
    before, after = np.hsplit(np.reshape(picture.pixels, (720, 1440, 4)), 2)
    assert before[..., 0].std() > 0.1 and np.abs(before - after).mean() > 0.003
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "out.blend"))
    assert len(bpy.data.objects) == len(bpy.data.scenes) == 1
    assert api.info(bpy.data.objects[0]).gains == [1, 1, 3]


def test_a_blend_with_several_objects_runs_no_scripts(run, tmp_path, ball):
    add_mesh([[0, 0, 0]] * 3, [[0, 1, 2]])
    as_point_cloud(add_mesh(POINTS))
    text = bpy.data.texts.new("trap.py")
    text.write(f"open(r'{tmp_path / 'ran'}', 'w')")
    text.use_module = True
    before = shown(ball)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "in.blend"))
    bpy.context.preferences.filepaths.use_scripts_auto_execute = True
    assert "Skipped" in run("enhance", "in.blend", "out.ply", "--fine", 3).err
    bpy.context.preferences.filepaths.use_scripts_auto_execute = False
    assert not (tmp_path / "ran").exists()
    assert b"element vertex 2001" in (tmp_path / "out.ply").read_bytes()
    assert not np.array_equal(shown(bpy.data.objects["Model"]), before)


@pytest.mark.parametrize("suffix", ["obj", "glb"])
@pytest.mark.parametrize("source", ["position", "color"])
def test_uvs_materials_and_textures_survive(run, tmp_path, suffix, source):
    texture = np.random.default_rng(0).integers(100, 140, (16, 16, 3)).astype("u1")
    (tmp_path / "my skin.png").write_bytes(png(texture))
    (tmp_path / "in.mtl").write_text("newmtl Skin\nKd 1 1 1\nmap_Kd my skin.png\n")
    lines = [f"v {x} {y} {z}\nvt {x / 4 + 0.5} {y / 4 + 0.5}" for x, y, z in POINTS]
    lines += ["usemtl Skin", *(f"f {a}/{a} {b}/{b} {c}/{c}" for a, b, c in FACES + 1)]
    (tmp_path / "in.obj").write_text("\n".join(["mtllib in.mtl", *lines]))
    run("enhance", "in.obj", f"out/a.{suffix}", "--source", source, "--fine", 3, "--medium", 3)
    (tmp_path / "my skin.png").unlink()
    bpy.ops.wm.read_homefile(use_empty=True)
    (bpy.ops.wm.obj_import if suffix == "obj" else bpy.ops.import_scene.gltf)(
        filepath=str(tmp_path / f"out/a.{suffix}")
    )
    mesh = bpy.data.meshes[0]
    uvs = np.array([corner.uv for corner in mesh.uv_layers[0].data])
    assert np.sort(uvs, axis=0) == pytest.approx(
        np.sort(POINTS[FACES.ravel(), :2] / 4 + 0.5, axis=0), abs=1e-4
    )
    assert mesh.materials[0].name == "Skin"
    contrast = np.reshape(bpy.data.images[0].pixels, (-1, 4))[:, :3].std() * 255 / texture.std()
    assert contrast > 2 if source == "color" else contrast == pytest.approx(1)


@pytest.mark.parametrize(
    ("kind", "channels"), [("u1", 1), ("u1", 3), ("u1", 4), (">u2", 1), (">u2", 3), (">u2", 4)]
)
@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_images_keep_their_depth_alpha_and_pixels(run, tmp_path, suffix, kind, channels):
    top = np.iinfo(kind).max
    values = (
        np.random.default_rng(0).integers(0.4 * top, 0.5 * top, (20, 24, channels)).astype(kind)
    )
    values[0, 0], values[0, 1] = 0, top
    (tmp_path / "in.png").write_bytes(png(values))
    results = []
    for gain in (1, 3):
        run("enhance", "in.png", f"step.{suffix}", "--fine", gain, "--medium", gain, "--overwrite")
        run("enhance", f"step.{suffix}", "out.png", "--overwrite")
        assert (tmp_path / "out.png").read_bytes()[24:26] == png(values)[24:26]
        image = bpy.data.images.load(str(tmp_path / "out.png"))
        image.colorspace_settings.is_data, image.alpha_mode = True, "CHANNEL_PACKED"
        results.append(np.round(np.reshape(image.pixels, (20, 24, 4))[::-1, :, :channels] * top))
    assert np.array_equal(results[0], values) and np.array_equal(
        results[1][..., 3:], values[..., 3:]
    )
    assert results[1][1:, :, 0].std() > 2 * values[1:, :, 0].std()


def test_the_installed_command_exits_with_one_line(tmp_path):
    command = [sys.executable, "-c", "from detail_layers.cli import script; script()"]
    done = subprocess.run(
        [*command, "denoise", "gone.ply", "out.ply"], capture_output=True, text=True, cwd=tmp_path
    )
    assert (done.returncode, done.stderr.count("\n"), done.stdout) == (1, 1, "")
