"""The options of the command line that remove outliers, and that denoise before enhancing."""

import json

import bpy
import numpy as np
import pytest
from file_samples import png

from detail_layers import cli
from tools import shapes
from tools.models import add_mesh, as_point_cloud, values

BALL, FACES = shapes.sphere(1500)
STRAYS = 1.6 * shapes.sphere(12)[0]
CLOUD = np.insert(BALL, np.arange(12) * 100, STRAYS, axis=0)


def run(capsys, *arguments):
    capsys.readouterr()
    cli.main([*map(str, arguments), "--json"])
    return json.loads(capsys.readouterr().out)["files"][0]


@pytest.mark.parametrize("suffix", [".xyz", ".ply", ".obj", ".glb", ".blend"])
def test_outliers_are_removed_from_a_file(tmp_path, capsys, suffix):
    np.savetxt(tmp_path / "in.xyz", CLOUD, "%.6f")
    source, target = tmp_path / "in.xyz", tmp_path / f"out{suffix}"
    if suffix in (".ply", ".obj"):
        run(capsys, "enhance", source, source := tmp_path / f"in{suffix}")
    assert run(capsys, "denoise", source, target, "--remove-outliers")["outliers"] == 12
    run(capsys, "enhance", target, tmp_path / "check.xyz")
    left = np.loadtxt(tmp_path / "check.xyz", usecols=(0, 1, 2))
    assert left == pytest.approx(BALL, abs=0.01)


def test_a_point_cloud_object_keeps_its_attributes(tmp_path, capsys):
    cloud = as_point_cloud(add_mesh(CLOUD))
    cloud.data.attributes.new("z", "FLOAT", "POINT").data.foreach_set("value", CLOUD[:, 2].copy())
    cloud.data.materials.clear()
    cloud.data.materials.append(bpy.data.materials.new("Mine"))
    names = set(cloud.data.attributes.keys())
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "in.blend"))
    run(capsys, "denoise", tmp_path / "in.blend", tmp_path / "out.blend", "--remove-outliers")
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "out.blend"))
    (data,) = bpy.data.pointclouds
    assert values(data, "z")[:, 0] == pytest.approx(BALL[:, 2], abs=1e-6)
    assert set(data.attributes.keys()) - names - {".selection"} == {"Denoise"}
    assert data.materials[0] == bpy.data.materials["Mine"]


def test_a_mesh_has_no_outliers_to_remove(tmp_path, capsys):
    add_mesh(BALL, FACES)
    bpy.ops.wm.ply_export(filepath=str(tmp_path / "in.ply"))
    report = run(capsys, "denoise", tmp_path / "in.ply", tmp_path / "out.ply", "--remove-outliers")
    assert "Only point clouds" in report["error"] and not (tmp_path / "out.ply").exists()


def numbers(path):
    if path.suffix == ".png":
        return np.array(bpy.data.images.load(str(path)).pixels[:])
    return np.loadtxt(path) / [1, 1, 1, 255, 255, 255]


@pytest.mark.parametrize("source", ["position", "color", "image"])
def test_enhancing_with_denoise_is_denoising_and_then_enhancing(tmp_path, capsys, source):
    random, suffix = np.random.default_rng(0), ".png" if source == "image" else ".xyz"
    paths = {name: tmp_path / f"{name}{suffix}" for name in ("in", "clean", "two", "one", "off")}
    if source == "image":
        waves = 128 + 40 * np.sin(np.indices((48, 48, 3)).sum(axis=0) / 3)
        paths["in"].write_bytes(png(random.normal(waves, 12).astype(np.uint8)))
    else:
        points = shapes.sphere(1500, bumps=0.04, frequency=6)[0] + random.normal(
            0, 0.012, (1500, 3)
        )
        colors = random.normal(128 + 40 * np.sin(6 * BALL), 12).round()
        np.savetxt(paths["in"], np.hstack([points, colors]), "%.6f %.6f %.6f %d %d %d")
    options = ["--source", source.replace("image", "color")]
    run(capsys, "denoise", paths["in"], paths["clean"], *options)
    run(capsys, "enhance", paths["clean"], paths["two"], *options, "--medium", 2)
    report = run(capsys, "enhance", paths["in"], paths["one"], *options, "--medium", 2, "--denoise")
    run(capsys, "enhance", paths["in"], paths["off"], *options, "--denoise", "--strength", 0)
    noisy, clean, two, one, off = map(numbers, paths.values())
    assert np.std(one - two) < 0.1 * np.std(noisy - clean) and np.array_equal(off, noisy)
    (stack,) = report["stacks"]
    assert stack["noise"] > 0 and set(stack["bands"]) == {"fine", "medium", "coarse"}


def test_options_of_the_noise_need_denoise(capsys):
    assert cli.main(["enhance", "in.ply", "out.ply", "--strength", "0.5"]) == 2
    assert "need --denoise" in capsys.readouterr().err
