"""The options of the command line that remove outliers, and that denoise before enhancing."""

import json

import bpy
import numpy as np
import pytest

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
    cloud.data.materials.append(bpy.data.materials.new("Mine"))
    names = set(cloud.data.attributes.keys())
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "in.blend"))
    run(capsys, "denoise", tmp_path / "in.blend", tmp_path / "out.blend", "--remove-outliers")
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "out.blend"))
    (data,) = bpy.data.pointclouds
    assert values(data, "z")[:, 0] == pytest.approx(BALL[:, 2], abs=1e-6)
    assert set(data.attributes.keys()) - names == {"Denoise"}
    assert data.materials[0] == bpy.data.materials["Mine"]


def test_a_mesh_has_no_outliers_to_remove(tmp_path, capsys):
    add_mesh(BALL, FACES)
    bpy.ops.wm.ply_export(filepath=str(tmp_path / "in.ply"))
    report = run(capsys, "denoise", tmp_path / "in.ply", tmp_path / "out.ply", "--remove-outliers")
    assert "Only point clouds" in report["error"] and not (tmp_path / "out.ply").exists()
