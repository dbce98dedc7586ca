"""A command gives one result, whether it edits a file's arrays or Blender's data."""

import json
import re
from pathlib import Path

import bpy
import numpy as np
import pytest
from file_samples import (
    degrees,
    grid,
    lines,
    obj_text,
    png,
    read_model,
    smooth_normals,
    textured_obj,
)

from detail_layers import cli
from tools import shapes
from tools.models import add_mesh, shown

SIDE = 16
POINTS, FACES = grid(SIDE)
COLORS = np.random.default_rng(0).integers(90, 160, (len(POINTS), 3)) / 255


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def call(*words):
        capfd.readouterr()
        code = cli.main([*map(str, words), "--json"])
        printed = capfd.readouterr().out  # It may begin with buffered lines of an earlier export.
        (report,) = json.loads(printed[printed.index("{") :])["files"]
        assert code == 0, report
        return report

    return call


def write_tiles(gap=0.0, tilt=0.0, height=1.0):
    """Two halves of a coloured sheet. The second is shifted by `gap`, and its normals by `tilt`."""
    text, passed = "", 1
    for half in (0, 1):
        rows, faces = np.unique(FACES[(FACES.min(axis=1) >= 128) == half], return_inverse=True)
        points = POINTS[rows] * (1, 1, height) + (half * gap, 0, 0)
        normals = smooth_normals(POINTS, FACES)[rows] + (half * np.radians(tilt), 0, 0)
        text += f"o tile{half}\n" + lines("v {} {} {} {} {} {}", np.hstack([points, COLORS[rows]]))
        text += lines("vn {} {} {}", normals) + "s 1\n"
        text += lines("f {0}//{0} {1}//{1} {2}//{2}", faces.reshape(-1, 3) + passed)
        passed += len(rows)
    Path("in.obj").write_text(text)


def both_ways(run, command, *options):
    """Write `file.obj` without Blender, and `scene.obj` from a .blend. Returns both reports."""
    run("enhance", "in.obj", "in.blend")
    sources = {"in.obj": "file.obj", "in.blend": "scene.obj"}
    return [run(command, source, target, *options) for source, target in sources.items()]


def at_corners(name, channel):
    """The "positions", "colors" or "normals" of a file, for each face corner."""
    values = []
    for part in read_model(Path(name)).parts:
        if channel == "positions":
            values.append(part.positions.values[part.corners])
        else:
            own = getattr(part, channel)
            values.append(own.column.values[part.corner_rows(own), :3])
    return np.vstack(values)


def assert_same_stacks(first, second):
    for one, other in zip(first["stacks"], second["stacks"], strict=True):
        for key in ("name", "task", "source", "names", "bands", "gains", "chroma", "strength"):
            assert one[key] == pytest.approx(other[key]), key
        assert one["sizes"] == pytest.approx(other["sizes"], rel=1e-3)


@pytest.mark.parametrize(
    ("channel", "words"),
    [
        ("positions", "enhance --fine 3 --medium 0.5"),
        ("positions", "enhance --preset Sharpen --coarse 0"),
        ("positions", "simplify --strength 0.5"),
        ("colors", "enhance --source color --fine 0 --chroma 0.5"),
        ("colors", "enhance --source color --preset paper-medium"),
    ],
)
def test_touching_tiles_are_one_surface_with_the_same_layers_and_gains(run, channel, words):
    write_tiles()
    reports = both_ways(run, *words.split())
    assert [len(report["stacks"]) for report in reports] == [1, 1]
    assert_same_stacks(*reports)
    before, file, scene = (at_corners(f"{name}.obj", channel) for name in ("in", "file", "scene"))
    change = np.abs(file - before).max()
    assert change > 0.02 and scene == pytest.approx(file, abs=change / 20)


def test_live_layers_are_those_that_enhance_applies(run):
    write_tiles()
    options = "--source", "color", "--fine", 0
    applied = run("enhance", "in.obj", "out.obj", *options)
    assert_same_stacks(applied, run("decompose", "in.obj", "out.blend", *options))


def test_a_texture_is_edited_where_the_vertex_colours_are_all_white(run):
    Path("in.obj").write_text(re.sub(r"(?m)^v .*", r"\g<0> 1 1 1", textured_obj()))
    Path("in.mtl").write_text("newmtl Skin\nmap_Kd skin.png\n")
    Path("skin.png").write_bytes(png(np.random.default_rng(0).integers(90, 160, (32, 32, 3), "u1")))
    for command, output in (("enhance", "out.obj"), ("decompose", "out.blend")):
        report = run(command, "in.obj", output, "--source", "color", "--fine", 0)
        assert [stack["source"] for stack in report["stacks"]] == ["IMAGE"]


@pytest.mark.parametrize(("gap", "surfaces"), [(0.0005, 1), (0.003, 2)])
def test_tiles_touch_within_a_thousandth_of_an_edge(run, gap, surfaces):
    write_tiles(gap=gap)
    assert [len(report["stacks"]) for report in both_ways(run, "enhance")] == [surfaces] * 2


@pytest.mark.parametrize(("tilt", "is_smooth"), [(0.5, True), (5, False)])
def test_normals_agree_across_a_seam_within_a_degree(run, tilt, is_smooth):
    write_tiles(tilt=tilt)
    both_ways(run, "enhance", "--fine", 3)
    places = np.unique(at_corners("in.obj", "positions"), axis=0, return_inverse=True)[1].ravel()
    one_corner = np.unique(places, return_index=True)[1][places]
    for name in ("file.obj", "scene.obj"):
        normals = at_corners(name, "normals")
        assert (degrees(normals, normals[one_corner]).max() < 1) == is_smooth, name


def test_a_flat_shaded_file_stays_flat_where_its_faces_differ_by_less_than_a_degree(run):
    def face_normals(corners):
        return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])

    points = POINTS * (1, 1, 0.02)
    text = lines("v {} {} {}", points) + lines("vn {} {} {}", face_normals(points[FACES]))
    rows = np.column_stack([FACES, np.arange(len(FACES))]) + 1
    Path("in.obj").write_text(text + lines("f {0}//{3} {1}//{3} {2}//{3}", rows))
    run("enhance", "in.obj", "out.obj", "--fine", 3)
    expected = face_normals(at_corners("out.obj", "positions").reshape(-1, 3, 3))
    assert degrees(expected, face_normals(points[FACES])).max() > 0.3
    assert degrees(at_corners("out.obj", "normals"), np.repeat(expected, 3, axis=0)).max() < 0.1


def test_a_tile_without_the_mask_stays_as_it_is(run):
    tiles = []
    for half in (0, 1):
        rows, faces = np.unique(FACES[(FACES.min(axis=1) >= 128) == half], return_inverse=True)
        tiles.append(add_mesh(POINTS[rows], faces.reshape(-1, 3)))
        tiles[-1].name = f"tile{half}"
    before = [shown(tile) for tile in tiles]
    tiles[1].vertex_groups.new(name="Here").add(range(64, 128), 1, "REPLACE")
    bpy.ops.wm.save_as_mainfile(filepath=str(Path("in.blend").resolve()))
    run("enhance", "in.blend", "out.blend", "--fine", 3, "--mask", "Here")
    bpy.ops.wm.open_mainfile(filepath=str(Path("out.blend").resolve()))
    plain, masked = bpy.data.objects["tile0"], bpy.data.objects["tile1"]
    assert np.array_equal(shown(plain), before[0])
    assert np.abs(shown(masked) - before[1]).max() > 0.02
    assert not plain.vertex_groups and "Here" not in plain.data.attributes


def test_transfer_gives_all_tiles_the_relief(run):
    write_tiles(height=0)
    Path("source.obj").write_text(obj_text(POINTS, FACES))
    run("enhance", "in.obj", "in.blend")
    for target, output in (("in.obj", "file.obj"), ("in.blend", "scene.obj")):
        run("transfer", "source.obj", target, output)
    before, file, scene = (at_corners(f"{n}.obj", "positions") for n in ("in", "file", "scene"))
    change = np.abs(file - before).max()
    assert change > 0.02 and scene == pytest.approx(file, abs=change / 20)


def test_the_clouds_of_a_file_are_one_cloud_to_the_search_for_outliers(run):
    """By themselves, the far points of the second cloud would have nothing to stand out from."""
    far = np.random.default_rng(0).normal(size=(12, 3))
    far *= np.linspace(2, 3, 12)[:, None] / np.linalg.norm(far, axis=1, keepdims=True)
    surface = shapes.sphere(1500)[0]
    add_mesh(surface[:-5])
    add_mesh(np.vstack([surface[-5:], far])).location = (0, 0, 0.001)
    bpy.ops.wm.save_as_mainfile(filepath=str(Path("in.blend").resolve()))
    np.savetxt("in.xyz", np.vstack([surface, far]), "%.6f")
    for source in ("in.xyz", "in.blend"):
        report = run("denoise", source, f"from_{source[3:]}.xyz", "--remove-outliers")
        assert (report["outliers"], len(report["stacks"])) == (12, 1)
