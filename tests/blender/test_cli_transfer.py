"""The transfer and bake commands."""

import json

import bpy
import numpy as np
import pytest
from test_transfer_and_bake import assert_relief, globe, scanned

from detail_layers import api, cli
from tools import shapes
from tools.models import add_mesh, shown


def write_obj(path, points, faces):
    lines = [f"v {x:.7f} {y:.7f} {z:.7f}" for x, y, z in points]
    path.write_text("\n".join(["# mine", *lines, *(f"f {a} {b} {c}" for a, b, c in faces + 1), ""]))


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".obj", ".blend"])
def test_the_transfer_command(tmp_path, suffix):
    (dense, dense_faces), (points, faces) = scanned(), shapes.sphere(4000)
    write_obj(tmp_path / "scan.obj", dense + 3, dense_faces)
    write_obj(tmp_path / "retopo.obj", points + 3, faces)
    paths = [str(tmp_path / name) for name in ("scan.obj", "retopo.obj", f"out{suffix}")]
    assert cli.main(["transfer", *paths, "--gains", "2,2,2,2"]) == 0
    if suffix == ".obj":
        lines = (tmp_path / "out.obj").read_text().splitlines()
        assert lines[0] == "# mine"
        found = np.loadtxt(lines[1:4001], usecols=(1, 2, 3))
    else:
        bpy.ops.wm.open_mainfile(filepath=paths[2])
        (obj,) = bpy.data.objects
        found = shown(obj)
        assert api.info(obj).task == "transfer"
    assert_relief(found - 3, points, 2)
    assert cli.main(["transfer", *paths[:2], paths[0]]) == 1


@pytest.mark.slow
def test_the_bake_command(tmp_path, capsys):
    globe(20)
    bpy.ops.wm.obj_export(filepath=str(tmp_path / "low.obj"), up_axis="Z", forward_axis="Y")
    bpy.data.objects.remove(bpy.context.object)
    add_mesh(*scanned())
    bpy.ops.wm.ply_export(filepath=str(tmp_path / "scan.ply"))
    command = ["bake", str(tmp_path / "scan.ply"), str(tmp_path / "maps"), "--size", "64"]
    assert cli.main(command) == 1 and "no UV map" in capsys.readouterr().err
    command += ["--target", str(tmp_path / "low.obj"), "--json"]
    assert cli.main(command) == 0
    written = json.loads(capsys.readouterr().out)["files"][0]["written"]
    assert written == [
        str(tmp_path / "maps" / f"low_{end}")
        for end in ("normal.png", "displacement.exr", "cavity.png")
    ]
    heights = np.array(bpy.data.images.load(written[1]).pixels[:])[::4]
    assert heights.min() < -0.005 and 0.015 < heights.max() < 0.05
    assert cli.main(command) == 1
